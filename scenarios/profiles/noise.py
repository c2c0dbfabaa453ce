"""Noise with a memory, for the part of load and cloud that the calendar does not explain."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

NOISE_MEMORY_MINUTES = 30
"""How long a load's own noise lasts: our assumption, since the fitted data are sums over many loads."""


def own_stream(rng: np.random.Generator) -> np.random.Generator:
    """A stream for one draw. It costs `rng` one number, however many days are then drawn."""
    return np.random.default_rng(rng.integers(2**63))


def correlated_noise(
    rng: np.random.Generator, memories: Sequence[float], before: np.ndarray, count: int
) -> np.ndarray:
    """Ornstein-Uhlenbeck series [memory, sample] of unit variance that continue from `before` [memory].

    x[t] = a x[t-1] + sqrt(1 - a²) e[t], with a = exp(-1 / memory) and the memory in samples. Dividing by aᵗ
    turns the recursion into a cumulative sum, which spares a Python loop and the import of SciPy.
    """
    decay, gain = _decay_and_gain(tuple(memories), count)
    return decay * (before[:, None] + np.cumsum(gain * rng.standard_normal(gain.shape), axis=1))


@lru_cache(maxsize=32)
def _decay_and_gain(memories: tuple[float, ...], count: int) -> tuple[np.ndarray, np.ndarray]:
    if count / min(memories) > 650:
        raise ValueError(f"A memory of {min(memories)} samples overflows within {count} samples.")
    a = np.exp(-1 / np.array(memories))[:, None]
    decay = a ** np.arange(1, count + 1)
    return decay, np.sqrt(1 - a**2) / decay


def lasting_noise(
    rng: np.random.Generator, rows: int, loads: int, step_minutes: int, spread: float
) -> np.ndarray:
    """Log-normal factors of mean 1 that each load keeps for a while; axes [row, load]."""
    if spread == 0:
        return np.ones((rows, loads))
    kept = np.exp(-step_minutes / NOISE_MEMORY_MINUTES)
    series = rng.standard_normal((rows, loads))
    series[1:] *= np.sqrt(1 - kept**2)
    lag = 1
    while lag < rows:  # x[t] += kept · x[t − 1], by doubling
        series[lag:] += kept**lag * series[:-lag]
        lag *= 2
    sigma = np.sqrt(np.log1p(spread**2))
    return np.asarray(np.exp(sigma * series - sigma**2 / 2))
