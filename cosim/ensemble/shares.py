"""Tests shares of homes with a charger. Each test day has its own placement, the same at every share."""

import gc
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from controllers.registry import short_name
from cosim.ensemble.campaign import Machines
from cosim.ensemble.day_figures import DayFigures
from cosim.ensemble.pace import Pace
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Training, Trial, in_loop, train
from feeders.model.limits import VOLTAGE_TOLERANCE_PU
from feeders.model.ports import Ints
from feeders.powerflow.reduced import is_large
from scenarios.days.day import date_of_day
from scenarios.days.key import DayKey
from scenarios.world import World
from validation.batch_days import days_in_block, limits_of_days, obstacle
from validation.hosting import Criterion, days_needed, largest_holding, two_looks
from validation.placements import mixed_block, placed
from validation.tally import Tally

_MOST_LEVELS = 100
_BLOCK_DAYS, _FORGIVEN_DAYS, _DRAWS_OF_DATES = 24, 2, 5
_TASKS_ON_A_CLUSTER = 16


def _dates(world: World, days: int) -> Ints | None:
    """Of the first test days, where they come from a file or from the model's yearly shapes."""
    if not world.is_measured:
        return None
    first = world.scenario.day
    return np.array([date_of_day(world, DayKey("test", first + day)).toordinal() for day in range(days)])


def default_days(world: World, risk: float) -> tuple[int | None, int]:
    """The days after which a share with no failure holds, if they are independent, and those of any other.

    They forgive two unsafe days, and are more where it takes more to meet enough distinct dates.
    """
    days, needed = days_needed(risk, _FORGIVEN_DAYS), days_needed(risk)
    if (dates := _dates(world, _DRAWS_OF_DATES * days)) is None:
        return two_looks(risk, _FORGIVEN_DAYS)
    firsts = np.sort(np.unique(dates, return_index=True)[1])
    return None, max(days, int(firsts[needed - 1]) + 1) if len(firsts) >= needed else days


def _at(trial: Trial, share: float | None, later: int = 0) -> Trial:
    return replace(
        trial, expected=placed(trial.expected, share, later), actual=placed(trial.actual, share, later)
    )


def _in_batch(trial: Trial, training: Training, share: float | None, days: range) -> list[Tally]:
    full, first = World(placed(trial.actual, 1.0)), trial.actual.day
    block = mixed_block(full, [placed(trial.actual, share, day - first) for day in days], days)
    return [DayFigures(block, training.setpoints or (), limits_of_days(full, block.days)).tally(0)]


def _in_loop(
    trials: Sequence[Trial], training: Training | None, share: float | None, days: range
) -> list[Tally]:
    """One day of trials that differ only in the attack. With no `training`, its placement gets one."""
    own = [_at(trial, share, days.start - trial.actual.day) for trial in trials]
    if training is None:
        gc.collect()  # old networks are large, but too few objects to set it off
        training = train(own[0], 0)
    return [in_loop(trial, training, days) for trial in own]


class Shares:
    """One controller, with or without the attack. No result depends on the number of workers."""

    def __init__(
        self, trial: Trial, risk: float, pool: Pool, machines: Machines, first_look: int | None = None
    ) -> None:
        self.trial, self._pool, self._report = trial, pool, machines.progress or (lambda *_: None)
        self._machines = machines
        self._at_once = _TASKS_ON_A_CLUSTER if machines.scheduler else machines.workers
        self.full = full = World(placed(trial.actual, 1.0))
        self.levels = min(sum(x.homes for x in full.homes), _MOST_LEVELS)
        """The shares that a search may try are the multiples of one over this."""
        self._days = range(trial.actual.day, trial.actual.day + trial.days)
        self.criterion = Criterion(trial.days, risk, _dates(full, trial.days), first_look)
        self._name = short_name(trial.expected.controller.name)
        self._pace = Pace(self._name, self.criterion, self.levels, self._report)
        self._twin: Shares | None = None
        """The search without the attack, for as long as it tries the same shares as this one."""
        self._ahead: dict[float | None, list[Tally]] = {}
        """The first days of a share, if they were run beside those of another search."""
        self.tallies: dict[float | None, Tally] = {}
        self.warnings: list[str] = []
        self._training: Training | None = None
        """Set if the days run in the batch flow."""
        if trial.own is None and not trial.expected.controller.learns:
            training = train(_at(trial, 1.0), 0)
            self._training = None if obstacle(full, training.setpoints or ()) else training

    @property
    def engine(self) -> str:
        return "opendss" if self._training is None else "batch"

    def without_attack(self) -> "Shares":
        """Search this one first: a day costs less straight after the same day under attack."""
        calm = replace(self.trial, actual=self.trial.actual.without_attack())
        other = Shares(calm, self.criterion.risk, self._pool, self._machines, self.criterion.first_look)
        other._pace, self._twin = self._pace, None if self._training or other._training else other
        return other

    def test(self, share: float | None, to_the_end: bool = False) -> Tally:
        """Stops once the verdict is certain, unless `to_the_end`. None is the scenario's share."""
        tally = Tally()
        for more in self._run(share):
            tally.add(more)
            safe = _safe(tally)
            days = (all(safe) and self.criterion.first_look) or self.trial.days
            self._report(f"Days under {self._name}", len(safe), days)
            if not to_the_end and self.criterion.is_decided(safe):
                break
        self.tallies[share] = tally
        return tally

    def search(self) -> tuple[float | None, float | None]:
        """A share that holds, and the next, which does not. Either is None where there is no such share."""
        level = largest_holding(self.levels, lambda level: self._holds(level / self.levels))
        held = None if level is None else level / self.levels
        failed = None if level == self.levels else (0 if level is None else level + 1) / self.levels
        if self._training and (fault := self._fault(held if failed is None else failed)):
            self.warnings.append(f"Every day was solved in OpenDSS, since {fault}.")
            self._training, self.tallies = None, {}
            return self.search()
        return held, failed

    def row(self, share: float | None) -> dict[str, Any]:
        """Of a share that was tested. Its `limit` is the one that broke on most days, and then furthest."""
        tally, safe = self.tallies[share], _safe(self.tallies[share])
        low, high = self.criterion.interval(safe)
        names = self.full.limits.names
        ranks = {names[k]: (x.days, x.worst.excess) for k, x in tally.breaks.items()}
        if diverged := int((tally.column("converged_steps") < self.trial.actual.time.steps).sum()):
            ranks["convergence"] = (diverged, np.inf)
        limit = max(ranks, key=lambda name: ranks[name], default=None)
        return {
            "share": share,
            "chargers": sum(round(x.homes * (share or 0)) for x in self.full.homes),
            "days": len(safe),
            "unsafe_days": safe.count(False),
            "day_confidence": sum(safe) / len(safe),
            "day_confidence_low": low,
            "day_confidence_high": high,
            "holds": self.criterion.can_hold(safe),
            "limit": limit,
            "limit_days": ranks[limit][0] if limit else 0,
        }

    def _holds(self, share: float) -> bool:
        holds = self.criterion.can_hold(_safe(self.tallies.get(share) or self.test(share)))
        if self._twin and self._twin._holds(share) != holds:
            self._twin = None
        return holds

    def _run(self, share: float | None) -> Iterator[Tally]:
        ahead, twin = self._ahead.pop(share, []), self._twin
        if twin:
            twin._ahead[share] = []
        yield from ahead
        training, trials = self._training, [self.trial, *([twin.trial] if twin else [])]
        if training is None and is_large(self.full.network):
            self._pace.warn_of_size()
        if training is None and share in (0, 1):  # every day has the same placement
            [training] = self._pool.map([Task(train, (_at(self.trial, share), 0))])
        for blocks in self._rounds(len(ahead)):
            began = time.monotonic()
            tasks = [
                Task(_in_batch, (self.trial, training, share, days))
                if self._training
                else Task(_in_loop, (trials, training, share, days))
                for days in blocks
            ]
            found = list(self._pool.map(tasks))
            self._pace.note(time.monotonic() - began, sum(map(len, blocks)), share, twin is not None)
            if twin:
                twin._ahead[share] += [x[1] for x in found]
            yield from (x[0] for x in found)

    def _rounds(self, done: int) -> Iterator[list[range]]:
        """The days of the tasks that are sent out together.

        No worker is left busy with a share that is decided. Rounds grow as the share lasts, so that workers
        seldom wait for each other.
        """
        size = min(days_in_block(self.full), _BLOCK_DAYS) if self._training else 1
        days = self.trial.days
        for start, stop in pairwise([done, max(done, self.criterion.first_look or 0), days]):
            blocks = [self._days[k : min(k + size, stop)] for k in range(start, stop, size)]
            while blocks:
                count = self._at_once * (
                    1 + (blocks[0].start - self._days.start) // (4 * size * self._at_once)
                )
                yield blocks[:count]
                blocks = blocks[count:]

    def _fault(self, share: float | None) -> str | None:
        """Runs the worst day of a share again in OpenDSS, on a network with only its own chargers."""
        tally = self.tallies[share]
        worst = int(np.lexsort((tally.column("v_min_pu"), -tally.column("unsafe_steps")))[0])
        [[again]] = self._pool.map(
            [Task(_in_loop, ([self.trial], None, share, self._days[worst : worst + 1]))]
        )
        if _safe(again)[0] != _safe(tally)[worst]:
            return f"the batch flow judged day {self._days[worst]} differently"
        difference_pu = abs(again.column("v_min_pu")[0] - tally.column("v_min_pu")[worst])
        if difference_pu > VOLTAGE_TOLERANCE_PU:
            self.warnings.append(
                f"On day {self._days[worst]}, OpenDSS gives the batch flow's verdict, but a lowest voltage "
                f"that differs by {difference_pu:.1e} pu."
            )
        return None


def _safe(tally: Tally) -> list[bool]:
    return list((tally.column("unsafe_steps") == 0).tolist())
