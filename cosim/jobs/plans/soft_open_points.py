"""Plans of soft open points, judged by the days that they hold, before and after re-dispatch."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.operation.soft_open_points.defence import Defence
from controllers.operation.soft_open_points.first_step import held_from_first_step
from controllers.operation.soft_open_points.siting import Siting, distances_kw, site
from cosim.ensemble.campaign import Machines
from cosim.ensemble.pool import Pool, Task
from cosim.jobs.plans.outcome import begin, plan_result
from cosim.loading import unchecked
from cosim.results.result import Result
from feeders.errors import InputError
from feeders.model.ports import Floats
from scenarios.attacks.station_surges import Surges, draw_surges
from scenarios.days.key import DayKey
from scenarios.devices.equipment import two_ends
from scenarios.schema.plan_table import PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.intervals import clopper_pearson

DEFAULT_SAMPLES = 1000


@dataclass(frozen=True, eq=False)
class TrainingCases:
    """What plans share if they differ only in their risk, radius and prices."""

    defence: Defence
    distances_kw: Floats
    seconds: float

    @classmethod
    def of(cls, world: World, surges: Surges) -> "TrainingCases":
        started, defence = time.perf_counter(), Defence(world, surges)
        return cls(defence, distances_kw(defence, surges), time.perf_counter() - started)


def training_keys(problem: Scenario) -> list[DayKey]:
    options = problem.controller
    return [
        DayKey("training", day, options.training_set) for day in range(options.samples or DEFAULT_SAMPLES)
    ]


def solve(
    scenario: Scenario,
    controller: str | None,
    days: int | None,
    machines: Machines,
    training: TrainingCases | None = None,
) -> Result:
    head, problem, table = begin(scenario, controller, "soft-open-points")
    options, world, sampling_seconds = problem.controller, with_candidates(problem), 0.0
    radius_kw = options.radius_in_kw("A plan of soft open points") if table.risk_model == "dro" else 0.0
    if radius_kw == "auto":
        raise InputError('A plan of soft open points needs a number for controller.radius_kw, not "auto".')
    if training is None:
        started, surges = time.perf_counter(), draw_surges(world, training_keys(problem))
        sampling_seconds, training = time.perf_counter() - started, TrainingCases.of(world, surges)
    defence, risk = training.defence, options.risk * (table.risk_model != "robust")
    started, solver_seconds = time.perf_counter(), defence.context.solver_seconds
    plan = site(defence, training.distances_kw, table, risk, radius_kw, machines.progress)
    seconds = training.seconds + time.perf_counter() - started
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
        "sizes_kva": plan.kva.tolist(),
        "samples": defence.days,
        "radius_kw": radius_kw,
        "days_given_up": int(plan.given_up.sum()),
        "worst_probability": plan.worst_risk,
        **_test(built, table.test_days if days is None else days, table, machines),
        "rounds": len(plan.costs_usd),
        "bounds": [{"lower": usd, "upper": None} for usd in plan.costs_usd],
        "distributions": plan.distributions,
        "cuts": plan.cuts,
        "solver_seconds": defence.context.solver_seconds - solver_seconds,
        "sampling_seconds": sampling_seconds,
        "planning_seconds": seconds,
    }
    warnings = [*world.warnings, *([why] if why and plan.status == "infeasible" else [])]
    warnings += ["The plan holds, but is not proven to be the cheapest."] * (plan.status == "feasible")
    if loose := figures.get("loose_cases"):
        warnings.append(f"In {loose:,} test cases the relaxation was not tight. They count as not held.")
    if figures.get("first_step_confidence_high", 1) < 1 - options.risk:
        warnings.append(
            "Limits break in an attack's first step, before the converters can be re-dispatched, on more "
            "days than controller.risk allows. The plan is not sized for that step."
        )
    return plan_result(head, problem, World(built), figures, warnings)


def _usd(table: PlanTable, kva: float) -> float:
    return table.site_usd + 2 * table.kva_usd * kva


def _with_converters(problem: Scenario, table: PlanTable, sizes_kva: list[float]) -> Scenario:
    shares = {"loss_share": table.loss_share, "var_share": table.var_share}
    new = [
        {"buses": list(x), "kva": kva, **shares} for x, kva in zip(table.ties, sizes_kva, strict=True) if kva
    ]
    return unchecked(problem, {"converter": [*(x.model_dump(mode="json") for x in problem.converter), *new]})


def with_candidates(problem: Scenario) -> World:
    """With a converter of the largest size on every tie."""
    table = problem.plan
    assert table is not None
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


def _test(built: Scenario, days: int, table: PlanTable, machines: Machines) -> dict[str, Any]:
    if not days:
        return {"scenario_confidence": None}
    tests = table.tests
    tasks = [Task(held_days, (built, built.day + k * days, days)) for k in range(tests)]
    with Pool(machines.workers, machines.scheduler) as pool:
        counts = []
        for result in pool.map(tasks):
            counts.append(result)
            if machines.progress:
                machines.progress("Tests", len(counts), tests)
    held, bare, loose = np.transpose(counts)
    return {
        "days": days * tests,
        **share_figures("scenario_confidence", int(held.sum()), days * tests),
        "lowest_test_confidence": float(held.min() / days),
        "unprotected_confidence": float(bare.mean() / days),
        **first_step_figures(built, min(days, table.first_step_days)),
        "loose_cases": int(loose.sum()),
        "tests": [
            {"test": k + 1, "scenario_confidence": a / days, "unprotected_confidence": b / days}
            for k, (a, b, _) in enumerate(counts)
        ],
    }


def first_step_figures(built: Scenario, days: int) -> dict[str, Any]:
    """Of the first test days. They are few, as each needs a cone program for each period that it holds."""
    if not days:
        return {}
    held = int(held_from_first_step(World(built), [DayKey("test", built.day + k) for k in range(days)]).sum())
    return {"first_step_days": days, **share_figures("first_step_confidence", held, days)}


def share_figures(key: str, held: int, days: int) -> dict[str, float]:
    low, high = clopper_pearson(held, days)
    return {key: held / days, f"{key}_low": low, f"{key}_high": high}


def held_days(built: Scenario, first: int, days: int) -> tuple[int, int, int]:
    """With the converters and without any, and the cases in which the relaxation was not tight."""
    world = World(built)
    defence = Defence(world, draw_surges(world, [DayKey("test", first + day) for day in range(days)]))
    return (
        int(defence.with_converters(world.units.kva)[0].sum()),
        int(defence.with_nothing().sum()),
        defence.loose,
    )
