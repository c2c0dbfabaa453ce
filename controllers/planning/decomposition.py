"""Benders decomposition: a small master problem builds, and each period's operation answers with a cut.

Periods share nothing but the sizes, so the master's optimum bounds the whole problem from below. Taps
first stand between their positions; a period whose rounding keeps the gap open hands them to the master.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.algebra import dot
from controllers.planning.assets import Assets, Design
from controllers.planning.operator import FEASIBLE, Cut, Operator, Run
from controllers.planning.program import Solver
from feeders.errors import JobError
from feeders.model.ports import Floats

_MASTER_SECONDS = 20.0
_ROUGH = 0.01
_ROUGH_TRIES = 15
_PATIENCE = 360
"""Tries that find nothing cheaper, times the promoted periods: with many, each is slower than the last."""
_BEFORE_NEW_SLOPES = 3.0  # times the gap, for a problem that will be linearised again anyway
_HOPELESS = 0.5  # percent beyond a limit, which is more than the linear model's error
_NEAR_ENOUGH = 0.2  # of the penalty


@dataclass(frozen=True, eq=False)
class Solution:
    design: Design
    runs: list[Run]
    cost: float
    bound: float = -np.inf
    is_refuted: bool = False
    """Whether the bound shows that no plan holds the limits."""

    @property
    def gap(self) -> float:
        return max(self.cost - self.bound, 0.0) / max(abs(self.cost), 1e-9)

    def allowance(self, gap: float) -> float:
        """How far the bound may lie below the cost. One that breaks limits need not be the very nearest."""
        return gap * abs(self.cost) + _NEAR_ENOUGH * sum(run.penalty for run in self.runs)

    def is_within(self, gap: float, share: float = 1.0) -> bool:
        return self.cost - self.bound <= share * self.allowance(gap) + 1e-6

    @property
    def worst_percent(self) -> float:
        return max(float(run.excess.max(initial=0.0)) for run in self.runs)

    @property
    def is_hopeless(self) -> bool:
        return self.is_refuted or self.worst_percent > _HOPELESS

    @property
    def feasible(self) -> bool:
        return self.worst_percent <= FEASIBLE


class Master:
    def __init__(self, assets: Assets, operators: list[Operator], solve: Solver) -> None:
        self.assets, self.operators, self._solve = assets, operators, solve
        self.model = model = pyo.ConcreteModel()
        self.sizes, capital_usd = assets.add_to(model)
        ranges, periods = [item.period.ranges for item in operators], range(len(operators))
        model.period = pyo.Var(periods)
        model.setting = pyo.Var(
            periods, range(len(ranges[0])), within=pyo.Integers, bounds=lambda _, p, k: ranges[p][k]
        )
        model.cuts = pyo.ConstraintList()
        self.capital_price = operators[0].period.prices.capital_usd
        model.cost = pyo.Objective(expr=self.capital_price * capital_usd + sum(model.period.values()))

    def add(self, number: int, cut: Cut) -> None:
        own = [self.sizes[index] for index in self.operators[number].period.own.tolist()]
        terms = np.concatenate([cut.by_size, cut.by_setting, [-1.0]])
        scale = max(1.0, np.abs(terms).max() / 1e3)  # a penalty makes some cuts very steep
        variables = [*own, *self._settings(number), self.model.period[number]]
        self.model.cuts.add(
            (None, dot(np.where(np.abs(terms) > 1e-9, terms, 0) / scale, variables), -cut.floor / scale)
        )

    def solve(self, gap: float) -> tuple[Design, float]:
        """The sizes to try next, and a lower bound on the plan's cost."""
        while True:
            outcome = self._solve(self.model, _MASTER_SECONDS, gap)
            if outcome.objective is None:
                raise JobError(f"The solver ended with status {outcome.status} on the plan's master problem.")
            if not self.assets.wastes_energy(self.model):
                slack = np.inf if outcome.gap is None else outcome.gap * abs(outcome.objective)
                return self.assets.design(self.sizes), outcome.objective - slack

    def settings(self, number: int, otherwise: Floats) -> Floats:
        pairs = zip(self._settings(number), otherwise, strict=True)
        return np.array([value if item.value is None else item.value for item, value in pairs], dtype=float)

    def _settings(self, number: int) -> list:
        return [self.model.setting[number, k] for k in range(len(self.operators[number].period.ranges))]


def decompose(
    assets: Assets,
    operators: list[Operator],
    solve: Solver,
    start: Floats,
    penalty: float,
    deadline: float,
    trust: float = np.inf,
    rough: bool = False,
    proof: float = np.inf,
) -> Solution:
    """Searches until the table's gap is proven or the `deadline` (of `time.monotonic`) has passed.

    If the sizes settle further than `trust` from `start`, or no plan is in sight, it returns before the
    taps are made whole. So it does once the bound passes `proof`, which no plan that holds the limits costs.
    A `rough` search only improves on `start`, to a gap of 1 % or for a few tries.
    """
    master, target = Master(assets, operators, solve), max(assets.table.gap, _ROUGH * rough)
    promoted: set[int] = set()

    def priced(design: Design, runs: list[Run]) -> Solution:
        return Solution(
            design, runs, master.capital_price * design.capital_usd + sum(run.cost for run in runs)
        )

    def cut(number: int, sizes: Floats, settings: Floats | None = None) -> Run:
        run, found = operators[number].relaxed(sizes, penalty, settings)
        master.add(number, found)
        return run

    runs, tried = [cut(number, start) for number in range(len(operators))], start
    best: Solution | None = None  # with whole positions
    lead: Solution | None = None  # with whole positions only in the promoted periods
    bound, whole = -np.inf, dict[bytes, Solution]()
    if rough:
        lead = priced(Design(start, sum(site["cost_usd"] for site in assets.decisions(start))), list(runs))
    tries = improved = 0
    while True:
        tries += 1
        design, proven = master.solve(target / 5)
        bound, late = max(bound, proven), time.monotonic() > deadline or (rough and tries >= _ROUGH_TRIES)
        late |= best is not None and best.feasible and (tries - improved) * len(promoted) > _PATIENCE
        if best and (replace(best, bound=bound).is_within(target) or late):
            return replace(best, bound=bound)
        moved, stalled = not np.array_equal(design.sizes, tried), True
        for number, run in enumerate(runs):
            settings = master.settings(number, run.operation.settings) if number in promoted else None
            if moved or (settings is not None and not np.array_equal(settings, run.operation.settings)):
                runs[number], stalled = cut(number, design.sizes, settings), False
        tried, latest = design.sizes, priced(design, list(runs))
        lead = latest if lead is None or latest.cost < lead.cost else lead
        lead = replace(lead, bound=bound)
        settled = late or stalled or lead.is_within(target, 1 / 3)
        if bound > proof and not lead.feasible:
            return replace(lead, is_refuted=True)
        if best is None and not late:
            far = assets.distance(lead.design.sizes, start) > trust
            near_enough = settled or (lead.feasible and lead.is_within(target, _BEFORE_NEW_SLOPES))
            if (far and near_enough) or (settled and lead.is_hopeless and not rough):
                return lead
        if not settled:
            continue
        if operators[0].in_order:
            return lead

        sizes, known = lead.design.sizes, lead.design.sizes.tobytes() in whole
        if not known:
            whole[sizes.tobytes()] = priced(lead.design, [item.whole(sizes, penalty) for item in operators])
        rounded = whole[sizes.tobytes()]
        if best is None or rounded.cost < best.cost:
            best, improved = rounded, tries
        losses = np.array(
            [ours.cost - theirs.cost for ours, theirs in zip(rounded.runs, lead.runs, strict=True)]
        )
        order = np.argsort(losses)
        costly = set(order[np.cumsum(losses[order]) > lead.allowance(target) / 2].tolist()) - promoted
        if replace(best, bound=bound).is_within(target) or late or (stalled and known and not costly):
            return replace(best, bound=bound)
        promoted |= costly
        for number in promoted:
            runs[number] = cut(number, sizes, rounded.runs[number].operation.settings)
        runs = [run if number in promoted else lead.runs[number] for number, run in enumerate(runs)]
        tried, lead = sizes, priced(lead.design, list(runs))
