"""The Q-V law that inverters follow, which the plant and the batch flow both solve to equilibrium."""

from dataclasses import dataclass, replace

import numpy as np

from feeders.network import Network, Positions
from feeders.ports import Floats, Ints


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
        full_in, low, high, full_out = self.knots_pu
        push = np.minimum(np.maximum((low - voltage_pu) / (low - full_in), 0), 1)
        pull = np.minimum(np.maximum((voltage_pu - high) / (full_out - high), 0), 1)
        wanted = self.base_kvar + self.span_kvar * (push - pull)
        return np.minimum(np.maximum(wanted, -self.limit_kvar), self.limit_kvar)

    def for_cases(self, cases: slice | Ints | int) -> "DroopLaw":
        return self if self.limit_kvar.ndim == 1 else replace(self, limit_kvar=self.limit_kvar[cases])

    def damping(self, network: Network, positions: Positions) -> Floats:
        """The share of the gap to the curve that each port may close in one iteration.

        With a loop gain g (the curve's slope times the voltage that all the ports' vars move), an
        undamped iteration swings for ever once g > 1. A share of 1/(1 + g) always contracts.
        """

        def reach() -> Floats:
            volts = network.factors(positions).solve(network.spread[:, self.ports].toarray().astype(complex))
            return np.asarray(np.abs(network.incidence[self.ports] @ volts).sum(axis=1))

        pu_per_kvar = network.remember(f"reach {self.ports.tolist()}", positions, reach)
        narrowest = np.minimum(self.knots_pu[1] - self.knots_pu[0], self.knots_pu[3] - self.knots_pu[2])
        return np.asarray(1 / (1 + pu_per_kvar * self.span_kvar / narrowest))
