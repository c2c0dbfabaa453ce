"""Windows of the day, such as those of a tariff or an attack."""

import numpy as np

from feeders.model.ports import Bools, Ints
from scenarios.schema.fields import MINUTES_A_DAY, clock_minute


def in_window(minute: Ints | int, start: str, end: str) -> Bools:
    """Whether a time of day lies in [start, end), which may pass midnight."""
    first, last, now = clock_minute(start), clock_minute(end), np.asarray(minute) % MINUTES_A_DAY
    return (first <= now) & (now < last) if first <= last else (first <= now) | (now < last)
