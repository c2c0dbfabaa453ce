"""The ambiguity set (equation 16): a mean, a covariance, and an ellipsoid of that covariance's shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from feeders.errors import InputError
from feeders.model.ports import Floats
from scenarios.schema.plan_table import PlanTable

LEAST_DAYS = 10
_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Moments:
    """Demand is `mean_kw` + `factor`·z, where z has mean 0, a covariance of at most I, and ‖z‖ ≤ `radius`."""

    mean_kw: Floats
    """Axes [period, station]."""
    factor: Floats
    """Axes [period, station, z]. A singular covariance has fewer z."""
    radius: float
    coverage: float
    """The share of days inside the ellipsoid, each judged by moments that were fitted without it."""
    shrinkage: float = 0.0

    @cached_property
    def below_zero_kw(self) -> Floats:
        """How far the ellipsoid reaches below zero demand, with a little for rounding."""
        return 1.001 * (self.radius * np.linalg.norm(self.factor, axis=2) - self.mean_kw).clip(0)

    def demand_kw(self, z: Floats) -> Floats:
        return self.mean_kw + self.factor @ z


def moments_of(days_kw: Floats, table: PlanTable, risk: float) -> Moments:
    """From the plan's own figures, or else from days with axes [day, period, station]."""
    days, shape = days_kw.reshape(len(days_kw), -1), days_kw.shape[1:]
    if table.mean_kw is not None:
        mean, factor, shrinkage = *_given(table, *shape), 0.0
        distances = _sigmas(days - mean, factor)
        radius = float(np.sqrt(chdtri(max(factor.shape[1], 1), risk)))
    else:
        if len(days) < LEAST_DAYS:
            raise InputError(
                f"controller.samples = {len(days)} days are too few for a covariance. Give {LEAST_DAYS} at "
                f"least and better {2 * days.shape[1]}, or give plan.mean_kw and plan.covariance."
            )
        (mean, factor, shrinkage), fold = _fitted(days), np.arange(len(days)) % _FOLDS
        others = [_fitted(days[fold != k]) for k in range(_FOLDS)]
        distances = np.concatenate([_sigmas(days[fold == k] - x[0], x[1]) for k, x in enumerate(others)])
        radius = float(np.quantile(distances, 1 - risk, method="inverted_cdf"))
    radius, scale = table.support_sigmas or radius, table.covariance_scale**0.5
    coverage = float((distances <= radius * scale + 1e-9).mean())
    factor = scale * factor[:, : factor.shape[1] * bool(scale)]
    return Moments(
        table.demand_scale * mean.reshape(shape),
        factor.reshape(*shape, factor.shape[1]),
        radius,
        coverage,
        shrinkage,
    )


def _fitted(days: Floats) -> tuple[Floats, Floats, float]:
    """Too few days would show whole directions as certain, so correlations are then shrunk toward none."""
    covariance = np.atleast_2d(np.cov(days.T))
    shrinkage = max(1 - len(days) / max(2 * int((covariance.diagonal() > 1e-9).sum()), 1), 0.0)
    shrunk = (1 - shrinkage) * covariance + shrinkage * np.diag(covariance.diagonal())
    return days.mean(axis=0), _root(shrunk), float(shrinkage)


def _given(table: PlanTable, periods: int, stations: int) -> tuple[Floats, Floats]:
    size, mean, covariance = periods * stations, table.mean_kw or (), table.covariance or ()
    if [len(row) for row in mean] != [periods] * stations or np.min(mean) < 0:
        raise InputError(
            f"plan.mean_kw needs {stations} lists, one for each station, of {periods} powers from 0 up."
        )
    if [len(row) for row in covariance] != [size] * size:
        raise InputError(f"plan.covariance needs {size} rows of {size}: each period of each station.")
    order = np.arange(size).reshape(stations, periods).T.ravel()
    matrix = np.array(covariance)[np.ix_(order, order)]
    slack = 1e-6 * max(np.abs(matrix).max(), 1)
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise InputError("plan.covariance must be symmetric, with no negative eigenvalue.")
    return np.ravel(mean)[order], _root(matrix)


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-9 * max(values[-1], 1)
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def _sigmas(deviations: Floats, factor: Floats) -> Floats:
    return np.asarray(np.linalg.norm(deviations @ np.linalg.pinv(factor).T, axis=1))
