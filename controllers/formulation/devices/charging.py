"""Vehicles' charging: a power for each charger and period, which brings each vehicle to its target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Block, Devices
from controllers.formulation.expression import Expression
from controllers.formulation.program import Program
from feeders.model.ports import Floats, Ints

_SPARING = 1e-4  # for one kW, so that none is scheduled where no pattern needs it
_OVER_PRICE = 100.0  # for one kWh that another pattern needs and the likeliest has no room for
_RARE = 1e6  # scales probabilities, of which a rare pattern's is below the solver's tolerance


@dataclass(frozen=True, eq=False)
class Visit:
    """One visit of a vehicle, under each of the patterns that it may follow; axes [pattern, ...]."""

    hours: Floats
    """How long it is under control in each period."""
    need_kwh: Floats
    """What it must get in those hours."""
    most_kwh: float
    probability: Floats

    @property
    def likeliest(self) -> int:
        return int(self.probability.argmax())


@dataclass(frozen=True, eq=False)
class Charger:
    """Poles whose vehicles cannot be told apart in advance, and so get one schedule."""

    station: int
    poles: Ints
    kw: float
    visits: list[Visit]


class VehicleCharging(Block):
    """What each station's vehicles draw in each period, if each follows its likeliest pattern.

    The schedules are `program["charger kW"]`, with axes [period, charger]. Each meets its vehicle's need in
    all patterns but some whose probabilities add up to at most `risk`.
    """

    name = "vehicle kW"

    def __init__(self, context: Context, chargers: Sequence[Charger], hours: Floats, risk: float) -> None:
        self.chargers, self._hours, self._risk, self._all = chargers, hours, risk, context.stations
        self._stations = sorted({charger.station for charger in chargers})
        self.upper = context.poles.by_station(context.poles.kw)[self._stations]
        self.lower = 0 * self.upper
        self.changes_kva = context.spread([self._all[k].name for k in self._stations]).astype(complex)

    def add_capability(self, program: Program, devices: Devices) -> None:
        most_kw, plugged = np.zeros((2, len(self._hours), len(self.chargers)))
        for k, charger in enumerate(self.chargers):
            for visit in charger.visits:
                most_kw[visit.hours.any(axis=0), k] = charger.kw
                plugged[:, k] += len(charger.poles) * visit.hours[visit.likeliest] / self._hours
        kw = program.variables("charger kW", 0, most_kw)
        at_stations = np.equal.outer([x.station for x in self.chargers], self._stations).astype(float)
        program.constrain("vehicles' power", program[self.name] == (kw * plugged) @ at_stations)
        program.cost("charging", _SPARING * kw)
        for k, charger in enumerate(self.chargers):
            for visit in charger.visits:
                self._add_visit(program, visit, visit.hours @ kw[:, k])

    def _add_visit(self, program: Program, visit: Visit, got_kwh: Expression) -> None:
        need_kwh, likeliest = visit.need_kwh, visit.likeliest
        may_fail = (need_kwh > 0) & (visit.probability <= self._risk)
        may_fail[likeliest] = False
        certain = (need_kwh > 0) & ~may_fail
        program.constrain("vehicles' needs", got_kwh[certain] >= need_kwh[certain])
        if may_fail.any():
            fails = program.variables("pattern fails", 0, 1, int(may_fail.sum()), integer=True)
            program.constrain("vehicles' needs", got_kwh[may_fail] >= need_kwh[may_fail] * (1 - fails))
            program.constrain(
                "vehicles' risk", _RARE * visit.probability[may_fail] @ fails <= _RARE * self._risk
            )
        if visit.hours[likeliest].any():
            over_kwh = program.positive_part("overcharge", got_kwh[likeliest] - visit.most_kwh)
            program.cost("overcharge", _OVER_PRICE * over_kwh)

    def vehicle_kw(self, charger_kw: Floats) -> dict[str, list[float | None]]:
        """That field of `Setpoints`, from one period of the schedules."""
        told: dict[str, list[float | None]] = {}
        for charger, kw in zip(self.chargers, charger_kw.tolist(), strict=True):
            station = self._all[charger.station]
            powers = told.setdefault(station.name, [None] * station.pole_count)
            for pole in charger.poles:
                powers[pole] = min(max(kw, 0.0), charger.kw)
        return told
