"""Plans of soft open points, judged by the paper's confidence: days on which every attack is held."""

import time
from typing import Any

import numpy as np

from controllers.operation.soft_open_points.defence import Defence
from controllers.operation.soft_open_points.siting import Siting, distances_kw, site
from cosim.ensemble.campaign import Machines
from cosim.ensemble.pool import Pool, Task
from cosim.jobs.plans.outcome import begin, plan_result
from cosim.loading import unchecked
from cosim.results.result import Result
from feeders.errors import InputError
from scenarios.attacks.station_surges import draw_surges
from scenarios.days.key import DayKey
from scenarios.devices.equipment import two_ends
from scenarios.schema.plan_table import PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.intervals import clopper_pearson

DEFAULT_SAMPLES = 1000


def solve(scenario: Scenario, controller: str | None, days: int | None, machines: Machines) -> Result:
    head, problem, table = begin(scenario, controller, "soft-open-points")
    options, world, started = problem.controller, _with_candidates(problem, table), time.perf_counter()
    radius_kw = options.radius_in_kw("A plan of soft open points") if table.risk_model == "dro" else 0.0
    if radius_kw == "auto":
        raise InputError('A plan of soft open points needs a number for controller.radius_kw, not "auto".')
    keys = [
        DayKey("training", day, options.training_set) for day in range(options.samples or DEFAULT_SAMPLES)
    ]
    surges = draw_surges(world, keys)
    drawn = time.perf_counter()
    defence, risk = Defence(world, surges), options.risk * (table.risk_model != "robust")
    plan = site(defence, distances_kw(defence, surges), table, risk, radius_kw, machines.progress)
    seconds = time.perf_counter() - drawn
    built = _with_converters(problem, table, plan.kva.tolist()).model_copy(update={"plan": None})
    decisions: list[dict[str, Any]] = [
        {
            "name": x.name,
            "bus": x.buses[0],
            "other_bus": x.buses[1],
            "kva": x.kva,
            "cost_usd": _usd(table, x.kva),
        }
        for x in built.converter[len(problem.converter) :]
    ]
    why, cost_usd = _why(defence, plan, table), sum(x["cost_usd"] for x in decisions)
    figures = {
        "status": plan.status,
        "gap": plan.gap,
        "objective": cost_usd,
        "objective_unit": "$",
        "cost_usd": cost_usd,
        "decisions": decisions,
        "built": "; ".join(f"{x['kva']:,.0f} kVA from {x['bus']} to {x['other_bus']}" for x in decisions)
        or "nothing",
        "why": why,
        "samples": len(keys),
        "radius_kw": radius_kw,
        "days_given_up": int(plan.given_up.sum()),
        "worst_probability": plan.worst_risk,
        **_test(built, table.test_days if days is None else days, table.tests, machines),
        "rounds": len(plan.costs_usd),
        "bounds": [{"lower": usd, "upper": None} for usd in plan.costs_usd],
        "distributions": plan.distributions,
        "cuts": plan.cuts,
        "solver_seconds": defence.context.solver_seconds,
        "sampling_seconds": drawn - started,
        "planning_seconds": seconds,
    }
    warnings = [*world.warnings, *([why] if why and plan.status == "infeasible" else [])]
    warnings += ["The plan holds, but is not proven to be the cheapest."] * (plan.status == "feasible")
    if loose := figures.get("loose_cases"):
        warnings.append(f"In {loose:,} test cases the relaxation was not tight. They count as not held.")
    return plan_result(head, problem, World(built), figures, warnings)


def _usd(table: PlanTable, kva: float) -> float:
    return table.site_usd + 2 * table.kva_usd * kva


def _with_converters(problem: Scenario, table: PlanTable, sizes_kva: list[float]) -> Scenario:
    shares = {"loss_share": table.loss_share, "var_share": table.var_share}
    new = [
        {"buses": list(x), "kva": kva, **shares} for x, kva in zip(table.ties, sizes_kva, strict=True) if kva
    ]
    return unchecked(problem, {"converter": [*(x.model_dump(mode="json") for x in problem.converter), *new]})


def _with_candidates(problem: Scenario, table: PlanTable) -> World:
    if not (table.ties and table.max_kva and problem.station):
        raise InputError(
            f"{problem.name}: a plan of soft open points needs a station to attack, "
            'plan.max_kva above 0, and candidates, as in plan.ties = [["31", "38"]].'
        )
    feeder = World(problem).feeder
    for index, tie in enumerate(table.ties):
        try:
            two_ends(feeder, tie)
        except InputError as error:
            raise InputError(f"{problem.name}: plan.ties.{index} = {list(tie)}: {error}") from None
    return World(_with_converters(problem, table, [table.max_kva] * len(table.ties)))


def _why(defence: Defence, plan: Siting, table: PlanTable) -> str | None:
    if plan.status != "infeasible":
        return None if plan.kva.any() else "The attacks are held often enough without a new converter."
    held, _ = defence.with_converters(defence.context.units.kva)
    limits = ", ".join(defence.unheld) or "the limits"
    verdict = (
        "are not enough" if plan.exact else "may not be enough: on some days the relaxation is not tight"
    )
    return (
        f"The candidates {verdict}. "
        f"With every tie at plan.max_kva = {table.max_kva:g}, they hold "
        f"{held.sum():,} of {len(held):,} training days. What fails first is {limits}. "
        "Add a tie near that, or allow more risk. The figures are those of all the candidates at full size."
    )


def _test(built: Scenario, days: int, tests: int, machines: Machines) -> dict[str, Any]:
    if not days:
        return {"scenario_confidence": None}
    tasks = [Task(held_days, (built, built.day + k * days, days)) for k in range(tests)]
    with Pool(machines.workers, machines.scheduler) as pool:
        counts = []
        for result in pool.map(tasks):
            counts.append(result)
            if machines.progress:
                machines.progress("Tests", len(counts), tests)
    held, bare, loose = np.transpose(counts)
    low, high = clopper_pearson(int(held.sum()), days * tests)
    return {
        "days": days * tests,
        "scenario_confidence": float(held.mean() / days),
        "scenario_confidence_low": low,
        "scenario_confidence_high": high,
        "lowest_test_confidence": float(held.min() / days),
        "unprotected_confidence": float(bare.mean() / days),
        "loose_cases": int(loose.sum()),
        "tests": [
            {"test": k + 1, "scenario_confidence": a / days, "unprotected_confidence": b / days}
            for k, (a, b, _) in enumerate(counts)
        ],
    }


def held_days(built: Scenario, first: int, days: int) -> tuple[int, int, int]:
    """With the converters and without any, and the cases in which the relaxation was not tight."""
    world = World(built)
    defence = Defence(world, draw_surges(world, [DayKey("test", first + day) for day in range(days)]))
    return (
        int(defence.with_converters(world.units.kva)[0].sum()),
        int(defence.with_nothing().sum()),
        defence.loose,
    )
