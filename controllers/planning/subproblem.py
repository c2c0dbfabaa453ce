"""The Benders subproblem: one period's cheapest operation with given sizes, and a cut from its duals.

Limits are added as they are violated, and may be passed at a price. If no plan holds them all, they are
relaxed in order: a percent of the samples' margin is dearer than one of the radius or box, and a percent
of the forecast's own limit is dearer again.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.formulation.generation import LazyConstraints, generate_rows, worst_of_groups
from controllers.formulation.piecewise import priced_amount
from controllers.formulation.program import Program, Solution
from controllers.formulation.solver import Solver
from controllers.planning.margins import Margins
from controllers.planning.operation import OperationVariables
from controllers.planning.period import Operation
from controllers.planning.warm_start import WarmStart
from feeders.errors import JobError
from feeders.model.ports import Bools, Floats, Ints

FEASIBLE = 1e-4
"""How far a constraint may be passed, in percent: a tenth of what counts as a violation."""
_ROWS_AT_ONCE = 2  # for each step and group
_TIERS = 3
DEARER = 30.0  # each tier of a margin, than the next more cautious one
SPARED_SHARE, _SPARED_PERCENT = 0.1, 0.02
_ROUGH = 0.01
_NEGLECTED = 0.05  # of the gap: the share of the cost that unwritten priced constraints may hide


@dataclass(frozen=True, eq=False)
class Run:
    operation: Operation
    cost: float
    """With the penalty on `excess`."""
    excess: Floats
    """How far each limit's constraint is passed, margin included; axes [row, step]."""
    penalty: float
    """The part of `cost` that is the penalty."""


@dataclass(frozen=True, eq=False)
class Cut:
    """The period costs at least `floor` + `by_size`·(its sizes) + `by_setting`·(its settings)."""

    floor: float
    by_size: Floats
    by_setting: Floats


class _OutOfTimeError(Exception):
    """No whole positions were found in time."""


class Subproblem:
    """A limit may be passed at a `penalty` for each percent and step, so that any sizes can be run."""

    def __init__(self, margins: Margins, solver: Solver, deadline: float = np.inf) -> None:
        self.deadline, self.limit = deadline, margins.period.limit
        self.margins, self.period, self.solver = margins, margins.period, solver
        self.written = np.zeros((len(self.period.bound), self.period.steps), dtype=bool)
        self.waived: Floats = np.zeros(self.written.shape)
        """How far each constraint may be passed for nothing, once no plan can hold them all."""
        self.in_order = False
        """Whether a limit is dearer to break on the samples than beyond, and dearest on the forecast."""
        self._neglected = _NEGLECTED * self.period.assets.table.gap
        self._sizes: Floats | None = None
        self._warm = WarmStart()

    def judge(self, sizes: Floats, operation: Operation, penalty: float) -> Run:
        excess = self.excess(sizes, operation)[: len(self.period.limit)]
        tiers = [excess, *(self.inner_excess(sizes, excess) if self.in_order else ())]
        fine = penalty * sum(DEARER**k * float(x[x > FEASIBLE].sum()) for k, x in enumerate(tiers))
        return Run(operation, self.period.cost(sizes, operation) + fine, excess, fine)

    def excess(self, sizes: Floats, operation: Operation) -> Floats:
        """Of every constraint. A margin is only worked out once its upper bound does not fit."""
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

    def relax_in_order(self, sizes: Floats, penalty: float) -> Run:
        """Waives what cannot be held: first of the radius or box, then of the samples, last the forecast.

        A little more is waived than must be, or a fortune would be spent on a hair of a lost limit.
        The taps and capacitors are chosen next to their fractional optimum, and stay there from now on.
        """
        block, self.in_order = self.period.settings, True
        near = self._optimise(sizes, penalty)[0].settings.round(6)
        block.lower, block.upper = np.floor(near), np.ceil(near)
        run = self.whole(sizes, penalty)
        block.lower, block.upper, self.in_order = run.operation.settings, run.operation.settings, False
        rows = np.flatnonzero(run.excess.max(axis=1) > FEASIBLE)
        short, margin = run.excess[rows], self._margin[rows, None]
        waived = (1 + SPARED_SHARE) * short + _SPARED_PERCENT
        for edge in (margin, margin - self._of_samples.at(sizes, rows)[:, None]):
            waived = np.where(short <= edge + FEASIBLE, np.minimum(waived, np.maximum(edge, short)), waived)
        self.waived[rows] = np.where(short > FEASIBLE, waived, 0)
        return run

    def refer_to(self, sizes: Floats) -> None:
        """Makes the margins exact at these sizes."""
        self.margins.refer_to(sizes)
        self._sizes = None

    def whole(self, sizes: Floats, penalty: float) -> Run:
        """With the best whole positions of taps and capacitors; past the deadline, with rounded ones."""
        if time.monotonic() < self.deadline:
            with suppress(_OutOfTimeError):
                return self.judge(sizes, self._optimise(sizes, penalty, whole=True)[0], penalty)
        rounded = np.rint(self._optimise(sizes, penalty)[0].settings)
        return self.judge(sizes, self._optimise(sizes, penalty, rounded)[0], penalty)

    def inherit(self, before: "Subproblem", sizes: Floats, operation: Operation) -> None:
        """What was written in an earlier one, and is near its limit, will bind again."""
        rows = np.flatnonzero(np.isin(self.limit, before.limit))
        near = self.excess(sizes, operation)[rows] > -0.3
        self.written[rows] = before.written[: len(before.limit)] & near
        if self.written.shape == before.written.shape:  # then each row stands for what it did
            self.written[len(self.limit) :] = before.written[len(self.limit) :]
            self._warm = before._warm

    def relaxed(self, sizes: Floats, penalty: float, settings: Floats | None = None) -> tuple[Run, Cut]:
        """With `settings` as given, or else free to stand between their positions."""
        operation, solution, program_rows = self._optimise(sizes, penalty, settings)
        period, assets, multipliers = self.period, self.period.assets, np.zeros(self.written.shape)
        multipliers[program_rows >= 0] = (-solution.duals(program_rows[program_rows >= 0])).clip(0)
        # The Lagrangian is linear in every port's power, so it prices what is not yet built too.
        weights = np.repeat(period.price[:, None], period.steps, axis=1).astype(complex)
        np.add.at(weights, period.quantity, period.multiple[:, None] * multipliers)
        by_size = ((weights.T @ period.per_size).real * period.scenarios.streams[assets.stream].T).sum(axis=0)
        on_limits = multipliers[: len(period.limit)]
        tiers = [(self.margins, np.minimum(on_limits, penalty))]
        if self.in_order:
            tiers.append((self._of_samples, np.clip(on_limits - penalty, 0, DEARER * penalty)))
        for margins, share in tiers:
            binding = np.flatnonzero(share.any(axis=1))
            by_size += share[binding].sum(axis=1) @ margins.gradient(sizes, binding)
        per_var = np.abs((weights.T @ period.per_kvar).real)
        per_cut = (weights.T @ period.per_kw).real * period.scenarios.available
        curtailing = (per_cut + period.curtailment_price) * period.most_share - per_var * period.most_kvar
        by_size[assets.pv] += np.minimum(-per_var * period.spare, curtailing).sum(axis=0)[
            period.inverters - assets.pv.stop :
        ]
        by_setting = (weights.T @ period.per_move).real.sum(axis=0) * (settings is not None)
        floor = solution.objective - by_size @ sizes[period.own] - by_setting @ operation.settings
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
        self, sizes: Floats, penalty: float, settings: Floats | None = None, whole: bool = False
    ) -> tuple[Operation, Solution, Ints]:
        """Also gives the program's row for each of the period's, or −1; axes [row, step]."""
        period, program, limits = self.period, Program(self.solver), len(self.period.limit)
        variables = OperationVariables(program, period, sizes, settings, whole)
        program_rows, excess = np.full(self.written.shape, -1), np.empty(self.written.shape)
        keys = variables.keys | dict.fromkeys(("limits", "excess"), np.empty(0, np.intp))
        self._at(sizes)

        def write(numbers: Ints) -> None:
            rows, steps = np.divmod(numbers, period.steps)
            widths, prices = self._pieces(sizes, rows, penalty)
            passed = priced_amount(program, "excess", widths, prices)
            keys["limits"] = np.append(keys["limits"], numbers)
            keys["excess"] = np.append(keys["excess"], _TIERS * numbers[:, None] + np.arange(widths.shape[1]))
            headroom = period.bound[rows] + self.waived[rows, steps] - self._margin[rows]
            program_rows[rows, steps] = program.constrain(
                "limits", variables.left_sides(rows, steps) - passed <= headroom
            )

        def violated(solution: Solution, left_out: Bools) -> Ints:
            excess[:] = self.excess(sizes, variables.read(solution))
            return self._violated(np.where(left_out, excess.ravel(), 0), solution.objective)

        gap = _ROUGH if self.in_order else self._neglected
        lazy = LazyConstraints(write, violated, self.written.ravel())
        self._warm.offer(program, keys)
        if settings is None:
            self._warm.approach(program, lazy)

        def solve() -> Solution:
            left = min(self.deadline - time.monotonic(), self.solver.time_limit_seconds)
            return program.solve(gap, duals=not whole, seconds=left if whole else None)

        solution = generate_rows(solve, lazy.add_violated)
        if whole and solution.outcome.status == "time-limit" and not solution.found:
            raise _OutOfTimeError
        if not solution.found or (solution.outcome.status != "optimal" and not whole):
            raise JobError(f"The solver ended with status {solution.outcome.status} on a period of the plan.")
        if not whole:
            self._warm.keep(solution, keys)
        self.written[limits:] &= excess[limits:] > -1e-6  # idle priced ones would slow the next program
        return variables.read(solution), solution, program_rows

    def _pieces(self, sizes: Floats, rows: Ints, penalty: float) -> tuple[Floats, Floats]:
        """The widths and prices of the pieces by which some constraints may be passed; axes [row, piece]."""
        self._work_out(sizes, np.unique(rows))
        is_limit = rows < len(self.period.limit)
        prices = np.where(is_limit, penalty, self.period.row_price[rows])[:, None]
        if not self.in_order:
            return np.full(prices.shape, np.inf), prices
        inner, distinct = np.zeros(len(self._margin)), np.unique(rows[is_limit])
        inner[distinct] = np.minimum(self._of_samples.at(sizes, distinct), self._margin[distinct])
        outer = np.where(is_limit, self._margin[rows] - inner[rows], np.inf)
        widths = np.column_stack([outer, inner[rows].clip(0), np.full(len(rows), np.inf)])
        return widths, prices * np.cumsum(DEARER ** np.arange(_TIERS))

    def _violated(self, excess: Floats, cost: float) -> Ints:
        """The worst of the limits. Once none is left, the priced constraints that hide a cost that counts."""
        period, steps = self.period, self.period.steps
        group, count = (period.group[:, None] * steps + np.arange(steps)).ravel(), len(period.limit) * steps
        new = worst_of_groups(excess[:count], excess[:count] > FEASIBLE, group, _ROWS_AT_ONCE)
        hidden, allowed = (
            period.row_price.repeat(steps)[count:] * excess[count:].clip(0),
            self._neglected * abs(cost),
        )
        if len(new) or hidden.sum() <= allowed:
            return new
        rising = np.sort(hidden)
        return count + np.flatnonzero(
            hidden >= rising[np.searchsorted(np.cumsum(rising), allowed / 2, side="right")]
        )
