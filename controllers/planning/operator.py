"""Runs one period as cheaply as it can with given sizes, and says how that cost changes with them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.optimiser.objective import dot
from controllers.planning.margins import Margins
from controllers.planning.period import Operation
from controllers.solver import Outcome
from feeders.errors import JobError
from feeders.ports import Floats, Ints

FEASIBLE = 1e-4
"""How far a row may be passed, in percent: a tenth of what counts as a violation."""
_ROWS_AT_ONCE = 2  # for each step and group
_NEGLECTED = 0.05  # of the gap: the share of the cost that unwritten priced rows may hide

Solve = Callable[..., Outcome]


@dataclass(frozen=True, eq=False)
class Run:
    operation: Operation
    cost: float
    """With the penalty on `excess`."""
    excess: Floats
    """How far each limit's row is passed, margin included; axes [row, step]."""


@dataclass(frozen=True, eq=False)
class Cut:
    """The period costs at least `floor` + `by_size`·(its sizes) + `by_setting`·(its settings)."""

    floor: float
    by_size: Floats
    by_setting: Floats


class Operator:
    """A limit may be passed at a `penalty` for each percent and step, so that any sizes can be run."""

    def __init__(self, margins: Margins, solve: Solve) -> None:
        self.margins, self.period, self._solve = margins, margins.period, solve
        self.written = np.zeros((len(self.period.bound), self.period.steps), dtype=bool)
        self._neglected = _NEGLECTED * self.period.assets.table.gap
        self._sizes: Floats | None = None

    def judge(self, sizes: Floats, operation: Operation, penalty: float) -> Run:
        excess = self.excess(sizes, operation)[: len(self.period.limit)]
        passed = float(excess[excess > FEASIBLE].sum())
        return Run(operation, self.period.cost(sizes, operation) + penalty * passed, excess)

    def excess(self, sizes: Floats, operation: Operation) -> Floats:
        """Of every row. A margin is only worked out once its upper bound does not fit."""
        period = self.period
        excess = period.rows_of(period.quantities(sizes, operation)) - period.bound[:, None]
        self._at(sizes)
        self._work_out(sizes, np.flatnonzero(excess.max(axis=1) + self._margin > 0))
        return excess + self._margin[:, None]

    def whole(self, sizes: Floats, penalty: float) -> Run:
        """With the best whole positions of taps and capacitors."""
        return self.judge(sizes, self._optimise(sizes, penalty, None, True)[0], penalty)

    def relaxed(self, sizes: Floats, penalty: float, settings: Floats | None = None) -> tuple[Run, Cut]:
        """With `settings` as given, or else free to stand between their positions."""
        operation, least, multipliers = self._optimise(sizes, penalty, settings, False)
        period, assets = self.period, self.period.assets
        # The Lagrangian is linear in every port's power, so it prices what is not yet built too.
        weights = np.repeat(period.price[:, None], period.steps, axis=1).astype(complex)
        np.add.at(weights, period.quantity, period.multiple[:, None] * multipliers)
        by_size = ((weights.T @ period.per_size).real * period.prospect.streams[assets.stream].T).sum(axis=0)
        binding = np.flatnonzero(multipliers[: len(period.limit)].any(axis=1))
        by_size += multipliers[binding].sum(axis=1) @ self.margins.gradient(sizes, binding)
        per_var = np.abs((weights.T @ period.per_kvar[:, period.ports]).real)
        per_cut = (weights.T @ period.per_kw[:, period.ports]).real * period.prospect.available
        curtailing = (per_cut + period.curtailment_price) * period.most_share - per_var * period.most_kvar
        by_size[assets.pv] += np.minimum(-per_var * period.spare, curtailing).sum(axis=0)[
            period.inverters - assets.pv.stop :
        ]
        by_setting = (weights.T @ period.per_move).real.sum(axis=0) * (settings is not None)
        floor = least - by_size @ sizes[period.own] - by_setting @ operation.settings
        return self.judge(sizes, operation, penalty), Cut(float(floor), by_size, by_setting)

    def _at(self, sizes: Floats) -> None:
        if self._sizes is None or not np.array_equal(sizes, self._sizes):
            self._sizes, pairs = sizes, len(self.period.bound) - len(self.period.limit)
            self._margin = np.append(self.margins.at_most(sizes), np.zeros(pairs))
            self._exact = np.arange(len(self._margin)) >= len(self.period.limit)

    def _work_out(self, sizes: Floats, rows: Ints) -> None:
        if len(new := rows[~self._exact[rows]]):
            self._margin[new], self._exact[new] = self.margins.at(sizes, new), True

    def _optimise(
        self, sizes: Floats, penalty: float, settings: Floats | None, whole: bool
    ) -> tuple[Operation, float, Floats]:
        """The operation, its cost as far as rows are written, and the rows' multipliers."""
        period = self.period
        self._at(sizes)
        program = _Program(self, sizes, settings, whole)
        room = period.bound[:, None] - period.rows_of(period.quantities(sizes))
        prices = np.where(np.arange(len(room)) < len(period.limit), penalty, period.row_price)
        new = self.written.copy()
        while True:
            rows = np.flatnonzero(new.any(axis=1))
            self._work_out(sizes, rows)
            program.write(rows, new[rows], room[rows] - self._margin[rows, None], prices[rows])
            self.written |= new
            outcome = self._solve(program.model, None, self._neglected)
            if outcome.objective is None:
                raise JobError(f"The solver ended with status {outcome.status} on a period of the plan.")
            operation = program.operation()
            new = self._violated(np.where(self.written, 0, self.excess(sizes, operation)), outcome.objective)
            if not new.any():
                return operation, outcome.objective, program.multipliers()

    def _violated(self, excess: Floats, cost: float) -> np.ndarray:
        count, new = len(self.period.limit), np.zeros(excess.shape, dtype=bool)
        over = np.flatnonzero(excess[:count].max(axis=1) > FEASIBLE)
        for group in np.unique(self.period.group[over]):
            rows = over[self.period.group[over] == group]
            worst = rows[np.argsort(-excess[rows], axis=0)[:_ROWS_AT_ONCE]]
            np.put_along_axis(new, worst, np.take_along_axis(excess, worst, axis=0) > FEASIBLE, axis=0)
        hidden = self.period.row_price[count:, None] * np.maximum(excess[count:], 0)
        allowed = self._neglected * abs(cost)
        if not new.any() and hidden.sum() > allowed:  # only once the limits have found their place
            sizes = np.sort(hidden, axis=None)
            new[count:] = hidden >= sizes[np.searchsorted(np.cumsum(sizes), allowed / 2, side="right")]
        return new


class _Program:
    """The Pyomo model of one period. Only the inverters that exist are in it."""

    def __init__(self, operator: Operator, sizes: Floats, settings: Floats | None, whole: bool) -> None:
        self.period = period = operator.period
        kva = period.inverter_kva(sizes)
        self.active, self.whole, self.model = np.flatnonzero(kva), whole, pyo.ConcreteModel()
        model, count, steps = self.model, len(self.active), range(period.steps)
        most_kvar, most_cut, spare = (
            (x * kva)[:, self.active] for x in (period.most_kvar, period.most_share, period.spare)
        )
        ranges = period.ranges if settings is None else [(value, value) for value in settings.tolist()]
        domain = pyo.Integers if whole else pyo.Reals
        model.setting = pyo.Var(range(len(ranges)), bounds=lambda _, k: ranges[k], within=domain)
        model.kvar = pyo.Var(steps, range(count), bounds=lambda _, t, k: (-most_kvar[t, k], most_kvar[t, k]))
        model.cut = pyo.Var(steps, range(count), bounds=lambda _, t, k: (0, most_cut[t, k]))
        model.rating, model.limits = pyo.ConstraintList(), pyo.ConstraintList()
        model.passed = pyo.VarList(within=pyo.NonNegativeReals)
        freed = period.freed[:, self.active]
        for step, k in np.argwhere(freed > 1e-9).tolist():
            for sign in (1, -1):
                row = dot(np.array([sign, -freed[step, k]]), [model.kvar[step, k], model.cut[step, k]])
                model.rating.add((None, row, float(spare[step, k])))
        self.variables = [
            [
                *model.setting.values(),
                *(block[step, k] for block in (model.kvar, model.cut) for k in range(count)),
            ]
            for step in steps
        ]
        ports = period.ports[self.active]
        self.slopes = np.concatenate(
            [period.per_move, -period.per_kvar[:, ports], period.per_kw[:, ports]], axis=1
        )
        ones = np.ones((period.steps, len(ranges) + count))
        self.scale = np.concatenate([ones, period.prospect.available[:, self.active]], axis=1)
        costs = (period.price @ self.slopes).real * self.scale
        costs[:, ones.shape[1] :] += period.curtailment_price[:, self.active]
        constant = float((period.price @ period.quantities(sizes)).real.sum())
        self.costs = [dot(costs.ravel(), [x for step in self.variables for x in step], constant)]
        model.cost = pyo.Objective(expr=0)
        if not whole:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self.constraints: dict[tuple[int, int], Any] = {}
        self.settings = settings

    def write(self, rows: Ints, steps: np.ndarray, room: Floats, prices: Floats) -> None:
        model, slopes = self.model, self.period.rows_of(self.slopes, rows)
        slopes[np.abs(slopes) < 1e-9] = 0
        places, passed = np.argwhere(steps), []
        for row, step in places.tolist():
            passed.append(model.passed.add())
            left = dot(np.append(slopes[row] * self.scale[step], -1.0), [*self.variables[step], passed[-1]])
            self.constraints[int(rows[row]), step] = model.limits.add((None, left, float(room[row, step])))
        self.costs.append(dot(prices[places[:, 0]], passed))
        model.cost.expr = sum(self.costs)

    def operation(self) -> Operation:
        period, model, standing = self.period, self.model, self.period.idle().settings
        # A decision that is in no row and costs nothing gets no value.
        settings = [
            now if x.value is None else x.value
            for x, now in zip(model.setting.values(), standing, strict=True)
        ]
        values = np.zeros((2, period.steps, period.inverters))
        for array, block in zip(values, (model.kvar, model.cut), strict=True):
            array[:, self.active] = np.reshape([x.value or 0.0 for x in block.values()], (period.steps, -1))
        return Operation(np.array(settings, dtype=float) if self.settings is None else self.settings, *values)

    def multipliers(self) -> Floats:
        found = np.zeros((len(self.period.bound), self.period.steps))
        for place, constraint in () if self.whole else self.constraints.items():
            found[place] = max(-self.model.dual.get(constraint, 0.0), 0.0)
        return found
