"""The residual test on a linear model, and the largest attack that passes it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import chdtri

from feeders.model.ports import Floats

_UNSEEN = 1e-6
"""A direction with less information than this, for a whole rating, is not tested."""
_SMOOTHING = 0.002


@dataclass(frozen=True)
class ResidualTest:
    """`scores` are independent and standard normal if no load is hidden."""

    scores: Floats
    per_kw: Floats
    """Their rise for one hidden kW; axes [score, site]."""
    threshold: float

    @property
    def statistic(self) -> float:
        """By how much the weighted sum of squares falls when the chargers' meters are set aside."""
        return float(self.scores @ self.scores)

    @property
    def fails(self) -> bool:
        return self.statistic > self.threshold

    def largest_hidden_kw(self, rating_kw: Floats) -> Floats:
        """By site, the added load a of largest sum with |`per_kw`·a|² ≤ `threshold` and 0 ≤ a ≤ rating.

        It is found through the dual, which has one variable for each score however many sites there are.
        """
        weights = self.per_kw / np.sqrt(self.threshold)
        if np.linalg.norm(weights @ rating_kw) <= 1:
            return rating_kw.copy()
        scale_kw = np.minimum(rating_kw, 1 / np.maximum(np.linalg.norm(weights, axis=0), 1e-12))

        def best(prices: Floats) -> Floats:
            return np.clip((1 - prices @ weights) / smoothing * scale_kw, 0, rating_kw)

        def dual(prices: Floats) -> tuple[float, Floats]:
            kw, size = best(prices), np.linalg.norm(prices) + 1e-12
            value = size + kw @ (1 - prices @ weights - smoothing * kw / np.maximum(scale_kw, 1e-12) / 2)
            return float(value), prices / size - weights @ kw

        prices = np.linalg.lstsq(weights.T, np.ones(len(rating_kw)), rcond=None)[0]
        for smoothing in (30 * _SMOOTHING, _SMOOTHING):  # noqa: B007
            prices = minimize(dual, prices, jac=True, method="BFGS", tol=1e-4).x
        kw = best(prices)
        return np.asarray(kw / max(float(np.linalg.norm(weights @ kw)), 1.0))


def residual_test(
    residual: Floats, covariance: Floats, per_site: Floats, groups_kw: Floats, chance: float
) -> ResidualTest:
    """Whether `residual`, normal with `covariance` if nothing is hidden, leans towards any of `groups_kw`.

    `per_site` is its rise for one kW, with axes [sensor, site], and `groups_kw` has axes [group, site].
    """
    patterns = per_site @ groups_kw.T
    weighted = cho_solve(cho_factor(covariance, check_finite=False), patterns, check_finite=False)
    information, directions = np.linalg.eigh(patterns.T @ weighted)
    seen = information > max(_UNSEEN, 1e-12 * information.max(initial=0))
    scoring = (weighted @ directions[:, seen] / np.sqrt(information[seen])).T
    return ResidualTest(scoring @ residual, scoring @ per_site, float(chdtri(max(seen.sum(), 1), chance)))
