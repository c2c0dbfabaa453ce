"""Column-and-constraint generation (equations 43 to 61), for any first stage.

Each round's subproblem finds the worst weights on the days. The master gains a constraint for those weights,
and a column for each day that they weigh. That column holds cuts from the day's dual, and not a copy of its
dispatch, so the master stays small and the days are solved apart.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from controllers.formulation.expression import Expression
from controllers.formulation.program import Program
from controllers.formulation.solver import Solver
from controllers.operation.two_stage.recourse import Case, Dispatch
from controllers.progress import Progress, show_bounds
from controllers.uncertainty.wasserstein import worst_distribution
from feeders.errors import JobError
from feeders.model.ports import Floats
from scenarios.schema.plan_table import PlanTable

Mapper = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]
"""Calls a function with each tuple of arguments, perhaps on other cores."""
Adversary = Callable[[Floats, list[Case], list[Dispatch]], Floats]
"""From a first stage, gives the weights on the days. It may append a day of its own, with its dispatch."""
_DAYS_A_TASK = 5


class Stage(Protocol):
    start: Floats

    def add_to(self, master: Program) -> Expression:
        """Adds the first stage with its cost, and returns its variables as a vector."""

    def first_cost(self, chosen: Floats) -> float: ...

    def dispatches(self, chosen: Floats, cases: Sequence[Case]) -> list[Dispatch]: ...

    def cuts(self, chosen: Floats, days: Sequence[tuple[Case, Dispatch]]) -> list[Floats]:
        """For each day, slopes g such that its cost at x is at least cost + g·(x − chosen)."""


@dataclass(frozen=True, eq=False)
class Round:
    """What a first stage costs beyond its own price, under the worst weights on the days."""

    cost: float
    weights: Floats
    dispatches: list[Dispatch]
    bought_kw: Floats | None = None
    lower: float = -np.inf
    """No other purchase costs less."""
    priced: dict[int, tuple[float, Dispatch]] = field(default_factory=dict)
    """By day: the weight and the dual prices that prove it."""


Buyer = Callable[[Floats, list[Case], Adversary], Round]
"""Completes a first stage with the best purchase for it."""


@dataclass
class Generated:
    chosen: Floats
    bought_kw: Floats | None = None
    weights: Floats = field(default_factory=lambda: np.empty(0))
    dispatches: list[Dispatch] = field(default_factory=list)
    upper: float = np.inf
    bounds: list[dict[str, float]] = field(default_factory=list)
    status: str = "time-limit"
    solver_seconds: float = 0.0

    @property
    def gap(self) -> float:
        return max(self.upper - self.bounds[-1]["lower"], 0) / max(abs(self.upper), 1e-9)

    def mean(self, figure: Callable[[Dispatch], Floats]) -> Floats:
        """Under the worst weights."""
        return self.weights @ np.array([figure(x) for x in self.dispatches[: len(self.weights)]])


def reweighing(
    cases: Sequence[Case], radius_kw: float | str, confidence: float, distance: str = "largest"
) -> tuple[Adversary, float]:
    """Equations 2 to 5, and the radius. With "auto" it is D·√(2/N·ln(1/(1 − β))).

    D is the largest `distance` between two days, which grows with N, or the mean one, which does not.
    """
    vectors = [np.append(x.demand_kva.real, np.diff(x.vehicles.high_kwh, axis=0, prepend=0)) for x in cases]
    distances = cdist(vectors, vectors, "cityblock")
    if isinstance(radius_kw, str):
        mean = distances.sum() / max(len(cases) * (len(cases) - 1), 1)
        radius_kw = float(mean if distance == "mean" else distances.max()) * math.sqrt(
            2 / len(cases) * math.log(1 / (1 - confidence))
        )
    radius = radius_kw
    return lambda _, __, days: worst_distribution(np.array([x.cost for x in days]), distances, radius), radius


def generate(
    stage: Stage,
    cases: list[Case],
    adversary: Adversary,
    table: PlanTable,
    solver: Solver,
    mapper: Mapper,
    progress: Progress | None = None,
    buyer: Buyer | None = None,
) -> Generated:
    def apart(function: Callable[..., Any], items: Sequence[Any]) -> list[Any]:
        chunks = [(chosen, items[k : k + _DAYS_A_TASK]) for k in range(0, len(items), _DAYS_A_TASK)]
        return [each for chunk in mapper(function, chunks) for each in chunk]

    def apart_days() -> Round:
        dispatches = apart(stage.dispatches, cases)
        weights = adversary(chosen, cases, dispatches)
        weighed = np.flatnonzero(weights > 0).tolist()
        cuts = apart(stage.cuts, [(cases[k], dispatches[k]) for k in weighed])
        for k, slopes in zip(weighed, cuts, strict=True):
            master.constrain("cuts", dispatches[k].cost + slopes @ (first_stage - chosen) <= day_cost[k])
        master.constrain("distributions", worst >= sum(weights[k] * day_cost[k] for k in weighed))
        return Round(sum(weights[k] * dispatches[k].cost for k in weighed), weights, dispatches)

    def joined_days(buy: Buyer) -> Round:
        """A purchase ties the days together, so they give one cut."""
        found = buy(chosen, cases, adversary)
        cost = stage.first_cost(chosen) + found.cost
        if best.bounds and cost - best.bounds[-1]["lower"] <= table.gap * abs(cost):
            return found  # the search ends, and a cut takes longer than all else
        cuts = apart(stage.cuts, [(cases[k], prices) for k, (_, prices) in found.priced.items()])
        slopes = np.array([weight for weight, _ in found.priced.values()]) @ np.array(cuts)
        master.constrain("cuts", found.lower + slopes @ (first_stage - chosen) <= worst)
        return found

    master, started = Program(solver), time.perf_counter()
    first_stage, worst = stage.add_to(master), master.variables("worst expected cost", -np.inf)
    master.cost("second stage", worst)
    day_cost = defaultdict[int, Expression](lambda: master.variables("cost of a day", -np.inf))
    best, chosen, seen = Generated(stage.start), stage.start, set()
    while True:
        seen.add(chosen.round(6).tobytes())
        found = joined_days(buyer) if buyer else apart_days()
        if (cost := stage.first_cost(chosen) + found.cost) < best.upper:
            best.chosen, best.bought_kw, best.upper = chosen, found.bought_kw, float(cost)
            best.weights, best.dispatches = found.weights, found.dispatches
        solution = master.solve(table.gap / 10)
        best.solver_seconds = time.perf_counter() - started  # the days' programs too
        if (outcome := solution.outcome).bound is None:
            raise JobError(f"The master problem ended with status {outcome.status}.")
        chosen = solution[first_stage] + 0.0
        best.bounds.append({"lower": min(outcome.bound, best.upper), "upper": best.upper})
        show_bounds(progress, len(best.bounds), *best.bounds[-1].values())
        if best.gap <= table.gap or chosen.round(6).tobytes() in seen:
            best.status = "optimal" if best.gap <= max(table.gap, 1e-6) else "feasible"
            return best
        if best.solver_seconds > table.time_limit_seconds:
            return best
