"""Repeats a paper's experiments, and judges its findings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from controllers.progress import Progress
from cosim.ensemble.campaign import Machines, check_days
from cosim.ensemble.rows import flat_table, pooled_warnings
from cosim.ensemble.whole_jobs import Job, run_jobs
from cosim.jobs.heading import heading, naming_solvers
from cosim.loading import load_scenario
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from cosim.studies import DEFENCES, LEADERBOARD, STUDIES, defences, leaderboard
from cosim.studies.alike import with_warnings_gathered
from cosim.studies.declaration import Claim, Rows, Section, value_of
from cosim.studies.judge import Finding, Verdict, claim_row
from feeders.errors import InputError, suggest
from scenarios.schema.scenario import Scenario
from scenarios.world import World

_QUICK = "This is the quick version: coarse steps and few days. Its figures only show that the study runs."
_BULKY = ("plan", "test", "models", "radius", "own", "by_period", "by_day", "bounds")
_SERIES: dict[str | None, tuple[str]] = {"periods": ("by_period",), "q-v": ("curves_pu",)}
_LIMIT_COLUMNS = ["variant", "limit", "kind", "element", "probability", "step_probability"]


@naming_solvers
def study(
    name: str,
    *,
    quick: bool = False,
    overrides: Mapping[str, Any] | None = None,
    controllers: Sequence[str] = (),
    days: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run a set of experiments, and judge each of its findings. A full study can take hours.

    Parameters
    ----------
    name : str
        A paper's study, ``"defences"`` or ``"leaderboard"``. `list_bundled` has the names.
    quick : bool
        Use coarse steps and few days. That shows that the study runs, and tests no finding.
    overrides : mapping, optional
        Values by dotted key for every experiment, except where an experiment sets that key itself.
    controllers : sequence of str
        Your own controllers, as ``"file.py:Class"``, to add to the defences or the leaderboard.
    days : int, optional
        The number of test days of the defences or the leaderboard.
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
        ``summary["rows"]`` has each experiment's figures. Each of ``summary["claims"]`` has a ``verdict``:
        ``holds``, ``fails``, ``untested`` or ``impossible``. The tables are ``claims``, ``rows`` and
        ``limits``.

    Raises
    ------
    InputError
        If the name or an override is wrong, or a paper's study is given `controllers` or `days`.
    JobError
        If an experiment cannot finish, as when a solver fails.
    """
    machines = Machines(workers, scheduler, checkpoint, resume, progress)
    check_days(1 if days is None else days)
    own = [controllers] if isinstance(controllers, str) else controllers
    if name.lower() == DEFENCES:
        base, about, rows = defences.defences(quick, overrides or {}, own, days, machines)
        head = {**heading("study", base), "study": DEFENCES, "title": defences.TITLE, "source": "", **about}
        head |= {"quick": quick, "overrides": dict(overrides or {})}
        return _result(head, base, defences.claims(rows, head), [], rows, [])
    if name.lower() == LEADERBOARD:
        board = leaderboard.leaderboard(quick, overrides or {}, own, days, machines)
        about = {"study": LEADERBOARD, "title": leaderboard.TITLE, "source": "", "notes": leaderboard.NOTES}
        head = {**heading("study", board.base), **about, "quick": quick, "overrides": dict(overrides or {})}
        head |= {"days": board.days, "left_out": board.left_out, "reading": " ".join(board.readings)}
        result = _result(head, board.base, board.claims, board.sections, board.rows, [])
        result.summary["warnings"] += board.warnings
        return result
    if (declared := STUDIES.get(name.lower())) is None:
        raise InputError(f"There is no study {name!r}. {suggest(name, [*STUDIES, LEADERBOARD, DEFENCES])}")
    if controllers or days is not None:
        raise InputError(
            f"--controller and --days are for the study {LEADERBOARD} or {DEFENCES}. "
            f"Change {name} with --set."
        )
    chosen = [[x for x in section.experiments if x.in_quick or not quick] for section in declared.sections]
    experiments, given = [item for items in chosen for item in items], dict(overrides or {})
    smaller = {key: value for key, value in declared.quick_overrides.items() if quick and key not in given}
    fewer = declared.quick_arguments if quick else {}
    jobs = [
        Job(
            x.job,
            load_scenario(x.scenario, {**declared.overrides, **given, **x.overrides, **smaller}),
            {key: fewer.get(key, value) if value else value for key, value in x.arguments.items()},
        )
        for x in experiments
    ]
    base = load_scenario(experiments[0].scenario, {**declared.overrides, **given, **smaller})
    head = heading("study", base)
    if base.plan and not base.plan.test_days:
        raise InputError("plan.test_days = 0: a study needs test days to judge the paper's findings.")
    done = run_jobs(jobs, machines)

    whole = {item.name: result.figures for item, result in zip(experiments, done, strict=True)}
    rows = [
        {
            "variant": item.name,
            "section": section.title,
            "paper": item.paper or None,
            "x": item.x,
            "series": item.series or None,
            **{key: value for key, value in whole[item.name].items() if key not in _BULKY},
            **{
                key: value_of(whole[item.name], key)
                for key in (*section.columns, *section.charted)
                if section.chart != "periods" or key in section.columns
            },
            **{key: _series(whole[item.name], key) for key in _SERIES.get(section.chart, ())},
        }
        for section, items in zip(declared.sections, chosen, strict=True)
        for item in items
    ]
    claims = [_judge(claim, whole, quick) for claim in declared.claims]
    head |= {"study": name.lower(), "title": declared.title, "source": declared.source, "quick": quick}
    head |= {"overrides": given, "notes": declared.explain(whole)}
    broken = [
        {"variant": x.name, **limit}
        for x, y in zip(experiments, done, strict=True)
        for limit in y.broken_limits
    ]
    return _result(head, base, claims, declared.sections, rows, broken)


def _result(
    head: dict[str, Any],
    base: Scenario,
    claims: list[dict[str, Any]],
    sections: Sequence[Section],
    rows: list[dict[str, Any]],
    broken: list[dict[str, Any]],
) -> Result:
    described = [
        {
            key: list(x) if isinstance(x, tuple) else x
            for key, x in vars(section).items()
            if key != "experiments"
        }
        for section in sections
    ]
    warnings = [*[_QUICK] * head["quick"], *pooled_warnings(with_warnings_gathered(rows))]
    summary = {**head, "claims": claims, "sections": described, "rows": rows, "warnings": warnings}
    limits = pd.DataFrame(broken, columns=_LIMIT_COLUMNS)
    tables = {
        "claims": pd.DataFrame(claims or {"claim": [], "holds": []}),
        "rows": flat_table(rows),
        "limits": limits,
    }
    return Result(summary, base, tables, {"layout": layout_of(World(base))})


def _series(figures: Mapping[str, Any], key: str) -> Any:
    return figures.get(key) or figures.get("own", {}).get(key)


class _NotRun(KeyError):
    """A finding needs an experiment that the quick version leaves out."""


class _QuickRows(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise _NotRun(name)


def _judge(claim: Claim, rows: Rows, quick: bool) -> dict[str, Any]:
    """The quick version supports no verdict, other than one that needs only the paper's own figures."""
    try:
        found = claim.judge(_QuickRows(rows) if quick else rows)
    except _NotRun:
        found = Finding("Not run", Verdict.UNTESTED)
    if quick and found.verdict is not Verdict.IMPOSSIBLE:
        found = Finding(found.ours, Verdict.UNTESTED)
    return claim_row(
        claim.claim,
        claim.paper,
        replace(found, ours=_spaced(found.ours), why=_spaced(found.why)),
        claim.nested,
    )


def _spaced(text: str) -> str:
    return re.sub(r"(?<=\d)%", " %", text)
