"""The substation's power as a first-stage decision (the paper's section 4.1.4 c), at a given schedule.

It is found by the L-shaped method, with a trust region. A day's cost is convex in the purchase, and the duals
of its substation constraints are its slopes. Periods that no vehicle links have cuts of their own.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.formulation.expression import Expression
from controllers.formulation.program import Program, Solution
from controllers.operation.two_stage.flows import Flows
from controllers.operation.two_stage.generation import Adversary, Round
from controllers.operation.two_stage.recourse import Case, Dispatch, Recourse
from controllers.operation.two_stage.topologies import RadialTopologies
from feeders.model.ports import Floats, Ints
from scenarios.schema.plan_table import PlanTable

_MOST_ROUNDS = 200
_FIRST_STEP = 0.02  # of the peak


class Purchase:
    """Called with a schedule of switches, it gives the best purchase for it, and a bound for any other."""

    def __init__(self, topologies: RadialTopologies, start_kw: Floats, table: PlanTable) -> None:
        self._topologies, self._kw, self._gap = topologies, start_kw.clip(0), table.gap / 2
        self._deadline = time.perf_counter() + table.time_limit_seconds

    def __call__(self, chosen: Floats, cases: list[Case], adversary: Adversary) -> Round:
        recourse, flows = self._topologies.recourse.since(0), self._topologies.placed(chosen)
        master, step_kw = _Master(recourse, flows, cases), _FIRST_STEP * self._kw.max() + 1

        def tried(kw: Floats) -> Round:
            cases[:] = [replace(case, bought_kw=kw) for case in cases]
            dispatches = [recourse.solve(flows, case) for case in cases]
            weights = adversary(chosen, cases, dispatches)
            master.add_cuts(kw, weights, dispatches)
            cost = master.usd_per_kw @ kw + weights @ [x.cost for x in dispatches]
            return Round(float(cost), weights, dispatches, bought_kw=kw)

        def with_new_days(known: Round) -> Round:
            """The box's search may have missed, at an earlier purchase, a day that it has found since."""
            if not (new := cases[len(known.dispatches) :]):
                return known
            dispatches = known.dispatches + [
                recourse.solve(flows, replace(x, bought_kw=self._kw)) for x in new
            ]
            costs = master.usd_per_kw @ self._kw + np.array([x.cost for x in dispatches])
            return Round(float(costs.max()), np.eye(len(costs))[costs.argmax()], dispatches, self._kw)

        best = tried(self._kw)
        for _ in range(_MOST_ROUNDS):
            is_close = best.cost - master.lowest().objective <= self._gap * abs(best.cost)
            if is_close or time.perf_counter() > self._deadline:
                break
            found = tried(kw := master.best_near(self._kw, step_kw))
            if found.cost < (best := with_new_days(best)).cost:
                best, self._kw, step_kw = found, kw, 1.5 * step_kw
            else:
                step_kw = max(0.7 * step_kw, 1.0)
        lowest = master.lowest()
        return replace(best, lower=lowest.objective, priced=master.mixed_prices(lowest))


class _Master:
    def __init__(self, recourse: Recourse, flows: Sequence[Flows], cases: Sequence[Case]) -> None:
        self._program = program = Program(recourse.solver)
        self.usd_per_kw: Floats = recourse.prices.energy * recourse.hours
        # No day can use more than twice what the heaviest would draw with every vehicle charging.
        drawn = [x.substation_kw(flows) + x.vehicles.most_kw.sum(axis=1) for x in cases]
        self._most_kw = 2 * np.max(drawn, initial=0.0)
        self._kw = program.variables("bought kW", 0, self._most_kw, len(flows))
        self._worst = program.variables("worst expected cost", -np.inf)
        program.cost("purchase", self._kw * self.usd_per_kw)
        program.cost("second stage", self._worst)
        linked = np.any([x.vehicles.most_kw.any(axis=1) for x in cases], axis=0)
        _, block = np.unique(np.where(linked, -1, np.arange(len(flows))), return_inverse=True)
        self._blocks: Floats = np.equal.outer(np.arange(block.max() + 1), block).astype(float)
        """Which periods make up each part of a day's cost; axes [part, period]."""
        self._costs = defaultdict[int, Expression](
            lambda: program.variables("cost of a part of a day", -np.inf, shape=len(self._blocks))
        )
        self._seen: set[tuple[int, int, bytes]] = set()
        self._cuts: list[tuple[int, Ints, Floats, Dispatch]] = []
        """The day, the rows of some of its parts, those parts' periods, and the dispatch that gave them."""

    def add_cuts(self, kw: Floats, weights: Floats, dispatches: Sequence[Dispatch]) -> None:
        weighed = np.flatnonzero(weights > 0).tolist()
        for day in dict.fromkeys([*weighed, *self._costs]):
            found = dispatches[day]
            slopes = -self._blocks * found.bought_usd
            constants = self._blocks @ found.period_usd - slopes @ kw
            keys = [(day, k, x.tobytes()) for k, x in enumerate(np.c_[constants, slopes].round(7))]
            if new := [k for k, key in enumerate(keys) if key not in self._seen]:
                self._seen.update(keys)
                cuts = constants[new] + slopes[new] @ self._kw <= self._costs[day][np.array(new)]
                self._cuts.append((day, self._program.constrain("cuts", cuts), self._blocks[new], found))
        mean = sum(weights[day] * self._costs[day].sum() for day in weighed)
        self._program.constrain("distributions", self._worst >= mean)

    def lowest(self) -> Solution:
        self._program.bound(self._kw, 0, self._most_kw)
        return self._program.solve(duals=True)

    def best_near(self, kw: Floats, step_kw: float) -> Floats:
        self._program.bound(
            self._kw, (kw - step_kw).clip(0, self._most_kw), (kw + step_kw).clip(0, self._most_kw)
        )
        return self._program.solve()[self._kw].clip(0)

    def mixed_prices(self, lowest: Solution) -> dict[int, tuple[float, Dispatch]]:
        """Each day's weight and dual prices, mixed as the master's own duals mix its cuts.

        At these prices no other purchase lowers the bound, which is so for none of the cuts alone.
        """
        by_day = defaultdict[int, list[tuple[Floats, Dispatch]]](list)
        for day, rows, periods, found in self._cuts:
            if (shares := np.abs(lowest.duals(rows)) @ periods).max() > 1e-9:
                by_day[day].append((shares, found))
        mixed = {}
        for day, cuts in by_day.items():
            shares = np.array([x for x, _ in cuts])
            weight, shares = shares.sum(axis=0).mean(), shares / np.maximum(shares.sum(axis=0), 1e-12)
            prices = {
                name: np.einsum("ct,ct...->t...", shares, np.array([getattr(x, name) for _, x in cuts]))
                for name in ("bought_usd", "low_usd", "high_usd")
            }
            mixed[day] = float(weight), replace(cuts[-1][1], **prices)
        return mixed
