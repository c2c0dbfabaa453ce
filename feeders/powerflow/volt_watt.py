"""Loads that draw less as their own voltage falls. The plant and the batch flow solve them to equilibrium."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Bools, Complexes, Floats, Ints

_ROUNDS = 300
_SETTLED = 2e-5  # of a site's rating
_BOLD_ROUNDS = 15


@dataclass(frozen=True, eq=False)
class VoltWattCurves:
    """A curve for each site. A site's ports lie side by side and share its power; the lowest counts."""

    ports: slice
    site_of_port: Ints
    low_pu: Floats
    """By site, as are the others. At or below this voltage it may draw `floor` of its rating."""
    high_pu: Floats
    """At or above this it may draw all."""
    floor: Floats
    """1 where there is no curve."""

    def share(self, port_voltage_pu: Floats) -> Floats:
        """From axes [case, port of the network] to [case, site]."""
        starts = self.site_of_port.searchsorted(np.arange(len(self.floor)))
        voltage_pu = np.minimum.reduceat(port_voltage_pu[:, self.ports], starts, axis=1)
        along = np.clip((voltage_pu - self.low_pu) / (self.high_pu - self.low_pu), 0, 1)
        return np.asarray(self.floor + (1 - self.floor) * along)


class VoltWatt:
    """Seeks the shares that lie on the curves, for one step of some cases.

    `cut_kw` says by how much each site's power falls when held to given shares; axes [case, site].
    Going straight to the curve swings for ever on a weak cable. So each case closes only a part of its
    gap, chosen from how the gap answered the last move (the step of Barzilai and Borwein). If that is slow,
    the largest part allowed halves whenever the gap grows.
    """

    def __init__(self, curves: VoltWattCurves, cut_kw: Callable[[Floats], Floats], cases: int = 1) -> None:
        self._curves, self._cut_kw = curves, cut_kw
        self.share: Floats = np.ones((cases, len(curves.floor)))
        self._taken_kw = np.zeros_like(self.share)
        self._draws = cut_kw(np.broadcast_to(curves.floor, self.share.shape)) > 0
        self._port_share = 1 / np.bincount(curves.site_of_port)[curves.site_of_port]
        self._restart()

    def settle(self, demand_kva: Complexes, flow: Callable[[Ints], Floats], cases: Ints) -> Ints:
        """Brings the rows `cases` of `demand_kva` onto the curves, and returns those that did not get there.

        `flow` solves some cases at `demand_kva` as it then stands, and gives their voltages in per unit;
        axes [case, port]. Call it again once a tap has moved: it goes on from the shares that it has reached.
        """
        self._restart()
        for _ in range(_ROUNDS):
            cases = cases[self._adjust(demand_kva, flow(cases), cases)]
            if not len(cases):
                break
        return cases

    def _restart(self) -> None:
        self._gap, self._move = np.zeros((2, *self.share.shape))
        self._most, self._rounds = np.ones(len(self.share)), 0

    def _adjust(self, demand_kva: Complexes, port_voltage_pu: Floats, cases: Ints) -> Bools:
        """Given the voltages of `cases`, changes their rows of `demand_kva`. Returns which of them moved.

        NaN, from a power flow that failed, counts as a voltage too low: less power may have a solution.
        """
        port_voltage_pu = np.nan_to_num(port_voltage_pu, nan=0.0)
        gap = (self._curves.share(port_voltage_pu) - self.share[cases]) * self._draws[cases]
        moving: Bools = np.abs(gap).max(axis=1) > _SETTLED
        if not moving.any():
            return moving
        cases, gap, self._rounds = cases[moving], gap[moving], self._rounds + 1
        change = self._gap[cases] - gap
        if self._rounds > _BOLD_ROUNDS:
            self._most[cases[(gap**2).sum(axis=1) > (self._gap[cases] ** 2).sum(axis=1)]] /= 2
        part = (self._move[cases] * change).sum(axis=1) / np.maximum((change**2).sum(axis=1), 1e-300)
        part = np.minimum(np.where(part > 0, part, 0.5), self._most[cases])
        self._gap[cases], self._move[cases] = gap, part[:, None] * gap
        self.share[cases] += self._move[cases]
        more_kw = (self._cut_kw(self.share) - self._taken_kw)[cases]
        self._taken_kw[cases] += more_kw
        demand_kva[cases, self._curves.ports] -= more_kw[:, self._curves.site_of_port] * self._port_share
        return moving
