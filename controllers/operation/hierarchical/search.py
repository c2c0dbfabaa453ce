"""Solves the global problem to its gap, and until the nonlinear feeder agrees with it.

The hull of all curves gives a bound, and a descent gives curves and a first solution. That is usually within
the gap. Fixed curves get their bound period by period instead. Only if a gap is left does the solver search
the whole MILP, from there.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from controllers.formulation.solver.matrices import ABSOLUTE_GAP
from controllers.operation.hierarchical.curves import (
    Band,
    ChosenCurves,
    Curves,
    GivenCurves,
    candidates_pu,
    narrowest,
)
from controllers.operation.hierarchical.descent import Descent
from controllers.operation.hierarchical.problem import Optimum, Problem
from feeders.errors import JobError
from feeders.model.ports import Floats
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.droop import DroopLaw

_ROUNDS = 4
_LIFTED_STARTS = 5
_AGREED_PU = 2e-4


@dataclass(frozen=True, eq=False)
class Plan:
    solution: Optimum
    gap: float
    """On the last linearisation."""
    error_pu: float
    """Of its voltages, against the nonlinear flow with the curves live."""

    @property
    def agrees(self) -> bool:
        return self.error_pu <= 5 * _AGREED_PU


def search(problem: Problem) -> Plan:
    relaxed = _relaxed(problem)
    problem.linearise(relaxed.decisions)
    decisions, free = _relaxed(problem).decisions, problem.table.curves == "optimised"
    descents = _starts(problem, decisions) if free else [Descent(problem, decisions, relaxed.bands_pu)]
    guess = min(descents, key=lambda descent: descent.improve(free))
    decisions, bands, plan = guess.decisions, guess.bands_pu, None
    for _ in range(_ROUNDS):
        problem.linearise(decisions)
        out_of_time = plan is not None and plan.solution.outcome.status == "time-limit"
        found, bound = _solve(problem, decisions, bands, 1.0 if out_of_time else problem.table.gap)
        found = _with_ties_broken(problem, found)
        plan = Plan(found, max(found.cost - bound, 0) / max(abs(found.cost), 1e-9), _error_pu(problem, found))
        if plan.error_pu <= _AGREED_PU or (out_of_time and plan.agrees):
            break
        decisions, bands = found.decisions, found.bands_pu
    assert plan is not None
    return plan


def _starts(problem: Problem, decisions: Floats) -> list[Descent]:
    """From curves that inject nothing, some, and all they can.

    A high dead band may ask for more vars than the noon sun leaves room for. A descent then lowers the band
    for the whole day, though raising the taps for those hours may cost far less. So in further starts the
    settings move first.
    """
    grid, names = candidates_pu(problem.table).tolist(), problem.context.inverters.members

    def beginning_at(places: Iterable[int]) -> list[Descent]:
        bands = ((grid[k], grid[-1]) for k in dict.fromkeys(places))
        return [Descent(problem, decisions, dict.fromkeys(names, band)) for band in bands]

    last = len(grid) - 1
    plain = beginning_at((0, 2 * len(grid) // 3, last))
    if not plain[-1].passes_a_rating:
        return plain
    upper_half = np.linspace(min(last // 2 + 1, last), last, _LIFTED_STARTS).round().astype(int).tolist()
    lifted = [descent for descent in beginning_at(upper_half) if descent.passes_a_rating]
    for descent in 2 * lifted:  # one call moves a tap by eight steps at most
        descent.improve(bands_too=False)
    return plain + lifted


def _with_ties_broken(problem: Problem, found: Optimum) -> Optimum:
    if problem.table.curves == "fixed":
        return found
    voltage_pu = problem.base_pu + (problem.voltage_slopes * found.decisions[:, None]).sum(axis=2)
    bands = {
        name: narrowest(problem.table, band, voltage_pu[:, problem.owner == k])
        for k, (name, band) in enumerate(found.bands_pu.items())
    }
    return replace(found, bands_pu=bands)


def _relaxed(problem: Problem) -> Optimum:
    table = problem.table
    if table.curves == "optimised":
        return problem.solve(Curves(table), None)
    bands = dict.fromkeys(problem.context.inverters.members, table.dead_band_pu)
    return problem.solve(GivenCurves(table, bands), None)


def _solve(problem: Problem, decisions: Floats, bands: dict[str, Band], gap: float) -> tuple[Optimum, float]:
    """A solution, and a bound on the cost of any."""
    table, relaxed = problem.table, _relaxed(problem)
    reached = [(grid.priced["limits"], at) for grid, at in zip(problem.grids, relaxed.decisions, strict=True)]
    if any((limits.excess(at) > 1e-6).any() for limits, at in reached):
        for limits, at in reached:
            limits.forgive(at)
        relaxed = _relaxed(problem)
    guess, free = Descent(problem, decisions, bands), table.curves == "optimised" and bool(bands)
    guess.improve(free)
    for grid, at in zip(problem.grids, guess.decisions, strict=True):
        grid.expect(at)
    given, bound = GivenCurves(table, guess.bands_pu), relaxed.cost
    found = problem.solve(given, 1.0, guess.decisions, None if free else gap)
    if not free:
        bound = max(found.outcome.bound or -np.inf, bound)
    if found.cost - bound <= gap * abs(found.cost) + ABSOLUTE_GAP:
        return found, bound
    whole = problem.solve(ChosenCurves(table, guess.bands_pu) if free else given, gap, found.decisions)
    best = whole if whole.cost < found.cost else replace(found, outcome=whole.outcome)
    return best, max(whole.outcome.bound or -np.inf, bound)


def _error_pu(problem: Problem, found: Optimum) -> float:
    context, errors = problem.context, []
    inverters, (first, last) = context.inverters, problem.table.curve_ends_pu
    knots = np.zeros((4, len(inverters.ports)))
    for name, span in inverters.members.items():
        knots[:, span] = np.array([first, *found.bands_pu[name], last])[:, None]
    by_entry = (problem.full_kvar / problem.vars.kva) @ problem.vars.phases * inverters.kva
    for grid, forecast, decisions, full_kvar in zip(
        problem.grids, problem.horizon.forecasts, found.decisions, by_entry, strict=True
    ):
        decision = problem.devices.decision(decisions)
        demand = decision.applied(forecast.mean_kva)
        law = DroopLaw(
            inverters.ports,
            0 * inverters.kva,
            knots,
            full_kvar,
            inverters.spare_kvar(inverters.through_kw(demand)),
        )
        flow = solve_batch(context.network, decision.positions, demand[None], law)
        if not flow.converged.all():
            raise JobError("the chosen schedule does not converge on the nonlinear flow")
        errors.append(np.abs(flow.voltage_pu[0] - grid.network.voltage_pu(decisions)).max())
    return float(max(errors))
