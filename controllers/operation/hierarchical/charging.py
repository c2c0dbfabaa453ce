"""What is known of each vehicle's visits, for its constraints (equations 13 to 15, 63 to 74)."""

from collections.abc import Iterator, Sequence

import numpy as np

from controllers.formulation.devices.charging import Charger, Visit
from controllers.interface import Plugged
from controllers.operation.hierarchical.horizon import Horizon
from feeders.model.ports import Floats, Ints
from scenarios.charging.chargers import Chargers, VehicleBatteries
from scenarios.charging.fleet import Fleet
from scenarios.charging.occupancy import Occupancy
from scenarios.charging.vehicles import Vehicles, joined, nobody, visitors
from scenarios.schema.fields import MINUTES_A_DAY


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
                sessions = taken[kept + 1], vehicles.departure_minute[kept + 1], need_kwh[kept + 1]
                spare_kwh = float(vehicles.spare_kwh[fleet.likeliest + 1])
                visits.append(_visit(horizon, kw, spare_kwh, *sessions, fleet.probability[kept]))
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
