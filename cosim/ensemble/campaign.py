"""Cuts trials into tasks, and adds their results up in a fixed order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from controllers.progress import Progress
from cosim.ensemble.checkpoint import Checkpoint
from cosim.ensemble.journal import Journal
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Training, Trial, in_batch, in_loop, train
from feeders.errors import InputError, at_least
from feeders.model.limits import VOLTAGE_TOLERANCE_PU
from scenarios.days.key import DayKey
from scenarios.world import World
from validation.day_ahead import days_at_once, obstacle
from validation.tally import Tally

CROSS_CHECKS = 12
MAX_DAYS = 10_000_000
"""Days times training sets."""
_LOOP_DAYS_AT_ONCE = 4


@dataclass(frozen=True)
class Machines:
    """Where the work is done, and where its progress is kept. No result depends on any of it."""

    workers: int = 1
    scheduler: str | None = None
    checkpoint: Checkpoint | str | Path | None = None
    resume: bool = False
    progress: Progress | None = None


@dataclass
class Outcome:
    trial: Trial
    world: World
    trainings: list[Training] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)
    """One for each training set."""
    differences_pu: list[float] = field(default_factory=list)
    """Between the batch flow and OpenDSS."""
    obstacle: str | None = None
    """Why the schedules had to be run in OpenDSS."""
    later_worlds: dict[int, World] = field(default_factory=dict)
    """In an outcome joined from several, the world from each of these days on."""

    def world_on(self, day: int) -> World:
        return [self.world, *(world for first, world in self.later_worlds.items() if first <= day)][-1]

    @property
    def scheduled(self) -> bool:
        return self.trainings[0].schedule is not None

    @property
    def batched(self) -> bool:
        return self.scheduled and self.obstacle is None


def check_days(days: int, replications: int = 1, least: int = 1) -> None:
    """Refuses a number of test days that no job takes."""
    at_least(least, days=days)
    at_least(1, replications=replications)
    if days * replications > MAX_DAYS:
        sets = f" times {replications:,} training sets" * (replications > 1)
        raise InputError(f"{days:,} days{sets} is past the limit of {MAX_DAYS:,}.")


def run_trials(trials: Sequence[Trial], machines: Machines) -> list[Outcome]:
    outcomes = [Outcome(trial, World(trial.actual)) for trial in trials]
    report = machines.progress or (lambda *_: None)
    with (
        Pool(machines.workers, machines.scheduler) as pool,
        Journal(machines.checkpoint, trials, machines.resume) as journal,
    ):
        owners = [(outcome, number) for outcome in outcomes for number in range(outcome.trial.replications)]
        tasks = [Task(train, (outcome.trial, number)) for outcome, number in owners]
        report("Training sets", 0, len(tasks))
        for done, training in enumerate(journal.map(pool, "train", tasks)):
            owners[done][0].trainings.append(training)
            report("Training sets", done + 1, len(tasks))
        for outcome in outcomes:
            reasons = (
                obstacle(outcome.world, t.schedule) for t in outcome.trainings if t.schedule is not None
            )
            outcome.obstacle = next(filter(None, reasons), None)
        _test(outcomes, lambda tasks: journal.map(pool, "test", tasks), report)

        doubted = [item for item in outcomes if max(item.differences_pu, default=0) > VOLTAGE_TOLERANCE_PU]
        for outcome in doubted:
            outcome.obstacle = f"the batch flow differed from it by {max(outcome.differences_pu):.1e} pu"
            outcome.differences_pu = []
        _test(doubted, lambda tasks: journal.map(pool, "again", tasks), report)
    return outcomes


def end_to_end(outcomes: list[Outcome]) -> Outcome:
    """Joins trials of one training set whose days follow each other, as the seasons of a plan do."""
    total, *others = outcomes
    tally = total.tallies[0]
    for outcome in others:
        tally.add(outcome.tallies[0])
        total.differences_pu += outcome.differences_pu
        total.later_worlds[outcome.trial.actual.day] = outcome.world
        total.trial = replace(total.trial, days=total.trial.days + outcome.trial.days)
    shared = set.intersection(*map(set, tally.by_day))  # OpenDSS gives more figures than the batch flow
    tally.by_day = [{key: value for key, value in block.items() if key in shared} for block in tally.by_day]
    return total


def _test(outcomes: list[Outcome], run: Callable, report: Progress) -> None:
    work: list[tuple[Outcome, int | None, range]] = []
    tasks = []
    for outcome in outcomes:
        trial, outcome.tallies = outcome.trial, [Tally() for _ in outcome.trainings]
        every = range(trial.actual.day, trial.actual.day + trial.days)
        if outcome.batched:
            checks = _cross_checks(trial)
            for days in _blocks(every, days_at_once(outcome.world)):
                work.append((outcome, None, days))
                tasks.append(
                    Task(in_batch, (trial, outcome.trainings, days, [c for c in checks if c[1] in days]))
                )
        else:
            for number, training in enumerate(outcome.trainings):
                for days in _blocks(every, int(np.clip(trial.days // 16, 1, _LOOP_DAYS_AT_ONCE))):
                    work.append((outcome, number, days))
                    tasks.append(Task(in_loop, (trial, training, days)))

    done, total = 0, sum(outcome.trial.days * outcome.trial.replications for outcome in outcomes)
    if tasks:
        report("Days", 0, total)
    for (outcome, replication, days), result in zip(work, run(tasks), strict=True):
        if replication is None:
            for tally, more in zip(outcome.tallies, result[0], strict=True):
                tally.add(more)
            outcome.differences_pu += result[1]
        else:
            outcome.tallies[replication].add(result)
        done += len(days) * (len(outcome.tallies) if replication is None else 1)
        report("Days", done, total)


def _blocks(days: range, size: int) -> list[range]:
    return [days[start : start + size] for start in range(0, len(days), size)]


def _cross_checks(trial: Trial) -> list[tuple[int, int, int]]:
    scenario = trial.actual
    rng = DayKey("test", scenario.day).stream(scenario.seed, "cross-check")
    picks = rng.integers((trial.replications, trial.days, scenario.time.steps), size=(CROSS_CHECKS, 3))
    return [(which, scenario.day + day, step) for which, day, step in picks.tolist()]
