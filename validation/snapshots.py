"""One step of a day, frozen just before the attacker moves, so that any attack on it can be tried.

The controller has acted by then, so it cannot answer within the step. Droop and the feeder's own controls do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.actuators.feeder import Actuators
from controllers.existing import limits_of_day
from feeders.model.ports import Complexes, Floats, Ints
from feeders.opendss.day_plant import DayPlant
from feeders.opendss.plant import PlantState, measure
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.network import Positions, Readings
from feeders.powerflow.volt_watt import VoltWatt
from scenarios.charging.intent import Intent
from scenarios.charging.orders import delayed_kw
from scenarios.days.day import Day, open_plant
from scenarios.world import World


@dataclass(frozen=True, eq=False)
class StepSnapshot:
    minute: int
    demand_kva: Complexes
    """Before any setpoint, and without the stations."""
    sun: float
    actuators: Actuators
    positions: Positions
    wanted_kw: Floats
    """Before any station's cap; axes [part of the step, pole], as are those of `room_kw`."""
    room_kw: Floats
    storage_kw: Floats
    empty_kw: Floats
    """What each pole would draw if forced on with no need of a vehicle."""
    plugged: Floats
    """The share of the step in which each pole can draw."""

    def changes_kw(self) -> Floats:
        """What taking each pole does to its mean power; axes [on or off, pole]."""
        return np.asarray(self.part_changes_kw().mean(axis=1))

    def part_changes_kw(self) -> Floats:
        """The same in each part of the step; axes [on or off, part, pole]."""
        return np.stack([self.room_kw - self.wanted_kw, -self.wanted_kw])


def frozen_kw(
    intent: Intent, capped: bool, delay_minutes: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """A snapshot's `wanted_kw`, `room_kw` and `empty_kw`, for a start at the beginning of the step.

    A station's cap holds in each minute; without one, the mean is enough.
    """
    if delay_minutes is None and not capped:
        return intent.wanted_kw[None], intent.room_kw[None], intent.most_kw
    wanted_kw, room_kw, empty_kw = intent.minute_wanted_kw, intent.minute_room_kw, intent.most_kw
    if delay_minutes is not None:
        room_kw, empty_kw = (delayed_kw(wanted_kw, x, delay_minutes) for x in (room_kw, empty_kw))
    if capped:
        return wanted_kw, room_kw, empty_kw
    return intent.wanted_kw[None], room_kw.mean(axis=0)[None], empty_kw.mean(axis=0)[None]


class Bench:
    """Solves attacks on frozen steps. Close it after use."""

    def __init__(self, world: World, day: Day, snapshots: Sequence[StepSnapshot]) -> None:
        self.world, self._day, self._moments = world, day, snapshots
        self.limits = limits_of_day(world, day.key)
        self._plant: DayPlant | None = None
        self._steps_done = 0
        self._exact = not world.network.unmodelled

    def close(self) -> None:
        if self._plant:
            self._plant.close()

    def in_batch(self, snapshot: StepSnapshot) -> bool:
        """Whether nothing moves within the step, so that the batch flow can stand in for OpenDSS."""
        settings = enumerate(self.world.feeder.settings)
        return self._exact and all(
            index in snapshot.actuators.positions or not x.controls for index, x in settings
        )

    def site_kw(self, snapshot: StepSnapshot, taken: Ints) -> Floats:
        """What each site's poles draw, with those `taken` forced on (1) or off (−1)."""
        poles = self.world.poles
        pole_kw = np.where(taken > 0, snapshot.room_kw, snapshot.wanted_kw * (taken == 0))
        if (limit_kw := snapshot.actuators.stations.limit_kw) is not None:
            asked_kw = poles.by_station(pole_kw)
            share = np.where(asked_kw > limit_kw, limit_kw / np.maximum(asked_kw, 1e-12), 1.0)
            pole_kw = pole_kw * share[:, poles.station]
        return np.asarray(poles.by_site(pole_kw).mean(axis=0))

    def solve_still(self, snapshot: StepSnapshot, site_kw: Floats) -> Readings:
        """In the batch flow, with every tap and capacitor where it stood."""
        demand = self.demand_kva(snapshot, site_kw)
        droop = snapshot.actuators.run(demand)
        network, search = self.world.network, self._volt_watt(snapshot, site_kw)
        if search is None:
            return solve_batch(network, snapshot.positions, demand, droop)
        from feeders.powerflow.batch_flow import BatchFlow

        batch = BatchFlow(network, len(demand))

        def flow(cases: Ints) -> Floats:
            batch.solve(demand, snapshot.positions, droop, which=cases)
            return np.abs(batch.port_voltage_pu[cases])

        failed = search.settle(demand, flow, np.arange(len(demand)))
        readings = batch.readings()
        readings.voltage_pu[failed] = readings.current_a[failed] = readings.substation_kw[failed] = np.nan
        return readings

    def _volt_watt(self, snapshot: StepSnapshot, site_kw: Floats) -> VoltWatt | None:
        """Exact for a site with one charger. At a larger one, those that draw are taken to draw alike."""
        if (curves := self.world.volt_watt) is None:
            return None
        poles = self.world.poles
        room_kw = np.maximum(snapshot.room_kw, snapshot.wanted_kw).mean(axis=0)
        plugged = np.where(room_kw > 0, np.maximum(snapshot.plugged, room_kw / poles.kw), 0)
        full_kw, most_kw = poles.by_site(poles.kw * plugged), poles.by_site(room_kw)
        is_alone = np.bincount(poles.site) == 1
        full_kw = np.where(is_alone, full_kw, full_kw * site_kw / np.maximum(most_kw, 1e-12))
        return VoltWatt(
            curves, lambda share: np.maximum(site_kw - share * full_kw, 0) * (site_kw > 0), len(site_kw)
        )

    def demand_kva(self, snapshot: StepSnapshot, site_kw: Floats) -> Complexes:
        """From what each site's poles draw, with axes [case, site]."""
        demand = np.tile(snapshot.demand_kva, (len(site_kw), 1))
        self.world.place_stations(demand, site_kw)
        demand += snapshot.storage_kw @ self.world.storage.spread
        return demand

    def solve(self, snapshot: StepSnapshot, site_kw: Floats) -> Readings:
        if self.in_batch(snapshot):
            return self.solve_still(snapshot, site_kw)
        self._reach(snapshot.minute // self.world.scenario.time.step_minutes)
        return measure(self.world.network, [self._in_opendss(snapshot, kw, advance=False) for kw in site_kw])

    def _reach(self, step: int) -> None:
        """Replays the unattacked day up to `step`, so that batteries and controls stand as they did."""
        if self._plant is None or step < self._steps_done:
            self.close()
            self._plant, self._steps_done = open_plant(self.world, self._day), 0
            self._plant.before_midnight(self._moments[0].demand_kva, self._moments[0].sun)
        for snapshot in self._moments[self._steps_done : step]:
            self._in_opendss(snapshot, self.site_kw(snapshot, np.zeros(1, np.intp)), advance=True)
        self._steps_done = step

    def _in_opendss(self, snapshot: StepSnapshot, site_kw: Floats, advance: bool) -> PlantState:
        assert self._plant is not None
        plant, [demand] = self._plant, self.demand_kva(snapshot, site_kw[None])
        for setting, position in enumerate(snapshot.positions):
            (plant.hold if setting in snapshot.actuators.positions else plant.place)(setting, position)
        droop = snapshot.actuators.run(demand)
        plant.volt_watt = self._volt_watt(snapshot, site_kw[None])
        return (plant.step if advance else plant.trial)(demand, snapshot.sun, droop)
