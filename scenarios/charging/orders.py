"""An attacker's orders to the poles, and the random delay before a pole obeys an order to start."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feeders.model.ports import Bools, Floats, Ints

Orders = NDArray[np.int8]
"""What the attacker does to each pole: a sum of the flags below, or 0."""
FORCE_OFF, FORCE_ON, EVEN_IF_EMPTY, PAST_LIMIT, PAST_FIRMWARE = 1, 2, 4, 8, 16
_OFF, _FREE, _ON = range(3)


class Waiting(NamedTuple):
    """Poles that go on as before for a while; axes [..., pole]. The defaults are those of no attack."""

    told: Ints | int = _FREE
    obeyed: Ints | int = _FREE
    """Each is off, free or on."""
    minutes: Floats | float = 0.0
    """From the start of the step until it does as `told`."""

    def then(self, orders: Orders, delay_minutes: Floats, step_minutes: int) -> "Waiting":
        """In the next step. Being forced on is a start, and so is being let go. A stop is obeyed at once."""
        told = np.where(orders & FORCE_ON, _ON, np.where(orders, _OFF, _FREE))
        left = np.maximum(self.minutes - step_minutes, 0.0)
        obeyed = np.where(left > 0, self.obeyed, self.told)
        waits = (told > obeyed) & ((orders & PAST_FIRMWARE) == 0)
        return Waiting(told, obeyed, np.where(told > self.told, delay_minutes, left) * waits)

    @property
    def is_off(self) -> Bools:
        return np.asarray(self.obeyed == _OFF)


def delayed_kw(before_kw: Floats, after_kw: Floats, minutes: Floats | float) -> Floats:
    """The mean power in each minute, if it changes after `minutes`; axes [minute, ..., pole]."""
    elapsed = np.arange(len(before_kw)).reshape(-1, *[1] * (before_kw.ndim - 1))
    return np.asarray(after_kw + (before_kw - after_kw) * np.clip(minutes - elapsed, 0, 1))
