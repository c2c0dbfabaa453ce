"""The search for the largest share of homes with a charger at which enough days are safe."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from feeders.model.ports import Ints
from validation.intervals import LEVEL, clopper_pearson, share_interval

_TAIL = (1 - LEVEL) / 2
"""The chance that a share which is just too risky is found to hold."""
_FIRST_LOOK = 2 / 3  # of that chance


def days_needed(risk: float, unsafe: int = 0) -> int:
    """The fewest days whose lower confidence bound reaches 1 − `risk` although `unsafe` of them fail."""
    days = max(math.floor(math.log(_TAIL) / math.log1p(-risk)), unsafe + 1)
    while clopper_pearson(days - unsafe, days)[0] < 1 - risk:
        days += 1 + days // 10_000
    return days


def two_looks(risk: float, unsafe: int) -> tuple[int, int]:
    """So many days if all are safe, and else so many, of which `unsafe` may fail. See `Criterion`."""
    first = math.ceil(math.log(_FIRST_LOOK * _TAIL) / math.log1p(-risk))
    days = max(days_needed(risk, unsafe), first + 1)
    while _chance_of_no_more(unsafe, days, first, 1 - risk) > _TAIL:
        days += 1 + days // 10_000
    return first, days


def _chance_of_no_more(unsafe: int, days: int, first: int, safe: float) -> float:
    """That the `first` days are all safe, or else that at most `unsafe` of all `days` are not."""
    from scipy.special import bdtr

    whole, rest = (bdtr(min(unsafe, count), count, 1 - safe) for count in (days, days - first))
    return float(whole + safe**first * (1 - rest))


class Criterion:
    """Whether a share holds on `days` test days. Those with the same number in `dates` count as one.

    With `first_look`, for independent days, the test ends there if every day so far was safe. The interval
    then ranks that outcome above any longer run, which keeps its level exact in spite of the two looks.
    """

    def __init__(
        self, days: int, risk: float, dates: Ints | None = None, first_look: int | None = None
    ) -> None:
        self.days, self.risk, self.dates, self.first_look = days, risk, dates, first_look
        self.has_bound = self.interval([True] * days)[0] >= 1 - risk
        """If not, the days are too few, and `can_hold` goes by the share of them that is safe."""

    def interval(self, safe: Sequence[bool]) -> tuple[float, float]:
        """From the first days."""
        if (first := self.first_look) and len(safe) > first:
            if all(safe[:first]):
                return clopper_pearson(first, first)
            return _after_two_looks(len(safe) - sum(safe), len(safe), first)
        clusters = None if self.dates is None else self.dates[: len(safe)]
        return share_interval(np.array(safe, float), clusters=clusters)

    def can_hold(self, safe: Sequence[bool]) -> bool:
        """Whether it holds if every day after these first ones is safe."""
        hoped = [*safe, *[True] * (self.days - len(safe))]
        return (self.interval(hoped)[0] if self.has_bound else sum(hoped) / self.days) >= 1 - self.risk

    def is_decided(self, safe: Sequence[bool]) -> bool:
        """Whether no further day can change the verdict."""
        return (len(safe) == self.first_look and all(safe)) or not self.can_hold(safe)


def _after_two_looks(unsafe: int, days: int, first: int) -> tuple[float, float]:
    from scipy.optimize import brentq

    def end(count: int, chance: float) -> float:
        return float(brentq(lambda safe: _chance_of_no_more(count, days, first, safe) - chance, 0, 1))

    return end(unsafe, _TAIL) if unsafe < days else 0.0, end(unsafe - 1, 1 - _TAIL)


def largest_holding(top: int, holds: Callable[[int], bool]) -> int | None:
    """A level from 0 to `top` that holds while the next does not; None if 0 was reached and fails too.

    It is the largest if risk rises with the level. A level that fails is given up early and so costs
    little, which is why the search comes from above.
    """
    if holds(top):
        return top
    low, high = 0, top
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low if low or holds(0) else None
