"""Which day each episode plays."""

import inspect
from numbers import Integral
from typing import Any

import numpy as np

from feeders.errors import InputError
from scenarios.days.key import DayKey
from scenarios.world import World

_VECTORISERS = ("gymnasium.vector.", "stable_baselines3.common.vec_env.")
_LAST_DAY = 2**32 - 1


class Episodes:
    """Consecutive days of a seed. With `shuffle` and no seed, the first is drawn at random."""

    def __init__(self, world: World, days: str, shuffle: bool | None) -> None:
        if days not in ("test", "training"):
            raise InputError(f'days = {days!r}: it should be "test" or "training".')
        self.world, self._training, self._shuffle = world, days == "training", shuffle
        self._next: int | None = None

    def draw(self, seed: int | None, options: dict[str, Any] | None, count: int = 1) -> list[DayKey]:
        """A `seed` replaces the scenario's, and so `world`. `options` may name the first `day`."""
        scenario = self.world.scenario
        if seed is not None and seed != scenario.seed:
            self.world = World(scenario.model_copy(update={"seed": seed}), self.world.feeder)
        if seed is not None:
            self._next = scenario.day
        elif self._next is None:
            shuffle = _is_vectorised() if self._shuffle is None else self._shuffle
            self._next = int(np.random.default_rng().integers(_LAST_DAY // 2)) if shuffle else scenario.day
        day: Any = (options or {}).get("day", self._next)
        if not (isinstance(day, Integral) and 0 <= int(day) <= _LAST_DAY):
            raise InputError(f"The option day = {day!r:.60} must be a whole number from 0 to {_LAST_DAY:,}.")
        self._next = int(day) + count
        if self._training:
            return [
                DayKey("training", k, scenario.controller.training_set) for k in range(int(day), self._next)
            ]
        return [DayKey("test", k) for k in range(int(day), self._next)]


def _is_vectorised() -> bool:
    """Whether a vector environment is calling.

    Alone and unseeded, an environment plays the scenario's own day first, and so would each of its copies.
    Gymnasium tells a copy nothing of the others, which may be in other processes: only the caller shows it.
    """
    frame = inspect.currentframe()
    while frame and not frame.f_globals.get("__name__", "").startswith(_VECTORISERS):
        frame = frame.f_back
    return frame is not None
