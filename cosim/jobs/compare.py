"""Several controllers, or several values of a key, on the same days."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from controllers.interface import Controller
from controllers.progress import Progress
from controllers.registry import short_name
from cosim.ensemble.campaign import Machines, check_days
from cosim.ensemble.effects import with_effects
from cosim.ensemble.figures import Figures
from cosim.ensemble.rows import flat_table, pooled_warnings
from cosim.ensemble.trial import Trial
from cosim.ensemble.whole_jobs import Job, run_jobs
from cosim.jobs.heading import heading, naming_solvers
from cosim.jobs.montecarlo import DEFAULT_DAYS, make_trial
from cosim.jobs.run import ControllerLike, with_controller
from cosim.loading import CONTROLLER_KEY, ScenarioLike, unchecked, with_controllers
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from feeders.errors import InputError, suggest
from feeders.model.ports import Floats, Ints
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.intervals import cluster_means, paired_interval, share_interval

SWEEP_JOBS = ("run", "montecarlo", "plan")
MAX_VARIANTS = 10_000


@naming_solvers
def compare(
    scenario: ScenarioLike,
    controllers: Sequence[ControllerLike],
    days: int = 1,
    *,
    mode: str = "closed-loop",
    replications: int = 1,
    shift: Mapping[str, Any] | None = None,
    baseline: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run several controllers on the same days, and give their differences day by day.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A bundled name, a TOML file, a run folder, an OpenDSS master file, or what `load_scenario` returned.
    controllers : sequence of str or Controller
        Built-in names, ``"file.py:Class"``, ``"module:Class"`` or objects. Each is compared with the first.
    days : int
        The number of test days.
    mode : {"closed-loop", "schedule"}
        Whether the controllers measure and dispatch through each day, or fix their setpoints a day ahead.
    replications : int
        The number of independent sets of training days. Each is tested on all the days.
    shift : mapping, optional
        Values by dotted key that hold on the test days only, as in `montecarlo`.
    baseline : bool
        Also run each day without the attack, and the attack without a controller.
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
        ``summary["rows"]`` has an entry for each controller, with the keys of `montecarlo`. Its
        ``against_first`` is the mean difference from the first, in the share of safe hours and in kWh a day,
        with 95 % intervals. The tables are ``rows`` and ``days``; their column ``variant`` names the
        controller.

    Raises
    ------
    InputError
        If the scenario or an argument is wrong, or a controller does not exist.
    JobError
        If the job cannot finish, as when a solver fails.

    Examples
    --------
    >>> short = cosim.load_scenario("ieee13-attack", {"time.hours": 2})
    >>> result = cosim.compare(short, ["none", "droop"], days=2)
    >>> result.tables["rows"][["variant", "days", "unsafe_steps"]]
      variant  days  unsafe_steps
    0    none     2             0
    1   droop     2             0
    """
    base = unchecked(scenario)
    labels, trials = trials_of(base, controllers, mode, days, replications, shift)
    head = {**heading("compare", base), "shift": dict(shift or {})}
    machines = Machines(workers, scheduler, checkpoint, resume, progress)
    return _side_by_side(head, base, trials, labels, [{} for _ in trials], machines, baseline)


def trials_of(
    base: Scenario,
    controllers: str | Sequence[ControllerLike],
    mode: str | None,
    days: int,
    replications: int,
    shift: Mapping[str, Any] | None,
) -> tuple[list[str], list[Trial]]:
    """A label and a trial for each controller."""
    given = [name.strip() for name in controllers.split(",")] if isinstance(controllers, str) else controllers
    if not given or "" in given:
        raise InputError("Name the controllers to compare, as in --controllers none,dro.")
    named = iter(with_controllers(base, [item for item in given if isinstance(item, str)]))
    pairs = [(next(named), None) if isinstance(item, str) else with_controller(base, item) for item in given]
    trials = [make_trial(*pair, mode, days, replications, shift) for pair in pairs]
    return labels_of([trial.expected for trial in trials]), trials


def labels_of(scenarios: Sequence[Scenario]) -> list[str]:
    """The short names of their controllers, with a folder where two files would be alike."""
    names = [scenario.controller.name for scenario in scenarios]
    alike = len(set(map(short_name, names))) < len(set(names))
    return [short_name(name, folders=int(alike)) for name in names]


@naming_solvers
def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]],
    job: str = "run",
    days: int | None = None,
    *,
    controller: ControllerLike = None,
    mode: str | None = None,
    replications: int = 1,
    shift: Mapping[str, Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Repeat a job for each combination of some keys' values, on the same days.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A bundled name, a TOML file, a run folder, an OpenDSS master file, or what `load_scenario` returned.
    vary : mapping
        A list of values for each dotted key: ``{"attack.0.share": [0.2, 0.5]}``. At most 10,000 combinations.
    job : {"run", "montecarlo", "plan"}
        The job to repeat.
    days : int, optional
        The number of test days. By default 1 for ``"run"``, 100 for ``"montecarlo"``, and the scenario's
        ``plan.test_days`` for ``"plan"``.
    controller : str or Controller, optional
        A built-in name, ``"file.py:Class"``, ``"module:Class"`` or an object. By default, the scenario's own.
    mode : {"schedule", "closed-loop"}, optional
        As in `montecarlo`. A ``"run"`` is always in closed loop.
    replications : int
        The number of independent sets of training days. Not for a plan.
    shift : mapping, optional
        Values by dotted key that hold on the test days only, as in `montecarlo`. Not for a plan.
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
        ``summary["rows"]`` has an entry for each combination, with its ``values`` and the job's figures. The
        tables are ``rows`` and ``days``, as in `compare`.

    Raises
    ------
    InputError
        If a key or a value is wrong, a key is both varied and shifted, or the job does not take an argument.
    JobError
        If the job cannot finish, as when a solver fails.

    Examples
    --------
    >>> short = cosim.load_scenario("ieee13-attack", {"time.hours": 2})
    >>> result = cosim.sweep(short, {"attack.0.share": [0.2, 0.5]}, controller="none")
    >>> [(row["values"], row["attacked_pole_steps"]) for row in result.summary["rows"]]
    [({'attack.0.share': 0.2}, 576), ({'attack.0.share': 0.5}, 1440)]
    """
    if job not in SWEEP_JOBS:
        raise InputError(f"A sweep cannot repeat the job {job!r}. {suggest(job, SWEEP_JOBS)}")
    if job == "run" and mode not in (None, "closed-loop"):
        raise InputError(f"--mode {mode} needs --job montecarlo.")
    if controller is not None and CONTROLLER_KEY in vary:
        raise InputError(f"Give either a controller or values for {CONTROLLER_KEY}, not both.")
    for key in vary.keys() & (shift or {}).keys():
        raise InputError(f"{key} is both varied and shifted, so every row would meet the same days.")
    base, combinations = unchecked(scenario), _combinations(vary)
    pairs = [_varied(base, values, vary, controller) for values in combinations]
    labels = [", ".join(f"{key}={_text(value)}" for key, value in values.items()) for values in combinations]
    marks = [{"values": values} for values in combinations]
    head = heading("sweep", base, (varied for varied, _ in pairs))
    head |= {"repeats": job, "vary": list(vary), "shift": dict(shift or {})}
    machines = Machines(workers, scheduler, checkpoint, resume, progress)
    if job == "plan":
        if mode or shift or replications != 1 or isinstance(controller, Controller):
            raise InputError(
                "--job plan takes no --mode, --shift or --replications, and a controller by name."
            )
        check_days(days or 0, least=0)
        jobs = [Job("plan", varied, {} if days is None else {"days": days}) for varied, _ in pairs]
        rows = [
            {"variant": a, **b, **done.figures}
            for a, b, done in zip(labels, marks, run_jobs(jobs, machines), strict=True)
        ]
        return _result(head, base, rows, pd.DataFrame({"variant": pd.Series(dtype=str)}), World(pairs[0][0]))
    days = (1 if job == "run" else DEFAULT_DAYS) if days is None else days
    trials = [
        make_trial(*x, "closed-loop" if job == "run" else mode, days, replications, shift) for x in pairs
    ]
    return _side_by_side(head, base, trials, labels, marks, machines)


def _varied(
    base: Scenario, values: dict[str, Any], vary: Mapping[str, Sequence[Any]], controller: ControllerLike
) -> tuple[Scenario, Controller | None]:
    varied = unchecked(base, {key: value for key, value in values.items() if key != CONTROLLER_KEY})
    if CONTROLLER_KEY not in vary:
        return with_controller(varied, controller)
    names = list(vary[CONTROLLER_KEY])
    return with_controllers(varied, names)[names.index(values[CONTROLLER_KEY])], None


def _combinations(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if "controller" in vary:
        raise InputError(f"To vary the controller, name its key: {CONTROLLER_KEY}.")
    lists = {key: [] if isinstance(values, str) else _plain(values) for key, values in vary.items()}
    if not lists or not all(lists.values()):
        raise InputError("Give each key to vary a list of values, as in --vary controller.radius_kw=0,1,2.")
    combinations = list(itertools.islice(itertools.product(*lists.values()), MAX_VARIANTS + 1))
    if len(combinations) > MAX_VARIANTS:
        raise InputError(f"The sweep has more than {MAX_VARIANTS:,} combinations, the limit.")
    return [dict(zip(lists, values, strict=True)) for values in combinations]


def _side_by_side(
    head: dict[str, Any],
    base: Scenario,
    trials: list[Trial],
    labels: list[str],
    marks: list[dict[str, Any]],
    machines: Machines,
    baseline: bool = False,
) -> Result:
    labels = [
        x if labels.count(x) == 1 else f"{x} ({labels[: k + 1].count(x)})" for k, x in enumerate(labels)
    ]
    every, effects = zip(*with_effects(trials, machines, baseline), strict=True)
    rows = []
    for figures, effect, label, mark in zip(every, effects, labels, marks, strict=True):
        row = {"variant": label, **mark, **figures.summary(), **effect}
        if head.get("repeats") != "montecarlo" and row["mode"] == "closed-loop":
            row["solver_seconds"] = float(figures.days["solver_seconds"].sum())
        rows.append(row | {"against_first": _paired(figures, every[0])})
    days = pd.concat([figures.days_table() for figures in every], keys=labels, names=["variant", None])
    return _result(head, base, rows, days.reset_index("variant").reset_index(drop=True), every[0].world)


def _result(
    head: dict[str, Any], base: Scenario, rows: list[dict[str, Any]], days: pd.DataFrame, world: World
) -> Result:
    summary = {**head, "days": rows[0]["days"], "rows": rows, "warnings": pooled_warnings(rows)}
    outcomes = {(x["substation_kwh"], x["confidence"], x.get("objective")) for x in rows}
    if "vary" in head and len(rows) > 1 and len(outcomes) == 1:
        summary["warnings"].append(f"Every row is the same: {', '.join(head['vary'])} changed nothing here.")
    return Result(summary, base, {"rows": flat_table(rows), "days": days}, {"layout": layout_of(world)})


def _paired(figures: Figures, first: Figures) -> dict[str, Any]:
    """Differences from the first row, day by day, with their intervals."""
    safer = figures.safe_shares - first.safe_shares
    more_kwh = figures.substation_kwh.mean(axis=0) - first.substation_kwh.mean(axis=0)
    return paired_differences(safer, more_kwh, first.dates, figures is first)


def paired_differences(safer: Floats, more_kwh: Floats, dates: Ints | None, is_same: bool) -> dict[str, Any]:
    """The means of each day's differences in safe share and in energy, with their intervals."""
    # Student's interval would have no width where neither has failed yet.
    bounds = (
        (0.0, 0.0) if is_same else [2 * end - 1 for end in share_interval((safer + 1) / 2, clusters=dates)]
    )
    paired: dict[str, Any] = {}
    for name, values, (low, high) in (
        ("confidence", safer, bounds),
        ("substation_kwh", more_kwh, paired_interval(cluster_means(more_kwh, dates)) or (None, None)),
    ):
        paired |= {name: float(values.mean()), f"{name}_low": low, f"{name}_high": high}
    return paired


def _plain(values: Any) -> list[Any]:
    return [value.item() if hasattr(value, "item") else value for value in values]


def _text(value: Any) -> str:
    return short_name(value) if isinstance(value, str) else json.dumps(value, default=str)
