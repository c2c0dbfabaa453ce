"""Where to build converters, and how large: equations 22 to 51, by a master problem and two subproblems.

The master chooses sites, sizes and the days to give up. The paper's subproblem finds the distribution that
weighs those days most. The cones, which the open solvers cannot hold beside binaries, are a second
subproblem, whose cuts bind every day at once.
"""

import math
import time
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from scipy.spatial.distance import cdist

from controllers.formulation.algebra import dot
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

    def __init__(self, table: PlanTable, most_kva: Floats, count: int, days: int, risk: float) -> None:
        self.risk, self.allowed, self._own = risk, math.floor(round(risk * days, 9)), len(most_kva) - count
        self.model = model = pyo.ConcreteModel()
        self._most_kva = most_kva
        model.kva = pyo.Var(
            range(len(most_kva)), bounds=lambda _, k: (most_kva[k] * (k < self._own), most_kva[k])
        )
        model.built = pyo.Var(range(self._own, len(most_kva)), domain=pyo.Binary)
        model.lost = pyo.Var(range(days), domain=pyo.Binary)
        model.rows = pyo.ConstraintList()
        for k, built in model.built.items():
            model.rows.add(model.kva[k] <= most_kva[k] * built)
        model.cost = pyo.Objective(
            expr=sum(table.site_usd * x + 2 * table.kva_usd * model.kva[k] for k, x in model.built.items())
        )
        self._at_stake = np.zeros(days, bool)
        self._weights = [np.full(days, 1 / days)]

    def add_cut(self, per_kva: Floats, need: Floats) -> None:
        """At most `allowed` days are given up, so the need of the next is always met: big-M is that small."""
        model, floor = self.model, float(max(np.sort(need)[-1 - self.allowed], -1e-6))
        offered = dot(per_kva + 1e-12, list(model.kva.values()))
        model.rows.add(offered >= floor)
        for day in np.flatnonzero(need > floor).tolist():
            model.rows.add(offered + (need[day] - floor) * model.lost[day] >= need[day])
            self._at_stake[day] = True

    def give_up(self, days: Bools) -> None:
        for day in np.flatnonzero(days).tolist():
            self.model.rows.add(self.model.lost[day] == 1)
        self._at_stake |= days

    def add_distribution(self, weights: Floats) -> None:
        self._weights.append(weights)

    def solve(self, solver: Solver, seconds: float, gap: float) -> tuple[Floats | None, Bools, Outcome]:
        model, lost = self.model, list(self.model.lost.values())
        model.del_component("chance")
        model.chance = pyo.ConstraintList()
        for weights in self._weights if self._at_stake.any() else ():
            model.chance.add(
                dot(len(lost) * (weights + 1e-12) * self._at_stake, lost) <= len(lost) * self.risk + 1e-6
            )
        outcome = solver.solve(model, gap, seconds=min(seconds, solver.time_limit_seconds))
        if not outcome.found:
            return None, ~self._at_stake, outcome
        sizes = np.array([x.value or 0.0 for x in model.kva.values()])
        sizes[self._own :] *= [bool(x.value) for x in model.built.values()]
        sizes = np.minimum(np.ceil(sizes / _STEP_KVA - 1e-4) * _STEP_KVA, self._most_kva).round(6) + 0.0
        sizes[: self._own] = self._most_kva[: self._own]
        return sizes, np.array([bool(x.value) for x in lost]) & self._at_stake, outcome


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
    master, exact = Master(table, context.units.kva, count, defence.days, risk), True
    plan = Siting("infeasible", context.units.kva[-count:], np.zeros(defence.days, bool))
    while (left := table.time_limit_seconds - (time.perf_counter() - started)) > 0:
        sizes, lost, outcome = master.solve(context.solver, left, table.gap)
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
            plan.kva, plan.given_up, plan.worst_risk, plan.gap = (
                sizes[-count:],
                lost,
                float(weights @ lost),
                outcome.gap,
            )
            return plan
        if (
            not cuts
        ):  # the relaxation is not tight on these days, or has no solution, so nothing can be proven
            master.give_up(~(held | lost))
            exact = False
    raise JobError(f"No plan was found within plan.time_limit_seconds = {table.time_limit_seconds:g}.")
