"""Where to build converters, and how large: equations 22 to 51, by a master problem and two subproblems.

The master chooses sites, sizes and the days to give up. The paper's subproblem finds the distribution that
weighs those days most. The cones, which the open solvers cannot hold beside binaries, are a second
subproblem, whose cuts bind every day at once. Each answer of the master is rounded to a plan that meets the
chance constraint, and the search ends when the best of those is within the gap of the master's bound.
"""

import math
import time
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from controllers.operation.soft_open_points.cone import Cut
from controllers.operation.soft_open_points.defence import Defence
from controllers.operation.soft_open_points.master import STEP_KVA, Chance, Master
from controllers.progress import Progress, show_bounds
from feeders.errors import JobError
from feeders.model.ports import Bools, Floats
from scenarios.attacks.station_surges import Surges
from scenarios.schema.plan_table import PlanTable

_CUTS_A_ROUND = 4
_SHORT_PERCENT = 1e-4
"""A day whose need is missed by more than this is not held."""
_SLACK_DAYS = 0.25
"""A relaxed master that gives up less than this too much gains little from another distribution."""


@dataclass
class Siting:
    status: str
    kva: Floats
    """Of each candidate."""
    given_up: Bools
    worst_risk: float = 0.0
    """The probability of the days given up, under the worst distribution."""
    gap: float | None = None
    exact: bool = True
    """False if days were given up because the relaxation was not tight on them."""
    distributions: int = 0
    cuts: int = 0
    costs_usd: list[float] = field(default_factory=list)
    """Of each round's master: lower bounds."""


def busiest_period(defence: Defence) -> int:
    """The one in which most attacks break a limit."""
    counts = np.bincount([x.period for x in defence.troubles], [len(x.days) for x in defence.troubles], 1)
    return int(counts.argmax())


def distances_kw(defence: Defence, surges: Surges) -> Floats:
    """Between days, by the power that each station's attack draws in the period with most trouble."""
    forced_kw = surges.forced_kw[:, busiest_period(defence)]
    return np.asarray(cdist(forced_kw, forced_kw))


class _Search:
    """The master, and every cut that is known. Arrays of sizes begin with the scenario's own converters."""

    def __init__(self, defence: Defence, chance: Chance, table: PlanTable) -> None:
        self.defence, self.chance, self.table = defence, chance, table
        self.most_kva, count = defence.context.units.kva, len(table.ties)
        self.master = Master(defence.context.solver, table, self.most_kva, count, chance)
        self._is_new = np.arange(len(self.most_kva)) >= len(self.most_kva) - count
        self._per_kva, self._need = np.empty((0, len(self.most_kva))), np.empty((0, defence.days))
        self.in_master: set[int] = set()

    def learn(self, cuts: list[Cut]) -> None:
        for cut in cuts:
            self._per_kva = np.vstack([self._per_kva, cut.per_kva])
            self._need = np.vstack([self._need, self.defence.need(cut)])

    def add_cuts(self, kva: Floats, lost: Floats) -> bool:
        """Gives the master, for each converter, the most violated of the cuts that ask mainly for that one.

        Cuts from the same attack are nearly alike, and each costs the master a ladder.
        """
        depths = self._need[:, lost == 0].max(axis=1, initial=-np.inf) - self._per_kva @ kva
        violated = [k for k in np.argsort(depths) if depths[k] > _SHORT_PERCENT and k not in self.in_master]
        for k in {self._per_kva[k].argmax(): int(k) for k in violated}.values():
            self.master.add_cut(self._per_kva[k], self._need[k])
            self.in_master.add(k)
        return bool(violated)

    def add_distribution(self, lost: Floats) -> bool:
        weights = self.chance.worst_weights(lost)
        if self.master.is_whole:
            violated = not self.chance.allows(lost > 0.5)
        else:
            violated = bool(weights @ lost > self.chance.risk + _SLACK_DAYS / len(lost))
        if violated:
            self.master.add_distribution(weights)
        return violated

    def lost(self, kva: Floats) -> Bools:
        short = self._need - (self._per_kva @ kva)[:, None] > _SHORT_PERCENT
        return np.asarray(short.any(axis=0) | self.master.given_up)

    def usd(self, kva: Floats) -> float:
        new = kva[self._is_new]
        return float(self.table.site_usd * np.count_nonzero(new) + 2 * self.table.kva_usd * new.sum())

    def rounded(self, kva: Floats) -> Floats | None:
        """The cheapest of a few plans on the same sites that meet the chance constraint, if any does.

        Each raises one converter, or all, until it is met, and then lowers each as far as it stays met.
        """
        sites, plans = np.eye(len(kva))[(kva > 0) & self._is_new], []
        for way in (sites.sum(axis=0), *sites):
            plan = self._least(kva, way, 0)
            for one in sites if plan is not None else ():
                assert plan is not None
                plan = self._least(plan, one, -math.ceil(plan @ one / STEP_KVA))
            plans += [plan] if plan is not None else []
        return min(plans, key=self.usd, default=None)

    def _least(self, kva: Floats, way: Floats, first: int) -> Floats | None:
        """The first plan that the chance constraint allows, from `first` steps along `way` upward."""

        def moved(steps: int) -> Floats:
            return np.clip((kva + steps * STEP_KVA * way).round(6), 0, self.most_kva) + 0.0

        steps = range(first, math.ceil(self.most_kva.max() / STEP_KVA) + 1 if first == 0 else 1)
        found = bisect_left(steps, True, key=lambda k: self.chance.allows(self.lost(moved(k))))
        return moved(steps[found]) if found < len(steps) else None


def site(
    defence: Defence,
    distances: Floats,
    table: PlanTable,
    risk: float,
    radius_kw: float,
    progress: Progress | None,
) -> Siting:
    """With no `risk` it is the robust plan, and with no radius the plain chance-constrained one."""
    solver, count, started = defence.context.solver, len(table.ties), time.perf_counter()
    search = _Search(defence, Chance(distances, risk, radius_kw), table)
    master, best = search.master, None
    plan = Siting("infeasible", search.most_kva[-count:], np.zeros(defence.days, bool))
    while (left := table.time_limit_seconds - (time.perf_counter() - started)) > 0:
        sizes, parts, outcome = master.solve(min(left, solver.time_limit_seconds), table.gap)
        if outcome.status == "infeasible":
            return plan
        if sizes is None:
            if outcome.status == "time-limit" and left <= solver.time_limit_seconds:
                break
            raise JobError(
                f"The solver ended with status {outcome.status} on the plan's master problem, "
                f"with controller.time_limit_seconds = {solver.time_limit_seconds:g}."
            )
        bound = outcome.objective if outcome.bound is None and outcome.status == "optimal" else outcome.bound
        plan.costs_usd.append(bound := max([bound or 0.0, *plan.costs_usd[-1:]]))
        show_bounds(progress, len(plan.costs_usd), bound)
        plan.distributions += (reweighed := search.add_distribution(parts))
        if search.add_cuts(sizes, parts):
            plan.cuts = len(search.in_master)
            continue
        best = min((x for x in (best, search.rounded(sizes)) if x is not None), key=search.usd, default=None)
        usd = math.inf if best is None else search.usd(best)
        close = usd * (1 - table.gap) <= bound + 2 * table.kva_usd * STEP_KVA * np.count_nonzero(sizes)
        if reweighed and not close:
            continue
        if best is not None:
            held, cuts = defence.with_converters(best, ~(lost := search.lost(best)), _CUTS_A_ROUND)
            if not (held | lost).all():
                best = None
                search.learn(cuts)
                if not cuts:  # the cone is not tight on these days, or has no solution, so nothing is proven
                    master.give_up(~(held | lost))
                    plan.exact = False
                continue
            if close or master.is_whole:
                plan.status = "optimal" if close and plan.exact else "feasible"
                plan.kva, plan.given_up, plan.worst_risk = best[-count:], lost, search.chance.worst_risk(lost)
                plan.gap = max(1 - bound / usd, 0.0) if usd else 0.0
                return plan
        master.make_whole()
    raise JobError(f"No plan was found within plan.time_limit_seconds = {table.time_limit_seconds:g}.")
