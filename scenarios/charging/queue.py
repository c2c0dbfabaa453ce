"""Who gets which pole and when, for many days at once.

A simulated day runs the queue as SimPy processes (`CarPark`), which costs more than all the rest of drawing
a day. Samples and batches of days get the same answer here, from one pass over the arrivals.
"""

from collections.abc import Iterable
from heapq import heappop, heappush

import numpy as np

from feeders.model.ports import Ints
from scenarios.charging.vehicles import NEVER, CarPark, Vehicles
from scenarios.schema.fields import MINUTES_A_DAY


def assign_poles(stations: Iterable[slice], vehicles: Vehicles, end_minute: int) -> tuple[Ints, Ints]:
    """Each vehicle's pole, or −1, and the minute at which it plugs in. `stations` are ranges of poles.

    First come, first served, at the lowest free pole. Those who leave in a minute go before any plugs in.
    """
    spans, arrival, departure = list(stations), vehicles.arrival_minute, vehicles.departure_minute
    pole = np.where(arrival < end_minute, vehicles.own_pole, -1)
    plug_minute = np.where(pole >= 0, arrival, NEVER)
    order = np.argsort(arrival, kind="stable")[1:]
    order = order[vehicles.own_pole[order] < 0]
    for station, span in enumerate(spans):
        if not len(own := order[vehicles.station[order] == station]):
            continue
        served = _serve(span, arrival[own].tolist(), departure[own].tolist(), end_minute)
        if served is None:
            park = CarPark(spans, vehicles, end_minute)
            return park.pole, park.plug_minute
        pole[own], plug_minute[own] = served
    return pole, plug_minute


def _serve(
    poles: slice, arrivals: list[int], departures: list[int], end_minute: int
) -> tuple[list[int], list[int]] | None:
    """None if a vehicle arrives in a minute in which the queue moves: SimPy's order of events decides."""
    free, taken = list(range(poles.start, poles.stop)), list[tuple[int, int]]()
    places, minutes, now, queue_moved = [-1] * len(arrivals), [NEVER] * len(arrivals), -MINUTES_A_DAY, -NEVER
    for k, (arrival, departure) in enumerate(zip(arrivals, departures, strict=True)):
        turn = max(arrival, now) if free else max(arrival, taken[0][0])
        if turn > arrival:
            queue_moved = max(queue_moved, min(turn, departure))
        elif arrival == queue_moved:
            return None
        if turn < departure and turn < end_minute:
            now = turn
            while taken and taken[0][0] <= now:
                heappush(free, heappop(taken)[1])
            places[k], minutes[k] = heappop(free), now
            heappush(taken, (departure, places[k]))
    return places, minutes
