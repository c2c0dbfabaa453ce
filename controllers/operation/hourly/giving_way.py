"""What to do when the margins do not all fit: give them up in order, the most cautious first.

One penalised slack would let even the forecast leave the band once the margins exceed it, so that more
caution gave less safety. Here each stage gets what the stages before it leave, and cost comes last.
"""

from dataclasses import dataclass

import numpy as np

from controllers.operation.hourly.problem import FEASIBLE, Problem
from controllers.operation.hourly.shortfall import closest
from feeders.errors import JobError
from feeders.model.ports import Bools, Floats

_KEPT = 10 * FEASIBLE
_CONTRADICTION = "the solver found no way to keep the margins that it had already kept"


@dataclass(frozen=True)
class Settlement:
    decisions: Floats
    ceiling: Floats
    """What each row was held to while the cost was minimised; infinite for one that was not held."""
    promised: Floats
    """The ceiling of the most cautious tier that each row keeps whole; infinite if it keeps none."""
    lost: dict[str, list[int]]
    """By tier, the limits (indices into `Limits.names`) that first fall short there, the worst first."""


def settle(problem: Problem, room: Floats) -> Settlement:
    """The cheapest decisions that keep every margin, or as much of them as fits."""
    targets = [room - tier.margin for tier in problem.rows.tiers]
    if (decisions := problem.cheapest(targets[-1])) is not None:
        return Settlement(decisions, targets[-1], targets[-1], {})

    retreat = _Retreat(problem, targets)
    if not retreat.keep_all_but_the_radius():
        # Taps barely move a current, so a line that came first would take the voltages' whole margin.
        currents = problem.rows.is_current
        for tiers in (range(min(2, retreat.whole_tiers)), range(2, retreat.whole_tiers)):
            for among in (~currents, currents):
                for tier in tiers:
                    retreat.keep(tier, among)
        retreat.share_what_is_left()
    cheapest = problem.cheapest(retreat.ceiling, retreat.decisions)
    return _account(problem, targets, retreat.decisions if cheapest is None else cheapest, retreat.ceiling)


class _Retreat:
    """Each stage lowers `ceiling` to what it has won, and no later stage may pass that."""

    def __init__(self, problem: Problem, targets: list[Floats]) -> None:
        self._problem, self._targets, self._rows = problem, targets, problem.rows
        self.whole_tiers = sum(tier.radius_kw == 0 for tier in problem.rows.tiers)
        self.decisions, self.ceiling = problem.at, np.full(len(problem.least), np.inf)
        self._live = np.ones(len(self.ceiling), dtype=bool)
        self._set_aside = self.ceiling.copy()

    def keep_all_but_the_radius(self) -> bool:
        """The usual case, which needs no search through the earlier tiers."""
        if self.whole_tiers == len(self._targets):
            return False
        return self._share_radius(self._targets[-2], self._live)

    def keep(self, tier: int, among: Bools) -> None:
        """A limit that nothing can hold is set aside, so that it takes no margin from the others."""
        target, asked = self._targets[tier], self._live & among
        hopeless = self._rows.whole_limits(self._problem.least > target + FEASIBLE)
        reached = self._approach(target, asked & ~hopeless)
        short = asked & self._rows.whole_limits(reached > target + _KEPT)
        waits = short & (hopeless | self._rows.is_current)
        self._set_aside[waits] = target[waits]
        self._hold(asked & ~waits, np.maximum(target, reached + FEASIBLE))
        self._live &= ~short

    def share_what_is_left(self) -> None:
        """What was set aside gets the freedom that the others leave.

        Only a rating whose radius does not fit anyway waits for it: the last sliver of that radius would be
        won by loading a line that is already too full.
        """
        waiting = np.isfinite(self._set_aside) & self._problem.movable
        has_radius, later = self.whole_tiers < len(self._targets), np.zeros(len(waiting), dtype=bool)
        if has_radius and waiting.any():
            beyond = self._rows.slopes @ self.decisions > self._targets[-1] + _KEPT
            later = self._live & self._rows.is_current & self._rows.whole_limits(beyond)
        if has_radius and not self._share_radius(self.ceiling, self._live & ~later):
            raise JobError(_CONTRADICTION)
        reached = self._approach(self._set_aside, waiting)
        self._hold(waiting, np.maximum(self._set_aside, reached + _KEPT))
        if later.any() and not self._share_radius(self.ceiling, later):
            raise JobError(_CONTRADICTION)

    def _share_radius(self, ceiling: Floats, among: Bools) -> bool:
        """Any part of a radius is worth having. The rows of a group keep that of their weakest."""
        problem, target, radius_kw = self._problem, self._targets[-1], self._rows.tiers[-1].radius_kw
        per_kw = (self._targets[-2] - target) / radius_kw
        asked = among & problem.movable & (per_kw > 0)
        within = np.where(asked, ceiling - per_kw * radius_kw, target)  # rounding may have lifted a ceiling
        found = closest(problem, self.decisions, ceiling, within, asked, per_kw, radius_kw)
        if found is None:
            return False
        self.decisions, self.ceiling = found, ceiling
        reached = self._rows.slopes @ found
        short = asked & (reached > target + _KEPT)
        lost_kw = np.zeros(problem.group.max() + 1)
        np.maximum.at(lost_kw, problem.group[short], (reached - target)[short] / per_kw[short])
        self._hold(asked, np.maximum(target + short * per_kw * lost_kw[problem.group], reached + FEASIBLE))
        return True

    def _approach(self, target: Floats, asked: Bools) -> Floats:
        found = closest(self._problem, self.decisions, self.ceiling, target, asked)
        if found is None:
            raise JobError(_CONTRADICTION)
        self.decisions = found
        return self._rows.slopes @ self.decisions

    def _hold(self, rows: Bools, ceiling: Floats) -> None:
        # Never below what is reached, or the solver's own tolerance could leave the next stage no solution.
        floor = self._rows.slopes @ self.decisions
        self.ceiling = np.maximum(np.where(rows, np.minimum(self.ceiling, ceiling), self.ceiling), floor)


def _account(problem: Problem, targets: list[Floats], decisions: Floats, ceiling: Floats) -> Settlement:
    rows = problem.rows
    reached, promised = rows.slopes @ decisions, np.full(len(ceiling), np.inf)
    lost: dict[str, list[int]] = {}
    kept = np.ones(len(ceiling), dtype=bool)
    for tier, target in zip(rows.tiers, targets, strict=True):
        fails = kept & (reached > target + _KEPT)
        kept &= ~rows.whole_limits(fails)
        promised, short = np.where(kept, target, promised), np.flatnonzero(fails)
        if len(short):
            worst_first = short[np.argsort((target - reached)[short], kind="stable")]
            lost[tier.name] = list(dict.fromkeys(rows.limit[worst_first].tolist()))
    return Settlement(decisions, ceiling, promised, lost)
