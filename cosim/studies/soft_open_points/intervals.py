"""Intervals over training sets and test days together. Every plan meets the same test days."""

import math

import numpy as np

from cosim.studies.judge import Figure
from feeders.model.ports import Floats
from validation.intervals import clopper_pearson, paired_interval


def over_sets(values: Floats) -> Figure:
    """Student's interval on the mean of a value for each training set. One set stands only for itself."""
    mean = float(np.mean(values))
    return Figure(mean, *(paired_interval(np.asarray(values, float)) or (mean, mean)))


def difference(shares: Floats) -> Figure:
    """Of paired differences, with axes [training set, test]. The two half-widths add in quadrature."""
    sets, tests = over_sets(shares.mean(axis=1)), paired_interval(shares.mean(axis=0))
    half = math.hypot(sets.high - sets.value, tests[1] - sets.value if tests else math.inf)
    return Figure(sets.value, sets.value - half, sets.value + half)


def confidence(shares: Floats, days: int) -> Figure:
    """Of each training set's share of the same `days`: Clopper-Pearson, widened by the sets' spread."""
    sets = over_sets(shares)
    mean, half = sets.value, sets.high - sets.value
    low, high = clopper_pearson(round(mean * days), days)
    return Figure(
        mean, max(mean - math.hypot(mean - low, half), 0), min(mean + math.hypot(high - mean, half), 1)
    )
