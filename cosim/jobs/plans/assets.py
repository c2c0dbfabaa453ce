"""Plans of PV, stations and storage."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from controllers.interface import Scheduled, Setpoints
from controllers.planning.assets import Assets
from controllers.planning.candidates import default_candidates
from controllers.planning.forecasts import in_season
from controllers.planning.planner import Planner
from controllers.registry import OPTIMISERS, short_name
from cosim.ensemble.campaign import Machines, end_to_end, run_trials
from cosim.ensemble.figures import Figures
from cosim.ensemble.trial import Trial
from cosim.jobs.heading import heading, resolved
from cosim.jobs.plans.outcome import plan_result
from cosim.loading import CONTROLLER_KEY, load_scenario
from cosim.results.result import Result
from feeders.errors import InputError, some
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.radius import resolve_radius

_LISTED = 20


def solve(scenario: Scenario, controller: str | None, days: int | None, machines: Machines) -> Result:
    """The plan's own setpoints are what is judged."""
    begun = time.monotonic()
    scenario, warnings = planning_scenario(scenario, controller)
    head, progress = heading("plan", scenario), machines.progress
    checked = Assets(World(scenario))  # before a radius is searched for
    world, radius = resolve_radius(checked.world, closed_loop=False, progress=progress)
    started = time.perf_counter()
    planner = Planner(world, begun)
    planner.solve(progress)
    seconds, table, design = time.perf_counter() - started, planner.table, planner.solution.design

    built, new_pv = planner.assets.built(design.sizes)
    schedules = [planner.schedule(season, new_pv) for season in range(table.seasons or 1)]
    tested = _test(built, schedules, table.test_days if days is None else days, machines)
    terms = planner.terms()
    shortfalls, sites = _shortfalls(planner), _sites(planner)
    figures = {
        "status": planner.status,
        "gap": planner.gap if np.isfinite(planner.gap) else None,
        "objective": planner.solution.cost,
        "objective_unit": "$ a year" if table.objective == "annual" else "the paper's weighted sum",
        "cost_usd": design.capital_usd + table.curtailment_usd_per_kwh * terms["curtailed_kwh"],
        "capital_usd": design.capital_usd,
        "curtailment_usd": table.curtailment_usd_per_kwh * terms["curtailed_kwh"],
        "added_kva": float(design.sizes[planner.assets.pv].sum()),
        "decisions": planner.assets.decisions(design.sizes),
        "built": _in_words(planner.assets.decisions(design.sizes)),
        "why": _why(planner, sites),
        "infeasible_limits": _by_limit(shortfalls)[:_LISTED],
        "substation_kwh": terms["substation_kwh"],
        "pv_curtailed_kwh": terms["curtailed_kwh"],
        "imbalance_pu": terms["imbalance_pu_hour"] / scenario.time.hours,
        **({"radius": radius.summary()} if radius else {}),
        "rounds": planner.rounds,
        "samples": planner.samples,
        "candidates_rule": None
        if scenario.plan and scenario.plan.candidates is not None
        else default_candidates(world)[1],
        "most_watched": max(len(period.watched) for period in planner.periods)
        if planner.assets.is_large
        else None,
        "eased_limits": _eased(planner)[:_LISTED],
        "solver_seconds": planner.solver.seconds,
        "planning_seconds": seconds,
    }
    warnings += [*world.warnings, *_warnings(planner, shortfalls), *(radius.warnings if radius else ())]
    schedule = _schedule_table(schedules, scenario.time.step_minutes)
    tables = {"sites": sites, "schedule": schedule, "shortfalls": shortfalls}
    problem, head["controller"] = scenario.model_copy(update={"plan": table}), scenario.controller.name
    return plan_result(head, problem, World(built, world.feeder), figures, warnings, tested, tables)


def planning_scenario(scenario: Scenario, controller: str | None) -> tuple[Scenario, list[str]]:
    """The scenario under the risk model that the plan will use, and any warning about that choice."""
    loaded = load_scenario(scenario, {CONTROLLER_KEY: controller} if controller else None)
    name = loaded.controller.name
    if name in OPTIMISERS:
        return resolved(loaded), []
    if controller:
        raise InputError(
            f"A plan needs a risk model, not {controller!r}. Choose from {', '.join(OPTIMISERS)}."
        )
    warning = f"Controller {short_name(name)} has no risk model, so the plan and its scenario use dro."
    return resolved(load_scenario(loaded, {CONTROLLER_KEY: "dro"})), [warning]


def _test(built: Scenario, schedules: list[list[Setpoints]], days: int, machines: Machines) -> Figures | None:
    """Each season's schedule meets days of its own months, as many as its share of the year."""
    trials, first = [], built.day
    for season, schedule in enumerate(schedules):
        scenario = in_season(built, len(schedules), season)
        count = -(-days * len(set(scenario.time.months)) // len(set(built.time.months)))
        each_step = scenario.time.model_copy(update={"dispatch_minutes": scenario.time.step_minutes})
        scenario = scenario.model_copy(update={"time": each_step, "day": first})
        trials.append(Trial(scenario, scenario, "schedule", count, 1, Scheduled(schedule)))
        first += count
    return Figures(end_to_end(run_trials(trials, machines))) if days else None


def _sites(planner: Planner) -> pd.DataFrame:
    """Every phase of every candidate: what is built there, and what one more kVA is worth and costs."""
    assets, price = planner.assets, planner.prices.capital_usd * planner.table.kva_usd
    columns = {
        "bus": pd.Series([terminal.bus for terminal in assets.terminals], dtype=str),
        "element": pd.Series([terminal.name for terminal in assets.terminals], dtype=str),
        "added_kva": planner.solution.design.sizes[assets.pv],
        "worth_per_kva": planner.worth_per_kva() + 0.0,
        "price_per_kva": price,
    }
    return pd.DataFrame(columns)


def _in_words(decisions: list[dict[str, Any]]) -> str:
    units = {"poles": "poles", "kva": "kVA", "storage_kwh": "kWh"}
    parts = [
        " + ".join(f"{x[key]:,.0f} {unit}" for key, unit in units.items() if x.get(key)) for x in decisions
    ]
    return "; ".join(f"{part} at {x['bus']}" for part, x in zip(parts, decisions, strict=True)) or "nothing"


def _why(planner: Planner, sites: pd.DataFrame) -> str | None:
    """Why no PV is built, if none is."""
    if sites["added_kva"].any() or planner.shortfalls():
        return None
    if sites.empty or not planner.table.max_kva:
        return "The plan allows no new PV."
    best = sites.loc[sites["worth_per_kva"].idxmax()]
    rest = "" if best.worth_per_kva <= best.price_per_kva else ", but no size gains enough to pay for itself"
    return (
        f"The {'other ' * bool(_eased(planner))}limits hold without new PV. The first kVA at the best "
        f"place, {best.element}, would take {best.worth_per_kva:.3g} off the objective and add "
        f"{best.price_per_kva:.3g}{rest}."
    )


def _shortfalls(planner: Planner) -> pd.DataFrame:
    names, minutes = planner.world.limits.names, planner.world.scenario.time.step_minutes
    rows = [
        (names[limit], season, step * minutes, excess) for limit, season, step, excess in planner.shortfalls()
    ]
    return pd.DataFrame(rows, columns=["limit", "season", "minute", "excess_percent"])


def _eased(planner: Planner) -> list[str]:
    """The limits that the feeder breaks by itself, and that lack their margin with nothing built."""
    eased = np.max([period.eased for period in planner.periods], axis=0)
    return [planner.world.limits.names[limit] for limit in np.argsort(-eased)[: np.count_nonzero(eased)]]


def _by_limit(shortfalls: pd.DataFrame) -> list[dict[str, Any]]:
    found = [
        {
            "limit": limit,
            "steps": len(rows),
            "first_minute": int(rows["minute"].min()),
            "last_minute": int(rows["minute"].max()),
            "worst_minute": int(rows["minute"][rows["excess_percent"].idxmax()]),
            "excess_percent": float(rows["excess_percent"].max()),
        }
        for limit, rows in shortfalls.groupby("limit", sort=False)
    ]
    return sorted(found, key=lambda item: -item["excess_percent"])


def _schedule_table(schedules: list[list[Setpoints]], step_minutes: int) -> pd.DataFrame:
    rows = []
    for season, schedule in enumerate(schedules):
        for step, setpoints in enumerate(schedule):
            row: dict[str, Any] = {"season": season, "minute": step * step_minutes}
            row |= {f"{name}.tap": position for name, position in setpoints.taps.items()}
            row |= {f"{name}.steps": position for name, position in setpoints.capacitors.items()}
            for field in ("kvar", "curtail_share"):
                for name, values in getattr(setpoints, field).items():
                    phases = [f".{k + 1}" for k in range(len(values))] if len(values) > 1 else [""]
                    row |= {
                        f"{name}{k}.{field}": round(x, 6) + 0.0 for k, x in zip(phases, values, strict=True)
                    }
            rows.append(row)
    return pd.DataFrame(rows)


def _warnings(planner: Planner, shortfalls: pd.DataFrame) -> Iterator[str]:
    names = [item["limit"] for item in _by_limit(shortfalls)]
    is_nearest = planner.status == "infeasible" and not (planner.is_late or planner.assets.is_large)
    if eased := _eased(planner):
        yield (
            f"The feeder breaks {some(eased, 'limit')} by itself. With nothing built they lack their margins "
            "against the threat, so the plan only keeps them from getting worse."
        )
    if planner.samples < planner.risk.default_samples and not planner.world.scenario.controller.samples:
        yield f"The plan of a large feeder takes {planner.samples} samples; controller.samples sets more."
    aside = {planner.world.limits.names[limit] for limit in planner.screen.set_aside}
    if lost := [name for name in names if name in aside]:
        status, gap = planner.of_watched
        yield (
            f"No candidate, inverter or capacitor lies beyond {some(lost, 'limit')}, so the plan does not "
            "try to hold them. They need larger equipment, or plan.candidates beyond them. For the other "
            f"limits the search ended as {status}{f', with a gap of {gap:.2%}' if np.isfinite(gap) else ''}."
        )
    if planner.status == "infeasible" and planner.is_late:
        yield "The time limit ended the search for the plan that comes nearest to the limits."
    if names:
        rest = " It is the cheapest that comes about as near as any." * is_nearest
        yield f"The plan lacks margin at {some(names, 'limit')}.{rest}"
    if planner.status in ("time-limit", "feasible"):
        yield f"The search stopped before it proved a gap of {planner.table.gap:.2%}."
    if not planner.agrees:
        yield f"The nonlinear flow takes {planner.eaten_percent:.2f} % more of a margin than was planned."
