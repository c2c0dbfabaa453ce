"""Confidence intervals on shares of safe hours and safe days."""

import numpy as np

from feeders.model.ports import Floats, Ints

LEVEL = 0.95
"""Of the two-sided intervals that are reported."""
_DRAWS = 20_000
_VALUES_AT_ONCE = 1_000_000


def clopper_pearson(successes: int, trials: int, level: float = LEVEL) -> tuple[float, float]:
    """The exact binomial interval."""
    from scipy.special import betaincinv

    tail, failures = (1 - level) / 2, trials - successes
    low = betaincinv(successes, failures + 1, tail) if successes else 0.0
    high = betaincinv(successes + 1, failures, 1 - tail) if failures else 1.0
    return float(low), float(high)


def share_interval(shares: Floats, level: float = LEVEL, clusters: Ints | None = None) -> tuple[float, float]:
    """An interval on the mean of `shares`, each from 0 to 1, with axes [day] or [training set, day].

    Hours of one day are not independent, so whole days are resampled, by Dirichlet weights. One day more
    than was seen takes part: all unsafe for the lower end, all safe for the upper (Gaffke's bound). That
    keeps the coverage where failures are rare, and equals Clopper-Pearson where shares are 0 or 1.
    Several training sets are resampled too. Days with the same number in `clusters` count as one.
    """
    shares = np.atleast_2d(shares)
    if clusters is not None:
        low, high = share_interval(cluster_means(shares, clusters), level)
        return min(low, float(shares.mean())), max(high, float(shares.mean()))
    if len(shares) == 1 and np.isin(shares, (0, 1)).all():
        return clopper_pearson(int(shares.sum()), shares.size, level)
    kinds, counts = np.unique(shares, axis=1, return_counts=True)  # equal days share one weight
    rng, size = np.random.default_rng(0), max(1, _VALUES_AT_ONCE // len(counts))
    lows, highs = [], []
    for start in range(0, _DRAWS, size):
        draws = min(size, _DRAWS - start)
        days, unseen = rng.gamma(counts, size=(draws, len(counts))), rng.exponential(size=draws)
        sets = rng.dirichlet(np.ones(len(shares)), draws)
        seen, total = ((days @ kinds.T) * sets).sum(axis=1), days.sum(axis=1) + unseen
        lows.append(seen / total)
        highs.append((seen + unseen) / total)
    tail, mean = (1 - level) / 2, float(shares.mean())
    low, high = np.quantile(np.concatenate(lows), tail), np.quantile(np.concatenate(highs), 1 - tail)
    return min(round(float(low), 6), mean), max(round(float(high), 6), mean)


def cluster_means(values: Floats, clusters: Ints | None) -> Floats:
    """From axes [..., day] to [..., cluster]."""
    if clusters is None:
        return values
    order = np.argsort(clusters, kind="stable")
    _, starts, counts = np.unique(clusters[order], return_index=True, return_counts=True)
    return np.add.reduceat(values[..., order], starts, axis=-1) / counts


def paired_interval(differences: Floats, level: float = LEVEL) -> tuple[float, float] | None:
    """Student's interval on the mean of day-by-day differences; None for a single day."""
    from scipy.special import stdtrit

    count = len(differences)
    if count < 2:
        return None
    half = stdtrit(count - 1, (1 + level) / 2) * differences.std(ddof=1) / np.sqrt(count)
    return float(differences.mean() - half), float(differences.mean() + half)
