"""What the attack did and what the controller did, as differences between paired days."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.ensemble.campaign import Machines, Outcome, run_trials
from cosim.ensemble.figures import Figures
from cosim.ensemble.trial import Trial
from cosim.simulation.comparison import undefended
from feeders.model.ports import Floats, Ints
from validation.intervals import share_interval
from validation.tally import hour_starts

_Row = tuple[Figures, dict[str, Any]]


def with_effects(trials: Sequence[Trial], machines: Machines, baseline: bool) -> list[_Row]:
    """Runs trials that differ only in their controller. With `baseline`, each also gets its paired keys."""
    if not baseline:
        return [(Figures(outcome), {}) for outcome in run_trials(trials, machines)]
    every = [replace(trial, baseline=True) for trial in trials]
    names = [trial.expected.controller.name for trial in trials]
    if "none" not in names:
        first = trials[0]
        worlds = undefended(first.expected), undefended(first.actual)
        every.append(Trial(*worlds, "closed-loop", first.days, 1, engine=first.engine))
    outcomes = run_trials(every, machines)
    reference = outcomes[[*names, "none"].index("none")]
    return [(figures, _effects(figures, reference)) for figures in map(Figures, outcomes[: len(trials)])]


def _effects(figures: Figures, reference: Outcome) -> dict[str, Any]:
    """Counts are totals, as `unsafe_steps` is. Each figure with an interval is a mean for one day."""
    sizes = {"steps": figures.time.steps, "hours": len(hour_starts(figures.world))}
    shape, dates, tally = figures.safe_shares.shape, figures.dates, reference.tallies[0]

    def column(name: str) -> Floats:
        return np.asarray(figures.days[name].to_numpy().reshape(shape))

    own = {"steps": column("unsafe_steps"), "hours": sizes["hours"] - column("safe_hours")}
    bare = {"steps": tally.column("unsafe_steps"), "hours": sizes["hours"] - tally.column("safe_hours")}
    is_attacked, is_controlled = bool(figures.world.scenario.attack), figures.outcome is not reference
    effects: dict[str, dict[str, float]] = {
        name: {} for name in ("attacked", "baseline", "undefended", "attack_effect", "against_none")
    }
    for unit, size in sizes.items():
        for name, counts, least, varies in (
            ("attacked", own[unit], 0, True),
            ("baseline", column(f"baseline_unsafe_{unit}"), 0, True),
            ("undefended", bare[unit], 0, True),
            ("attack_effect", column(f"attack_unsafe_{unit}"), 0, is_attacked),
            ("against_none", own[unit] - bare[unit], -size, is_controlled),
        ):
            key = f"unsafe_{unit}_a_day"
            low, high = _interval(counts, least, size, dates) if varies else (0.0, 0.0)
            effects[name] |= {key: float(counts.mean()), f"{key}_low": low, f"{key}_high": high}
    return effects


def _interval(counts: Floats, least: int, most: int, dates: Ints | None) -> tuple[float, float]:
    """From the bounds of a count, since Student's interval has no width where no day has failed yet."""
    low, high = share_interval(np.asarray((counts - least) / (most - least)), clusters=dates)
    return least + low * (most - least), least + high * (most - least)
