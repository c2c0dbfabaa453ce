"""Every controller against the attackers that break an undefended feeder, on the same days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from controllers.interface import Scheduled
from cosim.ensemble.campaign import Machines
from cosim.ensemble.journal import Journal
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Trial
from cosim.ensemble.whole_jobs import Job, run_job
from cosim.jobs.compare import labels_of
from cosim.simulation.summary import troubles
from cosim.studies.declaration import Section
from cosim.studies.leaderboard import entries
from cosim.studies.leaderboard.days import Contestant, Day, enter, play
from cosim.studies.leaderboard.entries import FORESIGHT, REFERENCE, UNDEFENDED
from cosim.studies.leaderboard.standings import LEAST_DAYS, Row, Standings, check_of
from feeders.errors import InputError
from scenarios.days.day import date_of_day
from scenarios.days.key import DayKey
from scenarios.schema.scenario import Scenario
from scenarios.world import World

TITLE = "Every controller against the attackers that break an undefended feeder"
DEFAULT_DAYS = 100
_DAYS_AT_ONCE = 5
_TROUBLES = ("steps", "converged_steps", "unsettled_steps", "onset_violation_steps", "degraded_dispatches")
NOTES = [
    "No controller is told when or where the attack comes. Against every attacker it has the same threat, by "
    "default 20 % of the poles forced on or off at random, all day and everywhere. The attackers own every "
    "pole from 15:00.",
    "foresight is no contestant. It is envelope, dispatched at every step and told that step's true load, "
    "sun and arrivals. It moves taps, capacitors, inverters and caps, and false data and blackouts do not "
    "reach it. It is told of the attack on inverters. Its row can be reached with perfect information, so "
    "at least the gap to it is left to win. It is not the optimum, and no lower bound on a cost.",
    "The cost is the substation's energy, plus shed load, unmet charging, and charging still withheld at "
    "midnight. Differences are from dro, day by day. Intervals resample whole days.",
    "The security margin is the smallest attack of one step on the first day: 0 where a limit breaks with no "
    "attack, and a dash where all the poles together were not found to break anything. "
    "The quick version does not search for it.",
]
_Run = Callable[[str, list[Task]], list[Any]]


@dataclass
class Board:
    base: Scenario
    days: int
    sections: list[Section] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    claims: list[Row] = field(default_factory=list)
    left_out: list[Row] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    """A sentence for each scenario."""
    warnings: list[str] = field(default_factory=list)


def leaderboard(
    quick: bool, overrides: Mapping[str, Any], own: Sequence[str], days: int | None, machines: Machines
) -> Board:
    for key in overrides:
        if key.partition(".")[0] in ("attack", "forecast"):
            raise InputError(f"--set {key}: the leaderboard has its own attackers and test days.")
    names = list(dict.fromkeys([*entries.CONTROLLERS, *own]))
    attacks = entries.QUICK_ATTACKS if quick else entries.ATTACKS
    fields = {x: entries.under(entries.base_of(x, quick, overrides), names) for x in attacks}
    board = Board(next(iter(fields.values()))[0], days or (2 if quick else DEFAULT_DAYS))
    trials = [Trial(x, x, None, board.days, 1) for scenarios in fields.values() for x in scenarios]
    report = machines.progress or (lambda *_: None)
    with (
        Pool(machines.workers, machines.scheduler) as pool,
        Journal(machines.checkpoint, trials, machines.resume, repr(attacks)) as journal,
    ):

        def run(scenario: str, stage: str, tasks: list[Task]) -> list[Any]:
            done, stage = [], f"{scenario}: {stage}"
            report(stage, 0, len(tasks))
            for result in journal.map(pool, stage, tasks):
                done.append(result)
                report(stage, len(done), len(tasks))
            return done

        for name, scenarios in fields.items():
            entered = dict(zip(labels_of(scenarios), scenarios, strict=True))
            _hold(board, entered, attacks[name], quick, partial(run, name))
    return board


def _hold(
    board: Board, entered: dict[str, Scenario], attackers: Sequence[str], quick: bool, run: _Run
) -> None:
    """Adds one scenario to the board. `none` goes first, and only what breaks it is put to the others."""
    from validation.foresight import foreseeing

    base = entered[UNDEFENDED]
    days, world = range(base.day, base.day + board.days), World(base)
    undefended = _play([Contestant(UNDEFENDED, base)], ["", *attackers], days, partial(run, "none"))
    checks = [check_of(x, undefended[UNDEFENDED][x], undefended[UNDEFENDED][""]) for x in attackers]
    played, margins, feeder = {}, {}, base.name.removesuffix("-botnet")
    if counted := [x["variant"] for x in checks if x["counts"]]:
        every = run("training", [Task(enter, item) for item in entered.items()])
        board.left_out += [
            {"feeder": feeder, "variant": x.name, "reason": x.left_out} for x in every if x.left_out
        ]
        playing = [x for x in every if not x.left_out]
        if playing[0].name != REFERENCE:
            raise InputError(f"{base.name}: the reference {REFERENCE} cannot run: {every[0].left_out}")
        others = [*(x for x in playing if x.name != UNDEFENDED), Contestant(FORESIGHT, foreseeing(base))]
        played = undefended | _play(others, counted, days, partial(run, "days"))
        played = {name: played[name] for name in (*(x.name for x in playing), FORESIGHT)}
        searched = [] if quick else playing
        found = run("security margins", [Task(run_job, (_margin_job(x),)) for x in searched])
        margins = {x.name: done.figures for x, done in zip(searched, found, strict=True)}

    dates = None
    if world.is_measured:
        dates = np.array([date_of_day(world, DayKey("test", day)).toordinal() for day in days])
    distinct = len(days) if dates is None else len(set(dates.tolist()))
    standings = Standings(feeder, checks, played, margins, dates, distinct >= LEAST_DAYS and not quick)
    for section, rows in standings.sections():
        more = {"feeder": feeder, "scenario": base.name, "section": section.title, "paper": None}
        board.sections.append(section)
        board.rows += [{**row, **more, "warnings": []} for row in rows]
    board.claims += standings.claims()
    board.readings.append(_reading(standings, [x for x in board.rows if x["feeder"] == feeder]))

    every_day = [day for its in played.values() for kind in counted for day in its[kind]]
    worlds = [World(entered[name], world.feeder) for name in played if name != FORESIGHT] or [world]
    warnings = [text for x in worlds for text in x.warnings_of(many_days=True)]
    warnings += troubles({key: sum(day[key] for day in every_day) for key in _TROUBLES})
    warnings += [
        f"{x} makes no step unsafe under none, so nobody is ranked on it."
        for x in attackers
        if x not in counted
    ]
    if distinct < len(days):
        warnings.append(f"The days repeat {distinct:,} dates. Intervals and ranks count each date once.")
    board.warnings += [f"{feeder}: {text}" for text in dict.fromkeys(warnings)]


def _play(
    contestants: Sequence[Contestant], attackers: Sequence[str], days: range, run: Callable[[list[Task]], Any]
) -> dict[str, dict[str, list[Day]]]:
    work = [(x, days[k : k + _DAYS_AT_ONCE]) for x in contestants for k in range(0, len(days), _DAYS_AT_ONCE)]
    played: dict[str, dict[str, list[Day]]] = {x.name: {kind: [] for kind in attackers} for x in contestants}
    for (x, _), done in zip(work, run([Task(play, (x, attackers, some)) for x, some in work]), strict=True):
        for kind, more in done.items():
            played[x.name][kind] += more
    return played


def _margin_job(contestant: Contestant) -> Job:
    planned = {} if contestant.schedule is None else {"controller": Scheduled(contestant.schedule)}
    return Job("attack", contestant.scenario, planned)


def _reading(standings: Standings, rows: Sequence[Row]) -> str:
    if not standings.attackers:
        return f"On {standings.feeder} no attacker breaks none, so nothing is shown."
    if not standings.is_judged:
        return f"On {standings.feeder} nobody is ranked: that takes {LEAST_DAYS} days of the full study."
    first = [x["variant"] for x in rows if x.get("rank") == 1]
    return f"On {standings.feeder} no contestant is shown to be safer than {', '.join(first)}."
