"""The step in which an attack begins: the converters still have the dispatch of the step before."""

from collections.abc import Sequence

import numpy as np

from controllers.operation.soft_open_points.controller import RESERVE_PERCENT
from controllers.operation.soft_open_points.defence import Defence
from feeders.errors import JobError
from feeders.model.limits import HELD_PERCENT, worst_percent
from feeders.model.ports import Bools
from scenarios.attacks.station_surges import draw_surges
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.world import World

_DAYS_AT_ONCE = 100


def held_from_first_step(world: World, keys: Sequence[DayKey]) -> Bools:
    """The days on which every attack is held both in its first step and after re-dispatch.

    The standing dispatch is that of the controller `soft-open-points`, for the stations and the sun of the
    step before. Its meters and its forecast of the other load are taken to be exact.
    """
    starts = range(0, len(keys), _DAYS_AT_ONCE)
    return np.concatenate([_held(world, keys[k : k + _DAYS_AT_ONCE]) for k in starts])


def _held(world: World, keys: Sequence[DayKey]) -> Bools:
    defence = Defence(world, surges := draw_surges(world, keys))
    held, periods = defence.with_converters(world.units.kva)[0], world.scenario.time.periods
    if not world.units.converters:
        return held
    unattacked, context = draw_days(world, keys, ()), defence.context
    every, stations = np.arange(len(keys)), range(len(world.arrivals))
    # Most days that fail do so in the worst period, and need no other.
    for period in dict.fromkeys([*(x.period for x in defence.troubles), *range(len(periods))]):
        row = periods[period].start  # that of the step before
        before = world.storage.scheduled_alone_kw(row + 1) + world.demand_kva(
            surges.load[:, period],
            surges.sources_kva[:, period],
            unattacked.sun[:, row],
            unattacked.station_kw[:, row],
        )
        attacked = np.stack([surges.demand_kva(world, every, period, k) for k in stations], axis=1)
        for day in np.flatnonzero(held):
            try:
                standing = defence.cone.least_losses(before[day], RESERVE_PERCENT).vector
            except JobError:  # the feeder collapses even before the attack
                held[day] = False
                continue
            flow = context.power_flow(attacked[day] + world.units.demand_kva(standing))
            held[day] = worst_percent(context.limits, flow).max() <= HELD_PERCENT
    return held
