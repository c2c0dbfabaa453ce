"""What the days of one controller share: each period's room, and the caps that were last found in it."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.caps import ChargerCaps
from controllers.operation.envelope.problem import Envelope, EnvelopeProblem, Room
from feeders.model.ports import Floats

_PERIODS_KEPT, _ENVELOPES_KEPT = 24, 3


@dataclass
class Period:
    measured: Hashable
    """All that the room owes to the day."""
    room: Room
    _found: dict[tuple[bytes, ...], tuple[Envelope, float]] = field(default_factory=dict)

    def envelope(self, context: Context, caps: ChargerCaps) -> Envelope:
        """The same vehicles get the same caps, as on a day with an attack and without, until it begins."""
        key = tuple(x.tobytes() for x in vars(caps).values() if isinstance(x, np.ndarray))
        before = context.solver_seconds
        if key in self._found:
            found, seconds = self._found.pop(key)
            context.solver_seconds += seconds
        else:
            found = EnvelopeProblem(context, self.room, caps).solve()
            seconds = context.solver_seconds - before
        if not found.timed_out:
            self._found[key] = found, seconds
            if len(self._found) > _ENVELOPES_KEPT:
                del self._found[next(iter(self._found))]
        return found


@dataclass
class Memory:
    arrivals: Floats | None = None
    default_kw: Floats | None = None
    periods: dict[int, Period] = field(default_factory=dict)
    """By minute."""

    def keep(self, minute: int, period: Period) -> None:
        """Only on a small feeder, where a room takes little memory."""
        problem = period.room.problem
        has_place = minute in self.periods or len(self.periods) < _PERIODS_KEPT
        if has_place and problem.network.linear.is_small and not problem.timed_out:
            self.periods[minute] = period


_latest: dict[tuple[object, ...], Memory] = {}


def memory_of(context: Context) -> Memory:
    """Only the latest controller's is kept, since its rooms hold on to their network."""
    if (identity := context.identity) not in _latest:
        _latest.clear()
        _latest[identity] = Memory()
    return _latest[identity]
