"""Inverters on one volt-var and volt-watt curve of five knots, and the search for their equilibrium."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Complexes, Floats, Ints

_SETTLED_PU = 2e-6
_BOLD_FLOWS, _DAMPED_FLOWS = 150, 2000


class _DivergedError(Exception):
    pass


def output_kva(kw: Floats, var_share: Floats, host_kw: Floats, kva: Floats, limit_kvar: Floats) -> Complexes:
    """Into the grid, with `var_share` (−1 absorbs, 1 injects) of the vars that the watts leave room for.

    `host_kw` is drawn behind the same inverter. `limit_kvar` has axes [absorbed or injected, port].
    """
    kw = np.minimum(kw, kva + host_kw)
    room_kvar = np.sqrt(np.maximum(kva**2 - (kw - host_kw) ** 2, 0))
    return np.asarray(kw + 1j * var_share * np.minimum(room_kvar, np.where(var_share < 0, *limit_kvar)))


@dataclass(frozen=True, eq=False)
class InverterCurves:
    ports: Ints
    knots_pu: Floats
    """Full injection, the two ends of the dead band, full absorption, and no watts; axes [5, port]."""
    available_kw: Floats
    host_kw: Floats
    kva: Floats
    limit_kvar: Floats

    def output_kva(self, voltage_pu: Floats) -> Complexes:
        def along(first: int) -> Floats:
            low, high = self.knots_pu[first : first + 2]
            return np.asarray(np.clip((voltage_pu - low) / (high - low), 0, 1))

        kw, var_share = self.available_kw * (1 - along(3)), 1 - along(0) - along(2)
        return output_kva(kw, var_share, self.host_kw, self.kva, self.limit_kvar)

    def settle(self, flow: Callable[[Complexes], Floats | None], start_pu: Floats) -> bool:
        """Seeks the voltages whose output leads to those same voltages. The last `flow` is then at them.

        `flow` gives the ports' voltages for an output, or None. Going straight to the curves swings for ever
        on a weak feeder, so a spectral residual method takes the steps and, should it stall, damped ones.
        """
        from scipy.optimize import root

        def gap(assumed_pu: Floats) -> Floats:
            if (voltage_pu := flow(self.output_kva(assumed_pu))) is None:
                raise _DivergedError
            return assumed_pu - voltage_pu

        def size(values: Floats) -> float:
            return float(np.abs(values).max())

        options = {"fatol": _SETTLED_PU, "ftol": 0, "fnorm": size, "maxfev": _BOLD_FLOWS}
        try:
            found = root(gap, start_pu, method="df-sane", options=options)
            if found.success:
                return True
            assumed_pu, last, part = found.x, np.zeros(len(start_pu)), np.full(len(start_pu), 0.1)
            for _ in range(_DAMPED_FLOWS):
                if size(now := gap(assumed_pu)) < _SETTLED_PU:
                    return True
                part = np.where(now * last < 0, part / 2, np.minimum(part * 1.1, 0.5))
                assumed_pu, last = assumed_pu - part * now, now
        except _DivergedError:
            pass
        return False
