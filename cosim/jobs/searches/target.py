"""The day that a search attacks, its replays, and what both kinds of search report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from controllers.interface import Controller
from controllers.progress import Progress
from controllers.registry import make_controller
from cosim.jobs.run import fresh_copy
from cosim.simulation.loop import Simulation
from feeders.model.ports import Floats
from feeders.opendss.plant import measure
from feeders.powerflow.network import Readings
from scenarios.days.key import DayKey
from scenarios.schema.attack_table import Attack
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.world import World
from validation.security import Search, Strike
from validation.snapshots import StepSnapshot


@dataclass(frozen=True)
class Finding:
    figures: dict[str, Any]
    attacks: tuple[Attack, ...]
    """That replay it."""
    tables: dict[str, pd.DataFrame]
    warnings: list[str] = field(default_factory=list)


class Target:
    """The first day of a world that has no attack."""

    def __init__(self, world: World, own: Controller | None, progress: Progress | None) -> None:
        self.world, self._own = world, own
        self.progress: Progress = progress or (lambda *_: None)
        self.step_minutes = world.scenario.time.step_minutes
        self.steps = min(world.scenario.time.steps, MINUTES_A_DAY // self.step_minutes)
        self.replays = 0

    @property
    def is_approximate(self) -> bool:
        """Whether a snapshot only approximates the volt-watt of some site."""
        curves = self.world.volt_watt
        return curves is not None and bool((np.bincount(self.world.poles.site)[curves.floor < 1] > 1).any())

    def caveats(self, written: Sequence[Attack]) -> list[str]:
        notes = []
        if any(x.overrides_limit or x.overrides_firmware for x in written):
            notes.append(
                "The search's attacker has neither overrides_limit nor overrides_firmware. To search for one "
                "who has, take those rules out of the scenario."
            )
        if self.is_approximate:
            notes.append(
                "Where chargers with volt_watt share a connection, the search takes them to draw alike. "
                "What it finds is replayed in full, but it may miss a smaller attack."
            )
        return notes

    def simulation(self, attacks: Sequence[Attack] = ()) -> Simulation:
        world, scenario = self.world, self.world.scenario
        if attacks:
            world = World(scenario.model_copy(update={"attack": tuple(attacks)}), world.feeder)
        controller = fresh_copy(self._own)
        if controller is None:
            controller = make_controller(scenario.controller)
        return Simulation(world, controller, DayKey("test", scenario.day))

    def advance(self, simulation: Simulation, steps: int, what: str = "Steps") -> None:
        while simulation.steps_done < steps:
            simulation.step()
            self.progress(what, simulation.steps_done, steps)

    def replay(self, attacks: Sequence[Attack], minute: int, before: int = 0) -> Readings:
        """Of the step at `minute`, with `before` earlier ones, in the whole simulation."""
        with self.simulation(attacks) as simulation:
            self.advance(simulation, minute // self.step_minutes + 1, "Replay")
        self.replays += 1
        return measure(self.world.network, simulation.record.states[-1 - before :])

    def search(self, search: Search, snapshots: Sequence[StepSnapshot]) -> tuple[list[Strike], Floats]:
        """The weakest point of each step that is searched, and the estimate for each of `snapshots`."""
        chosen, estimates_kw = search.promising(snapshots)
        strikes = []
        for snapshot in chosen:
            strikes.append(search.weakest(snapshot))
            self.progress("Steps searched", len(strikes), len(chosen))
        return strikes, estimates_kw

    def limit_of(self, strike: Strike) -> str | None:
        """None if the poles move no limit."""
        if strike.limit is None:
            return "convergence" if strike.breaks else None
        return self.world.limits.names[strike.limit]

    def margin_left(self, strike: Strike) -> dict[str, float | None]:
        limit = None if strike.breaks else self.limit_of(strike)
        is_rating = limit is not None and limit.startswith("rating")
        return {
            "margin_left_pu": -strike.percent / 1000 if limit and not is_rating else None,
            "margin_left_percent": -strike.percent if is_rating else None,
        }

    def tables(
        self, search: Search, snapshots: Sequence[StepSnapshot], strikes: list[Strike], estimates_kw: Floats
    ) -> dict[str, pd.DataFrame]:
        searched, rows = {x.snapshot.minute: x for x in strikes}, []
        for snapshot, estimate_kw in zip(snapshots, estimates_kw, strict=True):
            strike = searched.get(snapshot.minute)
            usable = (np.abs(search.changes_kw(snapshot)) > 1e-6).any(axis=0)
            rows.append({
                "minute": snapshot.minute,
                "attack_kw": strike.kw if strike and strike.breaks else None,
                "limit": strike and self.limit_of(strike),
                "margin_left_pu": None,
                "margin_left_percent": None,
                **(self.margin_left(strike) if strike else {}),
                "usable_kw": float(self.world.poles.kw @ usable),
                "searched": int(strike is not None),
                "estimated_attack_kw": estimate_kw if np.isfinite(estimate_kw) else None,
            })  # fmt: skip
        numbers = ("attack_kw", "margin_left_pu", "margin_left_percent", "estimated_attack_kw")
        by_limit = np.where(np.isfinite(search.estimates_kw), search.estimates_kw, np.nan)
        return {
            "margins": pd.DataFrame(rows).astype(dict.fromkeys(numbers, float)).round(8),
            "limits": pd.DataFrame({"limit": self.world.limits.names, "estimated_attack_kw": by_limit}),
        }


def effort(search: Search, strikes: list[Strike]) -> dict[str, int]:
    return {
        "searched_steps": len(strikes),
        "breakable_steps": sum(x.breaks for x in strikes),
        "power_flows": search.cases,
    }


def listed(attacks: Sequence[Attack]) -> list[dict[str, Any]]:
    return [
        {"station": (x.stations or [""])[0], "kind": x.kind, "poles": list(x.pole_numbers or ())}
        for x in attacks
    ]
