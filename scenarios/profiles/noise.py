"""Noise with a memory, for the part of load and cloud that the calendar does not explain."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np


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
