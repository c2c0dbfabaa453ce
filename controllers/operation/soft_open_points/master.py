"""The master problem of a plan of converters: sites, sizes and the days to give up (equations 57 and 58)."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from controllers.formulation.expression import Expression, concatenate
from controllers.formulation.program import Program
from controllers.formulation.solver import Outcome, Solver
from controllers.uncertainty.wasserstein import worst_distribution
from feeders.model.ports import Bools, Floats, Ints
from scenarios.schema.plan_table import PlanTable

STEP_KVA = 0.1
_MET = -1e-6
"""A need that is met with no converter at all."""


def worst_share(moves_kw: Floats, radius_kw: float) -> float:
    """The most weight that the radius can bring to some days. `moves_kw` is each day's distance to them.

    The nearest days move there first.
    """
    moves_kw, budget_kw = np.sort(moves_kw), radius_kw * len(moves_kw)
    spent_kw = np.append(0, moves_kw.cumsum())
    whole = int(spent_kw.searchsorted(budget_kw, "right")) - 1
    part = (budget_kw - spent_kw[whole]) / moves_kw[whole] if whole < len(moves_kw) else 0
    return float((whole + part) / len(moves_kw))


@dataclass(frozen=True, eq=False)
class Chance:
    """Constraint 41: the days given up weigh at most `risk`, under any weights within the radius."""

    distances_kw: Floats
    risk: float
    radius_kw: float

    def worst_weights(self, lost: Floats) -> Floats:
        return worst_distribution(lost, self.distances_kw, self.radius_kw)

    def worst_risk(self, lost: Bools) -> float:
        """What `worst_weights` gives these days, but quickly."""
        if not (lost.any() and self.radius_kw):
            return float(lost.mean())
        return worst_share(self.distances_kw[lost].min(axis=0), self.radius_kw)

    def allows(self, lost: Bools) -> bool:
        most = self.risk + 1e-6 / len(lost) + 1e-9
        return bool(lost.mean() <= most and self.worst_risk(lost) <= most)

    def most_given_up(self, days: Ints) -> int:
        """How many of all the days, in this order, may be given up together. More days never weigh less."""

        def too_many(count: int) -> bool:
            return not self.allows(np.isin(np.arange(len(days)), days[:count]))

        return bisect_left(range(1, math.floor(round(self.risk * len(days), 9)) + 1), True, key=too_many)


class Master:
    """The first converters are the scenario's own, whose sizes are fixed; the last `count` are candidates.

    Until `make_whole` it may give up part of a day. That is far quicker, and still bounds the cost.
    """

    def __init__(
        self, solver: Solver, table: PlanTable, most_kva: Floats, count: int, chance: Chance
    ) -> None:
        self._chance, self._own, days = chance, len(most_kva) - count, len(chance.distances_kw)
        self._program = program = Program(solver)
        self._most_kva, own = most_kva, np.arange(len(most_kva)) < self._own
        self._kva = program.variables("kVA", most_kva * own, most_kva)
        self._built = built = program.variables("is built", 0, 1, count, integer=True)
        program.constrain("only what is built", self._kva[~own] <= most_kva[~own] * built)
        program.cost("capital", table.site_usd * built + 2 * table.kva_usd * self._kva[~own])
        self._at_stake: dict[int, Expression] = {}
        """Whether a day is given up. Few days ever may be, and only those have a variable."""
        self._distributions, self._written = [np.full(days, 1 / days)], 0
        self._ladders: list[tuple[Ints, Expression]] = []
        self.given_up, self.is_whole = np.zeros(days, bool), False

    def add_cut(self, per_kva: Floats, need: Floats) -> None:
        """A cut gives up days in the order of their need, and only so many: the next one's is always met.

        A variable for each rung of that ladder needs no big-M, so the relaxation is close to the optimum.
        """
        program, order = self._program, np.argsort(-need, kind="stable")
        most = min(self._chance.most_given_up(order), int((need > _MET).sum()))
        days, rungs = order[:most], np.maximum(np.append(need[order], _MET)[: most + 1], _MET)
        offered, reach = per_kva @ self._kva, per_kva * self._most_kva
        left = np.maximum(rungs - reach[: self._own].sum(), 1e-6)
        helps = np.minimum(reach[self._own :] / left[:, None], 1) @ self._built + 1.0 * (left <= 1e-6)
        program.constrain("a site or a rung", helps[-1] >= 1)
        if most:
            passed = program.variables(f"rungs of cut {len(self._ladders)}", 0, 1, most, self.is_whole)
            program.constrain("a site or a rung", helps[:-1] + passed >= 1)
            program.constrain("ladders", passed <= self._lost(days.tolist()))
            if most > 1:
                program.constrain("ladders", passed[1:] <= passed[:-1])
            self._ladders.append((days, passed))
            offered = offered - np.diff(rungs) @ passed
        program.constrain("cuts", offered >= float(rungs[0]))

    def make_whole(self) -> None:
        self.is_whole = True
        for _, passed in self._ladders:
            self._program.matrices.integer[passed.columns[..., 0]] = True

    def give_up(self, days: Bools) -> None:
        self.given_up |= days
        self._program.bound(self._lost(np.flatnonzero(days).tolist()), 1, 1)

    def add_distribution(self, weights: Floats) -> None:
        self._distributions.append(weights)

    def solve(self, seconds: float, gap: float) -> tuple[Floats | None, Floats, Outcome]:
        """The sizes, and how much of each day is given up."""
        self._write_distributions()
        solution, lost = self._program.solve(gap * self.is_whole, seconds=seconds), self.given_up * 1.0
        if not solution.found:
            return None, lost, solution.outcome
        sizes = solution[self._kva] * np.append(np.ones(self._own), solution["is built"])
        sizes = np.minimum(np.ceil(sizes / STEP_KVA - 1e-4) * STEP_KVA, self._most_kva).round(6) + 0.0
        sizes[: self._own] = self._most_kva[: self._own]
        for days, passed in self._ladders:
            lost[days] = np.maximum(lost[days], solution[passed].round(6))
        return sizes, lost, solution.outcome

    def _lost(self, days: list[int]) -> Expression:
        if new := [day for day in days if day not in self._at_stake]:
            added = self._program.variables(f"days given up from {len(self._at_stake)}", 0, 1, len(new))
            self._at_stake |= {day: added[k : k + 1] for k, day in enumerate(new)}
            self._written = 0  # the rows so far do not count these days
        return concatenate([self._at_stake[day] for day in days])

    def _write_distributions(self) -> None:
        if (days := list(self._at_stake)) and (unwritten := self._distributions[self._written :]):
            weights, count = np.array(unwritten)[:, days], len(self.given_up)
            most = count * self._chance.risk + 1e-6
            self._program.constrain("chance", count * weights @ self._lost(days) <= most)
            self._written = len(self._distributions)
