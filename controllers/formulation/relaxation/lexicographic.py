"""Lexicographic relaxation: each stage gets what the stages before it leave, and cost comes last."""

from dataclasses import dataclass

import numpy as np

from controllers.formulation.limits import FEASIBLE, LimitConstraints
from controllers.formulation.relaxation.shortfall import LimitedProblem, closest
from feeders.errors import JobError, some
from feeders.model.ports import Bools, Floats

_KEPT = 10 * FEASIBLE
NEGLIGIBLE_VOLTAGE, NEGLIGIBLE_CURRENT = 0.05, 0.25
"""Percent of the base voltage and of a rating. Where a margin does not fit, so little is not paid for."""
_CONTRADICTION = "the solver found no way to keep the margins that it had already kept"


@dataclass(frozen=True)
class Relaxation:
    decisions: Floats
    bound: Floats
    """What each constraint was held to while the cost was minimised; infinite for one that was not held."""
    promised: Floats
    """The bound of the most cautious tier that each constraint keeps whole; infinite if it keeps none."""
    lost: dict[str, list[int]]
    """By tier, the limits (indices into `Limits.names`) that first fall short there, the worst first."""
    beyond_help: tuple[int, ...] = ()
    """Those of them that all decisions together move by no more than a negligible amount."""


def relax_in_order(problem: LimitedProblem, headroom: Floats) -> Relaxation:
    """The cheapest decisions that keep every margin, or as much of them as fits."""
    targets = [headroom - tier.margin for tier in problem.limits.tiers]
    if (decisions := problem.cheapest(targets[-1])) is not None:
        return Relaxation(decisions, targets[-1], targets[-1], {})

    stages = _Stages(problem, targets)
    if not stages.keep_all_but_the_radius():
        # Taps barely move a current, so a line that came first would take the voltages' whole margin.
        currents = problem.limits.is_current
        for tiers in (range(min(2, stages.whole_tiers)), range(2, stages.whole_tiers)):
            for among in (~currents, currents):
                for tier in tiers:
                    stages.keep(tier, among)
        stages.share_what_is_left()
    cheapest = problem.cheapest(stages.bound, stages.decisions)
    won = _account(problem.limits, targets, stages.decisions if cheapest is None else cheapest, stages.bound)
    return _spare(problem, targets, won)


def _spare(problem: LimitedProblem, targets: list[Floats], won: Relaxation) -> Relaxation:
    """Limits that fall short return a negligible part of what they won, if that spares more than vars.

    None gives up a tier that it keeps whole.
    """
    devices = problem.limits.network.devices
    paid = np.ones(len(won.decisions), dtype=bool)
    paid[devices.spans.get("kvar", slice(0))] = False
    if not won.lost or np.allclose(won.decisions[paid], devices.resting[paid]):
        return won
    bound = np.clip(won.promised, won.bound, won.bound + negligible(problem.limits))
    spared = problem.cheapest(bound, won.decisions)
    if spared is None or np.allclose(spared[paid], won.decisions[paid], atol=1e-6):
        return won
    return _account(problem.limits, targets, spared, bound)


def negligible(limits: LimitConstraints) -> Floats:
    return np.where(limits.is_current, NEGLIGIBLE_CURRENT, NEGLIGIBLE_VOLTAGE)


def is_beyond_help(limits: LimitConstraints) -> Bools:
    """The constraints that all decisions together move by no more than a negligible amount."""
    return limits.slopes @ limits.network.devices.resting - limits.least <= negligible(limits)


def beyond_help_reason(names: list[str]) -> str:
    return f"no decision helps {some(names, 'limit')} by more than a negligible amount"


class _Stages:
    """Each stage lowers `bound` to what it has won, and no later stage may pass that."""

    def __init__(self, problem: LimitedProblem, targets: list[Floats]) -> None:
        self._problem, self._targets, self._limits = problem, targets, problem.limits
        self.whole_tiers = sum(tier.radius == 0 for tier in problem.limits.tiers)
        self.decisions, self.bound = problem.limits.network.at, np.full(len(problem.limits.least), np.inf)
        self._live = np.ones(len(self.bound), dtype=bool)
        self._set_aside = self.bound.copy()

    def keep_all_but_the_radius(self) -> bool:
        """The usual case, which needs no search through the earlier tiers."""
        if self.whole_tiers == len(self._targets):
            return False
        return self._share_radius(self._targets[-2], self._live)

    def keep(self, tier: int, among: Bools) -> None:
        """A limit that nothing can hold is set aside, so that it takes no margin from the others."""
        target, asked = self._targets[tier], self._live & among
        hopeless = self._limits.whole_limits(self._limits.least > target + FEASIBLE)
        reached = self._approach(target, asked & ~hopeless)
        short = asked & self._limits.whole_limits(reached > target + _KEPT)
        waits = short & (hopeless | self._limits.is_current)
        self._set_aside[waits] = target[waits]
        self._hold(asked & ~waits, np.maximum(target, reached + FEASIBLE))
        self._live &= ~short

    def share_what_is_left(self) -> None:
        """What was set aside gets the freedom that the others leave.

        Only a rating whose radius does not fit anyway waits for it: the last sliver of that radius would be
        won by loading a line that is already too full.
        """
        waiting = np.isfinite(self._set_aside) & self._limits.movable
        has_radius, later = self.whole_tiers < len(self._targets), np.zeros(len(waiting), dtype=bool)
        if has_radius and waiting.any():
            beyond = self._limits.slopes @ self.decisions > self._targets[-1] + _KEPT
            later = self._live & self._limits.is_current & self._limits.whole_limits(beyond)
        if has_radius and not self._share_radius(self.bound, self._live & ~later):
            raise JobError(_CONTRADICTION)
        reached = self._approach(self._set_aside, waiting)
        self._hold(waiting, np.maximum(self._set_aside, reached + _KEPT))
        if later.any() and not self._share_radius(self.bound, later):
            raise JobError(_CONTRADICTION)

    def _share_radius(self, bound: Floats, among: Bools) -> bool:
        """Any part of a radius is worth having. The constraints of a group keep that of their weakest."""
        group, target, radius = self._limits.group, self._targets[-1], self._limits.tiers[-1].radius
        per_unit = (self._targets[-2] - target) / radius
        asked = among & self._limits.movable & (per_unit > 0)
        within = np.where(asked, bound - per_unit * radius, target)  # rounding may have lifted a bound
        found = closest(self._problem, self.decisions, bound, within, asked, per_unit, radius)
        if found is None:
            return False
        self.decisions, self.bound = found, bound
        reached = self._limits.slopes @ found
        short = asked & (reached > target + _KEPT)
        lost = np.zeros(group.max() + 1)
        np.maximum.at(lost, group[short], (reached - target)[short] / per_unit[short])
        self._hold(asked, np.maximum(target + short * per_unit * lost[group], reached + FEASIBLE))
        return True

    def _approach(self, target: Floats, asked: Bools) -> Floats:
        found = closest(self._problem, self.decisions, self.bound, target, asked)
        if found is None:
            raise JobError(_CONTRADICTION)
        self.decisions = found
        return self._limits.slopes @ self.decisions

    def _hold(self, rows: Bools, bound: Floats) -> None:
        # Never below what is reached, or the solver's own tolerance could leave the next stage no solution.
        floor = self._limits.slopes @ self.decisions
        self.bound = np.maximum(np.where(rows, np.minimum(self.bound, bound), self.bound), floor)


def _account(limits: LimitConstraints, targets: list[Floats], decisions: Floats, bound: Floats) -> Relaxation:
    reached, promised = limits.slopes @ decisions, np.full(len(bound), np.inf)
    lost: dict[str, list[int]] = {}
    kept, beyond_help = np.ones(len(bound), dtype=bool), []
    fixed = is_beyond_help(limits)
    for tier, target in zip(limits.tiers, targets, strict=True):
        fails = kept & (reached > target + _KEPT)
        kept &= ~limits.whole_limits(fails)
        promised, short = np.where(kept, target, promised), np.flatnonzero(fails)
        if len(short):
            worst_first = short[np.argsort((target - reached)[short], kind="stable")]
            lost[tier.name] = list(dict.fromkeys(limits.limit[worst_first].tolist()))
            worst = worst_first[np.unique(limits.limit[worst_first], return_index=True)[1]]
            beyond_help += limits.limit[worst[fixed[worst]]].tolist()
    return Relaxation(decisions, bound, promised, lost, tuple(beyond_help))
