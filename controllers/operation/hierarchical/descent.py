"""A good first solution, without a solver: dead bands and settings are improved one at a time.

A solver seldom finds a point that lies on every curve by itself. Here the vars are never chosen: they are
the curves' equilibrium on the linear model.
"""

import numpy as np

from controllers.operation.hierarchical.curves import Band, candidates_pu
from controllers.operation.hierarchical.grid import LIMIT_PRICE
from controllers.operation.hierarchical.problem import Problem
from feeders.model.ports import Floats

_SWEEPS = 4
_ITERATIONS = 300
_BEYOND_PRICE = 100 * LIMIT_PRICE  # for vars beyond a rating, as a share of it


class Descent:
    """The stations draw what `decisions` give them. Cases have axes [case, period, variable]."""

    def __init__(self, problem: Problem, decisions: Floats, bands_pu: dict[str, Band]) -> None:
        self._problem, self._names, devices, units = problem, list(bands_pu), problem.devices, problem.vars
        through_kw = np.abs(units.through_kw + decisions @ devices.kw_slopes(units.ports)).max(axis=0)
        self._kva, self._spare_kvar = units.kva, units.most_kvar(through_kw)
        self._bands = np.reshape(list(bands_pu.values()), (-1, 2))
        self.decisions = decisions.copy()
        for k in range(devices.settings.stop):
            self.decisions[:, k] = self._rounded(k)
        [self.decisions], [self._costs] = self._settle(self.decisions[None], self._bands[None])

    @property
    def bands_pu(self) -> dict[str, Band]:
        return {
            name: (low, high) for name, (low, high) in zip(self._names, self._bands.tolist(), strict=True)
        }

    @property
    def passes_a_rating(self) -> bool:
        """Whether a curve asks for more vars than its inverter's watts leave room for."""
        kvar = self.decisions[:, self._problem.devices.spans[self._problem.vars.name]]
        return bool((np.abs(kvar) > self._spare_kvar + 1e-6).any())

    def improve(self, bands_too: bool) -> float:
        """Returns the cost reached."""
        for _ in range(_SWEEPS):
            before = self._costs.sum()
            for inverter in range(len(self._names) * bands_too):
                self._move_band(inverter)
            for k in range(self._problem.devices.settings.stop):
                self._move_setting(k)
            if before - self._costs.sum() < 1e-4 * abs(before):
                break
        return float(self._costs.sum())

    def _move_band(self, inverter: int) -> None:
        (low, high), grid = self._bands[inverter], candidates_pu(self._problem.table)
        tried = [(low, high), *(band for x in grid for band in ((x, max(x, high)), (min(x, low), x)))]
        bands = np.repeat(self._bands[None], len(tried), axis=0)
        bands[:, inverter] = tried
        cases, costs = self._settle(np.repeat(self.decisions[None], len(tried), axis=0), bands)
        best = costs.sum(axis=1).round(6).argmin()
        self.decisions, self._costs, self._bands = cases[best], costs[best], bands[best]

    def _move_setting(self, k: int) -> None:
        """The best path within two steps of this one, with moves made dearer until their limit holds."""
        settings, cases = self._problem.settings, np.repeat(self.decisions[None], 5, axis=0)
        cases[..., k] = np.clip(
            cases[..., k] + np.arange(-2, 3)[:, None], settings.lower[k], settings.upper[k]
        )
        cases, costs = self._settle(cases, self._bands[None])
        periods, standing = np.arange(costs.shape[1]), None if settings.before is None else settings.before[k]
        for price in 1e-3 * 3.0 ** np.arange(20):
            path = _cheapest_path(cases[..., k], costs, price, standing)
            if settings.allows(k, cases[path, periods, k]):
                if costs[path, periods].sum() < self._costs.sum():
                    self.decisions, self._costs = cases[path, periods], costs[path, periods]
                return

    def _rounded(self, k: int) -> Floats:
        wanted, settings = self.decisions[:, k], self._problem.settings
        standing = np.rint(wanted[0]) if settings.before is None else settings.before[k]
        play = 0.5
        while True:
            path = [standing]
            for value in wanted:
                path.append(np.rint(value) if abs(value - path[-1]) > play else path[-1])
            if settings.allows(k, np.array(path[1:])):
                return np.array(path[1:])
            play *= 1.3

    def _settle(self, cases: Floats, bands: Floats) -> tuple[Floats, Floats]:
        """The cases with their vars at the equilibrium, and the cost of each period of each."""
        problem = self._problem
        span, (first, last) = problem.devices.spans[problem.vars.name], problem.table.curve_ends_pu
        low, high = (bands[:, None, problem.owner, end] for end in (0, 1))
        loop, kvar = problem.voltage_slopes[..., span], cases[..., span]
        open_pu = problem.base_pu + _times(problem.voltage_slopes, cases) - _times(loop, kvar)
        reach = np.abs(loop).sum(axis=2) * self._kva
        for _ in range(_ITERATIONS):
            voltage = open_pu + _times(loop, kvar)
            share = np.clip((low - voltage) / (low - first), 0, 1) - np.clip(
                (voltage - high) / (last - high), 0, 1
            )
            gap = share * problem.full_kvar - kvar
            steepest = np.where(voltage > high - 0.005, 1 / (last - high), 0) + 1 / (low - first)
            kvar = kvar + gap / (1 + reach * steepest)
            if np.abs(gap / self._kva).max(initial=0) < 1e-5:
                break
        cases = cases.copy()
        cases[..., span] = kvar
        costs = np.stack([grid.cost(cases[:, t]) for t, grid in enumerate(self._problem.grids)], axis=1)
        return cases, costs + _BEYOND_PRICE * (
            np.maximum(np.abs(kvar) - self._spare_kvar, 0) / self._kva
        ).sum(axis=2)


def _times(matrices: Floats, cases: Floats) -> Floats:
    """Each period's matrix times that period of each case."""
    return np.asarray((cases.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1))


def _cheapest_path(positions: Floats, costs: Floats, price: float, standing: float | None) -> list[int]:
    """Viterbi's choice of one case for each period; axes [case, period]."""
    total = costs[:, 0] + (0 if standing is None else price * np.abs(positions[:, 0] - standing))
    came_from = []
    for t in range(1, costs.shape[1]):
        options = total + price * np.abs(positions[:, t, None] - positions[:, t - 1])
        came_from.append(options.argmin(axis=1))
        total = options.min(axis=1) + costs[:, t]
    path = [int(total.argmin())]
    for step in reversed(came_from):
        path.append(int(step[path[-1]]))
    return path[::-1]
