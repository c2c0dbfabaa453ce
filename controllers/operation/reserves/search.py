"""Constraint generation (section IV): feasibility cuts until none is found, then optimality cuts."""

import time
from dataclasses import dataclass, field

import numpy as np

from controllers.formulation.generation import generate_rows
from controllers.formulation.program import Program, Solution
from controllers.operation.reserves.aggregators import Aggregators, Reserves
from controllers.operation.reserves.cuts import Cut, Oracle, scaled_to
from controllers.operation.reserves.moments import Moments
from controllers.operation.reserves.semidefinite import Bound, solve_master
from controllers.progress import Progress, show_bounds
from feeders.model.ports import Floats
from scenarios.schema.plan_table import PlanTable

_ALTERNATIONS, _IDLE_ROUNDS = 3, 3
_WIDER, _WIDE_ROUNDS = 3, 2
"""It ends when two searches in a row, from three times the starts, move the cost by less than the gap."""
_SMALL_USD, _LIKELY = 1e-4, 1e-3


@dataclass
class Found:
    reserve_kw: Floats
    status: str = "infeasible"
    cost: float = np.inf
    gap: float | None = None
    """By how much the last cuts moved the cost, or the master misses it on its own worst distribution."""
    passed_usd: float = 0.0
    """The most by which they passed the quadratic before that."""
    dimensions: int = 0
    """That the cuts span."""
    optimality_cuts: int = 0
    feasibility_cuts: int = 0
    bounds: list[dict[str, float | None]] = field(default_factory=list)
    solver_seconds: float = 0.0
    stuck: tuple[int, int] | None = None
    """Periods that no reserve makes feasible."""


class Search:
    def __init__(self, days: Aggregators, moments: Moments, table: PlanTable, seed: int) -> None:
        self._days, self._moments, self._table, self._oracle = days, moments, table, Oracle(days, moments)
        self._rng, self._feasibility = np.random.default_rng(seed), list[Cut]()
        self._starts = self._oracle.starts() if table.feasibility_cuts else []
        self._zero = np.zeros(moments.factor.shape[2])
        self._corners = [scaled_to(1, x) for some in self._oracle.corners for _, x in some]
        self.found = Found(days.most_kw)

    def run(self, progress: Progress | None = None) -> Found:
        started = time.perf_counter()
        found = self._rounds(started + self._table.time_limit_seconds, progress)
        found.solver_seconds = time.perf_counter() - started
        return found

    def _rounds(self, deadline: float, progress: Progress | None) -> Found:
        days, found = self._days, self.found
        if (reserve_kw := self._least_feasible()) is None:
            return found
        self._starts = self._starts if self._feasibility else []  # reserves never make a day infeasible
        cuts = self._first_cuts(reserve_kw)
        weights, idle, calm = np.full(len(cuts), 1 / len(cuts)), np.zeros(len(cuts)), 0
        found.optimality_cuts, found.status = len(cuts), "time-limit"
        added = len(cuts)
        while True:
            bound = solve_master(
                cuts, weights, self._feasibility, days.reserve_usd.ravel(), days.most_kw.ravel(),
                self._moments.radius, self._table.directions, days.context.solver,
            )  # fmt: skip
            reserve_kw, before = bound.reserve_kw.reshape(days.most_kw.shape), found.cost
            found.reserve_kw, found.cost, found.dimensions = reserve_kw, bound.cost, len(bound.axes)
            new, missed_usd = self._at_the_worst_distribution(bound, reserve_kw, cuts)
            moved_usd, scale_usd = abs(bound.cost - before), max(bound.cost, _SMALL_USD)
            found.gap = min(max(moved_usd, missed_usd) / scale_usd, 1.0)
            found.bounds.append({"lower": bound.cost, "upper": None})
            show_bounds(progress, len(found.bounds), bound.cost)
            # With no new cut, the cost moves only as the dense directions are chosen anew, which may cycle.
            calm = calm + 1 if found.gap <= self._table.gap or not (added or new) else 0
            done = calm > _WIDE_ROUNDS
            if (done or time.perf_counter() > deadline) and not self._cut_off(reserve_kw, self._starts):
                found.status = "optimal" if done else found.status
                return found
            if missed_usd <= self._table.gap * scale_usd:
                starts = self._table.starts * (_WIDER if calm else 1)
                more, found.passed_usd = self._optimality(bound, reserve_kw, cuts, starts)
                new = _distinct(new + more)
            idle = np.where(bound.weights > 1e-5, 0, idle + 1)
            kept = idle < _IDLE_ROUNDS
            cuts = [cut for cut, keep in zip(cuts, kept, strict=True) if keep] + new
            weights = np.append(bound.weights[kept], np.full(len(new), 0.05 / max(len(new), 1)))
            idle = np.append(idle[kept], np.zeros(len(new)))
            found.optimality_cuts += (added := len(new))

    def _least_feasible(self) -> Floats | None:
        """The cheapest reserves that no feasibility cut is found against."""
        days, program = self._days, Program(self._days.context.solver)
        reserves = Reserves(days).add_to(program)
        program.cost("nothing in vain, if reserves are free", 1e-9 * reserves)
        for first, stop, direction in sorted(self._starts, key=lambda start: start[1] - start[0]):
            if self._oracle.feasibility(days.most_kw, first, stop, direction):
                self.found.stuck = first, stop
                return None
        starts = self._starts

        def reserve_kw(solution: Solution) -> Floats:
            return solution[reserves].reshape(days.most_kw.shape).clip(0)

        def add_cuts(solution: Solution) -> int:
            """The starts that gave a cut last time are tried first."""
            nonlocal starts
            known, kw = len(self._feasibility), reserve_kw(solution)
            starts = self._cut_off(kw, starts) or self._cut_off(kw, self._starts)
            for cut in self._feasibility[known:]:
                program.constrain("feasibility cuts", cut.per_reserve @ reserves <= -cut.constant)
            return len(starts)

        solution = generate_rows(program.solve, add_cuts)
        if solution.outcome.status == "infeasible":
            self.found.stuck = min(x[0] for x in starts), max(x[1] for x in starts)
            return None
        return reserve_kw(solution)

    def _cut_off(
        self, reserve_kw: Floats, starts: list[tuple[int, int, Floats]]
    ) -> list[tuple[int, int, Floats]]:
        """Adds the feasibility cuts found, and returns the starts that gave them. Short spans go first."""
        failed = []
        for length in sorted({stop - first for first, stop, _ in starts}):
            for start in (x for x in starts if x[1] - x[0] == length):
                if cut := self._oracle.feasibility(reserve_kw, *start):
                    self._feasibility.append(cut)
                    failed.append(start)
            if failed:
                break
        self.found.feasibility_cuts = len(self._feasibility)
        return failed

    def _first_cuts(self, reserve_kw: Floats) -> list[Cut]:
        """No cost is below zero. The others come from the mean, and from each period's corners."""
        points = [self._zero, *(min(self._moments.radius, 3) * x for x in self._corners)]
        found = [self._oracle.optimality(reserve_kw, z) for z in points]
        return _distinct([Cut(0.0, 0 * reserve_kw.ravel(), self._zero), *filter(None, found)])

    def _at_the_worst_distribution(
        self, bound: Bound, reserve_kw: Floats, cuts: list[Cut]
    ) -> tuple[list[Cut], float]:
        """The cuts at its points, and the expected cost there that the master misses with these reserves."""
        found, missed_usd = [], 0.0
        for k in np.flatnonzero(bound.weights > _LIKELY).tolist():
            z = bound.nearest(cuts[k], self._moments.radius)
            if (cut := self._oracle.optimality(reserve_kw, z)) and (
                passed := cut.at(reserve_kw, z) - bound.at(z)
            ) > 1e-7:
                found.append((bound.weights[k] * passed, cut))
                missed_usd += found[-1][0]
        found.sort(key=lambda pair: -pair[0])
        return _distinct([cut for _, cut in found])[: -(-self._table.starts // 2)], missed_usd

    def _optimality(
        self, bound: Bound, reserve_kw: Floats, cuts: list[Cut], starts: int
    ) -> tuple[list[Cut], float]:
        """The cuts that pass the quadratic most, and by how much."""
        radius, rng, found = self._moments.radius, self._rng, []
        known = [bound.nearest(cuts[k], radius) for k in np.argsort(-bound.weights)[:starts]]
        for number in range(starts if len(self._zero) else 1):
            z = known[number % len(known)] + rng.standard_normal(len(self._zero)) * rng.choice([0.1, 1, 2])
            if self._corners and number % 3 == 2:
                z = z / 2 + self._corners[rng.integers(len(self._corners))] * radius * rng.random()
            z, best = z * min(1, radius / max(float(np.linalg.norm(z)), 1e-12)), None
            for _ in range(_ALTERNATIONS):
                if not (cut := self._oracle.optimality(reserve_kw, z)):
                    if self._table.feasibility_cuts:
                        self._starts.append((0, len(reserve_kw), z))
                        self._cut_off(reserve_kw, self._starts[-1:])
                    break
                z = bound.nearest(cut, radius)
                passed = cut.at(reserve_kw, z) - bound.at(z)
                if best and passed < best[0] + 1e-7:
                    break
                best = passed, cut
            found += [best] if best and best[0] > 1e-7 else []
        found.sort(key=lambda pair: -pair[0])
        return _distinct([cut for _, cut in found])[: -(-starts // 2)], found[0][0] if found else 0.0


def _distinct(cuts: list[Cut]) -> list[Cut]:
    keys = [np.concatenate([[cut.constant], cut.per_z, cut.per_reserve]).round(6) + 0.0 for cut in cuts]
    return list({key.tobytes(): cut for key, cut in zip(keys, cuts, strict=True)}.values())
