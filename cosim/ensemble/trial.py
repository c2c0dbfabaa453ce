"""What is to be tested, and the pieces of work that a worker does for it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from controllers.context import Context
from controllers.interface import Controller, Scheduled, Setpoints, prepare
from controllers.operation.dimming import Dimming
from controllers.operation.droop import LocalDroop
from controllers.registry import make_controller, short_name
from cosim.ensemble.day_figures import DayFigures
from cosim.results.measurements import Selection, measurements_table
from cosim.simulation.loop import run_day
from cosim.simulation.record import Record
from cosim.simulation.summary import summarise
from feeders.errors import InputError
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.batch_days import Block, idle_schedule, limits_of_days
from validation.radius import resolve_radius
from validation.tally import Judge, Tally, hour_starts, judge
from validation.unbalance import PLACE_KEYS

Mode = Literal["schedule", "closed-loop"]
MODES: tuple[Mode, ...] = ("schedule", "closed-loop")
ENGINES = ("auto", "opendss")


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
    engine: str = "auto"
    measurement_rows: int | None = None
    """If given, each day also yields its table of measurements, of about so many rows at most."""

    def controller(self, scenario: Scenario) -> Controller:
        return make_controller(scenario.controller) if self.own is None else copy.deepcopy(self.own)


@dataclass(frozen=True)
class Training:
    """A controller after one set of training days."""

    scenario: Scenario
    """With that set and, if it was automatic, the radius written in."""
    schedule: list[Setpoints] | None
    radius: dict[str, Any] | None
    standing: list[Setpoints] | None = None
    """What a controller in closed loop sets in each period, if that is the same whatever it measures."""
    dispatches: bool = True

    @property
    def setpoints(self) -> list[Setpoints] | None:
        return self.schedule if self.standing is None else self.standing


def train(trial: Trial, replication: int) -> Training:
    number = trial.expected.controller.training_set + replication
    world, radius = World(trial.expected.with_controller(training_set=number)), None
    if trial.own is None:
        world, radius = resolve_radius(world, closed_loop=trial.mode == "closed-loop")
    trained = Training(world.scenario, None, radius.summary() if radius else None)
    if radius:
        return trained if trial.mode == "closed-loop" else replace(trained, schedule=list(radius.schedule))
    controller = trial.controller(world.scenario)
    if trial.own is None and not world.scenario.controller.learns and trial.mode != "schedule":
        standing = idle_schedule(world)
        if isinstance(controller, LocalDroop):
            prepare(controller, Context(world))
            standing[0] = controller.curves
        if isinstance(controller, Dimming):
            prepare(controller, Context(world))
            standing[0] = controller.rule
        return replace(trained, standing=standing, dispatches=isinstance(controller, LocalDroop))
    if trial.mode == "closed-loop":
        return trained
    prepare(controller, Context(world))
    if (schedule := controller.schedule()) is not None:
        return replace(trained, schedule=[Setpoints() if item is None else item for item in schedule])
    if trial.mode == "schedule":
        name = short_name(world.scenario.controller.name)
        raise InputError(f"Controller {name} has no `schedule` to plan a day ahead. Use --mode closed-loop.")
    return trained


def in_batch(trial: Trial, trainings: list[Training], days: range) -> list[Tally]:
    """The setpoints of every training set on the same days, which advance side by side."""
    world, tallies = World(trial.actual), []
    drawn = [draw_day(world, DayKey("test", day)) for day in days]
    judged, periods = limits_of_days(world, drawn), len(world.scenario.time.periods)
    for training in trainings:
        schedule = training.setpoints or ()
        figures = DayFigures(Block(world, drawn, trial.actual.attack), schedule, judged)
        tallies.append(figures.tally(periods * training.dispatches))
        if trial.baseline:
            without = attacked = figures.judge
            if trial.actual.attack:
                without = Judge(world, days, judged)
                for step in Block(world, drawn).run(schedule):
                    without.add(slice(step.number, step.number + 1), step.state.readings)
            tallies[-1].by_day[0] |= attacked.breaches.against(without.breaches, hour_starts(world))
    return tallies


def simulate_day(
    trial: Trial, training: Training, world: World, expected: World, day: int, measured: bool = False
) -> Record:
    """In OpenDSS, under the controller itself or under its schedule."""
    schedule = training.schedule
    controller = trial.controller(training.scenario) if schedule is None else Scheduled(schedule)
    return run_day(world, controller, DayKey("test", day), expected, measured=measured)


def measured_in_loop(trial: Trial, training: Training, days: range) -> tuple[Tally, list[Any]]:
    """As `in_loop`, and each day's table of measurements."""
    tables = []

    def keep(record: Record) -> None:
        table = measurements_table(record, Selection(record.world, trial.measurement_rows or 0))
        table.insert(0, "day", record.day.key.number)
        table.insert(0, "training_set", training.scenario.controller.training_set)
        tables.append(table)

    return in_loop(trial, training, days, keep), tables


def in_loop(
    trial: Trial, training: Training, days: range, keep: Callable[[Record], None] | None = None
) -> Tally:
    """The whole simulation of each day in turn. `keep` is given each day's record, with its measurements."""
    world, expected, total = World(trial.actual), World(training.scenario, long_job=True), Tally()
    is_paired = trial.baseline and bool(trial.actual.attack)
    calm = World(trial.actual.without_attack(), world.feeder) if is_paired else None
    for day in days:
        record = simulate_day(trial, training, world, expected, day, measured=keep is not None)
        if keep:
            keep(record)
        readings = record.readings()
        without = attacked = judge(world, [day], readings)
        tally = attacked.tally(record.site_kw(slice(1, None))[None])
        figures = {
            key: value
            for key, value in summarise(record, readings).items()
            if not isinstance(value, list) and key not in PLACE_KEYS
        }
        figures |= {f"own.{key}": x for key, x in record.own.items() if x is None or type(x) in (int, float)}
        tally.by_day[0] |= {
            key: np.array([np.nan if value is None else value]) for key, value in figures.items()
        }
        if trial.baseline:
            if calm is not None:
                without = judge(world, [day], simulate_day(trial, training, calm, expected, day).readings())
            tally.by_day[0] |= attacked.breaches.against(without.breaches, hour_starts(world))
        total.add(tally)
    return total
