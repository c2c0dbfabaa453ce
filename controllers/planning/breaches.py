"""Tells a limit that breaks from one that only lacks its margin."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from controllers.formulation.limits import TRUSTED
from controllers.planning.margins import Margins
from controllers.planning.screening import Screen
from controllers.planning.subproblem import Subproblem
from controllers.uncertainty.risk import Deterministic

Place = tuple[int, int, int]
"""A limit, a season and a step."""
Breach = Literal["forecast", "samples"]
"""The limit breaks on the forecast itself, or on more of the training days than the risk allows."""


def breaches(screen: Screen, subproblem: Subproblem, shortfalls: Sequence[Place]) -> dict[Place, Breach]:
    """Those of a period's `shortfalls` that remain without the radius or box, where it was last anchored."""
    period, found = subproblem.period, dict[Place, Breach]()
    season, first = period.scenarios.season, period.scenarios.steps.start
    tiers: dict[Breach, Margins] = {
        "forecast": Margins(period, Deterministic(), period.anchored[0]),
        "samples": subproblem.margins.of_samples(),
    }
    for breach, margins in tiers.items():
        left = set(shortfalls) - set(found)
        suspects = np.array(sorted({limit for limit, _, _ in left}), np.intp)
        for limits, excess in screen.passed(Subproblem(margins, subproblem.solver), suspects):
            passed = {(int(limits[row]), season, first + step) for row, step in np.argwhere(excess > TRUSTED)}
            found |= dict.fromkeys(left & passed, breach)
    return found
