"""Plans of each period's switch states."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from controllers.context import DEFAULT_SAMPLES, Context
from controllers.operation.two_stage.box import Box
from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.generation import Generated, generate, reweighing
from controllers.operation.two_stage.purchase import Purchase
from controllers.operation.two_stage.topologies import RadialTopologies
from cosim.ensemble.campaign import Machines
from cosim.jobs.plans.outcome import begin, in_closed_loop, on_workers, plan_result
from cosim.loading import unchecked
from cosim.results.result import Result
from feeders.model.ports import Floats
from scenarios.charging.sessions import draw_sessions
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.schema.fields import clock_text
from scenarios.schema.plan_table import PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.world import World

_UNFORESEEN_SHARE, _UNFORESEEN_KWH = 0.1, 1.0


def solve(scenario: Scenario, controller: str | None, days: int | None, machines: Machines) -> Result:
    head, problem, table = begin(scenario, controller, "two-stage")
    options, world, started, way = problem.controller, World(problem), time.perf_counter(), table.risk_model
    known = VehicleDays(Context(world), options.samples or DEFAULT_SAMPLES, table.objective == "losses")
    topologies = RadialTopologies(known, table.max_trees, table.switch_usd)
    cases = [known.forecast()] if way == "deterministic" else known.sampled()
    samples = len(cases)
    adversary, radius_kw = reweighing(
        cases,
        options.radius_in_kw("A plan of switching") if way == "dro" else 0.0,
        table.radius_confidence,
        table.radius_distance or ("largest" if problem.format_version == 1 else "mean"),
    )
    buyer = _buyer(known, topologies, table) if table.buy_ahead and table.objective != "losses" else None
    if way == "robust":
        adversary = Box(topologies, cases, known.table.max_shed)
    with on_workers(machines) as mapper:
        solver = known.context.solver
        found = generate(topologies, cases, adversary, table, solver, mapper, machines.progress, buyer)
    seconds, opened = (
        time.perf_counter() - started,
        [topologies.opened[k] for k in topologies.states(found.chosen)],
    )
    keys = {
        "controller.two_stage.open": opened,
        "controller.two_stage.bought_kw": None
        if found.bought_kw is None
        else found.bought_kw.round(3).tolist(),
        "controller.two_stage.period_minutes": problem.time.dispatch_minutes,
    }
    built = unchecked(problem, keys).model_copy(update={"plan": None})
    spells = [t for t in range(len(opened)) if not t or opened[t] != opened[t - 1]]
    hours, costs = known.hours, [x.cost for x in found.dispatches[:samples]]
    first_usd = topologies.first_cost(found.chosen)
    purchase = {} if found.bought_kw is None else _purchase(known, found, found.bought_kw)
    first_usd += purchase.get("bought_usd", 0.0)
    losses_kwh = float(hours @ [x.losses_kw for x in topologies.placed(found.chosen)])
    shed_kwh = float(hours @ found.mean(lambda x: x.decisions.shed_kw.sum(1) + x.decisions.unmet_kw.sum(1)))
    figures = {
        "status": found.status,
        "gap": found.gap,
        "proven": topologies.complete and way != "robust" and found.status == "optimal",
        "objective": found.upper,
        "objective_unit": "kWh" if table.objective == "losses" else "$",
        "cost_usd": found.upper - losses_kwh * (table.objective == "losses"),
        "decisions": [
            {"name": f"From {clock_text(m)}", "minute": m, "open": ", ".join(opened[t])}
            for t, m in zip(spells, known.begins[spells].tolist(), strict=True)
        ],
        "built": f"open {', '.join(opened[0]) or 'nothing'}"
        + f" at first, then {len(spells) - 1} change{'s' * (len(spells) > 2)}" * (len(spells) > 1),
        "samples": samples,
        "radius_kw": radius_kw,
        "trees": len(topologies.flows),
        "switch_operations": int(np.abs(np.diff(topologies.closed(found.chosen), axis=0)).sum()),
        "losses_kwh": losses_kwh,
        "shed_kwh": shed_kwh,
        **({} if table.objective == "losses" else _sample_costs(costs, first_usd)),
        **purchase,
        "by_period": _by_period(known, topologies, found),
        "rounds": len(found.bounds),
        "bounds": found.bounds,
        "solver_seconds": found.solver_seconds,
        "planning_seconds": seconds,
    }
    if found.mean(lambda x: x.decisions.excess_percent.ravel()).max() > 1e-3:
        figures["why"] = (
            "On some days no dispatch keeps the limits' margins, and the cost holds a penalty for it."
        )
    tested = in_closed_loop(built, table.test_days if days is None else days, machines)
    if tested:
        figures["unseen_days_usd"] = tested.days["own.cost_usd"].tolist()
    if table.model_days and table.objective != "losses":
        modelled = first_usd + _unseen_costs(world, known, topologies, found, table.model_days)
        figures |= {"unseen_model_usd": float(modelled.mean()), "unseen_model_days_usd": modelled.tolist()}
    warnings = [*world.warnings, *_doubts(topologies, found, way), *filter(None, [figures.get("why")])]
    warnings += _unforeseen_shedding(known, shed_kwh, tested.days) if tested else []
    warnings += ["With the objective `losses`, nothing is bought ahead."] * (table.buy_ahead and not buyer)
    return plan_result(head, problem, World(built), figures, map(str, warnings), tested)


def _buyer(known: VehicleDays, topologies: RadialTopologies, table: PlanTable) -> Purchase:
    """Its search starts from what the forecast would draw."""
    known.refuse_cheap_imbalance()
    case = known.forecast()
    [free] = topologies.dispatches(topologies.start, [case])
    start_kw = case.substation_kw(topologies.placed(topologies.start)) + free.change_kva.real.sum(axis=1)
    return Purchase(topologies, start_kw, table)


def _purchase(known: VehicleDays, found: Generated, bought_kw: Floats) -> dict[str, float]:
    return {
        "bought_kwh": float(known.hours @ bought_kw),
        "bought_usd": float(known.hours * known.recourse.prices.energy @ bought_kw),
        "imbalance_kwh": float(known.hours @ found.mean(lambda x: x.imbalance_kw)),
    }


def _unseen_costs(
    world: World, known: VehicleDays, topologies: RadialTopologies, found: Generated, count: int
) -> Floats:
    """The paper's measure: the second stage of each test day, with that whole day known to it."""
    keys, steps = [DayKey("test", day) for day in range(count)], slice(0, world.scenario.time.steps)
    demand = known.means(draw_days(world, keys, world.scenario.attack, known.idle).demand_kva(world, steps))
    days = zip(demand, known.envelopes_of(draw_sessions(world, keys), count), strict=True)
    cases = [replace(known.case(*day), bought_kw=found.bought_kw) for day in days]
    return np.array([x.cost for x in topologies.dispatches(found.chosen, cases)])


def _sample_costs(costs: list[float], first_usd: float) -> dict[str, float]:
    return {"mean_usd": first_usd + float(np.mean(costs)), "worst_sample_usd": first_usd + max(costs)}


def _by_period(known: VehicleDays, topologies: RadialTopologies, found: Generated) -> dict[str, Any]:
    """Means under the worst weights."""
    closed, generators = topologies.closed(found.chosen).astype(int), len(known.context.units.generator_ports)
    series = {
        "minute": known.begins,
        **({} if found.bought_kw is None else {"bought_kw": found.bought_kw}),
        "generators_kw": found.mean(lambda x: x.decisions.resources[:, :generators].sum(axis=1)),
        "charging_kw": found.mean(lambda x: x.decisions.charge_kw.sum(axis=1)),
        "fed_back_kw": found.mean(lambda x: x.decisions.feed_kw.sum(axis=1)),
        "shed_kw": found.mean(lambda x: x.decisions.shed_kw.sum(axis=1)),
        **{f"{name}.closed": x for name, x in zip(topologies.names, closed.T, strict=True) if np.ptp(x)},
    }
    return {key: (values.round(3) + 0).tolist() for key, values in series.items()}


def _unforeseen_shedding(known: VehicleDays, planned_kwh: float, days: pd.DataFrame) -> Iterator[str]:
    billed_usd, price = (days["own.shed_usd"] + days["own.unmet_usd"]).mean(), known.table.shed_usd_per_kwh
    if price and billed_usd / price > (1 + _UNFORESEEN_SHARE) * planned_kwh + _UNFORESEEN_KWH:
        yield (
            f"On the test days the controller shed or left uncharged {billed_usd / price:,.1f} kWh a day, "
            f"where the plan foresaw {planned_kwh:z,.1f}. The plan knows each day in advance. The controller "
            "does not, and it sheds to keep any margin for its forecast's error."
        )


def _doubts(topologies: RadialTopologies, found: Generated, way: str | None) -> Iterator[str]:
    if way == "robust":
        yield "The worst day in the box is found by a heuristic, so the upper bound is not proven."
    if not topologies.complete:
        yield (
            f"Only {len(topologies.flows)} radial states took part: of those found, the "
            "ones that converge and lose "
            "least at the peak. So the lower bound is not proven for all. See plan.max_trees."
        )
    if found.status != "optimal":
        yield f"The search stopped at a gap of {found.gap:.2%}."
