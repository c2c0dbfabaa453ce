"""From the days of one scenario to its rows: means, intervals over whole days, ranks and claims."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.jobs.compare import paired_differences
from cosim.studies.declaration import Section
from cosim.studies.judge import OWN_TARGET, Finding, Verdict, claim_row, observed
from cosim.studies.leaderboard.days import Day
from cosim.studies.leaderboard.entries import FORESIGHT, REFERENCE, UNDEFENDED
from feeders.model.ports import Floats, Ints
from validation.intervals import LEVEL, cluster_means, share_interval

LEAST_DAYS = 20
"""With fewer distinct days there is no ranking, and no target is judged."""
Row = dict[str, Any]

_ENERGIES = ("substation_kwh", "ev_unmet_kwh", "shed_kwh", "ev_withheld_kwh")
"""Their sum is the cost, so that a controller gains nothing by leaving demand unserved."""
_MEANS = (*_ENERGIES, "ev_delayed_kwh", "ev_waiting_kwh_h", "tap_operations", "solver_seconds")
_COUNTS = ("unsafe_steps", "attack_hour_unsafe_steps", "degraded_dispatches")
_MARGIN = ("attack_kw", "margin_left_pu", "margin_left_percent", "proven")
_GUARD = ("delay_minutes", "missed_attacks", "false_alarms", "extra_dispatches", "capped_steps")
_CHECK = ("unsafe_steps_without_attack", "unsafe_steps", "caused_unsafe_steps", "days_broken", "counts")
_OVERALL = ("rank", "confidence", "more_cost_kwh", "ev_waiting_kwh_h", "ev_unmet_kwh", "tap_operations")
_BY_ATTACKER = (
    "confidence", "safer_share", "unsafe_steps", "attack_hour_unsafe_steps", "more_kwh", "ev_waiting_kwh_h",
    "ev_unmet_kwh",
)  # fmt: skip


def check_of(attacker: str, days: Sequence[Day], calm: Sequence[Day]) -> Row:
    """Whether the attack makes steps unsafe under `none` that are safe without it."""
    unsafe, anyway = (np.array([day["unsafe"] for day in x]) for x in (days, calm))
    caused = unsafe & ~anyway
    return {
        "variant": attacker,
        "unsafe_steps_without_attack": int(anyway.sum()),
        "unsafe_steps": int(unsafe.sum()),
        "caused_unsafe_steps": int(caused.sum()),
        "days_broken": int(caused.any(axis=1).sum()),
        "counts": bool(caused.any()),
    }


def is_ahead(differences: Floats, comparisons: int = 1) -> bool:
    """Whether the mean is positive, and more days are than chance allows in so many sign tests together."""
    from scipy.special import bdtr

    wins, losses = int((differences > 1e-9).sum()), int((differences < -1e-9).sum())
    if wins <= losses or differences.mean() <= 0:
        return False
    return bool(2 * bdtr(losses, wins + losses, 0.5) * comparisons <= 1 - LEVEL)


def ranks_of(safe_shares: Mapping[str, Floats]) -> dict[str, int]:
    """One more than the number of controllers that are shown to be safer. Values are by day."""
    pairs = len(safe_shares) * (len(safe_shares) - 1) // 2
    return {
        name: 1 + sum(is_ahead(other - own, pairs) for other in safe_shares.values())
        for name, own in safe_shares.items()
    }


@dataclass(frozen=True)
class Standings:
    feeder: str
    checks: list[Row]
    played: Mapping[str, Mapping[str, list[Day]]]
    """By controller, then by attacker. Empty if no attacker counts."""
    margins: Mapping[str, Row]
    dates: Ints | None
    """Of each day, where those of one date are not independent."""
    is_judged: bool
    """Whether the days can support a ranking."""

    @property
    def attackers(self) -> list[str]:
        return [x["variant"] for x in self.checks if x["counts"]]

    def sections(self) -> Iterator[tuple[Section, list[Row]]]:
        feeder = self.feeder
        note = "Totals under none. An attacker counts only if it makes a step unsafe that is safe without it."
        yield Section(f"{feeder}: does the attack break none?", note, (), _CHECK), self.checks
        if not self.attackers:
            return
        title = "the ranking" if self.is_judged else "all attackers, not ranked"
        note = "Daily means over the attackers that count. "
        if self.is_judged:
            note += "Controllers share a rank unless the days show one to be safer. Then the cheaper leads."
        else:
            note += f"A ranking takes {LEAST_DAYS} days of the full study, so the order means nothing."
        yield Section(f"{feeder}: {title}", note, (), (*_OVERALL, *_MARGIN), "front"), self._overall()
        for kind in self.attackers:
            rows = [self._row(name, [kind]) | {"attacker": kind} for name in self.played]
            note = "Steps are totals, and energies daily means."
            yield Section(f"{feeder}: against {kind}", note, (), _BY_ATTACKER), rows
        if "guard" in self.played:
            rows = [self._row("guard", [x]) | {"variant": f"guard against {x}"} for x in self.attackers]
            yield Section(f"{feeder}: what guard saw", "Daily means.", (), (*_GUARD, "ev_delayed_kwh")), rows

    def claims(self) -> Iterator[Row]:
        """None under a blackout, where guard can neither see nor act."""
        for kind in (x["variant"] for x in self.checks if "blackout" not in x["variant"]):
            ours, tested, holds = self._guard_against(kind)
            claim = (
                f"On {self.feeder}, in the first hour of {kind}, guard has at most half the unsafe steps of "
                f"{REFERENCE}"
            )
            verdict = observed(holds) if tested else Verdict.UNTESTED
            yield claim_row(
                claim, OWN_TARGET, Finding(ours + ", so nothing is shown" * (not tested), verdict)
            )

    def _guard_against(self, kind: str) -> tuple[str, bool, bool]:
        if kind not in self.attackers:
            return f"It breaks nothing under {UNDEFENDED}", False, False
        if "guard" not in self.played:
            return "guard did not run", False, False
        guard, other = (self._by_day(x, [kind], "attack_hour_unsafe_steps") for x in ("guard", REFERENCE))
        ours = f"{guard.sum():,.0f} against {other.sum():,.0f}"
        if not self.is_judged:
            return f"{ours}, on too few days", False, False
        holds = bool(2 * guard.sum() <= other.sum())
        if holds and not is_ahead(cluster_means(other - guard, self.dates)):
            return f"{ours}, which chance could give", False, False
        return ours, True, holds

    def _overall(self) -> list[Row]:
        kinds, names = self.attackers, [name for name in self.played if name != FORESIGHT]
        shares = {x: cluster_means(self._by_day(x, kinds, "confidence"), self.dates) for x in names}
        ranks = ranks_of(shares) if self.is_judged else {}
        rows: list[Row] = [
            self._row(name, kinds)
            | {key: self.margins.get(name, {}).get(key) for key in _MARGIN}
            | ({"is_bound": True} if name == FORESIGHT else {"rank": ranks.get(name)})
            for name in self.played
        ]
        if self.is_judged:
            rows.sort(key=lambda row: (row.get("rank", 0), round(row["cost_kwh"], 6)))
        return rows

    def _row(self, name: str, kinds: Sequence[str]) -> Row:
        """A day's figure is its mean over the attackers, so that an interval resamples whole days."""

        def beyond_reference(*keys: str) -> Floats:
            return self._by_day(name, kinds, *keys) - self._by_day(REFERENCE, kinds, *keys)

        shares, days = self._by_day(name, kinds, "confidence"), [self.played[name][x] for x in kinds]
        low, high = share_interval(shares, clusters=self.dates)
        paired = paired_differences(
            beyond_reference("confidence"), beyond_reference("substation_kwh"), self.dates, name == REFERENCE
        )
        renamed = {"confidence": "safer_share", "substation_kwh": "more_kwh"}
        row = {
            "variant": name,
            "days": len(shares),
            "confidence": float(shares.mean()),
            "confidence_low": low,
            "confidence_high": high,
            **{new + end: paired[old + end] for old, new in renamed.items() for end in ("", "_low", "_high")},
            **{key: float(self._by_day(name, kinds, key).mean()) for key in _MEANS},
            **{key: sum(day[key] for its in days for day in its) for key in _COUNTS},
            "cost_kwh": float(self._by_day(name, kinds, *_ENERGIES).mean()),
            "more_cost_kwh": float(beyond_reference(*_ENERGIES).mean()),
        }
        for key in _GUARD if name == "guard" else ():
            known = [day[f"own.{key}"] for its in days for day in its if f"own.{key}" in day]
            row[key] = float(np.mean(known)) if known else None
        return row

    def _by_day(self, name: str, kinds: Sequence[str], *keys: str) -> Floats:
        """The sum of `keys` on each day, as a mean over the attackers."""
        values = [[sum(day[key] for key in keys) for day in self.played[name][x]] for x in kinds]
        return np.asarray(np.mean(values, axis=0))
