"""The name of a day, from which each of its random streams follows."""

import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenarios.profiles import Role

Purpose = Literal["test", "training", "holdout"]
_PURPOSES: tuple[Purpose, ...] = ("test", "training", "holdout")


@dataclass(frozen=True)
class DayKey:
    """Names a day. Test days do not depend on the training set, and no two purposes share a day."""

    purpose: Purpose
    number: int
    training_set: int = 0

    @property
    def role(self) -> Role:
        return "test" if self.purpose == "test" else "training"

    def stream(self, seed: int, name: str) -> np.random.Generator:
        place = (_PURPOSES.index(self.purpose), self.training_set, self.number, zlib.crc32(name.encode()))
        if 0 <= seed < 2**32 and min(place) >= 0 and max(place) < 2**32:
            # The very words that NumPy makes of a seed and a spawn key, which takes it longer than the rest.
            sequence = np.random.SeedSequence(np.array((seed, 0, 0, 0, *place), np.uint32))
        else:
            sequence = np.random.SeedSequence(seed, spawn_key=place)
        return np.random.Generator(np.random.PCG64(sequence))
