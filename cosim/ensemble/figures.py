"""The summary and the tables of one trial."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from controllers.existing import limits_beyond
from controllers.registry import BUILT_IN, short_name
from cosim.ensemble.campaign import Outcome
from cosim.ensemble.cross_check import check_figures, check_warnings
from cosim.jobs.heading import doubts, told_of_attack
from cosim.simulation.summary import never_converged, troubles
from cosim.simulation.telemetry.figures import COUNTS
from feeders.errors import some
from scenarios.attacks.left_out import NO_EFFECT
from scenarios.days.day import date_of_day
from scenarios.days.key import DayKey
from validation.intervals import LEVEL, share_interval
from validation.perfect_information import steps_to_try, unholdable
from validation.radius import radius_key
from validation.tally import Tally, hour_starts
from validation.unbalance import COUNT_KEYS, WORST_KEYS
from validation.violations import existing_figures, reading_at

_LISTED = 20
_NOT_SUMMED: dict[str, Any] = {
    "chargers": np.max,
    **dict.fromkeys(("v_min_pu", "v_min_onset_pu", "v_min_anywhere_pu"), np.nanmin),
    **dict.fromkeys(("v_max_pu", "v_max_onset_pu", "v_max_anywhere_pu", "max_loading_percent"), np.nanmax),
    **dict.fromkeys(("transformer_max_percent", "hot_spot_max_c", *WORST_KEYS), np.nanmax),
    **dict.fromkeys(COUNT_KEYS, lambda counts: counts.sum().astype(int)),
    "ageing_hours": np.mean,
}
_ONLY_BY_DAY = ("training_set", "day", "safe_hours", "broken_limits", "existing_limits", "solver_seconds")


class Figures:
    """Energies, imbalance and a controller's own figures are daily means. Counts are totals."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.world, self.total = outcome, outcome.world, Tally()
        for tally in outcome.tallies:
            self.total.add(tally)
        self.time, self.hours = self.world.scenario.time, len(hour_starts(self.world))
        names = dict.fromkeys(name for block in self.total.by_day for name in block)
        self.days = pd.DataFrame({name: self.total.column(name) for name in names})
        sets = [training.scenario.controller.training_set for training in outcome.trainings]
        self.days.insert(0, "training_set", np.repeat(sets, outcome.trial.days))
        self.safe_shares = self.days["safe_hours"].to_numpy().reshape(len(sets), -1) / self.hours
        """Axes [training set, day]."""
        self.substation_kwh = self.days["substation_kwh"].to_numpy().reshape(self.safe_shares.shape)
        self.dates: np.ndarray | None = None
        """Of each day, where the days come from a file: those of one date are not independent."""
        if self.world.is_measured:
            keys = [DayKey("test", day) for day in outcome.tallies[0].column("day").tolist()]
            self.dates = np.array(
                [date_of_day(outcome.world_on(key.number), key).toordinal() for key in keys]
            )
        if not self.days["converged_steps"].any():
            raise never_converged(self.world.scenario)

    def summary(self) -> dict[str, Any]:
        outcome, trial, flows = self.outcome, self.outcome.trial, len(self.days) * self.time.steps
        figures = {
            "controller": short_name(trial.expected.controller.name),
            "mode": "schedule" if outcome.scheduled else "closed-loop",
            "engine": "batch" if outcome.batched else "opendss",
            "days": trial.days,
            "replications": trial.replications,
            "power_flows": flows,
            "nonconverged": flows - int(self.days["converged_steps"].sum()),
            "interval_level": LEVEL,
            **_confidence(self.safe_shares, self.dates),
            "steps": flows,
            **self._over_days(),
            **{f"{x}_a_day": float(self.days[x].mean()) for x in COUNTS if x in self.days},
            "broken_limits": len(self.total.breaks),
            "limits": self.limits.head(min(len(self.total.breaks), _LISTED)).to_dict("records"),
            **self._existing(),
            "unholdable_limits": self.unholdable,
            "unholdable_search_steps": steps_to_try(self.world, len(self.days)),
            "episodes": self._episode_figures(),
            "training_sets": self._by_training_set(),
        }
        figures |= check_figures(outcome.checks) if outcome.batched else {"engine_reason": outcome.obstacle}
        radii = [training.radius for training in outcome.trainings if training.radius]
        if radii:
            key = radius_key(radii[0])
            figures[key] = float(np.mean([radius[key] for radius in radii]))
            figures["holdout_days"] = radii[0]["holdout_days"]
        controller = None if trial.expected.controller.name in BUILT_IN else trial.controller(trial.expected)
        warnings = [
            *self.world.warnings_of(many_days=trial.days > 1 or trial.actual.day > 0),
            *doubts(trial.expected, controller, outcome.scheduled, trial.actual),
        ]
        figures["told_of_attack"] = told_of_attack(trial.expected, controller, trial.actual)
        warnings += troubles(figures)
        warnings += [NO_EFFECT] * (figures.get("altered_inverter_steps") == 0)
        if unseen := self.world.own.unseen:
            figures["unseen_days"] = unseen
        if self.dates is not None:
            figures["distinct_dates"] = count = len(set(self.dates.tolist()))
            if count < trial.days:
                warnings.append(
                    f"The {trial.days:,} test days repeat {count:,} date{'s' * (count > 1)} of your files. "
                    "The intervals count each date once, so only more data can narrow them."
                )
        warnings += [warning for radius in radii for warning in radius["warnings"]]
        warnings += check_warnings(outcome.checks, self.time.step_minutes)
        if outcome.is_fallback:
            warnings.append(f"Every case was solved in OpenDSS, since {outcome.obstacle}.")
        if names := [item["limit"] for item in self.unholdable]:
            warnings.append(
                f"No tap, capacitor or inverter setpoint can hold {some(names, 'limit')} at all times."
            )
        return {**figures, "warnings": list(dict.fromkeys(warnings))}

    def days_table(self) -> pd.DataFrame:
        return self.days.drop(columns=[name for name in self.days if name.endswith("_seconds")])

    def tables(self) -> dict[str, pd.DataFrame]:
        episodes = [
            (kind, steps * self.time.step_minutes, _depth(kind == "voltage", depth), count)
            for (kind, steps, depth), count in sorted(self.total.episodes.items())
        ]
        unsafe = self.total.unsafe_by_hour / len(self.days)
        return {
            "days": self.days_table(),
            "limits": self.limits,
            "hours": pd.DataFrame({"hour": np.arange(self.hours), "unsafe_probability": unsafe}),
            "episodes": pd.DataFrame(episodes, columns=["kind", "minutes", "depth", "count"]),
        }

    @cached_property
    def limits(self) -> pd.DataFrame:
        """Every limit, the most often broken first. Depths are in per unit, or in percent of a rating."""
        limits, rows, step = self.world.limits, [], self.time.step_minutes
        nearest, days = np.asarray(self.total.nearest), len(self.days)
        for limit, name in enumerate(limits.names):
            (kind, _, element), breaks = name.partition(" "), self.total.breaks.get(limit)
            row: dict[str, Any] = {"limit": name, "kind": kind, "element": element}
            row |= {
                "probability": breaks.hours / (days * self.hours) if breaks else 0.0,
                "step_probability": breaks.steps / (days * self.time.steps) if breaks else 0.0,
                "day_probability": breaks.days / days if breaks else 0.0,
                "worst": reading_at(limits, limit, float(nearest[limit])),
                "mean_depth": _depth(kind != "rating", breaks.summed_excess / breaks.steps)
                if breaks
                else None,
                "mean_minutes": breaks.steps / breaks.episodes * step if breaks else None,
                "longest_minutes": breaks.longest_steps * step if breaks else 0,
                "worst_day": breaks.worst.day if breaks else None,
                "worst_minute": breaks.worst.step * step if breaks else None,
            }
            rows.append(row)
        table = pd.DataFrame(rows).astype(
            dict.fromkeys(("mean_depth", "mean_minutes", "worst_day", "worst_minute"), float)
        )
        order = ["probability", "step_probability"]
        return table.sort_values(order, ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def unholdable(self) -> list[dict[str, Any]]:
        found = unholdable(self.outcome.world_on, self.total.breaks, steps_to_try(self.world, len(self.days)))
        return [
            {"limit": self.world.limits.names[limit], "day": day, "minute": step * self.time.step_minutes}
            for limit, (day, step) in found.items()
        ]

    def _existing(self) -> dict[str, Any]:
        """What any of the days breaks with no charger, each at its worst."""
        if self.world.scenario.limits.existing == "count":
            return {}
        reached = np.broadcast_to(self.total.existing, len(self.world.limits.names))
        return existing_figures(limits_beyond(self.world, reached))

    def _over_days(self) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for name, column in self.days.drop(columns=list(_ONLY_BY_DAY), errors="ignore").items():
            values = column.dropna().to_numpy()
            if name.startswith("own."):
                figures.setdefault("own", {})[name[4:]] = float(values.mean()) if len(values) else None
                continue
            reduce = np.mean if name.endswith(("_kwh", "_kwh_h", "imbalance_pu")) else np.sum
            figures[name] = _NOT_SUMMED.get(name, reduce)(values).item() if len(values) else None
        if self.days[WORST_KEYS[0]][self.days["converged_steps"] > 0].isna().any():
            figures |= dict.fromkeys((*WORST_KEYS, *COUNT_KEYS))  # the batch flow ran some of the days
        return figures

    def _episode_figures(self) -> dict[str, Any]:
        figures = {}
        for kind, unit in (("voltage", "pu"), ("current", "percent")):
            seen = [(*key[1:], count) for key, count in sorted(self.total.episodes.items()) if key[0] == kind]
            if seen:
                steps, depth, count = np.array(seen).T
                figures[kind] = {
                    "count": int(count.sum()),
                    "mean_minutes": float(np.average(steps, weights=count)) * self.time.step_minutes,
                    "longest_minutes": int(steps.max()) * self.time.step_minutes,
                    f"mean_depth_{unit}": _depth(kind == "voltage", float(np.average(depth, weights=count))),
                    f"max_depth_{unit}": _depth(kind == "voltage", float(depth.max())),
                }
        return figures

    def _by_training_set(self) -> list[dict[str, Any]]:
        energy = self.substation_kwh.mean(axis=1)
        return [
            {
                "training_set": training.scenario.controller.training_set,
                **_confidence(shares[None], self.dates),
                "substation_kwh": float(kwh),
                **({"radius": training.radius} if training.radius else {}),
            }
            for training, shares, kwh in zip(self.outcome.trainings, self.safe_shares, energy, strict=True)
        ]


def _confidence(shares: np.ndarray, dates: np.ndarray | None) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name, values in (("confidence", shares), ("day_confidence", (shares == 1).astype(float))):
        low, high = share_interval(values, clusters=dates)
        figures |= {name: float(values.mean()), f"{name}_low": low, f"{name}_high": high}
    return figures


def _depth(is_voltage: bool, excess: float) -> float:
    return excess if is_voltage else round(100 * excess, 10)
