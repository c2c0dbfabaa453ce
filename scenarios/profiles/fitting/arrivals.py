"""Fits the figures of `FittedArrivals`."""

from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

MOST_COMPONENTS = 16
# A component has ten figures; this many sessions keep it from describing single drivers.
SESSIONS_PER_COMPONENT = 100
ITERATIONS = 150


def fit_arrivals(arrival: np.ndarray, stay_minutes: np.ndarray, energy_kwh: np.ndarray) -> dict[str, Any]:
    """From sessions [session], whose `arrival` is a datetime64 in local clock time."""
    date = arrival.astype("datetime64[D]")
    hour = (arrival - date) / np.timedelta64(1, "h")
    # The clock is a circle. Cutting it at the quietest hour splits no cluster of arrivals.
    quietest = np.bincount(hour.astype(int), minlength=24).argmin() + 0.5
    stay_hours = np.maximum(stay_minutes, 1) / 60
    points = np.column_stack([(hour - quietest) % 24 + quietest, np.log(stay_hours), np.sqrt(energy_kwh)])
    weekday = (date.astype(int) + 3) % 7  # day 0 of datetime64 was a Thursday
    return {
        "rate_by_weekday": np.bincount(weekday, minlength=7) / len(weekday) * 7,
        "working_day": _fit_mixture(points[weekday < 5]),
        "weekend": _fit_mixture(points[weekday >= 5]),
        "longest_stay_minutes": int(stay_minutes.max()),
        "energy_range_kwh": [max(energy_kwh.min(), 0.01), energy_kwh.max()],
        # Not the maximum, which belongs to a session with a wrong clock.
        "highest_mean_power_kw": np.quantile(energy_kwh / stay_hours, 0.995),
    }


def _fit_mixture(points: np.ndarray) -> dict[str, np.ndarray]:
    """Expectation-maximisation from a k-means start, on `points` [session, quantity]."""
    count = int(np.clip(len(points) // SESSIONS_PER_COMPONENT, 2, MOST_COMPONENTS))
    _, labels = kmeans2(points / points.std(axis=0), count, minit="++", seed=0)
    membership = np.eye(count)[labels]
    floor = np.diag(1e-3 * points.var(axis=0))  # keeps a component from collapsing onto repeated values
    products = np.einsum("si,sj->sij", points, points).reshape(len(points), -1)
    for _ in range(ITERATIONS):
        members = membership.sum(axis=0)[:, None]
        weights, means = members[:, 0] / len(points), membership.T @ points / members
        moments = (membership.T @ products / members).reshape(count, 3, 3)
        covariances = moments - np.einsum("ci,cj->cij", means, means) + floor
        # -(x - m)ᵀ P (x - m) / 2 multiplied out, so that all components take two matrix products.
        precisions = np.linalg.inv(covariances)
        pull = np.einsum("cij,cj->ci", precisions, means)
        level = np.log(weights) - (np.linalg.slogdet(covariances)[1] + np.sum(pull * means, axis=1)) / 2
        membership = softmax(level + points @ pull.T - products @ precisions.reshape(count, -1).T / 2, axis=1)
    return {"weights": weights, "means": means, "cholesky_factors": np.linalg.cholesky(covariances)}
