"""The Volt/VAR problem of one period, on one linearisation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.context import Context
from controllers.optimiser import objective
from controllers.optimiser.levers import Decision, Levers
from controllers.optimiser.objective import dot
from controllers.optimiser.rows import limit_norms, limit_rows
from controllers.outlook import Outlook
from controllers.risk import RiskModel
from controllers.solver import Outcome
from feeders.errors import JobError
from feeders.ports import Floats, Ints

FEASIBLE = 1e-5
"""How far a row may be passed, in percent: a hundredth of what counts as a violation."""
_ROWS_PER_GROUP = 4


class Problem:
    def __init__(
        self,
        context: Context,
        levers: Levers,
        outlook: Outlook,
        risk: RiskModel,
        around: Decision,
        norms: Floats | None = None,
    ) -> None:
        self.context, self.levers, self.at = context, levers, levers.vector(around)
        self.hours = len(outlook.forecast_kva) * context.time.step_minutes / 60
        self.linear = context.linearise(levers.applied(around, outlook.mean_kva), around.positions)
        self.effects = levers.effects(self.linear)
        if norms is None and not self.linear.is_small and getattr(risk, "radius_kw", 0):
            norms = limit_norms(self.linear, context.limits, outlook)
        self.norms = norms
        self.rows = limit_rows(
            self.linear, context.limits, levers, self.effects, self.at, outlook, risk, norms
        )
        ends = self.rows.slopes[:, :, None] * np.stack([levers.lower, levers.upper], axis=1)
        self.least: Floats = ends.min(axis=2).sum(axis=1)
        """The lowest that each row's left side can be made, were it the only row."""
        self._most = ends.max(axis=2).sum(axis=1)
        self.group = self._groups()
        self.written = np.zeros(len(self.least), dtype=bool)
        self.outcome: Outcome | None = None
        self.timed_out = False

    def new_model(self) -> tuple[Any, list[Any]]:
        """A Pyomo model with the device blocks in it, and its decision variables."""
        model = pyo.ConcreteModel()
        self.levers.add_to(model)
        model.limits = pyo.ConstraintList()
        return model, list(model.lever.values())

    def add_cost(self, model: Any, levers: list[Any]) -> None:
        options, point = self.context.options, self.linear.point
        per_hour = (
            options.energy_usd_per_kwh * objective.substation_kw(levers, point, self.effects, self.at)
            + options.imbalance_usd_per_pu_hour
            * objective.imbalance_pu(
                model, levers, self.context.limits.phase_pairs, point, self.effects, self.at
            )
            + options.curtailment_usd_per_kwh * objective.curtailed_kw(levers, self.levers)
        )
        model.cost = pyo.Objective(
            expr=self.hours * per_hour + options.move_usd * objective.moves(model, levers, self.levers)
        )

    def cheapest(self, ceiling: Floats) -> Floats | None:
        """The decisions of least cost with slopes·x ≤ ceiling, or None if there are none."""
        if (self.least > ceiling + FEASIBLE).any():
            return None
        model, levers = self.new_model()
        self.add_cost(model, levers)
        return self.solve(model, levers, ceiling)

    def solve(
        self,
        model: Any,
        levers: list[Any],
        ceiling: Floats,
        write_more: Callable[[int], None] = lambda row: None,
        tightest: Callable[[], Floats] | None = None,
    ) -> Floats | None:
        """Solves with the rows near their ceilings, adding others as they are violated: few ever bind.

        A caller with rows of its own adds them in `write_more`, and `tightest` gives the ceilings that they
        imply at the model's present values.
        """
        slopes, present = self.rows.slopes, np.zeros(len(ceiling), dtype=bool)
        first = ceiling if tightest is None else tightest()
        new = np.union1d(
            np.flatnonzero(self.written), self._worst(slopes @ self.at - first, self._most > first)
        )
        while True:
            for row in new.tolist():
                if self._most[row] > ceiling[row] and slopes[row].any():
                    model.limits.add((None, dot(slopes[row], levers), float(ceiling[row])))
                write_more(row)
            present[new] = self.written[new] = True
            self.outcome = self.context.solve(model)
            self.timed_out |= self.outcome.status == "time-limit"
            if self.outcome.status == "infeasible":
                return None
            if not self.outcome.found:
                raise JobError(f"the solver ended with status {self.outcome.status} and no solution")
            # A decision that is in no row and costs nothing gets no value, and stays where it is.
            found = np.array(
                [now if x.value is None else x.value for x, now in zip(levers, self.at, strict=True)]
            )
            excess = slopes @ found - (ceiling if tightest is None else tightest())
            new = self._worst(excess, (excess > FEASIBLE) & ~present)
            if not len(new):
                return found

    def _worst(self, excess: Floats, among: Any) -> Ints:
        rows = np.flatnonzero(among)
        rows = rows[np.lexsort((-excess[rows], self.group[rows]))]
        rank = np.arange(len(rows)) - np.searchsorted(self.group[rows], self.group[rows])
        return rows[rank < _ROWS_PER_GROUP]

    def _groups(self) -> Ints:
        """Rows that the same taps move the same way rise and fall together. So do a conductor's faces."""
        rows, network, limits = self.rows, self.context.network, self.context.limits
        nodes, settings = len(limits.terminals), network.feeder.settings
        taps = [place for place, index in enumerate(self.levers.movable) if settings[index].kind == "tap"]
        steps = np.array([100 * settings[self.levers.movable[place]].step_ratio for place in taps])
        moved = np.abs(rows.slopes[:, taps]) > 0.3 * steps
        phase = np.array([network.feeder.terminals[index].phase for index in limits.terminals] * 2 + [0])
        keys = np.column_stack([
            np.where(rows.is_current, rows.limit, rows.limit // max(nodes, 1)),
            phase[np.minimum(rows.limit, 2 * nodes)],
            (moved & ~rows.is_current[:, None]) @ np.sqrt(np.arange(len(taps)) + 2.5) ** 3,
        ])  # fmt: skip
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
