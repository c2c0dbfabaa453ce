"""Controllers that answer an attack one step after their meters show it."""

from typing import Any

import numpy as np

from controllers.context import Context
from controllers.interface import Controller, Observation, Setpoints
from feeders.model.limits import HELD_PERCENT, worst_percent
from feeders.model.ports import Floats

_NEWS = 0.25
"""An attack has changed when a station's unscheduled power moves by this share of the largest such power."""
_METER_KW = 0.5


def unscheduled_kw(obs: Observation) -> Floats:
    """What each station's meter shows beyond its schedule."""
    return np.subtract(list(obs.station_kw.values()), list(obs.station_intended_kw.values()))


def is_news(before_kw: Floats, now_kw: Floats) -> bool:
    largest = np.abs([before_kw, now_kw]).max(initial=0)
    return bool(np.abs(now_kw - before_kw).max(initial=0) > max(_NEWS * largest, _METER_KW))


class Reactive(Controller):
    """It counts apart the unsafe steps in which an attack began, ended or jumped."""

    def reset(self, context: Context) -> None:
        self.context, self._unscheduled_kw = context, np.zeros(len(context.poles.members))
        self._unsafe = {"unsafe_steps_before_reaction": 0, "unsafe_steps_after_reaction": 0}

    def react(self, obs: Observation, surprised: bool, unsafe: bool) -> Setpoints | None:
        raise NotImplementedError

    def step(self, obs: Observation) -> Setpoints | None:
        return self.react(obs, *self._look(obs))

    def finish(self, obs: Observation) -> dict[str, Any]:
        self._look(obs)
        return dict(self._unsafe)

    def _look(self, obs: Observation) -> tuple[bool, bool]:
        before, self._unscheduled_kw = self._unscheduled_kw, unscheduled_kw(obs)
        surprised = is_news(before, self._unscheduled_kw)
        unsafe = bool(worst_percent(self.context.limits, self.context.readings(obs))[0] > HELD_PERCENT)
        self._unsafe[f"unsafe_steps_{'before' if surprised else 'after'}_reaction"] += (
            unsafe and obs.minute > 0
        )
        return surprised, unsafe
