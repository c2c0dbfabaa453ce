"""A solved horizon as setpoints, with what the optimiser expects of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from controllers.formulation.limits import TRUSTED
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
    found, entries = plan.solution, []
    for t, (grid, decisions) in enumerate(zip(problem.grids, found.decisions, strict=True)):
        kvar = dict.fromkeys(problem.context.inverters.members, 0.0)
        for unit, value in zip(problem.layout.units, decisions[problem.layout.kvar].tolist(), strict=True):
            kvar[unit.inverter] += value
        voltage_pu = (grid.base_pu + grid.per_unit @ decisions)[problem.context.limits.terminals]
        deviation = grid.hours * deviation_pu(problem.context, problem.table, voltage_pu)
        told = dict[str, float]()
        for charger, kw in zip(problem.chargers, found.charging_kw[t].tolist(), strict=True):
            name = problem.context.stations[charger.station].name
            told[name] = round(told.get(name, 0.0) + kw * len(charger.poles), 3)
        entries.append(
            Entry(
                _setpoints(problem, plan, t),
                kvar,
                told,
                grid.hours * float(grid.losses.at(decisions - grid.at)),
                deviation,
            )
        )
    return Schedule(entries, {"gap": plan.gap, "objective": found.cost / SCALE})


def _setpoints(problem: Problem, plan: Plan, t: int) -> Setpoints:
    context, found, (first, last) = problem.context, plan.solution, problem.table.curve_ends_pu
    taps, capacitors = context.named(
        problem.layout.positions(found.decisions[t], problem.horizon.start.positions)
    )
    vehicle_kw: dict[str, list[float | None]] = {}
    for charger, kw in zip(problem.chargers, found.charging_kw[t].tolist(), strict=True):
        station = context.stations[charger.station]
        powers = vehicle_kw.setdefault(station.name, [None] * station.pole_count)
        for pole in charger.poles:
            powers[pole] = min(max(kw, 0.0), charger.kw)
    return Setpoints(
        taps=taps,
        capacitors=capacitors,
        droop={name: Droop((first, *band, last), share=1.0) for name, band in found.bands_pu.items()},
        storage_kw={
            x.name: kw for x, kw in zip(problem.batteries, found.storage_kw[t].tolist(), strict=True)
        },
        firm_pv_kw={x.name: float(x.firm_pv_kw[t]) for x in problem.batteries if x.firm_pv_kw is not None},
        vehicle_kw=vehicle_kw,
        degraded="; ".join(_shortcomings(problem, plan, t)),
    )


def _shortcomings(problem: Problem, plan: Plan, t: int) -> Iterator[str]:
    found, rows, names = plan.solution, problem.grids[t].rows, problem.context.limits.names
    told: set[int] = set()
    for tier in rows.tiers:
        short = set(
            rows.limit[rows.slopes @ found.decisions[t] + tier.margin > rows.headroom + TRUSTED].tolist()
        )
        if new := [names[limit] for limit in sorted(short - told)]:
            yield f"{tier.shortcoming} at {some(new, 'limit')}"
        told |= short
    for battery, held_kwh in zip(problem.batteries, found.held_kwh[t], strict=True):
        if not battery.wanted_kwh[0, t] - 1e-3 <= held_kwh <= battery.wanted_kwh[1, t] + 1e-3:
            yield f"the margin for the PV's error does not fit in the battery of {battery.name}"
    if t == 0 and found.off_curve:
        yield "an inverter cannot stay on its curve, so its vars are not as planned"
    if t == 0 and plan.gap > problem.table.gap + 1e-6:
        yield f"the solver ran out of time at a gap of {plan.gap:.2%}"
    if t == 0 and not plan.agrees:
        yield f"the nonlinear flow differs from the linear model by {plan.error_pu:.1e} pu"
