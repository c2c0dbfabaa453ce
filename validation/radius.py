"""Chooses the Wasserstein radius by hold-out.

The chance constraints hold limit by limit, while users care that nothing breaks. So the radius is the
least at which the lower confidence bound of joint confidence, on further training days, reaches 1 − risk.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.context import Context
from controllers.existing import limits_of_day
from controllers.progress import Progress
from controllers.uncertainty.risk import USUAL_RADIUS
from feeders.model.ports import Floats
from scenarios.days.key import DayKey
from scenarios.days.samples import Days, draw_days
from scenarios.world import World
from validation.day_ahead import Schedule, days_at_once, face, obstacle
from validation.intervals import share_interval
from validation.tally import count, hour_starts

RADIUS_UNITS = {"radius_kw": "kW", "radius_share": "× each port's size"}
_LOAD_KW_PER_KW = 4000  # the first radius tried is about 1 kW on a feeder of this load
_DOUBLINGS = 7
_HALVINGS = 2
_KEPT_VALUES = 60_000_000


@dataclass(frozen=True)
class Candidate:
    radius: float
    confidence: float
    confidence_low: float


@dataclass(frozen=True)
class RadiusChoice:
    key: str
    """`radius_kw` or `radius_share`."""
    chosen: Candidate
    tried: list[Candidate]
    holdout_days: int
    target: float
    warnings: list[str]
    schedule: Schedule
    """The schedule that was tested at the chosen radius."""

    def summary(self) -> dict[str, Any]:
        return {
            self.key: self.chosen.radius,
            "holdout_days": self.holdout_days,
            "reached": self.chosen.confidence_low >= self.target,
            "tried": [
                {self.key: x.radius, "confidence": x.confidence, "confidence_low": x.confidence_low}
                for x in self.tried
            ],
            "warnings": self.warnings,
        }


def radius_key(summary: Mapping[str, Any]) -> str:
    """The kind of radius in a `RadiusChoice.summary`."""
    return "radius_share" if "radius_share" in summary else "radius_kw"


def radius_text(key: str, radius: float) -> str:
    return f"{radius:g} {RADIUS_UNITS[key]}"


def resolve_radius(
    world: World, closed_loop: bool, progress: Progress | None = None
) -> tuple[World, RadiusChoice | None]:
    """The world with a number for the radius of `dro`, and how it was chosen if it was "auto"."""
    table = world.scenario.controller
    if table.name not in ("dro", "guard") or table.wasserstein_radius != "auto":
        return world, None
    choice = _Search(world, closed_loop and table.feedback, progress).run()
    return _at_radius(world, choice.chosen.radius), choice


def _at_radius(world: World, radius: float) -> World:
    key = world.scenario.controller.radius_key
    return World(world.scenario.with_controller(**{key: radius}), world.feeder)


class _Search:
    """With `feedback`, the controller will know each period's opening load. The hold-out days are then
    scaled to open each period at their mean load, and the schedule is planned for that load.
    """

    def __init__(self, world: World, feedback: bool, progress: Progress | None) -> None:
        table, size = world.scenario.controller, days_at_once(world)
        self.world, self.progress, self.target = world, progress, 1 - table.risk
        self.key = table.radius_key
        self.trained = World(
            world.scenario.model_copy(update={"attack": world.scenario.threat}), world.feeder
        )
        keys = [DayKey("holdout", number, table.training_set) for number in range(table.holdout_days)]
        self.blocks = [keys[start : start + size] for start in range(0, len(keys), size)]
        self.kept: dict[int, Days] = {}
        self.tried: dict[float, tuple[Candidate, Schedule]] = {}
        self.levels_kw: Floats | None = None
        if feedback:
            starts = [steps.start for steps in world.scenario.time.periods]
            levels = [self.days(block).level_kw(world, starts) for block in range(len(self.blocks))]
            self.levels_kw = np.concatenate(levels).mean(axis=0)

    def days(self, block: int) -> Days:
        days = self.kept.get(block) or draw_days(self.world, self.blocks[block], self.world.scenario.threat)
        if (block + 1) * days.load.size <= _KEPT_VALUES:
            self.kept[block] = days
        return days

    def run(self) -> RadiusChoice:
        load_kw = max(float(self.world.load_weights_kw.sum()) * self.world.scenario.load.peak, 1.0)
        first = 2.0 ** round(np.log2(load_kw / _LOAD_KW_PER_KW))
        if self.key == "radius_share":
            first = USUAL_RADIUS[self.key] / 2
        holdout_days = self.world.scenario.controller.holdout_days
        attainable = share_interval(np.ones(holdout_days))[0] >= self.target
        failed = 0.0
        for radius in (0.0, *(first * 2**power for power in range(_DOUBLINGS))):
            if self.holds(radius):
                for _ in range(_HALVINGS if radius else 0):
                    middle = (failed + radius) / 2
                    failed, radius = (failed, middle) if self.holds(middle) else (middle, radius)
                return self.choice(radius, [])
            failed = radius
            seen = [candidate.confidence for candidate, _ in self.tried.values()]
            if seen[-1] == 1 or (len(seen) > 3 and max(seen[-3:]) <= max(seen[:-3])):
                break  # a larger radius has nothing left to gain
        best = max((candidate for candidate, _ in self.tried.values()), key=lambda item: item.confidence)
        cause = "" if attainable else f" So few days cannot show it: raise holdout_days above {holdout_days}."
        warning = (
            f"No radius shows a confidence of {self.target:.1%} on the hold-out days. The best, "
            f"{radius_text(self.key, best.radius)}, has {best.confidence:.1%}, "
            f"lower bound {best.confidence_low:.1%}."
        )
        return self.choice(best.radius, [warning + cause])

    def holds(self, radius: float) -> bool:
        from controllers.operation.hourly.volt_var import VoltVar

        if self.progress:
            self.progress("Radii tried", len(self.tried), max(len(self.tried) + 1, 3 + _HALVINGS))
        controller, shares = VoltVar("dro"), []
        controller.reset(Context(_at_radius(self.world, radius)))
        schedule = controller.schedule(self.levels_kw)
        for block, keys in enumerate(self.blocks):
            days = self.days(block)
            readings = face(self.trained, schedule, days, self.levels_kw)
            judged = [limits_of_day(self.trained, key) for key in keys]
            tally = count(
                self.trained, [key.number for key in keys], readings, days.station_kw[:, 1:], judged
            )
            shares.append(tally.column("safe_hours") / len(hour_starts(self.world)))
        safe = np.concatenate(shares)
        candidate = Candidate(radius, float(safe.mean()), share_interval(safe)[0])
        self.tried[radius] = candidate, schedule
        return candidate.confidence_low >= self.target

    def choice(self, radius: float, warnings: list[str]) -> RadiusChoice:
        chosen, schedule = self.tried[radius]
        if self.world.is_measured:
            warnings.append(
                "The hold-out days share their dates with the training days, so they may flatter."
            )
        if reason := obstacle(self.trained, schedule):
            warnings.append(f"The radius was chosen on the batch flow, which is approximate here: {reason}.")
        tried = [self.tried[radius][0] for radius in sorted(self.tried)]
        return RadiusChoice(
            self.key, chosen, tried, sum(map(len, self.blocks)), self.target, warnings, schedule
        )
