"""The Q-V law that inverters follow, which the plant and the batch flow both solve to equilibrium."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feeders.model.ports import Floats, Ints
from feeders.powerflow.network import Network, Positions

_SETTLED = 1e-6  # of the curve's span
_NEWTON_FAILURES = 6
_CAUSES_AT_ONCE = 64  # so that nothing has the size of nodes × ports


@dataclass(frozen=True)
class DroopLaw:
    """Vars into the grid at some ports: `base_kvar` plus a four-point curve, within `limit_kvar`."""

    ports: Ints
    base_kvar: Floats
    knots_pu: Floats
    """Full injection, the two ends of the dead band, and full absorption; axes [4, port]."""
    span_kvar: Floats
    limit_kvar: Floats
    """Axes [port], or [case, port] in a batch."""

    def kvar(self, voltage_pu: Floats) -> Floats:
        """Axes [..., port]."""
        full_in, low, high, full_out, slope_in, slope_out, lowest = self._curve
        wanted = (low - np.minimum(np.maximum(voltage_pu, full_in), low)) * slope_in
        wanted += (high - np.minimum(np.maximum(voltage_pu, high), full_out)) * slope_out
        wanted += self.base_kvar
        return np.asarray(np.minimum(np.maximum(wanted, lowest), self.limit_kvar))

    def for_cases(self, cases: slice | Ints | int) -> "DroopLaw":
        return self if self.limit_kvar.ndim == 1 else replace(self, limit_kvar=self.limit_kvar[cases])

    def without(self, ports: Ints) -> "DroopLaw | None":
        kept = ~np.isin(self.ports, ports)
        arrays = (self.ports, self.base_kvar, self.knots_pu, self.span_kvar, self.limit_kvar)
        return DroopLaw(*(np.compress(kept, x, axis=-1) for x in arrays)) if kept.any() else None  # type: ignore[arg-type]

    def in_precision(self, dtype: np.dtype[Any]) -> "DroopLaw":
        """With `limit_kvar` laid out for voltages whose cases lie side by side in memory."""
        arrays = (self.base_kvar, self.knots_pu, self.span_kvar, self.limit_kvar)
        return DroopLaw(self.ports, *(np.asarray(array, dtype=dtype, order="F") for array in arrays))

    def slope(self, voltage_pu: Floats, kvar: Floats) -> Floats:
        """The vars lost for each pu of rise, where the law gives `kvar`."""
        full_in, low, high, full_out, slope_in, slope_out, _ = self._curve
        below = (full_in < voltage_pu) & (voltage_pu < low)
        above = (high < voltage_pu) & (voltage_pu < full_out)
        return np.asarray((np.abs(kvar) < self.limit_kvar) * (below * slope_in + above * slope_out))

    def rise_pu(self, network: Network, positions: Positions) -> Floats:
        """The voltage that one kvar at each port adds at each, with no load; axes [port, cause]."""
        return self._impedances(network, positions)[0]

    def reach_pu(self, network: Network, positions: Positions) -> Floats:
        """The most that one kvar at every port can move the voltage of each."""
        return self._impedances(network, positions)[1]

    def damping(self, network: Network, positions: Positions) -> Floats:
        """The share of the gap to the curve that each port may close in one iteration.

        With a loop gain g (the curve's slope times the voltage that all the ports' vars move), an
        undamped iteration swings for ever once g > 1. A share of 1/(1 + g) always contracts.
        """
        narrowest = np.minimum(self.knots_pu[1] - self.knots_pu[0], self.knots_pu[3] - self.knots_pu[2])
        return np.asarray(1 / (1 + self.reach_pu(network, positions) * self.span_kvar / narrowest))

    @property
    def slopes(self) -> tuple[Floats, Floats]:
        """In kvar for each pu, below and above the dead band."""
        full_in, low, high, full_out = self.knots_pu
        return self.span_kvar / (low - full_in), self.span_kvar / (full_out - high)

    @cached_property
    def _curve(self) -> tuple[Floats, ...]:
        return *self.knots_pu, *self.slopes, -self.limit_kvar

    def _impedances(self, network: Network, positions: Positions) -> tuple[Floats, Floats]:
        def make() -> tuple[Floats, Floats]:
            solve, across = network.factors(positions).solve, network.incidence[self.ports]
            voltage = across @ solve(network.norton_a)
            rise, reach = np.empty((len(voltage),) * 2), np.zeros(len(voltage))
            for start in range(0, len(voltage), _CAUSES_AT_ONCE):
                causes = slice(start, start + _CAUSES_AT_ONCE)
                impedance = across @ solve(1000 * across[causes].T.toarray().astype(complex))
                turned = impedance * voltage.conj()[:, None] / voltage[causes].conj()
                rise[:, causes] = turned.imag / np.abs(voltage)[:, None]
                reach += np.abs(impedance).sum(axis=1)
            return rise, reach

        made: tuple[Floats, Floats] = network.remember(f"droop {self.ports.tolist()}", positions, make)
        return made


class DroopSearch:
    """Proposes vars, one power flow after another, until they lie on the curves.

    Newton's steps need few power flows, but can jump across a steep piece and back. After a few that
    fail, only damped steps are taken, which always arrive.
    """

    def __init__(self, law: DroopLaw, network: Network, positions: Positions) -> None:
        self._law, self._network, self._positions = law, network, positions
        self._last_gap, self._failures = np.inf, 0
        self._rise_pu: Floats | None = None
        self._last: tuple[Floats, Floats] | None = None

    def next_kvar(self, voltage_pu: Floats, kvar: Floats) -> Floats | None:
        """Given the voltages that `kvar` led to, the vars to try next, or None at the equilibrium."""
        law = self._law
        wanted = law.kvar(voltage_pu)
        gap = wanted - kvar
        size = float((np.abs(gap) / np.maximum(law.span_kvar, 1e-6)).max(initial=0.0))
        if not size > _SETTLED:
            return None
        failed = size > self._last_gap / 2
        self._last_gap, self._failures = size, self._failures + failed
        if self._failures > _NEWTON_FAILURES:
            return kvar + law.damping(self._network, self._positions) * gap
        rise_pu = self._learn(voltage_pu, kvar)
        loop = law.slope(voltage_pu, wanted)[:, None] * rise_pu
        loop.flat[:: len(gap) + 1] += 1
        step = np.linalg.solve(loop, gap) * (0.5 if failed else 1.0)
        return np.minimum(np.maximum(kvar + step, -law.limit_kvar), law.limit_kvar)

    def _learn(self, voltage_pu: Floats, kvar: Floats) -> Floats:
        """Broyden's update brings the no-load sensitivities toward those under the present load."""
        if self._rise_pu is None or self._last is None:
            rise_pu = self._law.rise_pu(self._network, self._positions)
        else:
            step = kvar - self._last[1]
            missed = voltage_pu - self._last[0] - self._rise_pu @ step
            rise_pu = self._rise_pu + missed[:, None] * (step / max(float(step @ step), 1e-30))
        self._rise_pu, self._last = rise_pu, (voltage_pu, kvar)
        return rise_pu
