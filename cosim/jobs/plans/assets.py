"""Plans of PV, stations and storage."""

import time
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from controllers.interface import Scheduled, Setpoints
from controllers.planning.assets import Assets
from controllers.planning.candidates import default_candidates, is_large
from controllers.planning.fallback import least_sizes
from controllers.planning.forecasts import in_season
from controllers.planning.planner import Planner
from controllers.registry import OPTIMISERS, sample_count, short_name
from cosim.ensemble.campaign import Machines, end_to_end, run_trials
from cosim.ensemble.figures import Figures
from cosim.ensemble.trial import Trial
from cosim.jobs.heading import heading, resolved
from cosim.jobs.plans.outcome import plan_result
from cosim.loading import CONTROLLER_KEY, load_scenario
from cosim.results.result import Result
from feeders.errors import InputError, some
from feeders.model.limits import excess
from feeders.model.ports import Floats
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.schema.plan_table import LARGE_FEEDER_OPENDSS_DAYS, LARGE_FEEDER_SAMPLES
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.batch_days import Block, idle_schedule, obstacle
from validation.radius import resolve_radius

_LISTED = 20
_ONLY_MARGIN = "neither"
_COMPARED_DAYS = 8
_SIMPLY = "as was best with nothing built, or with the taps and capacitors where their own controls rest"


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
    if (passed := _against_own_controls(planner)) is not None and passed[1] < passed[0]:
        planner.leave_to_own_controls()
        warnings.append(
            f"On {_COMPARED_DAYS} training days the feeder's own controls, with the least built, pass the "
            f"limits {passed[1] / passed[0]:.2g} times as far in sum as the best schedule. So the plan "
            "builds the least and sets nothing. Its objective and shortfalls are with the taps and "
            "capacitors held for each period where those controls rest; on the test days they move."
        )
    seconds, table, design = time.perf_counter() - started, planner.table, planner.solution.design

    built, new_pv = planner.assets.built(design.sizes)
    schedules = [planner.schedule(season, new_pv) for season in range(table.seasons or 1)]
    if days is None and (why := _needs_fewer_days(planner, built, schedules)):
        table = table.model_copy(update={"test_days": LARGE_FEEDER_OPENDSS_DAYS})
        warnings.append(
            f"The plan is judged on only {table.test_days} days, since on a large feeder each takes "
            f"seconds in OpenDSS, which is needed because {why}. plan.test_days or --days sets more."
        )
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
        "infeasible_limits": _by_limit(shortfalls),
        "substation_kwh": terms["substation_kwh"],
        "pv_curtailed_kwh": terms["curtailed_kwh"],
        "imbalance_pu": terms["imbalance_pu_hour"] / scenario.time.hours,
        **({"radius": radius.summary()} if radius else {}),
        "rounds": planner.rounds,
        "fell_back": planner.fell_back,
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
        if (
            not loaded.controller.samples
            and (usual := sample_count(loaded.controller)) > LARGE_FEEDER_SAMPLES
            and is_large(World(loaded))
        ):
            fewer = f"The plan of a large feeder takes {LARGE_FEEDER_SAMPLES} samples, not {usual:,}."
            return resolved(loaded.with_controller(samples=LARGE_FEEDER_SAMPLES)), [
                f"{fewer} controller.samples sets more."
            ]
        return resolved(loaded), []
    if controller:
        raise InputError(
            f"A plan needs a risk model, not {controller!r}. Choose from {', '.join(OPTIMISERS)}."
        )
    warning = f"Controller {short_name(name)} has no risk model, so the plan and its scenario use dro."
    return resolved(load_scenario(loaded, {CONTROLLER_KEY: "dro"})), [warning]


def _step_by_step(scenario: Scenario) -> Scenario:
    each_step = scenario.time.model_copy(update={"dispatch_minutes": scenario.time.step_minutes})
    return scenario.model_copy(update={"time": each_step})


def _against_own_controls(planner: Planner) -> Floats | None:
    """How far training days pass the limits: under the plan, and with the least built and nothing set.

    A regulator that follows the load can beat any taps that are fixed a day ahead. None if the plan holds its
    limits, if a small feeder's search ran to its end, or if the batch flow cannot run the days.
    """
    assets, feeder, seasons = planner.assets, planner.world.feeder, planner.table.seasons or 1
    is_controlled = any(setting.controls for setting in feeder.settings)
    if not (is_controlled and (planner.is_late or assets.is_large) and planner.shortfalls()):
        return None
    built, new_pv = assets.built(planner.solution.design.sizes)
    least, passed = assets.built(least_sizes(assets, planner.periods[0]))[0], np.zeros(2)
    keys = [DayKey("training", day, built.controller.training_set) for day in range(_COMPARED_DAYS)]
    for season, (side, scenario) in product(range(seasons), [(1, least), (0, built)]):
        threatened = scenario.model_copy(update={"attack": scenario.threat})
        world = World(_step_by_step(in_season(threatened, seasons, season)), feeder)
        schedule = idle_schedule(world) if side else planner.schedule(season, new_pv)
        if obstacle(world, schedule):
            return None
        for step in Block(world, [draw_day(world, key) for key in keys], scenario.threat).run(schedule):
            beyond = excess(planner.periods[0].limits, step.state.readings)
            passed[side] += np.nan_to_num(beyond, nan=1.0).clip(0).sum()
    return passed


def _needs_fewer_days(planner: Planner, built: Scenario, schedules: list[list[Setpoints]]) -> str | None:
    """Why a large feeder's default test days cannot run in the batch flow, if that is so."""
    if not planner.assets.is_large or "test_days" in planner.table.model_fields_set:
        return None
    return obstacle(World(_step_by_step(built), planner.world.feeder), schedules[0])


def _test(built: Scenario, schedules: list[list[Setpoints]], days: int, machines: Machines) -> Figures | None:
    """Each season's schedule meets days of its own months, as many as its share of the year."""
    trials, first = [], built.day
    for season, schedule in enumerate(schedules):
        scenario = in_season(built, len(schedules), season)
        count = -(-days * len(set(scenario.time.months)) // len(set(built.time.months)))
        scenario = _step_by_step(scenario).model_copy(update={"day": first})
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
    if sites["added_kva"].any() or planner.shortfalls() or planner.is_late:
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
        (names[limit], season, step * minutes, by, planner.broken.get((limit, season, step), _ONLY_MARGIN))
        for limit, season, step, by in planner.shortfalls()
    ]
    return pd.DataFrame(rows, columns=["limit", "season", "minute", "excess_percent", "breaks_on"])


def _eased(planner: Planner) -> list[str]:
    """The limits that the feeder breaks by itself, and that lack their margin with nothing built."""
    eased = np.max([period.eased for period in planner.periods], axis=0)
    return [planner.world.limits.names[limit] for limit in np.argsort(-eased)[: np.count_nonzero(eased)]]


def _worst_first(shortfalls: pd.DataFrame) -> list[str]:
    return list(shortfalls.sort_values("excess_percent", ascending=False, kind="stable")["limit"].unique())


def _by_limit(shortfalls: pd.DataFrame) -> list[dict[str, Any]]:
    worst = {x: shortfalls[shortfalls["limit"] == x] for x in _worst_first(shortfalls)[:_LISTED]}
    return [
        {
            "limit": limit,
            "steps": len(rows),
            "first_minute": int(rows["minute"].min()),
            "last_minute": int(rows["minute"].max()),
            "worst_minute": int(rows["minute"][rows["excess_percent"].idxmax()]),
            "excess_percent": float(rows["excess_percent"].max()),
            "breaks_on": next(
                x for x in ("forecast", "samples", _ONLY_MARGIN) if x in set(rows["breaks_on"])
            ),
        }
        for limit, rows in worst.items()
    ]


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
    names = _worst_first(shortfalls)
    is_short = planner.status in ("infeasible", "short-of-margin")
    is_nearest = is_short and not (planner.is_late or planner.assets.is_large)
    if eased := _eased(planner):
        yield (
            f"The feeder breaks {some(eased, 'limit')} by itself. With nothing built they lack their margins "
            "against the threat, so the plan only keeps them from getting worse."
        )
    if planner.fell_back == "sizes":
        yield (
            "The search found nothing better than building the least, so the "
            f"plan does that. Each period is run {_SIMPLY}."
        )
    elif planner.fell_back == "operation":
        yield f"Some periods come nearer to the limits than the search did, and so are run, {_SIMPLY}."
    aside = {planner.world.limits.names[limit] for limit in planner.screen.set_aside}
    if lost := [name for name in names if name in aside]:
        status, gap = planner.of_watched
        yield (
            f"No candidate, inverter or capacitor lies beyond {some(lost, 'limit')}, so the plan does not "
            "try to hold them. They need larger equipment, or plan.candidates beyond them. For the other "
            f"limits the search ended as {status}{f', with a gap of {gap:.2%}' if np.isfinite(gap) else ''}."
        )
    if is_short and planner.is_late:
        yield "The time limit ended the search for the plan that comes nearest to the limits."
    if names:
        rest = " It is the cheapest that comes about as near as any." * is_nearest
        yield f"The plan lacks margin at {some(names, 'limit')}.{rest}"
        if broken := _worst_first(shortfalls[shortfalls["breaks_on"] != _ONLY_MARGIN]):
            yield f"On the forecast or the training days themselves, it breaks {some(broken, 'limit')}."
    if planner.status in ("time-limit", "feasible"):
        yield f"The search stopped before it proved a gap of {planner.table.gap:.2%}."
    if not planner.agrees:
        yield f"The nonlinear flow takes {planner.eaten_percent:.2f} % more of a margin than was planned."
