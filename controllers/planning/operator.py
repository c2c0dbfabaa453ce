"""Runs one period as cheaply as it can with given sizes, and says how that cost changes with them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.planning.dispatch import Dispatch
from controllers.planning.margins import Margins
from controllers.planning.period import Operation
from controllers.planning.program import Solver
from feeders.model.ports import Floats, Ints

FEASIBLE = 1e-4
"""How far a row may be passed, in percent: a tenth of what counts as a violation."""
_ROWS_AT_ONCE = 2  # for each step and group
_DEARER = 30.0  # each tier of a margin, than the next more cautious one
_SPARED_SHARE, _SPARED_PERCENT = 0.1, 0.02
_ROUGH = 0.01
_NEGLECTED = 0.05  # of the gap: the share of the cost that unwritten priced rows may hide


@dataclass(frozen=True, eq=False)
class Run:
    operation: Operation
    cost: float
    """With the penalty on `excess`."""
    excess: Floats
    """How far each limit's row is passed, margin included; axes [row, step]."""
    penalty: float
    """The part of `cost` that is the penalty."""


@dataclass(frozen=True, eq=False)
class Cut:
    """The period costs at least `floor` + `by_size`·(its sizes) + `by_setting`·(its settings)."""

    floor: float
    by_size: Floats
    by_setting: Floats


class Operator:
    """A limit may be passed at a `penalty` for each percent and step, so that any sizes can be run."""

    def __init__(self, margins: Margins, solver: Solver) -> None:
        self.margins, self.period, self.solver = margins, margins.period, solver
        self.written = np.zeros((len(self.period.bound), self.period.steps), dtype=bool)
        self.waived: Floats = np.zeros(self.written.shape)
        """How far each row may be passed for nothing, once no plan can hold them all."""
        self.in_order = False
        """Whether a limit is dearer to break on the samples than beyond, and dearest on the forecast."""
        self._neglected = _NEGLECTED * self.period.assets.table.gap
        self._sizes: Floats | None = None

    def judge(self, sizes: Floats, operation: Operation, penalty: float) -> Run:
        excess = self.excess(sizes, operation)[: len(self.period.limit)]
        tiers = [excess, *(self.inner_excess(sizes, excess) if self.in_order else ())]
        fine = penalty * sum(_DEARER**k * float(x[x > FEASIBLE].sum()) for k, x in enumerate(tiers))
        return Run(operation, self.period.cost(sizes, operation) + fine, excess, fine)

    def excess(self, sizes: Floats, operation: Operation) -> Floats:
        """Of every row. A margin is only worked out once its upper bound does not fit."""
        period = self.period
        excess = period.rows_of(period.quantities(sizes, operation)) - period.bound[:, None]
        self._at(sizes)
        self._work_out(sizes, np.flatnonzero(excess.max(axis=1) + self._margin > 0))
        return excess + self._margin[:, None] - self.waived

    def inner_excess(self, sizes: Floats, excess: Floats) -> tuple[Floats, Floats]:
        """What is left of the limits' `excess` with the samples' margin alone, and with no margin."""
        self._at(sizes)
        self._work_out(sizes, rows := np.flatnonzero(excess.max(axis=1) > FEASIBLE))
        samples, forecast = np.zeros((2, *excess.shape))
        forecast[rows] = excess[rows] - self._margin[rows, None]
        samples[rows] = forecast[rows] + self._of_samples.at(sizes, rows)[:, None]
        return np.maximum(samples, 0), np.maximum(forecast, 0)

    def give_way(self, sizes: Floats, penalty: float) -> None:
        """Waives what cannot be held: first of the radius or box, then of the samples, last the forecast.

        A little more is waived than must be, or a fortune would be spent on a hair of a lost limit.
        The taps and capacitors are chosen next to their fractional optimum, and stay there from now on.
        """
        period, self.in_order = self.period, True
        near = self._optimise(sizes, penalty, None, False)[0].settings.round(6)
        period.ranges = list(zip(np.floor(near).tolist(), np.ceil(near).tolist(), strict=True))
        run = self.whole(sizes, penalty)
        period.ranges, self.in_order = [(value, value) for value in run.operation.settings.tolist()], False
        rows = np.flatnonzero(run.excess.max(axis=1) > FEASIBLE)
        short, margin = run.excess[rows], self._margin[rows, None]
        waived = (1 + _SPARED_SHARE) * short + _SPARED_PERCENT
        for edge in (margin, margin - self._of_samples.at(sizes, rows)[:, None]):
            waived = np.where(short <= edge + FEASIBLE, np.minimum(waived, np.maximum(edge, short)), waived)
        self.waived[rows] = np.where(short > FEASIBLE, waived, 0)

    def refer_to(self, sizes: Floats) -> None:
        """Makes the margins exact at these sizes."""
        self.margins.refer_to(sizes)
        self._sizes = None

    def whole(self, sizes: Floats, penalty: float) -> Run:
        """With the best whole positions of taps and capacitors."""
        return self.judge(sizes, self._optimise(sizes, penalty, None, True)[0], penalty)

    def relaxed(self, sizes: Floats, penalty: float, settings: Floats | None = None) -> tuple[Run, Cut]:
        """With `settings` as given, or else free to stand between their positions."""
        operation, least, multipliers = self._optimise(sizes, penalty, settings, False)
        period, assets = self.period, self.period.assets
        # The Lagrangian is linear in every port's power, so it prices what is not yet built too.
        weights = np.repeat(period.price[:, None], period.steps, axis=1).astype(complex)
        np.add.at(weights, period.quantity, period.multiple[:, None] * multipliers.sum(axis=0))
        by_size = ((weights.T @ period.per_size).real * period.prospect.streams[assets.stream].T).sum(axis=0)
        for tier, margins in enumerate([self.margins, self._of_samples] if self.in_order else [self.margins]):
            binding = np.flatnonzero(multipliers[tier, : len(period.limit)].any(axis=1))
            by_size += multipliers[tier, binding].sum(axis=1) @ margins.gradient(sizes, binding)
        per_var = np.abs((weights.T @ period.per_kvar[:, period.ports]).real)
        per_cut = (weights.T @ period.per_kw[:, period.ports]).real * period.prospect.available
        curtailing = (per_cut + period.curtailment_price) * period.most_share - per_var * period.most_kvar
        by_size[assets.pv] += np.minimum(-per_var * period.spare, curtailing).sum(axis=0)[
            period.inverters - assets.pv.stop :
        ]
        by_setting = (weights.T @ period.per_move).real.sum(axis=0) * (settings is not None)
        floor = least - by_size @ sizes[period.own] - by_setting @ operation.settings
        return self.judge(sizes, operation, penalty), Cut(float(floor), by_size, by_setting)

    @cached_property
    def _of_samples(self) -> Margins:
        return self.margins.of_samples()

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
        dispatch = Dispatch(period, self.solver, sizes, settings, whole)
        room = period.bound[:, None] - period.rows_of(period.quantities(sizes)) + self.waived
        prices = np.where(np.arange(len(room)) < len(period.limit), penalty, period.row_price)
        new = self.written.copy()
        while True:
            self._work_out(sizes, np.flatnonzero(new.any(axis=1)))
            dispatch.write(new, room - self._margin[:, None], prices)
            self.written |= new
            if self.in_order:
                new[len(period.limit) :] = False
                rows, inner = np.flatnonzero(new.any(axis=1)), np.zeros(len(room))
                inner[rows] = self._of_samples.at(sizes, rows)
                dispatch.write(new, room - inner[:, None], _DEARER * prices, tier=1)
                dispatch.write(new, room, _DEARER**2 * prices, tier=2)
            optimum = dispatch.program.solve(_ROUGH if self.in_order else self._neglected)
            operation = dispatch.operation(optimum)
            excess = self.excess(sizes, operation)
            new = self._violated(np.where(self.written, 0, excess), optimum.cost)
            if not new.any():  # priced rows that lie idle would only slow the next program
                self.written[len(period.limit) :] &= excess[len(period.limit) :] > -1e-6
                return operation, optimum.cost, dispatch.multipliers(optimum)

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
