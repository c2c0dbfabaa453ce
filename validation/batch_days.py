"""Runs a block of test days side by side in the batch flow: vehicles, setpoints and the feeder's controls."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.actuators.feeder import Actuators
from controllers.existing import limits_beyond
from controllers.interface import Setpoints
from controllers.operation.dimming import Dimmer, DimmingRule
from feeders.controls.batch_plant import BatchPlant, BatchState, unmodelled
from feeders.model.limits import Limits
from feeders.model.ports import Bools, Complexes, Floats
from feeders.powerflow.network import Readings
from scenarios.charging.backlog import Backlog
from scenarios.charging.chargers import VehicleBatteries
from scenarios.charging.intent import StepCharging
from scenarios.charging.orders import Orders
from scenarios.charging.volt_watt import Throttle
from scenarios.days.day import Day
from scenarios.days.samples import attack_orders, parked
from scenarios.schema.attack_table import Attack
from scenarios.world import World
from validation.day_ahead import Schedule, beyond_setpoints, carried_out
from validation.tally import Extremes

_VALUES_AT_ONCE = 40_000_000
_METERS_AT_ONCE = 200_000
_LANES = 16


def days_in_block(world: World) -> int:
    """How many days advance together. It depends on the scenario alone, and so do the results."""
    kept = len(world.minutes) * (len(world.feeder.loads) + len(world.poles.site_starts) + 1)
    most = min(_VALUES_AT_ONCE // kept, 128)
    # Readings should stay in the cache, unless controls call for many rounds with few days in each.
    if not any(setting.controls for setting in world.feeder.settings):
        most = min(most, max(_METERS_AT_ONCE // world.network.current_rows.stop, _LANES))
    return max(most // _LANES * _LANES or most, 1)


def obstacle(world: World, schedule: Schedule) -> str | None:
    """Why only OpenDSS can run these setpoints, if that is so."""
    if world.scenario.forecast:
        return "the day is a forecast"
    held = set(next(carried_out(world, schedule))[1].positions)
    # Before midnight nothing is held, but that matters only to a setting that stays free.
    if any(x.controls and index not in held for index, x in enumerate(world.feeder.settings)):
        held = set()
    step_minutes = world.scenario.time.step_minutes
    return unmodelled(world.network, step_minutes, held) or beyond_setpoints(world, schedule)


def idle_schedule(world: World) -> list[Setpoints]:
    return [Setpoints() for _ in world.scenario.time.periods]


@dataclass(frozen=True)
class Step:
    """One step of every day in a block, after the vehicles took its energy; the leading axis is the day."""

    number: int
    state: BatchState
    load: Floats | Complexes
    sun: Floats
    storage_kw: Floats
    site_kw: Floats
    """With the stations' batteries."""
    charging: StepCharging | None
    needed_kwh: Floats
    """What each vehicle that was plugged in needed before the step."""
    storage_kwh: Floats
    """What each battery holds after it."""


class Block:
    """The stages of a step are those of the simulation's loop, in the same order."""

    def __init__(
        self, world: World, days: Sequence[Day], attacks: Sequence[Attack] = (), vehicles: bool = True
    ) -> None:
        self.world, self.days = world, days
        self.batteries: VehicleBatteries | None = parked(world, days) if vehicles and world.arrivals else None
        self.orders = attack_orders(world, days, attacks) if self.batteries else None
        self.backlog: Backlog | None = None
        self.chargers = np.full(len(days), len(world.poles.kw))
        """Installed on each day: fewer than the world's where a day has its own choice of homes."""

    def run(self, schedule: Schedule) -> Iterator[Step]:
        """Call it, or `steps`, once."""
        rule, dimmer = schedule[0], None
        if isinstance(rule, DimmingRule) and self.batteries:
            dimmer = Dimmer(rule, self.world.network, self.world.poles, len(self.days))
        caps = any(x.charger_limit_kw for x in schedule)
        return self.steps((x for _, x in carried_out(self.world, schedule)), dimmer, caps)

    def steps(
        self,
        periods: Iterator[Actuators],
        dimmer: Dimmer | None = None,
        caps: bool = False,
        before_midnight: bool = False,
    ) -> Iterator[Step]:
        """The next of `periods` is taken only as its first step is asked for, so it may follow from the last.

        With `caps`, `backlog` is there from the start. `before_midnight` yields that step too, as number −1.
        """
        world, days, step = self.world, self.days, self.world.scenario.time.step_minutes
        plant = BatchPlant(world.network, step, np.array([day.shape_day for day in days]))
        actuators = Actuators(world, "none")
        starts = {steps.start + 1 for steps in world.scenario.time.periods}
        suns, sources_kva = np.array([day.sun for day in days]), np.array([day.sources_kva for day in days])
        held_kwh = np.tile(world.storage.initial_kwh, (len(days), 1))
        if batteries := self.batteries:
            batteries.charge_day_before()
            if dimmer or world.poles.has_rules or caps:
                self.backlog = Backlog(batteries)
        for row, minute in enumerate(world.minutes.tolist()):
            load, sun = np.array([day.load[row] for day in days]), suns[:, row]
            if row in starts:
                actuators = next(periods)
                plant.hold(actuators.positions)
                if batteries and not dimmer:
                    if self.backlog is None and actuators.stations.holds_back:
                        self.backlog = Backlog(batteries)
                    actuators.stations.tell(batteries, minute)
            charging = self._charging(minute, actuators.stations.limit_kw)
            site_kw = (
                world.poles.by_site(charging.drawn.pole_kw)
                if charging
                else np.zeros((len(days), len(world.poles.site_starts)))
            )
            demand_kva = world.demand_kva(load, sources_kva[:, row], sun, site_kw)
            storage_kw = actuators.stations.storage_kw(row, held_kwh, sun)
            if len(world.storage):
                demand_kva += storage_kw @ world.storage.spread
                site_kw = world.add_storage(site_kw.copy(), storage_kw)
            droop = actuators.run(demand_kva)
            if not row:
                converged = plant.before_midnight(demand_kva)
                needed_kwh = self._charge(minute, charging, converged)
                if dimmer:
                    self._dim(dimmer, 0, plant.readings(), converged)
                if before_midnight:
                    state = plant.first_measurement(demand_kva)
                    yield Step(-1, state, load, sun, storage_kw, site_kw, charging, needed_kwh, held_kwh)
                continue
            throttle = (
                Throttle(world.volt_watt, world.poles, charging) if world.volt_watt and charging else None
            )
            state = plant.step(demand_kva, droop, throttle.search if throttle else None)
            if throttle:
                charging = throttle.charging()
                site_kw = world.add_storage(world.poles.by_site(charging.drawn.pole_kw), storage_kw)
            needed_kwh = self._charge(minute, charging, state.converged)
            if dimmer:
                self._dim(dimmer, minute + step, state.readings, state.converged)
            if len(world.storage):
                held_kwh = world.storage.after(held_kwh, storage_kw * state.converged[:, None])
            yield Step(row - 1, state, load, sun, storage_kw, site_kw, charging, needed_kwh, held_kwh)

    def held_back_kwh(self) -> Floats:
        """By day: how much less the vehicles have had so far than if nothing had capped or delayed them."""
        if self.backlog is None:
            return np.zeros(len(self.days))
        counts = np.array([len(day.vehicles) for day in self.days])
        return np.add.reduceat(self.backlog.lag_kwh, np.cumsum(counts) - counts)

    def _dim(self, dimmer: Dimmer, minute: int, readings: Readings, converged: Bools) -> None:
        assert self.batteries is not None
        self.batteries.cap(dimmer.limit_kw(minute, readings.voltage_pu, readings.current_a, converged))

    def _charging(self, minute: int, limit_kw: Floats | None) -> StepCharging | None:
        if self.batteries is None:
            return None
        intent = self.batteries.intend(minute)
        drawn = intended = self.batteries.draw(intent, None, limit_kw)
        orders: Orders | None = None
        if self.orders is not None and minute >= 0:
            now = self.orders[minute // self.world.scenario.time.step_minutes]
            if now.any() or self.batteries.delay_minutes is not None:
                orders, drawn = now, self.batteries.draw(intent, now, limit_kw)
        return StepCharging(intent, intended, orders, drawn)

    def _charge(self, minute: int, charging: StepCharging | None, converged: Bools) -> Floats:
        """Vehicles take the energy that really flowed. Returns what they needed before."""
        if charging is None or self.batteries is None:
            return np.empty(0)
        present, drawn = charging.intent.present, charging.drawn
        needed_kwh = self.batteries.need_kwh[present.vehicle]
        if not converged.all():
            drawn = drawn._replace(vehicle_kw=drawn.vehicle_kw * converged[present.place // present.shape[1]])
        self.batteries.charge(charging.intent, drawn)
        if self.backlog:
            self.backlog.after(minute, charging.orders)
        return needed_kwh


def limits_of_days(world: World, days: Sequence[Day]) -> list[Limits]:
    """`limits_of_day` for each, with the days that have no charger run side by side."""
    if world.scenario.limits.existing == "count":
        return [world.limits] * len(days)
    extremes = Extremes()
    for step in Block(world, days, vehicles=False).run(idle_schedule(world)):
        extremes.add(step.state.readings, len(days))
    return [limits_beyond(world, reached) for reached in extremes.excess(world.limits)]
