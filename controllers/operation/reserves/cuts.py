"""The two subproblems (equations 39 to 45). Each alternates between a demand and the dual prices at it."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from controllers.operation.reserves.aggregators import Aggregators
from controllers.operation.reserves.moments import Moments
from controllers.operation.two_stage.flows import parts
from controllers.operation.two_stage.recourse import Dispatch, Prices, Recourse
from feeders.model.ports import Floats

_ALTERNATIONS = 4
_WINDOWS = (1, 2, 3, 4, 6, 10**6)
_DIRECTIONS_A_PERIOD = 3
_INFEASIBLE, _NEAR_PERCENT = 1e-3, 20


@dataclass(frozen=True, eq=False)
class Cut:
    """`constant` + `per_reserve`·x + `per_z`·z is at most the cost or, for feasibility, at most 0."""

    constant: float
    per_reserve: Floats
    per_z: Floats

    def at(self, reserve_kw: Floats, z: Floats) -> float:
        return float(self.constant + self.per_reserve @ reserve_kw.ravel() + self.per_z @ z)


def scaled_to(length: float, direction: Floats) -> Floats:
    return length * direction / max(float(np.linalg.norm(direction)), 1e-12)


class Oracle:
    def __init__(self, days: Aggregators, moments: Moments) -> None:
        self.days, self.moments = days, moments
        self._anyhow = Recourse(days.context, days.hours, Prices(0 * days.hours, 0, 1, excess=10, fuel=False))
        self._windows: dict[tuple[int, int], Recourse] = {}
        self.corners = self._corners()
        """By period, the directions of z that press most on limits which could be passed."""

    def optimality(self, reserve_kw: Floats, z: Floats) -> Cut | None:
        """None where the second stage is not feasible."""
        cut, dispatch = self._cut(self.days.recourse, reserve_kw, z, slice(None))
        return None if self.days.fails(dispatch) else cut

    def starts(self) -> list[tuple[int, int, Floats]]:
        """Spans of periods, each with a direction of z. A short span gives a sharper cut."""
        count, found = len(self.corners), {}
        for first, length, k in product(range(count), _WINDOWS, range(_DIRECTIONS_A_PERIOD)):
            stop = min(first + length, count)
            if len(self.corners[first]) > k and (self.corners[stop - 1] or stop == count):
                lead = self.corners[first][k]
                alike = [
                    max(x, key=lambda one: float(one[0] @ lead[0])) for x in self.corners[first:stop] if x
                ]
                found[first, stop, k] = (first, stop, np.sum([direction for _, direction in alike], axis=0))
        return list(found.values())

    def feasibility(self, reserve_kw: Floats, first: int, stop: int, direction: Floats) -> Cut | None:
        """A cut that these reserves break, found from that start, with z at its worst in the constant."""
        if (first, stop) not in self._windows:
            self._windows[first, stop] = self._anyhow.since(first, stop)
        worst, radius = None, self.moments.radius
        for _ in range(_ALTERNATIONS):
            z = scaled_to(radius, direction)
            cut, dispatch = self._cut(self._windows[first, stop], reserve_kw, z, slice(first, stop))
            if dispatch.cost < _INFEASIBLE:
                break
            direction, reach = cut.per_z, radius * float(np.linalg.norm(cut.per_z))
            worst = Cut(cut.constant + reach, cut.per_reserve, cut.per_z)
            if reach - cut.per_z @ z < _INFEASIBLE:
                break
        return worst

    def _cut(self, recourse: Recourse, reserve_kw: Floats, z: Floats, periods: slice) -> tuple[Cut, Dispatch]:
        days = self.days
        case = days.day(self.moments.demand_kw(z), reserve_kw, periods)
        case = replace(case, spill_kw=self.moments.below_zero_kw[periods])
        dispatch = recourse.solve(days.calibrated[periods], case)
        per_reserve = np.zeros(reserve_kw.shape)
        per_reserve[periods] = dispatch.reduced_usd.shed_kw.clip(max=0).round(10)
        per_z = np.einsum("ts,tsz->z", days.per_kw(dispatch, recourse), self.moments.factor[periods])
        constant = dispatch.cost - (per_reserve * reserve_kw).sum() - per_z @ z
        return Cut(float(constant), per_reserve.ravel(), per_z), dispatch

    def _corners(self) -> list[list[tuple[Floats, Floats]]]:
        """Each with its limit's weights on the stations, by which one period's are matched to the next's."""
        days, moments, corners = self.days, self.moments, []
        for t, flows in enumerate(days.calibrated):
            slopes, mean_kva = flows.slopes, days.demand_kva[t] + moments.mean_kw[t] @ days.stations
            per_kw = slopes.matrix @ (slopes.per_port @ parts(days.stations.astype(complex)).T)
            directions = per_kw @ moments.factor[t]
            reach = moments.radius * np.linalg.norm(directions, axis=1) - slopes.bound
            idle, supported = (
                slopes.matrix @ flows.at(mean_kva + x) + reach for x in (0, days.supported_kva)
            )
            weights = per_kw / np.maximum(np.linalg.norm(per_kw, axis=1, keepdims=True), 1e-12)
            # A limit that the compensators leave far from being passed needs no start.
            left, picked = np.minimum(idle, supported + _NEAR_PERCENT), list[tuple[Floats, Floats]]()
            while len(picked) < _DIRECTIONS_A_PERIOD and left[row := left.argmax()] > 0:
                picked.append((weights[row], directions[row] / max(np.linalg.norm(per_kw[row]), 1e-12)))
                left[weights @ weights[row] > 0.98] = left[row] = -1
            corners.append(picked)
        return corners
