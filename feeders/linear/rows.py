"""Some rows of a linear model's sensitivities to the ports, and safe screens that say which are needed.

rows = limit_rows(model, limits)
near = np.flatnonzero(rows.highest(low_kva, high_kva, room) > room)
per_kw, per_kvar = rows.slopes(near)
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feeders.linear.areas import by_area
from feeders.linear.model import Effects, LinearModel
from feeders.model.limits import Limits
from feeders.model.ports import Bools, Complexes, Floats, Ints

_FIRST_CAUSES = 64
_ROUNDING = 1e-6
"""The share by which a bound is raised, so that rounding cannot take it below what it bounds."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r is Re(multiple[r]·q), where q is the voltage magnitude or current phasor `meter[r]`.

    `meter` counts as `Network.phasors` does: the terminals, then the conductors.
    """

    model: LinearModel
    meter: Ints
    multiple: Complexes
    phasors: bool = False
    """A current's row is then |multiple[r]·q| of a change: what it may add in any direction."""

    def __getitem__(self, which: Ints) -> "Rows":
        return replace(self, meter=self.meter[which], multiple=self.multiple[which])

    def rise(self, change_kva: Complexes) -> Floats:
        """From axes [case, port] to [row, case], by one solve for each case."""
        return self.pick(self.model.respond(change_kva))

    def pick(self, effects: Effects) -> Floats:
        """Axes [row, case]."""
        values = self.multiple[:, None] * np.concatenate([effects.voltage_pu, effects.current_a])[self.meter]
        return np.where(self._is_phasor[:, None], np.abs(values), values.real)

    def slopes(self, which: Ints) -> tuple[Floats, Floats]:
        """The rise for one kW drawn, and for one kvar, by one adjoint solve each; axes [row, port]."""
        per_kw, per_kvar = np.split(
            self.model.adjoint(self.model.weights(self.meter[which], self.multiple[which]).real), 2, axis=1
        )
        return per_kw, per_kvar

    def highest(self, low_kva: Complexes, high_kva: Complexes, room: Floats | float = -np.inf) -> Floats:
        """The largest rise when each port's kW and kvar change by anything between the two.

        It is exact where it passes `room`. Elsewhere it may be an upper bound that stays within `room`.
        """
        half = np.asarray(high_kva - low_kva) / 2
        rise = self.rise((low_kva + half)[None].astype(complex))[:, 0]
        weights, place, _ = self.distinct
        spread, spare = np.zeros(weights.shape[0]), np.full(weights.shape[0], np.inf)
        np.minimum.at(spare, place, room - rise)
        for area in by_area(self.model, weights, np.abs(np.append(half.real, half.imag))):
            within = np.abs(area.own).sum(axis=1)
            # Cauchy-Schwarz: Σ|aⱼ| ≤ √(Σ wⱼ · Σ aⱼ²/wⱼ) for any positive w.
            weight = np.linalg.norm(np.linalg.qr(area.border.T)[0], axis=1) + 1e-12
            root = np.asarray(np.linalg.qr((area.border / np.sqrt(weight)).T, "r"))
            beyond = (
                (1 + _ROUNDING) * np.sqrt(weight.sum()) * np.linalg.norm(area.per_border @ root.T, axis=1)
            )
            near = within + beyond > spare[area.rows]
            beyond[near] = np.abs(area.per_border[near] @ area.border).sum(axis=1)
            spread[area.rows] = within + beyond
        return rise + spread[place]

    def largest(self, sizes_kva: Floats) -> Floats:
        """max |aⱼ|·sizeⱼ over the ports' kW and kvar, exactly."""
        weights, place, _ = self.distinct
        found = np.zeros(weights.shape[0])
        for area in by_area(self.model, weights, np.tile(sizes_kva, 2)):
            best = np.abs(area.own).max(axis=1, initial=0)
            # With border = Rᵀ·Qᵀ, cause j raises a row h by at most ‖h·Rᵀ‖·‖Qⱼ‖. The strongest come first.
            basis, root = np.linalg.qr(area.border.T)
            strength = np.linalg.norm(basis, axis=1)
            reach = (1 + _ROUNDING) * np.linalg.norm(area.per_border @ root.T, axis=1)
            order, start = np.argsort(-strength), 0
            while start < len(order) and (open_ := reach * strength[order[start]] > best).any():
                causes = order[start : 2 * start + _FIRST_CAUSES]
                rises = np.abs(area.per_border[open_] @ area.border[:, causes])
                best[open_], start = np.maximum(best[open_], rises.max(axis=1)), start + len(causes)
            found[area.rows] = best
        return found[place]

    @cached_property
    def distinct(self) -> tuple[Any, Ints, Bools]:
        """Weights in which a row and its opposite are one; each row's place there; and which are opposite."""
        is_opposite = (self.multiple.real < 0) & ~self._is_phasor
        multiple = np.where(is_opposite, -self.multiple, self.multiple)
        order = np.lexsort((multiple.imag, multiple.real, self.meter))
        is_new = np.ones(len(order), bool)
        is_new[1:] = (np.diff(self.meter[order]) != 0) | (np.diff(multiple[order]) != 0)
        first, place = order[is_new], np.empty(len(order), np.intp)
        place[order] = np.cumsum(is_new) - 1
        weights = self.model.weights(self.meter[first], multiple[first])
        weights.data.imag[~np.repeat(self._is_phasor[first], np.diff(weights.indptr))] = 0
        return weights if self.phasors else weights.real.copy(), place, is_opposite

    @property
    def _is_phasor(self) -> Bools:
        return (self.meter >= self.model.network.voltage_rows.stop) & self.phasors


def limit_rows(model: LinearModel, limits: Limits, scale: float = 1.0, phasors: bool = False) -> Rows:
    """The excess over each of `Limits.names`, in pu or as a share of the rating, times `scale`.

    A current is taken along its phasor at the operating point. `HalfPlanes.rows` has every direction.
    """
    along = np.exp(-1j * np.angle(model.point.current_a[limits.conductors, 0])) / limits.rating_a
    meter = [limits.terminals, limits.terminals, model.network.current_rows.start + limits.conductors]
    multiple = np.append(np.repeat([-1, 1], len(limits.terminals)), along)
    return Rows(model, np.concatenate(meter), scale * multiple, phasors)
