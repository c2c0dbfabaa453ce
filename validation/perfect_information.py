"""Tells a limit that the controller let break from one that no setpoint could have held."""

from collections.abc import Callable, Mapping

import numpy as np

from controllers.context import Context
from controllers.existing import limits_of_day
from controllers.uncertainty.forecasts import ForecastScenarios
from feeders.errors import JobError
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.world import World
from validation.tally import Breaks

_CASES = 8
_SMALL_NODES = 1000
_DAYS_FOR_A_CASE = 500


def steps_to_try(world: World, days: int) -> int:
    """None where nothing can be set. On a large feeder one costs as much as many days, so they are few."""
    can_move = world.feeder.settings or len(world.inverters.ports) or len(world.units) or len(world.storage)
    if not can_move or world.feeder.timetable.others:  # the optimiser cannot know what those did
        return 0
    return _CASES if world.network.size <= _SMALL_NODES else min(_CASES, days // _DAYS_FOR_A_CASE)


def unholdable(
    world_on: Callable[[int], World], breaks: Mapping[int, Breaks], steps: int
) -> dict[int, tuple[int, int]]:
    """Broken limits that fail even with hindsight, each with a day and a step that show it.

    Up to `steps` worst steps of the most broken limits are optimised again, knowing load, sun and attack,
    with every tap, capacitor and inverter free. Capping a station is not among the setpoints tried.
    `world_on` gives the world of a test day; all have the same network.
    """
    if not breaks or not steps:
        return {}
    from controllers.operation.hourly.volt_var import VoltVar

    world = world_on(0)
    scenario = world.scenario.with_controller(
        fixed_settings=(), lookahead_hours=0, max_curtailment=1.0, linear_model="jacobian"
    )
    context, found = Context(World(scenario, world.feeder)), dict[int, tuple[int, int]]()
    ranked = sorted(breaks, key=lambda limit: -breaks[limit].hours)
    # A few broken ratings must not be crowded out by the many nodes that sag together.
    rated = [limit for limit in ranked if limit >= 2 * len(world.limits.terminals)][: steps // 2]
    cases = {(case.day, case.step): case for case in (breaks[limit].worst for limit in [*rated, *ranked])}
    for (number, step), case in list(cases.items())[:steps]:
        day = draw_day(world_on(number), DayKey("test", number))
        row = step + 1
        demand = world.demand_kva(
            day.load[row], day.sources_kva[row], np.asarray(day.sun[row]), case.station_kw
        )
        context.limits = limits_of_day(world_on(number), day.key)
        controller = VoltVar("deterministic")
        controller.reset(context)
        try:
            dispatch = controller.optimise(
                ForecastScenarios(demand[None, None]), world.network.initial_positions
            )
        except JobError:
            continue
        for limit in dispatch.relaxation.lost.get("forecast", ()):
            if limit in breaks:
                found.setdefault(limit, (number, step))
    return found
