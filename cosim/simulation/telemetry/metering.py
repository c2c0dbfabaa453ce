"""Turns each step's truth into what the controller is told. Noise, false data, loss and delay act here."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.interface import Meters, Observation, Plugged
from cosim.simulation.record import Measurement, Record, Signals
from cosim.simulation.telemetry.links import Links
from feeders.model.ports import Bools, Complexes, Floats, Ints
from scenarios.attacks.interface import BySignal
from scenarios.attacks.intrusion import Intrusion
from scenarios.devices.meters import SETTING_SIGNALS
from scenarios.schema.telemetry_tables import SCHEDULES, SIGNALS

_EXACT = (*SETTING_SIGNALS, "storage_kwh")
"""A position and a state of charge have no noise."""


class Metering:
    """Call `measure` after each step. The first measurement, from before midnight, always arrives at once."""

    def __init__(self, record: Record, links: Links, intrusions: Sequence[Intrusion]) -> None:
        self._record, self._links, self._world = record, links, record.world
        world, self._list = record.world, record.world.meters
        self._liars = [x for x in intrusions if x.has("falsify_meters")]
        self._step = world.scenario.time.step_minutes
        self._index = {
            signal: {name: k for k, name in enumerate(names) if self._list.metered[signal][k]}
            for signal, names in self._list.names.items()
        }
        self._noise = {x: record.day.key.stream(world.scenario.seed, f"meter {x}") for x in SIGNALS}
        self._honest: list[Signals] = []
        self._on_the_way: deque[tuple[Signals, dict[str, Bools], Bools]] = deque()
        self._truths: list[tuple[bool, Sequence[Plugged]]] = []
        self._heard: Ints = np.zeros(len(links.index), np.intp)
        """For each link, the row of the latest message that has arrived."""
        self._held: Signals = {}
        self._forged: dict[str, Bools] = {}
        self._ranges = {
            signal: np.reshape(
                [(x.lowest, x.highest) for x in world.feeder.settings if x.kind == kind], (-1, 2)
            ).T
            for signal, kind in SETTING_SIGNALS.items()
        }

    def measure(self, row: int) -> Observation:
        truth = self._record.observation(row)
        true = self._signals(truth)
        sent, forged = self._falsified(self._noisy(true), truth.minute - self._step)
        self._truths.append((truth.converged, truth.vehicles))
        self._on_the_way.append((sent, forged, ~self._links.down))
        if row == 0:
            self._held = sent
        if row >= self._links.delay_steps:
            arrived, forged, up = self._on_the_way.popleft()
            self._forged = {
                x: np.where(up[self._list.link[x]], forged.get(x, False), self._forged.get(x, False))
                for x in self._forged | forged
            }
            self._heard[up] = row - self._links.delay_steps
            self._held = (
                arrived
                if up.all()
                else {x: np.where(up[self._list.link[x]], arrived[x], held) for x, held in self._held.items()}
            )
        told = self._held | {
            x: np.where(self._list.metered[x], self._held[x], self._held[y]) for x, y in SCHEDULES.items()
        }
        self._record.measurements.append(
            Measurement(true, told, self._forged, (row - self._heard) * self._step)
        )
        return self._observation(truth, told, row)

    def _signals(self, truth: Observation) -> Signals:
        return {
            signal: np.array(np.asarray(getattr(truth, signal)).real, float, ndmin=1)[: len(names)]
            for signal, names in self._list.names.items()
        }

    def _noisy(self, true: Signals) -> Signals:
        """Every meter draws its noise, so that the choice of what is metered changes no other reading."""
        table, noisy = self._world.scenario.meters, dict(true)
        for signal, rng in self._noise.items():
            if signal == "voltage_pu" and table.voltage_noise_pu:
                noisy[signal] = true[signal] + rng.normal(0, table.voltage_noise_pu, len(true[signal]))
            elif signal not in ("voltage_pu", *_EXACT) and table.power_noise_share:
                noisy[signal] = true[signal] * rng.normal(1, table.power_noise_share, len(true[signal]))
        return noisy

    def _falsified(self, honest: Signals, minute: int) -> tuple[Signals, dict[str, Bools]]:
        """What is sent, and which of it an attacker wrote."""
        forged: dict[str, Bools] = {}
        if not self._liars:
            return honest, forged
        self._honest.append(honest)
        sent = dict(honest)

        def readings(when: int) -> BySignal:
            signals = sent if when == minute else self._honest[max(when // self._step + 1, 0)]
            return {signal: Meters(self._index[signal], values) for signal, values in signals.items()}

        for liar in self._liars:
            if not liar.acts("falsify_meters", minute):
                continue
            for signal, lies in liar.falsified(minute, readings).items():
                if lies:
                    values, places = sent[signal].copy(), [self._index[signal][name] for name in lies]
                    values[places] = list(lies.values())
                    forged.setdefault(signal, np.zeros(len(values), bool))[places] = True
                    sent[signal] = self._possible(signal, values)
                    self._record.attacked(liar.position, minute)
        return sent, forged

    def _possible(self, signal: str, values: Floats) -> Floats:
        """A device reports no position that it lacks, and no energy that it cannot hold."""
        if signal in self._ranges:
            return np.asarray(np.rint(values).clip(*self._ranges[signal]))
        if signal == "storage_kwh":
            return values.clip(self._world.storage.least_kwh, self._world.storage.most_kwh)
        return np.maximum(values, 0) if signal in ("current_a", "load_kw", "pv_available_kw") else values

    def _observation(self, truth: Observation, told: Signals, row: int) -> Observation:
        poles, age_minutes = self._world.poles, self._record.measurements[row].age_minutes.astype(float)
        fields: dict[str, Any] = {x: Meters(self._index[x], values) for x, values in told.items()}
        fields |= {x: Meters(self._index[x], told[x].astype(int).tolist()) for x in SETTING_SIGNALS}
        fields |= {x: float(told[x][0]) for x in ("substation_kw", "load_kw")}
        fields["load_levels"] = self._load_levels(truth, told["load_levels"])
        groups = {name: k for k, name in enumerate(poles.members)}
        for stations, services in (SCHEDULES.keys(), SCHEDULES.values()):
            fields[stations] = Meters(
                groups, poles.sites_by_station(np.append(told[stations], told[services]))
            )
            fields[services] = tuple(told[services].tolist())
        return replace(
            truth,
            **fields,
            converged=self._truths[self._heard[0]][0],
            vehicles=self._vehicles(truth, row),
            age_minutes={x: Meters(self._index[x], age_minutes[self._list.link[x]]) for x in told},
        )

    def _load_levels(self, truth: Observation, told: Floats) -> Floats | Complexes | None:
        """Where a load's vars follow a shape of their own, it is reported at its true power factor."""
        if not self._world.scenario.meters.loads:
            return None
        true = np.asarray(truth.load_levels)
        if not np.iscomplexobj(true):
            return told.copy()
        return told + 1j * true.imag * np.divide(told, true.real, np.ones_like(told), where=true.real != 0)

    def _vehicles(self, truth: Observation, row: int) -> Sequence[Plugged]:
        """As each site last reported them, less those that were due to have left."""
        poles = self._world.poles
        heard = self._heard[self._list.site_link][poles.site]
        if (heard == row).all():
            return truth.vehicles
        known = {
            pole: vehicle
            for sent in np.unique(heard).tolist()
            for vehicle in self._truths[sent][1]
            if heard[pole := poles.members[vehicle.station].start + vehicle.pole] == sent
            and vehicle.departure_minute > truth.minute
        }
        return tuple(known[pole] for pole in sorted(known))
