"""What is to be tested, and the pieces of work that a worker does for it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from controllers.context import Context
from controllers.existing import limits_of_day
from controllers.interface import Controller, Scheduled, Setpoints, prepare
from controllers.registry import make_controller, short_name
from cosim.simulation.loop import run_day
from cosim.simulation.record import Record
from cosim.simulation.summary import summarise
from feeders.errors import InputError
from feeders.model.ports import Bools, Ints
from feeders.powerflow.network import Readings
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation import day_ahead
from validation.attribution import failures, paired_counts
from validation.radius import resolve_radius
from validation.tally import Tally, count, hour_starts

Mode = Literal["schedule", "closed-loop"]
MODES: tuple[Mode, ...] = ("schedule", "closed-loop")


@dataclass(frozen=True)
class Trial:
    """One controller on some test days."""

    expected: Scenario
    """The world that the controller is trained on."""
    actual: Scenario
    """The world that it meets."""
    mode: Mode | None
    """None: `schedule` if the controller can plan a day ahead."""
    days: int
    replications: int
    own: Controller | None = None
    """A controller that came as an object. Each day gets a copy."""
    baseline: bool = False
    """Whether each day is also run without the attack."""

    def controller(self, scenario: Scenario) -> Controller:
        return make_controller(scenario.controller) if self.own is None else copy.deepcopy(self.own)


@dataclass(frozen=True)
class Training:
    """A controller after one set of training days."""

    scenario: Scenario
    """With that set and, if it was automatic, the radius written in."""
    schedule: list[Setpoints] | None
    radius: dict[str, Any] | None


def train(trial: Trial, replication: int) -> Training:
    number = trial.expected.controller.training_set + replication
    world, radius = World(trial.expected.with_controller(training_set=number)), None
    if trial.own is None:
        world, radius = resolve_radius(world, closed_loop=trial.mode == "closed-loop")
    trained = Training(world.scenario, None, radius.summary() if radius else None)
    if trial.mode == "closed-loop":
        return trained
    if radius:
        return replace(trained, schedule=list(radius.schedule))
    controller = trial.controller(world.scenario)
    prepare(controller, Context(world))
    if (schedule := controller.schedule()) is not None:
        return replace(trained, schedule=[Setpoints() if item is None else item for item in schedule])
    if trial.mode == "schedule":
        name = short_name(world.scenario.controller.name)
        raise InputError(f"Controller {name} has no `schedule` to plan a day ahead. Use --mode closed-loop.")
    return trained


def in_batch(
    trial: Trial, trainings: list[Training], days: range, checks: list[tuple[int, int, int]]
) -> tuple[list[Tally], list[float]]:
    """Every schedule on the same days. `checks` (replication, day, step) are solved in OpenDSS too."""
    world, tallies, differences = World(trial.actual), [], []
    drawn = draw_days(world, [DayKey("test", day) for day in days], trial.actual.attack)
    is_paired = trial.baseline and bool(trial.actual.attack)
    calm = draw_days(world, [DayKey("test", day) for day in days], ()) if is_paired else None
    for replication, training in enumerate(trainings):
        schedule = training.schedule or ()
        readings = day_ahead.face(world, schedule, drawn)
        tallies.append(count(world, days, readings, drawn.station_kw[:, 1:]))
        if trial.baseline:
            without = readings if calm is None else day_ahead.face(world, schedule, calm)
            tallies[-1].by_day[0] |= _paired(world, days, readings, without)
        differences += [
            day_ahead.cross_check(world, schedule, drawn, readings, days.index(day), step)
            for which, day, step in checks
            if which == replication
        ]
    return tallies, differences


def in_loop(trial: Trial, training: Training, days: range) -> Tally:
    """The whole simulation of each day, under the controller itself or under its schedule."""
    world, expected, total = World(trial.actual), World(training.scenario), Tally()
    is_paired = trial.baseline and bool(trial.actual.attack)
    calm = World(trial.actual.without_attack(), world.feeder) if is_paired else None

    def run(where: World, day: int) -> Record:
        schedule = training.schedule
        controller = trial.controller(training.scenario) if schedule is None else Scheduled(schedule)
        return run_day(where, controller, DayKey("test", day), expected)

    for day in days:
        record = run(world, day)
        readings = record.readings()
        tally = count(world, [day], readings, record.site_kw(slice(1, None))[None])
        figures = {
            key: value for key, value in summarise(record, readings).items() if not isinstance(value, list)
        }
        figures |= {f"own.{key}": x for key, x in record.own.items() if x is None or type(x) in (int, float)}
        tally.by_day[0] |= {
            key: np.array([np.nan if value is None else value]) for key, value in figures.items()
        }
        if trial.baseline:
            without = readings if calm is None else run(calm, day).readings()
            tally.by_day[0] |= _paired(world, [day], readings, without)
        total.add(tally)
    return total


def _paired(world: World, days: Sequence[int], attacked: Readings, baseline: Readings) -> dict[str, Ints]:
    def failed(readings: Readings) -> Bools:
        by_day = (
            np.split(x, len(days)) for x in (readings.voltage_pu, readings.current_a, readings.substation_kw)
        )
        return np.concatenate([
            failures(limits_of_day(world, DayKey("test", day)), Readings(*meters))
            for day, *meters in zip(days, *by_day, strict=True)
        ])  # fmt: skip

    return paired_counts(failed(attacked), failed(baseline), len(days), hour_starts(world))
