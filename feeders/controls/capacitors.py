"""When a capacitor control wants to switch, as OpenDSS's CapControl does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from feeders.model.elements import Branch, Setting
from feeders.model.ports import Complexes, Floats, Ints

Phases = Literal["avg", "max", "min"] | int
"""A number counts from 0."""
_OVER_PHASES: dict[str, Callable[..., Floats]] = {"avg": np.mean, "max": np.max, "min": np.min}


@dataclass(frozen=True)
class CapacitorControl:
    setting: int
    kind: str
    """`voltage`, `current`, `kvar`, `pf` or `time`."""
    on: float
    """With `off`: secondary volts or amperes, kvar, hours, or a power factor that leads from 1 to 2."""
    off: float
    watched: Branch
    watched_setting: int | None
    first: int
    """The first conductor of the terminal that it watches."""
    pt_phase: Phases
    ct_phase: Phases
    pt_ratio: float
    ct_ratio: float
    is_delta: bool
    override_v: tuple[float, float] | None
    bank_kvar: float
    least_kvar: float
    """Under `pf`, what must flow before the first step closes."""
    on_seconds: float
    off_seconds: float
    dead_seconds: float

    def sample(
        self, volts: Complexes, positions: Ints, settings: Sequence[Setting], hour: Floats, pending: Floats
    ) -> tuple[Floats, Floats]:
        """For each case, the step that it would take (1, −1, or NaN for none), and how close the call was.

        `volts` has axes [case, node], with ground last. `pending` is its last answer.
        """
        position, steps = positions[:, self.setting], settings[self.setting].highest
        closed, has_more = position > 0, position < steps
        if self.kind == "time":
            overnight = self.off <= self.on
            close = (hour >= self.on) & (hour < (24 if overnight else self.off))
            late, early = hour >= self.off, hour < self.on
            trip, margin = late & early if overnight else late | early, np.full(len(hour), np.inf)
        else:
            value, scale, enough = self._measure(volts, positions, settings)
            sign = -1 if self.kind in ("voltage", "pf") else 1
            close, trip = (sign * (value - self.on) > 0) & enough, sign * (value - self.off) < 0
            to_on, to_off = np.abs(value - self.on), np.abs(value - self.off)
            margin = np.minimum(np.where(has_more, to_on, np.inf), np.where(closed, to_off, np.inf)) / scale
        # With some steps in, only a voltage control forgets a change that is no longer called for.
        kept = np.where(closed & has_more & (self.kind != "voltage"), pending, np.nan)
        wish = np.where(closed & trip, -1.0, np.where(has_more & close, 1.0, kept))
        if self.override_v:
            voltage, (low, high) = self._voltage(volts, settings), self.override_v
            beyond = np.where(closed, voltage - high, low - voltage)
            wish = np.where(beyond > 0, np.where(closed, -1.0, 1.0), wish)
            margin = np.minimum(margin, np.abs(beyond) / high)
        return wish, margin

    def _measure(
        self, volts: Complexes, positions: Ints, settings: Sequence[Setting]
    ) -> tuple[Floats, Floats | float, np.ndarray | bool]:
        """What it compares, the size of that quantity, and whether it may close at all."""
        if self.kind == "voltage":
            return self._voltage(volts, settings), max(abs(self.on), 1.0), True
        ends, own = volts[:, self.watched.nodes], settings[self.setting]
        if self.watched_setting is None:
            amps = np.einsum("ij,cj->ci", self.watched.admittance, ends)
        else:
            moving = settings[self.watched_setting]
            table = moving.admittances[positions[:, self.watched_setting] - moving.lowest]
            amps = np.einsum("cij,cj->ci", table, ends)
        if self.kind == "current":
            if isinstance(self.ct_phase, int):  # OpenDSS reads one phase at the first terminal, always
                current = np.abs(amps[:, self.ct_phase])
            else:
                phases = np.abs(amps[:, self.first : self.first + own.branch.phases])
                current = _OVER_PHASES[self.ct_phase](phases, axis=1)
            return current / self.ct_ratio, max(abs(self.on), 1e-9), True
        kva = (ends * amps.conj())[:, self.first : self.first + self.watched.conductors].sum(axis=1) / 1000
        size = np.maximum(np.abs(kva), 1e-12)
        if self.kind == "kvar":
            return kva.imag, size, True
        factor = np.where(kva == 0, 1.0, np.abs(kva.real) / size)
        least = np.where(positions[:, self.setting] > 0, self.bank_kvar / own.highest / 2, self.least_kvar)
        return np.where(kva.imag < 0, 2 - factor, factor), 1.0, kva.imag > least

    def _voltage(self, volts: Complexes, settings: Sequence[Setting]) -> Floats:
        nodes, phase = self.watched.nodes[self.first :], self.pt_phase
        if not isinstance(phase, int):
            size = _OVER_PHASES[phase](np.abs(volts[:, nodes[: self.watched.phases]]), axis=1)
        elif self.is_delta:
            following = (phase + 1) % settings[self.setting].branch.phases
            size = np.abs(volts[:, nodes[phase]] - volts[:, nodes[following]])
        else:
            size = np.abs(volts[:, nodes[phase]])
        return np.asarray(size / self.pt_ratio)
