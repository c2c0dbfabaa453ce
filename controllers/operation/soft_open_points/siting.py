"""Where to build converters, and how large: equations 22 to 51, by a master problem and two subproblems.

The master chooses sites, sizes and the days to give up. The paper's subproblem finds the distribution that
weighs those days most. The cones, which the open solvers cannot hold beside binaries, are a second
subproblem, whose cuts bind every day at once.
"""

import math
import time
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from controllers.formulation.program import Program
from controllers.formulation.solver import Outcome, Solver
from controllers.operation.soft_open_points.defence import Defence
from controllers.progress import Progress, show_bounds
from controllers.uncertainty.wasserstein import worst_distribution
from feeders.errors import JobError
from feeders.model.ports import Bools, Floats
from scenarios.attacks.station_surges import Surges
from scenarios.schema.plan_table import PlanTable

_CUTS_A_ROUND = 4
_STEP_KVA = 0.1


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


def distances_kw(defence: Defence, surges: Surges) -> Floats:
    """Between days, by the power that each station's attack draws in the period with most trouble."""
    counts = np.bincount([x.period for x in defence.troubles], [len(x.days) for x in defence.troubles], 1)
    forced_kw = surges.forced_kw[:, counts.argmax()]
    return np.asarray(cdist(forced_kw, forced_kw))


class Master:
    """The first converters are the scenario's own, whose sizes are fixed; the last `count` are candidates."""

    def __init__(
        self, solver: Solver, table: PlanTable, most_kva: Floats, count: int, days: int, risk: float
    ) -> None:
        self._risk, self._allowed, self._own = risk, math.floor(round(risk * days, 9)), len(most_kva) - count
        self._program = program = Program(solver)
        self._most_kva, own = most_kva, np.arange(len(most_kva)) < self._own
        self._kva = program.variables("kVA", most_kva * own, most_kva)
        built = program.variables("is built", 0, 1, count, integer=True)
        program.constrain("only what is built", self._kva[~own] <= most_kva[~own] * built)
        program.cost("capital", table.site_usd * built + 2 * table.kva_usd * self._kva[~own])
        self._lost = program.variables("day is given up", 0, 0, days, integer=True)
        """A day may be given up only once a cut has put it at stake."""
        self._given_up = np.zeros(days, bool)
        self.add_distribution(np.full(days, 1 / days))

    def add_cut(self, per_kva: Floats, need: Floats) -> None:
        """Only so many days are given up, so the need of the next is always met: big-M is that small."""
        floor = float(max(np.sort(need)[-1 - self._allowed], -1e-6))
        offered, beyond = per_kva @ self._kva, need > floor
        lost = self._lost[beyond]
        self._program.bound(lost, self._given_up[beyond], 1)
        self._program.constrain(
            "cuts", offered >= floor, offered + (need[beyond] - floor) * lost >= need[beyond]
        )

    def give_up(self, days: Bools) -> None:
        self._given_up |= days
        self._program.bound(self._lost[days], 1, 1)

    def add_distribution(self, weights: Floats) -> None:
        days = len(weights)
        self._program.constrain("chance", days * weights @ self._lost <= days * self._risk + 1e-6)

    def solve(self, seconds: float, gap: float) -> tuple[Floats | None, Bools, Outcome]:
        solution = self._program.solve(gap, seconds=seconds)
        if not solution.found:
            return None, self._given_up, solution.outcome
        sizes = solution[self._kva] * np.append(np.ones(self._own), solution["is built"])
        sizes = np.minimum(np.ceil(sizes / _STEP_KVA - 1e-4) * _STEP_KVA, self._most_kva).round(6) + 0.0
        sizes[: self._own] = self._most_kva[: self._own]
        return sizes, solution[self._lost] > 0.5, solution.outcome


def site(
    defence: Defence,
    distances: Floats,
    table: PlanTable,
    risk: float,
    radius_kw: float,
    progress: Progress | None,
) -> Siting:
    """With no `risk` it is the robust plan, and with no radius the plain chance-constrained one."""
    context, count, started = defence.context, len(table.ties), time.perf_counter()
    master, exact = Master(context.solver, table, context.units.kva, count, defence.days, risk), True
    plan = Siting("infeasible", context.units.kva[-count:], np.zeros(defence.days, bool))
    while (left := table.time_limit_seconds - (time.perf_counter() - started)) > 0:
        sizes, lost, outcome = master.solve(min(left, context.solver.time_limit_seconds), table.gap)
        if outcome.status == "infeasible":
            plan.exact = exact
            return plan
        if sizes is None:
            if outcome.status == "time-limit" and left <= context.solver.time_limit_seconds:
                break
            raise JobError(
                f"The solver ended with status {outcome.status} on the plan's master problem, "
                f"with controller.time_limit_seconds = {context.solver.time_limit_seconds:g}."
            )
        plan.costs_usd.append(outcome.bound or outcome.objective or 0.0)
        show_bounds(progress, len(plan.costs_usd), plan.costs_usd[-1])
        weights = worst_distribution(lost.astype(float), distances, radius_kw)
        if float(weights @ lost) > risk + 1e-6 / defence.days + 1e-9:
            master.add_distribution(weights)
            plan.distributions += 1
            continue
        held, cuts = defence.with_converters(sizes, ~lost, _CUTS_A_ROUND)
        for cut in cuts:
            master.add_cut(cut.per_kva, defence.need(cut))
        plan.cuts += len(cuts)
        if (held | lost).all():
            proven = outcome.status == "optimal" and exact
            plan.status = "optimal" if proven else "feasible"
            plan.kva, plan.given_up = sizes[-count:], lost
            plan.worst_risk, plan.gap = float(weights @ lost), outcome.gap
            return plan
        if not cuts:  # the relaxation is not tight on these days, or has no solution, so nothing is proven
            master.give_up(~(held | lost))
            exact = False
    raise JobError(f"No plan was found within plan.time_limit_seconds = {table.time_limit_seconds:g}.")
