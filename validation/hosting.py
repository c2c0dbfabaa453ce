"""The search for the largest share of homes with a charger at which enough days are safe."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from feeders.model.ports import Ints
from validation.intervals import LEVEL, clopper_pearson, share_interval


def days_needed(risk: float, unsafe: int = 0) -> int:
    """The fewest days whose lower confidence bound reaches 1 − `risk` although `unsafe` of them fail."""
    days = max(math.floor(math.log((1 - LEVEL) / 2) / math.log1p(-risk)), unsafe + 1)
    while clopper_pearson(days - unsafe, days)[0] < 1 - risk:
        days += 1 + days // 10_000
    return days


class Criterion:
    """Whether a share holds on `days` test days. Those with the same number in `dates` count as one."""

    def __init__(self, days: int, risk: float, dates: Ints | None = None) -> None:
        self.days, self.risk, self.dates = days, risk, dates
        self.has_bound = self.interval([True] * days)[0] >= 1 - risk
        """If not, the days are too few, and `can_hold` goes by the share of them that is safe."""

    def interval(self, safe: Sequence[bool]) -> tuple[float, float]:
        """From the first days."""
        clusters = None if self.dates is None else self.dates[: len(safe)]
        return share_interval(np.array(safe, float), clusters=clusters)

    def can_hold(self, safe: Sequence[bool]) -> bool:
        """Whether it holds if every day after these first ones is safe."""
        hoped = [*safe, *[True] * (self.days - len(safe))]
        return (self.interval(hoped)[0] if self.has_bound else sum(hoped) / self.days) >= 1 - self.risk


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
