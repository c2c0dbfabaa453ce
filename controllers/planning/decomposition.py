"""Benders decomposition: a small master problem builds, and each period's operation answers with a cut.

Periods share nothing but the sizes, so the master's optimum bounds the whole problem from below. Taps
first stand between their positions; a period whose rounding keeps the gap open hands them to the master.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from controllers.formulation.expression import Expression
from controllers.formulation.program import Program
from controllers.formulation.solver import Solver
from controllers.planning.assets import Assets, Design
from controllers.planning.investment import Investment
from controllers.planning.subproblem import FEASIBLE, Cut, Run, Subproblem
from feeders.model.ports import Floats

_LAST_SECONDS = 2.0  # for the master, which must give some sizes even when time is up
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
    """Minimises capital + Σ θₚ, where each period's cost θₚ lies above all of its cuts."""

    def __init__(self, assets: Assets, subproblems: list[Subproblem], solver: Solver) -> None:
        self._periods, self._program = [item.period for item in subproblems], Program(solver)
        self._seconds = solver.time_limit_seconds
        self.capital_price = self._periods[0].prices.capital_usd
        self._investment = Investment(self._program, assets, self.capital_price)
        self._period_cost = self._program.variables("cost of a period", -np.inf, shape=len(subproblems))
        self._program.cost("operation", self._period_cost)
        self._settings: dict[int, Expression] = {}
        self.settings: dict[int, Floats] = {}
        """The positions last chosen for each period that has handed them over."""

    def add(self, number: int, cut: Cut) -> None:
        period = self._periods[number]
        least = cut.floor + cut.by_size @ self._investment.sizes[period.own]
        if cut.by_setting.any():
            if number not in self._settings:
                self._settings[number] = self._program.variables(
                    "settings", period.settings.lower, period.settings.upper, integer=True
                )
            least += cut.by_setting @ self._settings[number]
        steepest = np.abs(np.append(cut.by_size, cut.by_setting)).max(initial=1e3)  # a penalty's can be huge
        self._program.constrain("cuts", (least - self._period_cost[number]) * (1e3 / steepest) <= 0)

    def solve(self, gap: float, deadline: float) -> tuple[Design, float]:
        """The sizes to try next, and a lower bound on the plan's cost."""
        left = max(deadline - time.monotonic(), _LAST_SECONDS)
        solution = self._investment.solve(gap, min(left, self._seconds))
        self.settings = {number: solution[variables] for number, variables in self._settings.items()}
        return self._investment.read(solution)


def decompose(
    assets: Assets,
    subproblems: list[Subproblem],
    solver: Solver,
    start: Floats,
    penalty: float,
    deadline: float,
    trust: float = np.inf,
    rough: bool = False,
    proof: float = np.inf,
) -> Solution:
    """Searches until the table's gap is proven or the `deadline` (of `time.monotonic`) has passed.

    If the sizes settle further than `trust` from `start`, or no plan is in sight, it returns before the
    taps are made whole. So it does once the bound passes `proof`, which no plan that holds the limits costs,
    and if it has no whole ones by the deadline.
    A `rough` search only improves on `start`, to a gap of 1 % or for a few tries.
    """
    master, target = Master(assets, subproblems, solver), max(assets.table.gap, _ROUGH * rough)
    promoted: set[int] = set()

    def priced(design: Design, runs: list[Run]) -> Solution:
        return Solution(
            design, runs, master.capital_price * design.capital_usd + sum(run.cost for run in runs)
        )

    def cut(number: int, sizes: Floats, settings: Floats | None = None) -> Run:
        run, found = subproblems[number].relaxed(sizes, penalty, settings)
        master.add(number, found)
        return run

    runs, tried = [cut(number, start) for number in range(len(subproblems))], start
    best: Solution | None = None  # with whole positions
    lead: Solution | None = None  # with whole positions only in the promoted periods
    bound, whole = -np.inf, dict[bytes, Solution]()
    standing = priced(assets.design(start), list(runs))
    if rough:
        lead = standing

    def cut_off(lead: Solution) -> Solution:
        """The first tries are wild, so the `start` may be better, if it has the poles that must be built."""
        allowed = not assets.stations or start[assets.poles].any()
        return replace(standing if allowed and standing.cost < lead.cost else lead, bound=bound)

    tries = improved = 0
    while True:
        tries += 1
        design, proven = master.solve(target / 5, deadline)
        bound, late = max(bound, proven), time.monotonic() > deadline or (rough and tries >= _ROUGH_TRIES)
        late |= best is not None and best.feasible and (tries - improved) * len(promoted) > _PATIENCE
        if best and (replace(best, bound=bound).is_within(target) or late):
            return replace(best, bound=bound)
        moved, stalled = not np.array_equal(design.sizes, tried), True
        for number, run in enumerate(runs):
            if lead and time.monotonic() > deadline:
                return replace(best, bound=bound) if best else cut_off(lead)
            settings = master.settings.get(number, run.operation.settings) if number in promoted else None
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
        if best is None and time.monotonic() > deadline:
            return cut_off(lead)
        if subproblems[0].in_order:
            return lead

        sizes, known = lead.design.sizes, lead.design.sizes.tobytes() in whole
        if not known:
            whole[sizes.tobytes()] = priced(lead.design, [item.whole(sizes, penalty) for item in subproblems])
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
