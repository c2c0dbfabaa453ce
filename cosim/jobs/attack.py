"""Finds the smallest attack that breaks a limit under a controller."""

import copy
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from controllers.interface import Controller
from controllers.progress import Progress
from controllers.registry import make_controller, short_name
from cosim.jobs.heading import doubts, heading, naming_solvers, resolved
from cosim.jobs.run import ControllerLike, with_controller
from cosim.loading import ScenarioLike
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from cosim.simulation.loop import Simulation
from feeders.errors import InputError, JobError
from feeders.model.limits import HELD_PERCENT, worst_percent
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.schema.fields import MINUTES_A_DAY, clock_text
from scenarios.schema.scenario import Attack, Scenario
from scenarios.world import World
from validation.radius import resolve_radius
from validation.security import Search, Strike
from validation.snapshots import Bench, StepSnapshot

_CONFIRMATIONS = 5


@naming_solvers
def attack(
    scenario: ScenarioLike, controller: ControllerLike = None, *, progress: Progress | None = None
) -> Result:
    """Searches the attacks of one step on the scenario's day. The result's `scenario` replays the smallest.

    The scenario's own attacks are left out of what happens, but stay in the controller's threat.
    """
    loaded, own = with_controller(scenario, controller)
    head, world = heading("attack", loaded), World(resolved(loaded).without_attack())
    if not loaded.station:
        raise InputError(f"{loaded.name} has no station to attack.")
    if own is None:
        world, _ = resolve_radius(world, closed_loop=True, progress=progress)
    steps = min(world.scenario.time.steps, MINUTES_A_DAY // world.scenario.time.step_minutes)
    snapshots, percent = _run(world, own, steps, progress)
    with closing(Bench(world, draw_day(world, DayKey("test", loaded.day)), snapshots)) as bench:
        search, strikes = Search(bench), list[Strike]()
        for snapshot in snapshots:
            strikes.append(search.weakest(snapshot))
            if progress:
                progress("Steps searched", len(strikes), steps)
        ranked = sorted((x for x in strikes if x.breaks), key=lambda x: x.kw)
        best, proven = (
            (ranked[0], True)
            if ranked and not ranked[0].kw
            else search.prove(snapshots, next(iter(ranked), None), progress)
        )
    if best and best not in ranked:
        strikes[snapshots.index(best.snapshot)] = best
        ranked.insert(0, best)
    confirmed = next((x for x in ranked[:_CONFIRMATIONS] if _confirms(world, own, x, percent)), None)
    if ranked and confirmed is None:
        raise JobError(
            "No attack that the search found breaks a limit in the simulation. Is the controller random?"
        )
    strike, names = confirmed or max(strikes, key=lambda x: x.percent), world.limits.names
    replay = _replaying(world, strike) if confirmed else world.scenario
    summary: dict[str, Any] = {
        **head,
        "controller": short_name(loaded.controller.name),
        "day": loaded.day,
        "found": confirmed is not None,
        "attack_kw": strike.kw if confirmed else None,
        "minute": strike.snapshot.minute,
        "limit": "convergence" if strike.limit is None else names[strike.limit],
        "proven": proven and confirmed is best,
        "breaks_unattacked": confirmed is not None and not strike.kw,
        "unsafe_steps_unattacked": int((percent > HELD_PERCENT).sum()),
        **_left(names[strike.limit or 0], None if confirmed else strike.percent),
        "attacks": [
            {"station": (x.stations or [""])[0], "kind": x.kind, "poles": list(x.pole_numbers or ())}
            for x in replay.attack
        ],
        "poles_kw": float(world.poles.kw.sum()),
        "steps": steps,
        "breakable_steps": sum(x.breaks for x in strikes),
        "power_flows": search.cases,
        "warnings": [*world.warnings, *doubts(world.scenario, own)],
    }
    summary["warnings"] += ["Only the first day was searched."] * (steps < world.scenario.time.steps)
    return Result(summary, replay, _tables(world, strikes, search), {"layout": layout_of(world)})


def _run(
    world: World, own: Controller | None, steps: int, progress: Progress | None = None
) -> tuple[list[StepSnapshot], np.ndarray]:
    """The first `steps`, frozen, and how far each passed its worst limit."""
    controller = make_controller(world.scenario.controller) if own is None else copy.deepcopy(own)
    with Simulation(world, controller, DayKey("test", world.scenario.day)) as simulation:
        snapshots = simulation.snapshots = []
        while simulation.steps_done < steps:
            simulation.step()
            if progress:
                progress("Steps", simulation.steps_done, steps)
    return snapshots, worst_percent(simulation.record.limits, simulation.record.readings())


def _confirms(world: World, own: Controller | None, strike: Strike, unattacked: np.ndarray) -> bool:
    step = strike.snapshot.minute // world.scenario.time.step_minutes
    percent = (
        _run(World(_replaying(world, strike), world.feeder), own, step + 1)[1] if strike.kw else unattacked
    )
    return bool(percent[step] > HELD_PERCENT)


def _replaying(world: World, strike: Strike) -> Scenario:
    start, end = (clock_text(strike.snapshot.minute + k * world.scenario.time.step_minutes) for k in (0, 1))
    attacks = [
        Attack(kind=kind, stations=(name,), pole_numbers=tuple(poles), start=start, end=end)
        for name, span in world.poles.members.items()
        for kind, way in (("on", 1), ("off", -1))
        if (poles := np.flatnonzero(strike.taken[span] == way).tolist())
    ]
    return world.scenario.model_copy(update={"attack": tuple(attacks)})


def _left(limit: str, percent: float | None) -> dict[str, float | None]:
    is_rating = limit.startswith("rating")
    return {
        "margin_left_pu": None if percent is None or is_rating else -percent / 1000,
        "margin_left_percent": -percent if percent is not None and is_rating else None,
    }


def _tables(world: World, strikes: list[Strike], search: Search) -> dict[str, pd.DataFrame]:
    names, poles = world.limits.names, world.poles
    margins = [
        {
            "minute": x.snapshot.minute,
            "attack_kw": x.kw if x.breaks else None,
            "limit": "convergence" if x.limit is None else names[x.limit],
            **_left(names[x.limit or 0], None if x.breaks else x.percent),
            "usable_kw": float(poles.kw @ (np.abs(x.snapshot.changes_kw()) > 1e-6).any(axis=0)),
        }
        for x in strikes
    ]
    numbers = dict.fromkeys(("attack_kw", "margin_left_pu", "margin_left_percent"), float)
    estimates = np.where(np.isfinite(search.estimates_kw), search.estimates_kw, np.nan)
    return {
        "margins": pd.DataFrame(margins).astype(numbers).round(8),
        "limits": pd.DataFrame({"limit": names, "estimated_attack_kw": estimates}),
    }
