"""Each vehicle's charging toward its target, and the chance constraints on its day (13 to 15, 63 to 74)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.algebra import dot
from controllers.interface import Plugged
from controllers.operation.hierarchical.horizon import Horizon
from feeders.model.ports import Floats, Ints
from scenarios.charging.chargers import Chargers, VehicleBatteries
from scenarios.charging.fleet import Fleet
from scenarios.charging.occupancy import Occupancy
from scenarios.charging.vehicles import Vehicles, joined, nobody, visitors
from scenarios.schema.fields import MINUTES_A_DAY

_SPARING = 1e-4  # for one kWh, so that none is scheduled where no pattern needs it
_OVER_PRICE = 100.0  # for one kWh that another pattern needs and the likeliest has no room for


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

    def add_to(self, block: Any, periods_hours: Floats, risk: float) -> tuple[list[Any], Any]:
        """Returns what the poles draw in each period of the forecast, and a small cost."""
        used = np.sum([visit.hours.sum(axis=0) for visit in self.visits], axis=0) > 0
        block.kw = pyo.Var(range(len(used)), bounds=lambda _, t: (0, self.kw * bool(used[t])), initialize=0)
        block.fails, block.rows = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
        block.over = pyo.VarList(domain=pyo.NonNegativeReals)
        powers = list(block.kw.values())
        for visit in self.visits:
            failing = []
            for pattern in np.flatnonzero(visit.need_kwh > 0):
                got, probability = dot(visit.hours[pattern], powers), float(visit.probability[pattern])
                if pattern != visit.likeliest and probability <= risk:  # the others may never fail
                    fails = block.fails.add()
                    failing.append(probability * fails)
                    got += float(visit.need_kwh[pattern]) * fails
                block.rows.add(got >= float(visit.need_kwh[pattern]))
            if failing:
                block.rows.add(
                    1e6 * sum(failing) <= 1e6 * risk
                )  # a rare pattern is below the solver's tolerance
            if visit.hours[visit.likeliest].any():
                block.rows.add(dot(visit.hours[visit.likeliest], powers) - block.over.add() <= visit.most_kwh)
        present = np.sum([visit.hours[visit.likeliest] for visit in self.visits], axis=0) / periods_hours
        drawn = [
            share * len(self.poles) * power for share, power in zip(present.tolist(), powers, strict=True)
        ]
        return drawn, _SPARING * sum(powers) + _OVER_PRICE * sum(block.over.values())


def measured(horizon: Horizon, vehicles: Sequence[Plugged]) -> Iterator[Charger]:
    """The vehicles that are plugged in, whose drivers have said what they need and when they leave."""
    number = {station.name: index for index, station in enumerate(horizon.context.stations)}
    for x in vehicles:
        known = (np.array([value]) for value in (horizon.start.minute, x.departure_minute, x.need_kwh, 1.0))
        visit = _visit(horizon, x.pole_kw, 0.0, *known)
        yield Charger(number[x.station], np.array([x.pole]), x.pole_kw, [visit])


def expected(horizon: Horizon, every_pattern: bool) -> Iterator[Charger]:
    """The vehicles of the fleets. Each comes under control at the first dispatch after it plugs in."""
    context, every = horizon.context, horizon.context.time.dispatch_minutes
    for index, station in enumerate(context.stations):
        if not station.fleet:
            continue
        fleet, span = Fleet(station), context.poles.members[station.name]
        kept = np.arange(len(fleet.probability)) if every_pattern else np.array([fleet.likeliest])
        for kw in np.unique(context.poles.kw[span]).tolist():
            poles, visits = np.flatnonzero(context.poles.kw[span] == kw), []
            for midnight in range(-MINUTES_A_DAY, int(horizon.ends[-1]), MINUTES_A_DAY):
                vehicles = joined([nobody(), visitors(index, station, fleet.patterns, midnight)])
                taken = np.maximum(-(-vehicles.arrival_minute // every) * every, 0)
                need_kwh = _need_kwh(context.poles, span.start + int(poles[0]), vehicles, taken)
                stays = taken[kept + 1], vehicles.departure_minute[kept + 1], need_kwh[kept + 1]
                spare_kwh = float(vehicles.spare_kwh[fleet.likeliest + 1])
                visits.append(_visit(horizon, kw, spare_kwh, *stays, fleet.probability[kept]))
            yield Charger(index, poles, kw, visits)


def _need_kwh(poles: Chargers, pole: int, vehicles: Vehicles, taken: Ints) -> Floats:
    """What each vehicle still needs at minute `taken`, alone at that pole and by its station's own rule."""
    arrival, until = vehicles.arrival_minute, np.minimum(taken, vehicles.departure_minute)
    shape, step = (len(vehicles), len(poles.kw)), poles.step_minutes
    place = np.where(vehicles.station >= 0, np.arange(len(vehicles)) * len(poles.kw) + pole, -1)
    batteries = VehicleBatteries(poles, vehicles, Occupancy(shape, place, arrival, until))
    for minute in range(arrival[1:].min() // step * step, until[1:].max(), step):
        batteries.charge(batteries.intend(minute))
    return batteries.need_kwh


def _visit(
    horizon: Horizon,
    kw: float,
    spare_kwh: float,
    since: Ints,
    until: Ints,
    need_kwh: Floats,
    probability: Floats,
) -> Visit:
    """A stay that outlasts the horizon gets its share now. One that is too short gets all that it can."""
    hours = (
        np.maximum(np.minimum(until[:, None], horizon.ends) - np.maximum(since[:, None], horizon.begins), 0)
        / 60
    )
    inside, likeliest = hours.sum(axis=1), probability.argmax()
    need_kwh = np.maximum(need_kwh, 0)
    now_kwh = np.minimum(need_kwh * inside / np.maximum((until - since) / 60, 1e-9), kw * inside)
    # To serve another pattern, the likeliest may charge past its target, as far as its battery allows.
    return Visit(hours, now_kwh, float(need_kwh[likeliest] + spare_kwh * (len(probability) > 1)), probability)
