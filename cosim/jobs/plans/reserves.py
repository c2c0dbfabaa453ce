"""Plans of each period's reserves of load curtailment."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from controllers.context import Context
from controllers.operation.reserves.aggregators import DEFAULT_SAMPLES, Aggregators, Reserves
from controllers.operation.reserves.demands import sites_kw
from controllers.operation.reserves.moments import Moments, moments_of
from controllers.operation.reserves.search import Search
from controllers.operation.two_stage.generation import generate, reweighing
from cosim.ensemble.campaign import Machines
from cosim.ensemble.figures import Figures
from cosim.jobs.plans.outcome import begin, in_closed_loop, on_workers, plan_result
from cosim.loading import unchecked
from cosim.results.result import Result
from feeders.errors import InputError, some
from feeders.model.ports import Floats
from scenarios.days.day import date_of_day
from scenarios.days.key import DayKey
from scenarios.schema.fields import clock_text
from scenarios.schema.plan_table import PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.intervals import paired_interval, share_interval

_DAYS_AVERAGED = 100


def solve(scenario: Scenario, controller: str | None, days: int | None, machines: Machines) -> Result:
    head, problem, table = begin(scenario, controller, "reserves")
    options, world, started = problem.controller, World(problem), time.perf_counter()
    if not (problem.station and world.feeder.loads):
        raise InputError(f"{problem.name}: a plan of reserves needs a station, and a load that can be shed.")
    context, samples = Context(world), options.samples or DEFAULT_SAMPLES
    drawn = sites_kw(world, [DayKey("training", day, options.training_set) for day in range(samples)])
    known = Aggregators(context, samples, None, drawn)
    moments = moments_of(known.days_kw, table, options.risk)
    if table.mean_kw is not None:
        known = Aggregators(context, samples, np.transpose(table.mean_kw), drawn)
    deviations = known.days_kw - known.days_kw.mean(axis=0)
    days_kw = (moments.mean_kw + table.covariance_scale**0.5 * deviations).clip(0)
    if table.risk_model == "dro":
        reserve_kw, figures = _on_the_days(known, days_kw, table, machines)
    else:
        if table.risk_model == "deterministic":
            days_kw, moments = (
                moments.mean_kw[None],
                Moments(moments.mean_kw, moments.factor[..., :0], 1.0, 0.0),
            )
        reserve_kw, figures = _on_the_moments(known, moments, table, problem.seed, machines)
    reserve_kw = np.where(reserve_kw > 1e-3, np.ceil(reserve_kw * 1000 - 1e-3) / 1000, 0)
    bought = {name: reserve_kw[:, k] for name, k in context.shedding.names.items() if reserve_kw[:, k].any()}
    reserve_usd, hours, seconds = (
        (known.reserve_usd * reserve_kw).sum(),
        known.hours,
        time.perf_counter() - started,
    )
    keys = {"controller.reserves.reserve_kw": {name: kw.tolist() for name, kw in bought.items()}}
    built = unchecked(
        problem, {**keys, "controller.reserves.period_minutes": problem.time.dispatch_minutes}
    ).model_copy(update={"plan": None})
    figures |= {
        "objective_unit": "$",
        "cost_usd": figures["objective"],
        "reserve_usd": float(reserve_usd),
        "reserve_kwh": float(hours @ reserve_kw.sum(axis=1)),
        "decisions": [
            {"name": name, "most_kw": float(kw.max()), "reserve_kwh": float(hours @ kw)}
            for name, kw in bought.items()
        ],
        "built": f"{hours @ reserve_kw.sum(axis=1):,.0f} kWh of reserves at {some(list(bought), 'load')}"
        if bought
        else "no reserve",
        "samples": samples,
        "usd_per_kwh": {x: getattr(known.table, f"{x}_usd_per_kwh") for x in ("reserve", "shed", "delay")},
        **_on_average(known, reserve_kw, days_kw[:_DAYS_AVERAGED]),
        "rounds": len(figures["bounds"]),
        "planning_seconds": seconds,
    }
    if figures["failed_days"] and not figures.get("why"):
        figures["why"] = (
            f"On {figures['failed_days']} of {len(days_kw[:_DAYS_AVERAGED])} training "
            "days that were tried, no "
            "dispatch within these reserves keeps the limits' margins. The mean cost holds a penalty for it."
        )
        figures["proven"] = False
    if tested := in_closed_loop(built, table.test_days if days is None else days, machines):
        figures |= _on_unseen_days(world, known, reserve_kw, tested, min(samples, _DAYS_AVERAGED))
    return plan_result(
        head,
        problem,
        World(built),
        figures,
        [*world.warnings, *_doubts(figures, moments, options.risk)],
        tested,
    )


def _on_the_moments(
    known: Aggregators, moments: Moments, table: PlanTable, seed: int, machines: Machines
) -> tuple[Floats, dict[str, Any]]:
    found, certain = Search(known, moments, table, seed).run(machines.progress), not moments.factor.size
    figures = {key: value for key, value in vars(found).items() if key not in ("reserve_kw", "cost", "stuck")}
    figures |= {"objective": max(0.0, round(found.cost, 7)), "proven": certain and found.status == "optimal"}
    if not certain:
        figures |= {"support_sigmas": moments.radius, "support_coverage_share": moments.coverage}
    if found.stuck:
        first, last = (clock_text(m) for m in (known.begins[found.stuck[0]], known.ends[found.stuck[1] - 1]))
        figures["objective"] = float((known.reserve_usd * found.reserve_kw).sum())
        figures["why"] = (
            f"From {first} to {last}, no reserve holds the limits for every demand in the support. Raise "
            "controller.reserves.max_shed or max_delay, add compensators, or lower plan.support_sigmas. The "
            "figures are those of reserving all that is allowed."
        )
    return found.reserve_kw, figures


def _on_the_days(
    known: Aggregators, days_kw: Floats, table: PlanTable, machines: Machines
) -> tuple[Floats, dict[str, Any]]:
    options, cases = known.context.options, [known.day(day, known.most_kw) for day in days_kw]
    adversary, radius_kw = reweighing(
        cases, options.radius_in_kw("A plan of reserves"), table.radius_confidence
    )
    with on_workers(machines) as mapper:
        found = generate(
            Reserves(known), cases, adversary, table, known.context.solver, mapper, machines.progress
        )
    figures = {key: getattr(found, key) for key in ("status", "gap", "bounds", "solver_seconds")}
    figures |= {"objective": found.upper, "proven": found.status == "optimal", "radius_kw": radius_kw}
    return found.chosen.reshape(known.most_kw.shape), figures


def _on_average(known: Aggregators, reserve_kw: Floats, days_kw: Floats) -> dict[str, Any]:
    """The second stage with perfect information on the training days, as the paper reports it."""
    solved = known.dispatched(days_kw, reserve_kw)
    by_day = {
        "shed_kwh": np.array([x.decisions.shed_kw.sum(axis=1) for x in solved]),
        "delayed_kwh": np.array([x.delayed_kwh.sum(axis=1) for x in solved]),
    }
    shed_kw, delayed_kwh = (x.mean(axis=0) for x in by_day.values())
    series = {"reserve_kw": reserve_kw.sum(axis=1), "shed_kw": shed_kw, "delayed_kwh": delayed_kwh}
    return {
        "failed_days": sum(map(known.fails, solved)),
        "mean_usd": float((known.reserve_usd * reserve_kw).sum() + np.mean([x.cost for x in solved])),
        "shed_kwh": round(float(known.hours @ shed_kw), 6),
        "delayed_kwh": round(float(known.hours @ delayed_kwh), 6) + 0.0,
        "by_day": {k: ((x @ known.hours).round(3) + 0).tolist() for k, x in by_day.items()},
        "by_period": {
            "minute": known.begins.tolist(),
            **{k: (x.round(3) + 0).tolist() for k, x in series.items()},
        },
    }


def _on_unseen_days(
    world: World, known: Aggregators, reserve_kw: Floats, tested: Figures, least_days: int
) -> dict[str, Any]:
    """The paper's own cost on the days of the bill, and how often its second stage is feasible."""
    bills, first = tested.days["own.cost_usd"].to_numpy(), int(tested.days["day"].min())
    keys = [DayKey("test", first + day) for day in range(max(len(bills), least_days))]
    solved = known.dispatched(known.poles_kw(sites_kw(world, keys)), reserve_kw)
    paper_usd = (known.reserve_usd * reserve_kw).sum() + np.array([x.cost for x in solved[: len(bills)]])
    failed, figures = np.array([known.fails(x) for x in solved]), dict[str, Any]()
    for key, usd in (("unseen", bills), ("unseen_paper", paper_usd), ("unseen_extra", bills - paper_usd)):
        low, high = paired_interval(usd) or (None, None)
        figures |= {f"{key}_usd": float(usd.mean()), f"{key}_usd_low": low, f"{key}_usd_high": high}
    dates = np.array([date_of_day(world, x).toordinal() for x in keys]) if world.is_measured else None
    low, high = share_interval((~failed).astype(float), clusters=dates)
    return figures | {
        "unseen_feasible_share": float((~failed).mean()),
        "unseen_feasible_share_low": low,
        "unseen_feasible_share_high": high,
        "unseen_feasible_of_days": len(keys),
        "unseen_failed_days": int(failed[: len(bills)].sum()),
    }


def _doubts(figures: dict[str, Any], moments: Moments, risk: float) -> Iterator[str]:
    if figures.get("why"):
        yield figures["why"]
    elif figures["status"] != "optimal":
        yield f"The search stopped at a gap of {figures['gap']:.2%}."
    if "support_sigmas" in figures and figures["status"] != "infeasible":
        yield (
            "Each cut that was found holds on the whole ellipsoid. The search for "
            "others is a heuristic from many "
            "starts, so feasibility and the worst case are not proven."
        )
    if "support_sigmas" in figures and moments.coverage < 1 - risk - 0.01:
        yield (
            f"The support reaches {moments.radius:.3g} standard deviations in every direction, but in "
            f"{moments.factor.shape[2]} dimensions it holds {moments.coverage:.0%} of whole days. The "
            "planned cost is the worst for distributions inside it, and no bound for the others."
        )
    if figures.get("unseen_failed_days"):
        yield (
            f"On {figures['unseen_failed_days']} of the test days the second stage is not feasible, so the "
            "paper's cost on them holds a penalty."
        )
    if "support_sigmas" in figures and moments.shrinkage:
        yield (
            f"{figures['samples']} days are few for this covariance, so its correlations were shrunk by "
            f"{moments.shrinkage:.0%}."
        )
