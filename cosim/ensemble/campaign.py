"""Cuts trials into tasks, and adds their results up in a fixed order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers.progress import Progress
from cosim.ensemble import cross_check
from cosim.ensemble.checkpoint import Checkpoint
from cosim.ensemble.journal import Journal
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Training, Trial, in_batch, in_loop, measured_in_loop, train
from feeders.errors import InputError, at_least
from scenarios.world import World
from validation.batch_days import days_in_block, obstacle
from validation.tally import Tally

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
    write_day: Callable[[Any], None] | None = None
    """Is given the measurements of each day in order, for a trial that yields them."""


@dataclass
class Outcome:
    trial: Trial
    world: World
    trainings: list[Training] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)
    """One for each training set."""
    checks: list[cross_check.Check] = field(default_factory=list)
    obstacle: str | None = None
    """Why the days ran in OpenDSS."""
    is_fallback: bool = False
    """Whether the batch flow had been the choice for this controller and these options."""
    later_worlds: dict[int, World] = field(default_factory=dict)
    """In an outcome joined from several, the world from each of these days on."""

    def world_on(self, day: int) -> World:
        return [self.world, *(world for first, world in self.later_worlds.items() if first <= day)][-1]

    @property
    def scheduled(self) -> bool:
        return self.trainings[0].schedule is not None

    @property
    def batched(self) -> bool:
        return self.obstacle is None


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
            _choose_engine(outcome)
        _test(outcomes, lambda tasks: journal.map(pool, "test", tasks), report, machines.write_day)
        _check([x for x in outcomes if x.batched], lambda tasks: journal.map(pool, "check", tasks), report)

        doubted = [item for item in outcomes if any(check.fault for check in item.checks)]
        for outcome in doubted:
            outcome.obstacle = next(filter(None, (check.fault for check in outcome.checks)))
            outcome.checks, outcome.is_fallback = [], True
        _test(doubted, lambda tasks: journal.map(pool, "again", tasks), report)
    return outcomes


def end_to_end(outcomes: list[Outcome]) -> Outcome:
    """Joins trials of one training set whose days follow each other, as the seasons of a plan do."""
    total, *others = outcomes
    tally = total.tallies[0]
    for outcome in others:
        tally.add(outcome.tallies[0])
        total.checks += outcome.checks
        if outcome.obstacle and not total.obstacle:
            total.obstacle, total.is_fallback = outcome.obstacle, outcome.is_fallback
        total.later_worlds[outcome.trial.actual.day] = outcome.world
        total.trial = replace(total.trial, days=total.trial.days + outcome.trial.days)
    return total


def _choose_engine(outcome: Outcome) -> None:
    trial, schedules = outcome.trial, [training.setpoints for training in outcome.trainings]
    if trial.engine == "opendss":
        outcome.obstacle = "that engine was asked for"
    elif trial.measurement_rows:
        outcome.obstacle = "measurements were asked for"
    elif any(schedule is None for schedule in schedules):
        outcome.obstacle = "the controller reacts to the running feeder"
    elif not outcome.scheduled and trial.days <= cross_check.LEAST_DAYS:
        outcome.obstacle = "it would have checked each of so few days anyway"
    else:
        outcome.obstacle = next(filter(None, (obstacle(outcome.world, x or ()) for x in schedules)), None)
        outcome.is_fallback = outcome.obstacle is not None


def _check(outcomes: list[Outcome], run: Callable, report: Progress) -> None:
    work = [
        (outcome, Task(cross_check.check_days, (outcome.trial, outcome.trainings[replication], days)))
        for outcome in outcomes
        for replication, days in cross_check.days_to_check(outcome.trial, outcome.tallies).items()
    ]
    if work:
        report("Checks in OpenDSS", 0, len(work))
    for done, ((outcome, _), checks) in enumerate(zip(work, run([task for _, task in work]), strict=True)):
        outcome.checks += checks
        report("Checks in OpenDSS", done + 1, len(work))


def _test(
    outcomes: list[Outcome], run: Callable, report: Progress, write_day: Callable | None = None
) -> None:
    work: list[tuple[Outcome, int | None, range]] = []
    tasks = []
    for outcome in outcomes:
        trial, outcome.tallies = outcome.trial, [Tally() for _ in outcome.trainings]
        every = range(trial.actual.day, trial.actual.day + trial.days)
        if outcome.batched:
            for days in _blocks(every, days_in_block(outcome.world)):
                work.append((outcome, None, days))
                tasks.append(Task(in_batch, (trial, outcome.trainings, days)))
        else:
            for number, training in enumerate(outcome.trainings):
                for days in _blocks(every, int(np.clip(trial.days // 16, 1, _LOOP_DAYS_AT_ONCE))):
                    work.append((outcome, number, days))
                    tasks.append(
                        Task(measured_in_loop if trial.measurement_rows else in_loop, (trial, training, days))
                    )

    done, total = 0, sum(outcome.trial.days * outcome.trial.replications for outcome in outcomes)
    if tasks:
        report("Days", 0, total)
    for (outcome, replication, days), result in zip(work, run(tasks), strict=True):
        if replication is None:
            for tally, more in zip(outcome.tallies, result, strict=True):
                tally.add(more)
        else:
            tally, tables = result if outcome.trial.measurement_rows else (result, ())
            outcome.tallies[replication].add(tally)
            for table in tables:
                if write_day:
                    write_day(table)
        done += len(days) * (len(outcome.tallies) if replication is None else 1)
        report("Days", done, total)


def _blocks(days: range, size: int) -> list[range]:
    return [days[start : start + size] for start in range(0, len(days), size)]
