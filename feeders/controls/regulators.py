"""When a regulator wants to change taps, and by how many, as OpenDSS's RegControl does in static mode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeders.model.elements import Setting
from feeders.model.ports import Complexes, Floats, Ints


@dataclass(frozen=True)
class Regulator:
    """Voltages are on the secondary of its potential transformer."""

    setting: int
    ends: tuple[tuple[int, int], ...]
    """The two nodes of each phase that it compares; three, with repeats where it looks at fewer."""
    conductors: tuple[int, ...]
    """Of its transformer, for each of those phases."""
    takes_lowest: bool
    ratio: float
    local_ends: tuple[int, int] | None
    """Where `limit_v` applies, if it regulates a remote bus."""
    local_ratio: float
    target_v: float
    band_v: float
    limit_v: float
    drop_ohm: complex
    """Line-drop compensation: volts for each primary ampere. `drop_magnitude_ohm` replaces it."""
    drop_magnitude_ohm: float
    taps_per_v: float
    """Negative if the tap is on another winding than the one that it measures."""
    increment: float
    most_taps: int
    delay_seconds: float
    is_inverse_time: bool


class Regulators:
    """Arrays have axes [case, regulator]."""

    def __init__(self, items: Sequence[Regulator], settings: Sequence[Setting]) -> None:
        self._settings = settings
        self._ends = np.array([x.ends for x in items], dtype=np.intp).reshape(-1, 3, 2)
        self._compares = any(len(set(x.ends)) > 1 for x in items)
        self._special = [
            (index, x) for index, x in enumerate(items) if x.drop_ohm or x.drop_magnitude_ohm or x.local_ends
        ]
        rows = [
            (x.ratio, x.target_v, x.band_v / 2, x.limit_v, x.taps_per_v, x.increment, x.most_taps,
             x.delay_seconds, x.is_inverse_time, 1 - 2 * x.takes_lowest)
            for x in items
        ]  # fmt: skip
        columns = np.array(rows, dtype=float).reshape(-1, 10).T
        self._ratio, self._target, self._half_band, self._limit, self._taps_per_v = columns[:5]
        self._increment, self._most, self._delay, self._inverse, self._sign = columns[5:]

    def sample(self, volts: Complexes, positions: Ints) -> tuple[Floats, Floats, Floats]:
        """The taps that each would change now (NaN inside its band), its delay, and how close the call was.

        `volts` has axes [case, node], with ground last. The last result is the change in voltage, as a share
        of the target, that would have altered the decision.
        """
        if self._compares:
            across = volts[:, self._ends[:, :, 0]] - volts[:, self._ends[:, :, 1]]
            phase = (np.abs(across) * self._sign[:, None]).argmax(axis=2)
            sensed = np.take_along_axis(across, phase[:, :, None], axis=2)[:, :, 0] / self._ratio
        else:
            sensed = (volts[:, self._ends[:, 0, 0]] - volts[:, self._ends[:, 0, 1]]) / self._ratio
            phase = np.zeros(sensed.shape, np.intp)
        local = np.abs(sensed)
        actual = local.copy()
        for index, item in self._special:
            if item.local_ends:
                plus, minus = item.local_ends
                local[:, index] = np.abs(volts[:, plus] - volts[:, minus]) / item.local_ratio
                continue
            setting = self._settings[item.setting]
            rows = setting.admittances[
                positions[:, item.setting] - setting.lowest, np.take(item.conductors, phase[:, index])
            ]
            amps = (rows * volts[:, setting.branch.nodes]).sum(axis=1)
            actual[:, index] = np.abs(
                local[:, index] - np.abs(amps) * item.drop_magnitude_ohm
                if item.drop_magnitude_ohm
                else sensed[:, index] + item.drop_ohm * amps
            )
        error, over = self._target - actual, local - self._limit
        beyond = np.abs(error) - self._half_band
        needed = (beyond > 0) | (over > 0)
        exact = np.where(over > 0, -over, error) * self._taps_per_v
        whole = np.rint(exact)
        # Most of the way but at least one tap. Rounding decides 0.7 × 10, so the order of these is OpenDSS's.
        taps = np.trunc(0.7 * np.abs(whole * self._increment) / self._increment)
        taps = np.sign(whole) * np.minimum(np.maximum(taps, 1), self._most)
        to_next = np.where(needed, (0.5 - np.abs(exact - whole)) / np.abs(self._taps_per_v), np.inf)
        margin = np.minimum(np.minimum(np.abs(beyond), np.abs(over)), to_next) / self._target
        delay = np.broadcast_to(self._delay, error.shape)
        if self._inverse.any():
            haste = np.clip(np.abs(error) / np.maximum(self._half_band, 1e-12), 1e-12, 10)
            delay = delay / np.where(self._inverse, haste, 1)
        return np.where(needed, taps, np.nan), delay, margin
