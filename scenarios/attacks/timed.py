"""Two attackers that choose their moment. They are plug-ins like a user's, and have the same budget."""

import numpy as np

from feeders.errors import InputError
from feeders.model.ports import Floats
from scenarios.attacks.interface import Attacker, AttackView, StationView, Takeover
from scenarios.schema.fields import MINUTES_A_DAY, clock_minute

_WATCHED_SHARE = 0.25
_FULL_DIP_PU = 0.01  # what it guesses that its whole budget does to the voltage


class Ambush(Attacker):
    """Waits for the worst moment, then forces its poles on for `minutes`. It strikes once a day.

    A moment is as bad as the lowest voltage would be after the strike. It watches the first quarter of its
    window, then takes the first moment that is unlikely to be beaten in the time left.
    """

    def __init__(self, minutes: int = 60, start: str = "00:00", end: str = "24:00") -> None:
        self._minutes, self._start = _whole("minutes", minutes), clock_minute(start)
        self._window = (clock_minute(end) - self._start - 1) % MINUTES_A_DAY + 1
        self._seen, self._struck = list[float](), -np.inf

    def step(self, view: AttackView) -> Takeover | None:
        elapsed = (view.minute - self._start) % MINUTES_A_DAY
        if self._struck < view.minute - elapsed:  # not yet in this window
            stress = _FULL_DIP_PU * _share_of_budget(view, on=True) - min(view.voltage_pu.values())
            self._seen.append(stress)
            bar = np.quantile(self._seen, max(1 - self._minutes / (self._window - elapsed), 0))
            if stress >= bar and elapsed >= min(_WATCHED_SHARE * self._window, self._window - self._minutes):
                self._struck = view.minute
        return Takeover(on=_strongest(view, on=True)) if view.minute < self._struck + self._minutes else None


class Release(Attacker):
    """Holds charging off until the controller has adapted, then forces it all on for `minutes`.

    It begins once a tenth of its budget would stop charging, and at most once a day. The hold
    lifts the voltages. The controller has adapted when, an hour or more on, the lowest is back where it was.
    After `hold_minutes` it releases anyway.
    """

    def __init__(self, hold_minutes: int = 360, minutes: int = 60) -> None:
        self._hold, self._minutes = _whole("hold_minutes", hold_minutes), _whole("minutes", minutes)
        self._began = self._released = -np.inf
        self._before_pu = 0.0

    def step(self, view: AttackView) -> Takeover | None:
        lowest_pu = min(view.voltage_pu.values())
        if view.minute >= self._began + MINUTES_A_DAY and _share_of_budget(view, on=False) >= 0.1:
            self._began, self._released, self._before_pu = view.minute, view.minute + self._hold, lowest_pu
        if self._began + 60 < view.minute < self._released and lowest_pu <= self._before_pu:
            self._released = view.minute
        if view.minute < self._released:
            return Takeover(off=_strongest(view, on=False))
        return (
            Takeover(on=_strongest(view, on=True)) if view.minute < self._released + self._minutes else None
        )


def _gains_kw(station: StationView, on: bool) -> Floats:
    return station.room_kw - station.charging_kw if on else station.charging_kw


def _strongest(view: AttackView, on: bool) -> dict[str, list[int]]:
    gains = {name: _gains_kw(station, on) for name, station in view.stations.items()}
    ranked = {
        name: np.argsort(-kw, kind="stable")[: view.stations[name].budget] for name, kw in gains.items()
    }
    return {name: poles[gains[name][poles] > 1e-9].tolist() for name, poles in ranked.items()}


def _share_of_budget(view: AttackView, on: bool) -> float:
    kw = sum(_gains_kw(view.stations[name], on)[poles].sum() for name, poles in _strongest(view, on).items())
    return float(kw / max(sum(x.pole_kw[: x.budget].sum() for x in view.stations.values()), 1e-9))


def _whole(option: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not 0 < value <= MINUTES_A_DAY:
        raise InputError(f"The attacker's {option} = {value!r} must be a whole number from 1 to 1,440.")
    return value
