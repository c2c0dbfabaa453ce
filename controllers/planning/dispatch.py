"""One period with given sizes as a program, whose rows are written as they are needed."""

from typing import Any

import numpy as np
from scipy import sparse

from controllers.planning.period import Operation, Period
from controllers.planning.program import Optimum, Program, Solver
from feeders.model.ports import Bools, Floats, Ints

TIERS = 3
"""A limit's row may be written with its whole margin, with that of the samples, and with none."""


class Dispatch:
    """The variables are the settings, then each step's vars and curtailment of the inverters built."""

    def __init__(
        self, period: Period, solver: Solver, sizes: Floats, settings: Floats | None, whole: bool
    ) -> None:
        self.period = period
        kva = period.inverter_kva(sizes)
        self.active, self.moves = np.flatnonzero(kva), len(period.ranges)
        most_kvar, most_cut, spare = (
            (x * kva)[:, self.active] for x in (period.most_kvar, period.most_share, period.spare)
        )
        lowest, highest = np.reshape(period.ranges, (-1, 2)).T if settings is None else (settings, settings)
        lower = np.append(lowest, np.hstack([-most_kvar, 0 * most_cut]))
        upper = np.append(highest, np.hstack([most_kvar, most_cut]))
        count, ports = len(self.active), period.ports[self.active]
        own = np.arange(self.moves, len(lower)).reshape(period.steps, 2 * count)
        self.columns = np.hstack([np.tile(np.arange(self.moves), (period.steps, 1)), own])
        """The variables that act in each step."""
        self.slopes = np.hstack([period.per_move, -period.per_kvar[:, ports], period.per_kw[:, ports]])
        ones = np.ones((period.steps, self.moves + count))
        self.scale = np.hstack([ones, period.prospect.available[:, self.active]])
        by_step = (period.price @ self.slopes).real * self.scale
        by_step[:, ones.shape[1] :] += period.curtailment_price[:, self.active]
        costs = np.bincount(self.columns.ravel(), by_step.ravel(), len(lower)).astype(float)
        constant = float((period.price @ period.quantities(sizes)).real.sum())
        searched = self.moves * (whole and not np.array_equal(lowest, highest))
        self.program = Program(solver, costs, constant, lower, upper, searched)
        self.width, self.places = len(lower), [np.empty((0, 3), dtype=np.intp)]

        freed = period.freed[:, self.active]
        step, k = np.nonzero(freed > 1e-9)
        for sign in (1.0, -1.0):
            terms = np.column_stack([np.full(len(k), sign), -freed[step, k]])
            matrix = self._matrix(terms, np.column_stack([own[step, k], own[step, count + k]]))
            self.program.write(matrix, spare[step, k], np.full(len(k), np.inf))
        self.ratings = 2 * len(k)

    def write(self, new: Bools, room: Floats, prices: Floats, tier: int = 0) -> None:
        """`new` and `room` have axes [row, step]."""
        row, step = np.nonzero(new)
        terms = self.period.rows_of(self.slopes, row) * self.scale[step]
        self.program.write(self._matrix(terms, self.columns[step]), room[row, step], prices[row])
        self.places.append(np.column_stack([np.full(len(row), tier), row, step]))

    def operation(self, optimum: Optimum) -> Operation:
        period, count = self.period, len(self.active)
        found = optimum.values[self.moves :].reshape(period.steps, 2, count)
        values = np.zeros((2, period.steps, period.inverters))
        values[:, :, self.active] = found.swapaxes(0, 1)
        return Operation(optimum.values[: self.moves], *values)

    def multipliers(self, optimum: Optimum) -> Floats:
        found = np.zeros((TIERS, len(self.period.bound), self.period.steps))
        found[tuple(np.concatenate(self.places).T)] = optimum.multipliers[self.ratings :]
        return found

    def _matrix(self, terms: Floats, columns: Ints) -> Any:
        used = np.abs(terms) > 1e-9
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        return sparse.csr_array((terms[used], columns[used], starts), shape=(len(terms), self.width))
