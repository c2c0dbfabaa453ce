"""The Volt/VAR problem of one period, on one linearisation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.context import Context
from controllers.formulation.algebra import dot
from controllers.formulation.solver import Outcome, solve
from controllers.operation.hourly import objective, units
from controllers.operation.hourly.levers import Decision, Levers
from controllers.operation.hourly.rows import PERCENT, limit_norms, limit_rows
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel, Wasserstein
from feeders.errors import JobError
from feeders.model.ports import Bools, Floats, Ints

FEASIBLE = 1e-5
"""How far a row may be passed, in percent: a hundredth of what counts as a violation."""
EXACT_UP_TO_SETTINGS = 12
"""With more taps and capacitors, only the positions around the fractional optimum are searched."""
_GAP = {False: 1e-6, True: 1e-4}
_ROWS_PER_GROUP = 4
_CONDUCTOR_GROUPS = 12  # the fullest conductors are a group each, and all the others are one


class Problem:
    def __init__(
        self,
        context: Context,
        levers: Levers,
        outlook: ForecastScenarios,
        risk: RiskModel,
        around: Decision,
        norms: Floats | None = None,
    ) -> None:
        self.context, self.levers, self.at = context, levers, levers.vector(around)
        self.hours = len(outlook.forecast_kva) * context.time.step_minutes / 60
        self.linear = context.linearise(levers.applied(around, outlook.mean_kva), around.positions)
        self.effects = levers.effects(self.linear)
        if norms is None and not self.linear.is_small and isinstance(risk, Wasserstein) and risk.radius_kw:
            norms = limit_norms(self.linear, context.limits, outlook)
        self.norms = norms
        self.rows = limit_rows(
            self.linear, context.limits, levers, self.effects, self.at, outlook, risk, norms
        )
        slopes = self.rows.slopes
        middle, swing = slopes @ (levers.upper + levers.lower), np.abs(slopes) @ (levers.upper - levers.lower)
        self.least: Floats = (middle - swing) / 2
        """The lowest that each row's left side can be made, were it the only row."""
        self.most = (middle + swing) / 2
        self.movable: Bools = swing > 0
        self.is_large = len(levers.movable) > EXACT_UP_TO_SETTINGS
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
        if len(self.levers.resting_kw):
            per_hour += options.energy_usd_per_kwh * objective.storage_kw(model, levers, self.levers)
        if len(self.context.units):
            entries = levers[self.levers.units]
            per_hour += units.cost_per_hour(model, self.context.units, entries, options.energy_usd_per_kwh)
        model.cost = pyo.Objective(
            expr=self.hours * per_hour + options.move_usd * objective.moves(model, levers, self.levers)
        )

    def cheapest(self, ceiling: Floats, known: Floats | None = None) -> Floats | None:
        """The decisions of least cost with slopes·x ≤ ceiling, or None if there are none.

        `known` are some decisions that keep the ceilings.
        """
        if (self.least > ceiling + FEASIBLE).any():
            return None
        model, levers = self.new_model()
        self.add_cost(model, levers)

        def write(row: int) -> None:
            self.write_ceiling(model, levers, row, ceiling)

        return self.solve(model, levers, write, lambda found: self.rows.slopes @ found - ceiling, known)

    def write_ceiling(self, model: Any, levers: list[Any], row: int, ceiling: Floats) -> None:
        if self.movable[row] and self.most[row] > ceiling[row]:
            model.limits.add((None, dot(self.rows.slopes[row], levers), float(ceiling[row])))

    def solve(
        self,
        model: Any,
        levers: list[Any],
        write: Callable[[int], None],
        excess: Callable[[Floats], Floats],
        known: Floats | None = None,
    ) -> Floats | None:
        """Solves with the tightest rows, adding others as they are violated: few ever bind.

        `write` puts one row into the model, and `excess` says how far some decisions pass each row.
        """
        present = np.zeros(len(self.least), dtype=bool)

        def add(rows: Ints) -> None:
            for row in rows.tolist():
                write(row)
            present[rows] = self.written[rows] = True

        def generate() -> Floats | None:
            while (found := self._call_solver(model, levers)) is not None:
                beyond = excess(found)
                if not len(new := self._worst(beyond, (beyond > FEASIBLE) & ~present)):
                    break
                add(new)
            return found

        beyond = excess(self.at)
        add(np.union1d(np.flatnonzero(self.written), self._worst(beyond, np.isfinite(beyond))))
        return self._near_relaxation(levers, generate, known) if self.is_large else generate()

    def _near_relaxation(
        self, levers: list[Any], generate: Callable[[], Floats | None], known: Floats | None
    ) -> Floats | None:
        """Solves with fractional settings, then searches whole positions around those, ever wider."""
        span = self.levers.settings
        for setting in levers[span]:
            setting.domain = pyo.Reals
        relaxed = generate()
        if relaxed is None:
            return None
        ends = np.stack([relaxed[span].round(6), (relaxed if known is None else known)[span].round(6)])
        for wider in (0, 1, np.inf):
            lower = np.maximum(np.floor(ends.min(axis=0)) - wider, self.levers.lower[span])
            upper = np.minimum(np.ceil(ends.max(axis=0)) + wider, self.levers.upper[span])
            for setting, low, high in zip(levers[span], lower.tolist(), upper.tolist(), strict=True):
                setting.domain, setting.bounds = pyo.Integers, (low, high)
            if (found := generate()) is not None:
                break
        return found

    def _call_solver(self, model: Any, levers: list[Any]) -> Floats | None:
        options = self.context.options
        self.outcome = solve(model, options.solver, options.time_limit_seconds, _GAP[self.is_large])
        self.context.solver_seconds += self.outcome.seconds
        self.timed_out |= self.outcome.status == "time-limit"
        if self.outcome.status == "infeasible":
            return None
        if not self.outcome.found:
            raise JobError(f"the solver ended with status {self.outcome.status} and no solution")
        # A decision that is in no row and costs nothing gets no value, and stays where it is.
        return np.array([now if x.value is None else x.value for x, now in zip(levers, self.at, strict=True)])

    def _worst(self, excess: Floats, among: Bools) -> Ints:
        rows = np.flatnonzero(among & self.movable)
        rows = rows[np.lexsort((-excess[rows], self.group[rows]))]
        rank = np.arange(len(rows)) - np.searchsorted(self.group[rows], self.group[rows])
        return rows[rank < (1 if self.is_large else _ROWS_PER_GROUP)]  # there, a round costs only an LP

    def _groups(self) -> Ints:
        """Voltages that the same taps move the same way rise and fall together. So do a conductor's faces."""
        rows, network, limits = self.rows, self.context.network, self.context.limits
        nodes, settings = len(limits.terminals), network.feeder.settings
        taps = [place for place, index in enumerate(self.levers.movable) if settings[index].kind == "tap"]
        steps = np.array([PERCENT * abs(settings[self.levers.movable[place]].step_ratio) for place in taps])
        moved = np.abs(rows.slopes[:nodes, taps]) > 0.3 * steps
        phase = np.array(
            [network.feeder.terminals[index].phase for index in limits.terminals], dtype=np.uint8
        )
        keys = np.ascontiguousarray(np.column_stack([phase, moved]))
        zones, zone = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True)

        conductor = rows.limit[2 * nodes :]
        spare = rows.room - rows.tiers[min(1, len(rows.tiers) - 1)].margin - rows.slopes @ self.at
        fullest = list(dict.fromkeys(conductor[np.argsort(spare[2 * nodes :], kind="stable")].tolist()))
        rank = np.zeros(len(limits.names), dtype=np.intp)
        rank[fullest] = np.minimum(np.arange(len(fullest)), _CONDUCTOR_GROUPS)
        return np.concatenate([zone, len(zones) + zone, 2 * len(zones) + rank[conductor]])
