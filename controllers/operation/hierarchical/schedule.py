"""A solved horizon as setpoints, with what the optimiser expects of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from controllers.formulation.limits import TRUSTED
from controllers.formulation.relaxation.lexicographic import beyond_help_reason, is_beyond_help
from controllers.interface import Droop, Setpoints
from controllers.operation.hierarchical.grid import SCALE, deviation_pu
from controllers.operation.hierarchical.problem import Problem
from controllers.operation.hierarchical.search import Plan
from feeders.errors import some


@dataclass(frozen=True, eq=False)
class Entry:
    """One period."""

    setpoints: Setpoints
    kvar: dict[str, float]
    vehicle_kw: dict[str, float]
    """What each station's vehicles are told to take."""
    losses_kwh: float
    deviation_pu_hours: float


@dataclass(frozen=True, eq=False)
class Schedule:
    entries: list[Entry]
    figures: dict[str, Any]


def schedule_of(problem: Problem, plan: Plan) -> Schedule:
    entries = [_entry(problem, plan, t) for t in range(len(problem.grids))]
    figures = {"gap": plan.gap, "objective": plan.solution.cost / SCALE, "size": plan.solution.size}
    return Schedule(entries, figures)


def _entry(problem: Problem, plan: Plan, t: int) -> Entry:
    context, found, grid, (first, last) = (
        problem.context,
        plan.solution,
        problem.grids[t],
        problem.table.curve_ends_pu,
    )
    decision, network = problem.devices.decision(found.decisions[t]), grid.network
    setpoints = decision.setpoints(
        kvar={},  # the curves give them
        droop={
            name: Droop((first, *band, last), share=float(height))
            for (name, band), height in zip(found.bands_pu.items(), problem.heights[t], strict=True)
        },
        firm_pv_kw={name: float(kw[t]) for name, kw in problem.firm_pv.kw.items()},
        firm_pv_share=problem.firm_pv.share,
        vehicle_kw=(vehicle_kw := problem.vehicles.vehicle_kw(found.charger_kw[t])),
        degraded="; ".join(_shortcomings(problem, plan, t)),
    )
    kvar, voltage_pu = decision[problem.vars.name], network.voltage_pu(decision.vector)
    return Entry(
        setpoints,
        {name: float(kvar[problem.owner == k].sum()) for k, name in enumerate(context.inverters.members)},
        {name: round(sum(kw or 0.0 for kw in poles), 3) for name, poles in vehicle_kw.items()},
        grid.hours * float(network.losses.at(decision.vector - network.at)),
        grid.hours * deviation_pu(context, problem.table, voltage_pu[context.limits.terminals]),
    )


def _shortcomings(problem: Problem, plan: Plan, t: int) -> Iterator[str]:
    found, limits, names = plan.solution, problem.grids[t].limits, problem.context.limits.names
    spare = limits.headroom + TRUSTED - limits.slopes @ found.decisions[t]
    told: set[int] = set()
    for tier in limits.tiers:
        short = set(limits.limit[tier.margin > spare].tolist())
        if new := [names[limit] for limit in sorted(short - told)]:
            yield f"{tier.shortcoming} at {some(new, 'limit')}"
        told |= short
    helped = set(limits.limit[(limits.tiers[-1].margin > spare) & ~is_beyond_help(limits)].tolist())
    if told - helped:
        yield beyond_help_reason([names[limit] for limit in sorted(told - helped)])
    ranges = zip(
        problem.context.storage.names, found.stored_kwh[t], *problem.firm_pv.wanted_kwh[:, t], strict=True
    )
    for name, stored_kwh, low, high in ranges:
        if not low - 1e-3 <= stored_kwh <= high + 1e-3:
            yield f"the margin for the PV's error does not fit in the battery of {name}"
    if t == 0 and found.off_curve:
        yield "an inverter cannot stay on its curve, so its vars are not as planned"
    if t == 0 and plan.gap > problem.table.gap + 1e-6:
        yield f"the solver ran out of time at a gap of {plan.gap:.2%}"
    if t == 0 and not plan.agrees:
        yield f"the nonlinear flow differs from the linear model by {plan.error_pu:.1e} pu"
