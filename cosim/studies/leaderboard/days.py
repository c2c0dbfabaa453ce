"""The work of the leaderboard: one controller against each attacker, with what they have in common shared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.context import Context
from controllers.interface import Controller, Observation, Scheduled, Setpoints, prepare
from controllers.registry import dispatch_has_no_memory, make_controller, nothing_to_move, plans_a_day_ahead
from cosim.simulation.loop import run_day
from cosim.simulation.record import Record
from cosim.simulation.summary import summarise
from cosim.studies.leaderboard.entries import FORESIGHT, attacked, without_telemetry
from feeders.errors import JobError
from scenarios.days.key import DayKey
from scenarios.schema.fields import clock_minute
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.radius import resolve_radius
from validation.tally import hour_starts, judge

Day = dict[str, Any]
"""The figures of one day. `unsafe` has a flag for each step."""


@dataclass(frozen=True)
class Contestant:
    name: str
    scenario: Scenario
    """With no attack, and an automatic radius written in."""
    schedule: Sequence[Setpoints] | None = None
    """A day-ahead plan. It is made once, so that a time limit cannot give each worker another."""
    planning_seconds: float = 0.0
    left_out: str | None = None
    """Why, if it is."""


def enter(name: str, scenario: Scenario) -> Contestant:
    """Does all that is the same on every day."""
    world = World(scenario, long_job=True)
    if reason := nothing_to_move(world):
        return Contestant(name, scenario, left_out=reason)
    world, _ = resolve_radius(world, closed_loop=True)
    if not plans_a_day_ahead(scenario.controller):
        return Contestant(name, world.scenario)
    controller, context = make_controller(world.scenario.controller), Context(world)
    try:
        prepare(controller, context)
        return Contestant(name, world.scenario, controller.schedule(), context.solver_seconds)
    except JobError as error:
        return Contestant(name, scenario, left_out=f"it has no plan to test. {error}")


def play(contestant: Contestant, attackers: Sequence[str], days: range) -> dict[str, list[Day]]:
    """By attacker. The controller is given the same world for all of them, and that has no attack."""
    from controllers.operation.hourly.shared import shared_dispatches

    scenario, foresees = contestant.scenario, contestant.name == FORESIGHT
    met = {name: without_telemetry(name) if foresees else name for name in attackers}
    expected = World(scenario, long_job=True)
    worlds = {name: World(attacked(scenario, name), expected.feeder) for name in met.values()}
    first = min((clock_minute(x.start) for w in worlds.values() for x in w.scenario.attack), default=0)
    shares_start = scenario.has_perfect_telemetry and (
        foresees or dispatch_has_no_memory(scenario.controller)
    )
    played: dict[str, list[Day]] = {name: [] for name in worlds}
    for day in days:
        key, before = DayKey("test", day), dict[int, tuple[Setpoints | None, float]]()
        with shared_dispatches():
            for name, world in worlds.items():
                controller = _controller(contestant, world, key)
                if shares_start:
                    controller = _SharedStart(controller, before, first)
                played[name].append(_figures(run_day(world, controller, key, expected), contestant))
    return {name: played[met[name]] for name in attackers}


def _controller(contestant: Contestant, world: World, key: DayKey) -> Controller:
    if contestant.name == FORESIGHT:
        from validation.foresight import Foresight

        return Foresight(world, key)
    if contestant.schedule is not None:
        return Scheduled(contestant.schedule)
    return make_controller(contestant.scenario.controller)


class _SharedStart(Controller):
    """Before `minute` no attack has begun, so a controller with no memory decides the same under each."""

    def __init__(
        self, controller: Controller, decided: dict[int, tuple[Setpoints | None, float]], minute: int
    ) -> None:
        self._controller, self._decided, self._minute = controller, decided, minute

    def reset(self, context: Context) -> None:
        self._context = context
        prepare(self._controller, context)

    def dispatch(self, obs: Observation) -> Setpoints | None:
        context, before = self._context, self._context.solver_seconds
        if obs.minute >= self._minute:
            return self._controller.dispatch(obs)
        if obs.minute not in self._decided:
            self._decided[obs.minute] = self._controller.dispatch(obs), context.solver_seconds - before
        setpoints, seconds = self._decided[obs.minute]
        context.solver_seconds = before + seconds
        return setpoints


def _figures(record: Record, contestant: Contestant) -> Day:
    world, readings = record.world, record.readings()
    [unsafe] = judge(world, [record.day.key.number], readings).unsafe
    figures = {key: x for key, x in summarise(record, readings).items() if not isinstance(x, list)}
    return {
        **figures,
        **{f"own.{key}": x for key, x in record.own.items() if type(x) in (int, float)},
        "solver_seconds": record.solver_seconds + contestant.planning_seconds,
        "ev_withheld_kwh": float(record.delayed_kwh[-1].clip(0).sum()),
        "confidence": 1 - float(np.logical_or.reduceat(unsafe, hour_starts(world)).mean()),
        "unsafe": unsafe,
    }
