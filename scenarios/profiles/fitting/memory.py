"""How much of a noise belongs to each of a few time scales."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls


def variance_shares(
    noise: np.ndarray, lags: Sequence[int], memories: Sequence[float], averaged: int = 1
) -> np.ndarray:
    """Shares [memory] of Ornstein-Uhlenbeck series whose sum changes over each lag as much as `noise` does.

    `noise` is [record, sample], NaN where unknown. Each sample is the mean of `averaged` ticks, and the
    memories are in ticks. Errors count relative to each lag's change, or the small, fast ones would be lost.
    """
    measured = np.array([np.nanmean((noise[:, lag:] - noise[:, :-lag]) ** 2) / 2 for lag in lags])
    offsets = np.subtract.outer(np.arange(averaged), np.arange(averaged))

    def covariance(lag: int) -> np.ndarray:
        return np.array([np.exp(-np.abs(lag * averaged + offsets) / memory).mean() for memory in memories])

    modelled = np.array([covariance(0) - covariance(lag) for lag in lags]) / measured[:, None]
    # A heavily weighted last row holds the total variance at 1.
    shares, _ = nnls(np.vstack([modelled, 100 * covariance(0)]), np.append(np.ones(len(lags)), 100))
    return shares
