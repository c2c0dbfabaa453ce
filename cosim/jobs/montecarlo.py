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
    """Test a controller on many days that it has not seen, and say how often every limit held.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A bundled name, a TOML file, a run folder, an OpenDSS master file, or what `load_scenario` returned.
    days : int
        The number of test days. It takes at least 72 to show that 95 % are safe.
    controller : str or Controller, optional
        A built-in name, ``"file.py:Class"``, ``"module:Class"`` or an object. By default, the scenario's own.
    mode : {"schedule", "closed-loop"}, optional
        With ``"schedule"`` the setpoints are fixed a day ahead; with ``"closed-loop"`` the controller
        measures and dispatches through each day. The default is a schedule where the controller can make one,
        unless meters or links are imperfect or attacked.
    replications : int
        The number of independent sets of training days. Each is tested on all the days.
    shift : mapping, optional
        Values by dotted key that hold on the test days only, such as ``{"load.peak": 0.9}``. The keys may be
        of ``load``, ``solar``, ``tariff``, ``station``, ``homes``, ``attack``, ``meters`` and
        ``communications``, but may not move a charger.
    baseline : bool
        Also run each day without the attack, and the attack without a controller.
    engine : {"auto", "opendss"}
        ``"auto"`` uses the faster batch power flow where it models the scenario, and checks some of its days
        in OpenDSS. ``"opendss"`` solves every day there.
    measurements : {"parquet", "csv"}, optional
        Also record what each meter reported and what was true, in a file of this kind.
    measurement_rows : int
        About the most rows of that file for one day. Beyond it, meters are left out.
    workers : int
        The number of processes on this machine. The figures do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the work.
    checkpoint : str or Path, optional
        A file in which finished work is kept. Delete it once you have saved the result.
    resume : bool
        Go on from `checkpoint`, which the same job must have written.
    progress : callable, optional
        Called now and then as ``progress(what, done, total)``.

    Returns
    -------
    Result
        Its summary has ``confidence``, the share of hours in which no limit broke, and ``day_confidence``,
        the same for whole days. Each is from 0 to 1, with a 95 % interval in the keys that add ``_low`` and
        ``_high``. The tables are ``days``, ``hours``, ``limits`` and ``episodes``.

    Raises
    ------
    InputError
        If the scenario or an argument is wrong, or the checkpoint is that of another job.
    JobError
        If the job cannot finish, as when a solver fails.

    Examples
    --------
    Ten safe days out of ten show only that at least 69 % of days are safe:

    >>> short = cosim.load_scenario("ieee13-attack", {"time.hours": 1})
    >>> summary = cosim.montecarlo(short, days=10, controller="none").summary
    >>> summary["day_confidence"], round(summary["day_confidence_low"], 2)
    (1.0, 0.69)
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
