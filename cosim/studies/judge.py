"""Judges a finding on figures that each have an uncertainty: a solver's gap, or an interval over days."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from itertools import combinations, pairwise
from typing import Any, Self

RESOLUTION = 1e-3
"""No figure is taken as known better than this share of itself: a linear model is no closer."""
OWN_TARGET = "Our own target"
_TIMING_SHARE, _TIMING_SECONDS = 0.25, 1.0


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "fails"
    UNTESTED = "untested"
    """The figures are the same, differ by less than their uncertainty, or were not measured."""
    IMPOSSIBLE = "impossible"
    """Arithmetic on the paper's own figures rules it out."""

    def __bool__(self) -> bool:
        return self is Verdict.HOLDS


@dataclass(frozen=True)
class Figure:
    """A figure of ours, and the range in which its true value lies."""

    value: float
    low: float
    high: float

    @classmethod
    def near(cls, value: float, least: float = 0.0, share: float = RESOLUTION) -> Self:
        """Two such figures are told apart if they differ by more than `least` and `share` of their size."""
        half = max(share * abs(value), least) / 2
        return cls(value, value - half, value + half)

    @classmethod
    def optimum(cls, value: float, gap: float | None) -> Self:
        """A cost that was minimised to a relative `gap`. With no bound, it may be anything lower."""
        near = cls.near(value)
        return cls(
            value, float("-inf") if gap is None else min(value - gap * abs(value), near.low), near.high
        )

    @classmethod
    def interval(cls, figures: Mapping[str, Any], key: str) -> Self:
        """From a summary that has `key`, `key_low` and `key_high`. Too few days leave it unbounded."""
        low, high = figures[f"{key}_low"], figures[f"{key}_high"]
        return cls(
            figures[key], float("-inf") if low is None else low, float("inf") if high is None else high
        )

    @classmethod
    def seconds(cls, value: float) -> Self:
        """One timing, on a machine that may have other work."""
        spread = max(_TIMING_SHARE * value, _TIMING_SECONDS)
        return cls(value, max(value - spread, 0), value + spread)

    def __neg__(self) -> "Figure":
        return Figure(-self.value, -self.high, -self.low)

    def __format__(self, form: str) -> str:
        return format(self.value, form)


@dataclass(frozen=True)
class Finding:
    ours: str
    """Our figures, in words."""
    verdict: Verdict
    why: str = ""
    """Where it does not hold: the cause, as an experiment or the arithmetic shows it."""


def above(larger: Figure | float, smaller: Figure | float) -> Verdict:
    """A plain number is a threshold, which has no uncertainty."""
    first, second = (x if isinstance(x, Figure) else Figure(x, x, x) for x in (larger, smaller))
    if first.low > second.high:
        return Verdict.HOLDS
    return Verdict.FAILS if first.high < second.low else Verdict.UNTESTED


def every(verdicts: Iterable[Verdict]) -> Verdict:
    """Of a finding that needs all of these. With none it is untested."""
    given = set(verdicts)
    for worst in (Verdict.IMPOSSIBLE, Verdict.FAILS, Verdict.UNTESTED):
        if worst in given:
            return worst
    return Verdict.HOLDS if given else Verdict.UNTESTED


def observed(is_so: bool) -> Verdict:
    """Of a fact that has no uncertainty, such as the bus at which something is built."""
    return Verdict.HOLDS if is_so else Verdict.FAILS


def ordered(figures: Iterable[Figure]) -> Verdict:
    """Whether each is above the one before, as in a ranking of methods."""
    given = list(figures)
    return Verdict.FAILS if _turns_back(given) else every(above(b, a) for a, b in pairwise(given))


def rises(figures: Iterable[Figure]) -> Verdict:
    """Whether a sweep ends above its start. It may be flat on the way, but a dip leaves it in doubt."""
    given = list(figures)
    if _turns_back(given):
        return Verdict.FAILS
    if len(given) < 2 or any(b.value < a.value - 1e-6 * max(abs(a.value), 1e-3) for a, b in pairwise(given)):
        return Verdict.UNTESTED
    return above(given[-1], given[0])


def falls(figures: Iterable[Figure]) -> Verdict:
    return rises(-x for x in figures)


def _turns_back(figures: list[Figure]) -> bool:
    return any(above(earlier, later) for earlier, later in combinations(figures, 2))


def claim_row(claim: str, paper: str, finding: Finding, nested: bool = False) -> dict[str, Any]:
    """As a study's summary holds it."""
    return {
        "claim": claim,
        "paper": paper,
        "ours": finding.ours,
        "holds": bool(finding.verdict),
        "verdict": finding.verdict.value,
        "nested": nested,
        "why": "" if finding.verdict else finding.why,
    }


def verdict_of(claim: Mapping[str, Any]) -> str:
    """Also of a run folder of release 0.1.0, which has only `holds`."""
    return str(claim.get("verdict") or observed(claim["holds"]).value)
