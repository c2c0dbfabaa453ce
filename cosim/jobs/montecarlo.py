"""Tests a controller on days that it has not seen."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from controllers.interface import Controller
from controllers.progress import Progress
from cosim.ensemble.campaign import Machines, check_days
from cosim.ensemble.effects import with_effects
from cosim.ensemble.trial import ENGINES, MODES, Trial
from cosim.jobs.heading import heading, naming_solvers, resolved
from cosim.jobs.run import ControllerLike, with_controller
from cosim.loading import ScenarioLike, unchecked
from cosim.results.data_set import DataSet
from cosim.results.measurements import DEFAULT_ROWS, Selection
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from feeders.errors import InputError, at_least, suggest
from scenarios.attacks.registry import attacker_arguments, parts_truth_from_telemetry
from scenarios.schema.scenario import Scenario

DEFAULT_DAYS = 100
_SHIFTABLE = ("load", "solar", "tariff", "station", "homes", "attack", "meters", "communications")


@naming_solvers
def montecarlo(
    scenario: ScenarioLike,
    days: int = DEFAULT_DAYS,
    *,
    controller: ControllerLike = None,
    mode: str | None = None,
    replications: int = 1,
    shift: Mapping[str, Any] | None = None,
    baseline: bool = False,
    engine: str = "auto",
    measurements: str | None = None,
    measurement_rows: int = DEFAULT_ROWS,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Joint confidence and each limit's own risk, over `days` test days for each of the training sets.

    `mode` is `schedule` (the default where the controller can plan a day ahead) or `closed-loop`. `shift`
    overrides keys of the test days only. Progress is kept in the file `checkpoint`, which `resume` reads.
    With `baseline`, the same days are also run without the attack, and without the controller.
    `engine="opendss"` keeps every day out of the batch flow. With `measurements`, `parquet` or `csv`, what
    was reported and what was true goes to a file of the result, in about `measurement_rows` a day at most.
    """
    at_least(1, measurement_rows=measurement_rows)
    data = None if measurements is None else DataSet.temporary(measurements)
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. {suggest(str(engine), ENGINES)}")
    trial = make_trial(*with_controller(scenario, controller), mode, days, replications, shift)
    head = heading("montecarlo", trial.expected)
    trial = replace(trial, engine=engine, measurement_rows=measurement_rows if data else None)
    with data.writing() if data else nullcontext() as write_day:
        machines = Machines(workers, scheduler, checkpoint, resume, progress, write_day)
        [(figures, effects)] = with_effects([trial], machines, baseline)
    summary = {**head, "shift": dict(shift or {}), **figures.summary(), **effects}
    extras: dict[str, Any] = {"layout": layout_of(figures.world)}
    if data:
        extras["data_set"], selection = data, Selection(figures.world, measurement_rows)
        summary["measurements"] = selection.summary(data.path.name, days * replications)
        summary["warnings"] += selection.warnings(data.path.name)
    return Result(summary, trial.expected, figures.tables(), extras)


def make_trial(
    scenario: Scenario,
    own: Controller | None,
    mode: Any,
    days: int,
    replications: int,
    shift: Mapping[str, Any] | None,
) -> Trial:
    check_days(days, replications)
    if mode is not None and mode not in MODES:
        raise InputError(f"There is no mode {mode!r}. {suggest(str(mode), MODES)}")
    if scenario.forecast and days > 1:
        raise InputError(
            f"{scenario.name}: forecast = true is a single day. Set forecast=false to test many."
        )
    mode = "closed-loop" if scenario.forecast else mode  # only the loop runs the forecast
    expected = resolved(scenario)
    actual = _shifted(expected, shift) if shift else expected
    if mode is None and parts_truth_from_telemetry(actual):
        mode = "closed-loop"  # a day-ahead schedule reads no meter
    return Trial(expected, actual, mode, days, replications, own)


def _shifted(expected: Scenario, shift: Mapping[str, Any]) -> Scenario:
    for key in shift:
        if key.partition(".")[0] not in _SHIFTABLE:
            raise InputError(
                f"--shift {key}: only {', '.join(_SHIFTABLE)} can differ from training. Use --set."
            )
    actual = unchecked(expected, shift)
    if [(item.name, item.bus) for item in actual.station] != [
        (item.name, item.bus) for item in expected.station
    ]:
        raise InputError("--shift cannot add, move or rename a station: the controller must know its feeder.")
    placing = {"name", "loads", "share", "placement", "kw_per_home"}
    if [x.model_dump(include=placing) for x in actual.homes] != [
        x.model_dump(include=placing) for x in expected.homes
    ]:
        raise InputError(
            "--shift cannot change which homes have a charger: the controller must know its feeder."
        )
    for position, attack in enumerate(actual.attack):
        if attack.is_plug_in:
            attacker_arguments(attack, position)
    return actual
