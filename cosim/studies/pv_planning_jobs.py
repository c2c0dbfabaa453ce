"""The two jobs that measure a plan as Prabawa and Choi do: by its violations, and by its least safe hour."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from controllers.formulation.limits import TRUSTED
from controllers.formulation.network import PERCENT
from controllers.planning.planner import Planner
from cosim.jobs.plan import plan
from cosim.results.result import Result
from feeders.errors import JobError
from feeders.model.limits import excess
from feeders.model.ports import Bools, Complexes
from feeders.powerflow.batch import solve_volts
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.intervals import LEVEL, clopper_pearson, paired_interval


def plan_by_hour(scenario: Scenario, days: int, plans: int = 1) -> Result:
    """A plan, with the share of unseen `days` on which its least safe hour holds every limit.

    That is what a chance constraint promises. The mean over the day is mostly of hours far from any limit.
    """
    result = plan(scenario, days)
    unsafe = np.rint(result.tables["hours"]["unsafe_probability"].to_numpy() * days).astype(int)
    result.summary.update(least_safe_hour(unsafe.tolist(), days, plans))
    return result


def least_safe_hour(unsafe_days: Sequence[int], days: int, plans: int = 1) -> dict[str, float]:
    """From each hour's count of unsafe days.

    The worst of many hours looks worse than it is, so the upper end is widened for all the hours of all the
    `plans` that are searched for one that falls short (Bonferroni). The lower end needs no such allowance.
    """
    safe, searched = days - max(unsafe_days), len(unsafe_days) * plans
    return {
        "worst_hour_confidence": safe / days,
        "worst_hour_confidence_low": clopper_pearson(safe, days)[0],
        "worst_hour_confidence_high": clopper_pearson(safe, days, 1 - (1 - LEVEL) / searched)[1],
    }


def attacked_forecast(scenario: Scenario, days: int) -> Result:
    """Cases 1 and 2: the forecast day under its plan, plus what the attack adds on each of `days`.

    As in the paper, a share counts the buses, or the lines, with a violation on any phase, over all steps.
    """
    planner = Planner(world := World(scenario))
    planner.solve()
    keys, steps = [DayKey("test", day) for day in range(days)], slice(0, scenario.time.steps)
    added = np.zeros((1, steps.stop, len(world.network.ports)), complex)
    if scenario.attack:
        attacked, calm = (draw_days(world, keys, x).demand_kva(world, steps) for x in (scenario.attack, ()))
        added = attacked - calm
    broken, limits = _broken(planner, added), world.limits
    buses = [world.feeder.terminals[index].bus for index in limits.terminals]
    branches = [name.partition(" ")[2].rpartition(".")[0] for name in limits.names[2 * len(buses) :]]
    is_line = np.array([name.startswith("line.") for name in branches], bool)
    by_hour = np.logical_or.reduceat(broken, np.arange(0, steps.stop, 60 // scenario.time.step_minutes), 1)
    summary = {
        "status": planner.status,
        **_share("bus_violation_share", broken[..., : 2 * len(buses)], 2 * buses),
        **_share(
            "line_violation_share", broken[..., 2 * len(buses) :][..., is_line], np.array(branches)[is_line]
        ),
        "confidence": float(1 - by_hour.any(axis=2).mean()),
        "substation_kwh": planner.terms()["substation_kwh"],
        "warnings": list(world.warnings),
    }
    table = pd.DataFrame([x.split(" ", 1) for x in limits.names], columns=["kind", "element"]).assign(
        limit=limits.names, probability=by_hour.mean(axis=(0, 1)), step_probability=broken.mean(axis=(0, 1))
    )
    return Result(summary, scenario, {"limits": table}, {})


def _broken(planner: Planner, added_kva: Complexes) -> Bools:
    """Limits that are passed by more than the plan was checked to; axes [day, step, limit]."""
    network, found = planner.assets.network, []
    added_kva = np.pad(added_kva, ((0, 0), (0, 0), (0, len(network.ports) - added_kva.shape[2])))
    for period, run in zip(planner.periods, planner.solution.runs, strict=True):
        positions = period.positions(run.operation)
        demand = period.demand_kva(planner.solution.design.sizes, run.operation)
        demand = demand + added_kva[:, period.scenarios.steps]
        volts = solve_volts(network, positions, demand.reshape(-1, demand.shape[2]))
        if not np.isfinite(volts).all():
            raise JobError("The power flow of the attacked forecast does not converge.")
        readings = network.readings(network.with_sources(network.phasors(volts.T, positions)))
        found.append(excess(planner.world.limits, readings).reshape(*demand.shape[:2], -1))
    return np.concatenate(found, axis=1) > TRUSTED / PERCENT


def _share(key: str, broken: Bools, elements: Sequence[str] | np.ndarray) -> dict[str, Any]:
    """Of the elements and steps, with its interval over days. Each limit belongs to one of `elements`."""
    belongs = np.asarray(elements)[:, None] == np.unique(elements)
    by_day = (broken @ belongs).mean(axis=(1, 2))
    low, high = paired_interval(by_day) or (float(by_day[0]),) * 2
    return {key: float(by_day.mean()), f"{key}_low": max(low, 0.0), f"{key}_high": high}
