"""OpenDSS's control queue in static mode, for many cases: only the nearest actions are carried out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feeders.controls.capacitors import CapacitorControl
from feeders.controls.regulators import Regulator, Regulators
from feeders.model.elements import Setting
from feeders.model.ports import Bools, Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class OwnControls:
    """What a feeder does by itself in a day."""

    start: tuple[int, ...]
    """The position of each setting before the first solution."""
    regulators: Sequence[Regulator]
    capacitors: Sequence[CapacitorControl]
    rounds: int
    """OpenDSS's `maxcontroliter`."""
    bands_pu: Mapping[str, tuple[float, float]]
    """The PV systems and generators that give their scheduled power, and between which voltages."""
    unmodelled: Mapping[int, str]
    """By setting: a control of it that only OpenDSS can run, and why."""

    @property
    def moved(self) -> list[int]:
        """The setting of each control, the regulators first."""
        return [x.setting for x in self.regulators] + [x.setting for x in self.capacitors]


class ControlQueue:
    """Arrays have axes [case, control], the regulators first."""

    def __init__(self, own: OwnControls, settings: Sequence[Setting], cases: int) -> None:
        self._own, self._settings = own, settings
        self._regulators, self._count = Regulators(own.regulators, settings), len(own.regulators)
        self._moved = np.array(own.moved, dtype=np.intp)
        self._lowest, self._highest = (
            np.array([(settings[k].lowest, settings[k].highest) for k in self._moved]).reshape(-1, 2).T
        )
        shape = (cases, len(self._moved))
        self._free = np.ones(len(self._moved), bool)
        self._pending, self._armed = np.full(shape, np.nan), np.zeros(shape, bool)
        self._due, self._opened = np.full(shape, np.inf), np.full(shape, -np.inf)
        self.margin: Floats = np.full(cases, np.inf)
        """By case, the closest call since it was last reset, as a share of what was measured."""

    @property
    def is_idle(self) -> bool:
        return not self._free.any()

    def hold(self, settings: Collection[int]) -> None:
        """Takes these settings from their controls."""
        self._free &= np.array([setting not in settings for setting in self._moved.tolist()], bool)

    def sample(self, cases: Ints, volts: Complexes, positions: Ints, minute: Ints) -> Bools:
        """Each control of these cases looks at its meters. Returns which cases have an action waiting.

        `volts` has axes [case, node] with ground last; it, `positions` and `minute` are of `cases` alone.
        """
        wish, count = self._pending[cases], self._count
        delay, margin = np.empty((2, *wish.shape))
        if count:
            wish[:, :count], delay[:, :count], margin[:, :count] = self._regulators.sample(volts, positions)
        hour = _hour_of_day(minute)
        for index, item in enumerate(self._own.capacitors, count):
            wish[:, index], margin[:, index] = item.sample(
                volts, positions, self._settings, hour, wish[:, index]
            )
            discharging = np.maximum(item.dead_seconds - (60 * minute - self._opened[cases, index]), 0)
            delay[:, index] = np.where(wish[:, index] > 0, item.on_seconds + discharging, item.off_seconds)
        wish[:, ~self._free], margin[:, ~self._free] = np.nan, np.inf
        self.margin[cases] = np.minimum(self.margin[cases], margin.min(axis=1))

        at, armed, calm = positions[:, self._moved], self._armed[cases], np.isnan(wish)
        arming = ~armed & (((wish > 0) & (at < self._highest)) | ((wish < 0) & (at > self._lowest)))
        due = np.where(calm, np.inf, np.where(arming, delay, self._due[cases]))
        self._pending[cases], self._armed[cases], self._due[cases] = wish, (armed | arming) & ~calm, due
        return np.asarray(due.min(axis=1) < np.inf)

    def act(self, cases: Ints, positions: Ints, minute: Ints) -> None:
        """Carries out the nearest actions of these cases. `positions` and `minute` are of all cases."""
        due = self._due[cases]
        acting = due == due.min(axis=1, keepdims=True)
        for index in np.flatnonzero(acting.any(axis=0)):
            who, setting = cases[acting[:, index]], self._moved[index]
            moved = positions[who, setting] + self._pending[who, index].astype(np.intp)
            positions[who, setting] = np.minimum(np.maximum(moved, self._lowest[index]), self._highest[index])
            if index >= self._count and self._highest[index] == 1:
                self._opened[who[moved < 1], index] = 60 * minute[who[moved < 1]]
            self._pending[who, index], self._armed[who, index], self._due[who, index] = np.nan, False, np.inf

    def give_up(self, cases: Ints) -> None:
        """Empties their queues. As in OpenDSS, a control that was waiting sleeps until it is back in band."""
        self._due[cases] = np.inf

    def reset(self, cases: Ints) -> None:
        self._pending[cases], self._armed[cases] = np.nan, False
        self._due[cases], self._opened[cases] = np.inf, -np.inf


def _hour_of_day(minute: Ints) -> Floats:
    """To OpenDSS, a midnight that ends a day is hour 24."""
    within = np.where(minute > 0, (minute - 1) % 1440 + 1, 0)
    return np.asarray(within // 60 + within % 60 / 60)
