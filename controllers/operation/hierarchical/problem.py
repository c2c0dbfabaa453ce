"""The global problem (equation 48) as a list of parts: settings, batteries, vehicles, inverters and grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.algebra import dot, inside_circle
from controllers.formulation.network import PERCENT
from controllers.formulation.solver import Outcome
from controllers.operation.hierarchical.charging import Charger
from controllers.operation.hierarchical.curves import Band, Curves
from controllers.operation.hierarchical.grid import Grid
from controllers.operation.hierarchical.horizon import Horizon, Layout, Unit
from controllers.operation.hierarchical.storage import Battery
from feeders.errors import JobError
from feeders.model.ports import Floats
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.schema.method_tables import HierarchicalTable

_MOVE_PRICE = 1e-3  # so that nothing moves for nothing


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays have axes [period, ...]."""

    outcome: Outcome
    cost: float
    decisions: Floats
    storage_kw: Floats
    held_kwh: Floats
    charging_kw: Floats
    bands_pu: dict[str, Band]
    off_curve: bool


class Problem:
    def __init__(self, horizon: Horizon, table: HierarchicalTable, chargers: Sequence[Charger]) -> None:
        self.horizon, self.table, self.chargers, self.context = horizon, table, chargers, horizon.context
        self.batteries = [Battery(horizon, k, table.firm_pv) for k in range(len(self.context.storage))]
        stations = sorted({x.station for x in self.batteries} | {x.station for x in chargers})
        self.layout = Layout(self.context, stations, by_phase=False)
        self.grids: list[Grid] = []
        self.linearise(self.standing())
        if not all(self._is_one(grid, unit) for grid in self.grids for unit in self.layout.units):
            self.layout = Layout(self.context, stations, by_phase=True)
            self.linearise(self.standing())

    def standing(self) -> Floats:
        decisions = np.zeros((len(self.horizon.periods), len(self.layout.lower)))
        decisions[:, self.layout.settings] = np.array(self.horizon.start.positions)[self.context.movable]
        return decisions

    def linearise(self, decisions: Floats) -> None:
        self.grids = [Grid(self.horizon, self.layout, self.table, t, at) for t, at in enumerate(decisions)]

    def moves_left(self, setting: int, day: int) -> float:
        start, is_tap = self.horizon.start, self.context.network.feeder.settings[setting].kind == "tap"
        most = self.table.max_tap_operations if is_tap else self.table.max_capacitor_operations
        return max(most - float(start.operations[setting]) * bool(day == start.minute // MINUTES_A_DAY), 0)

    def through_kw(self, period: int, unit: Unit) -> tuple[float, float]:
        """The least and most power through a unit at any step, before the station's own decision."""
        by_step = self.context.inverters.through_kw(self.horizon.outlooks[period].forecast_kva)
        totals = np.clip(by_step[:, unit.entries].sum(axis=1), -unit.kva, unit.kva)
        return float(totals.min()), float(totals.max())

    def solve(
        self, curves_on: Callable[[Any], Curves], gap: float | None, guess: Floats | None = None
    ) -> Solution:
        """With no `gap`, whole numbers are relaxed. Rows of the grid are added until none is passed.

        `guess` holds decisions that lie on the curves, from which the solver starts.
        """
        while True:
            model = pyo.ConcreteModel()
            curves = self._build(model, curves_on, guess)
            for variable in model.component_data_objects(pyo.Var) if gap is None else ():
                variable.bounds, variable.domain = variable.bounds, pyo.Reals
            outcome = self.context.solve(model, gap or 0.0, guess is not None)
            if outcome.objective is None:
                raise JobError(f"the solver ended with status {outcome.status} and no solution")
            found = self._read(model, curves, outcome)
            if not sum(grid.write_passed(at) for grid, at in zip(self.grids, found.decisions, strict=True)):
                return found
            guess = None if guess is None else found.decisions

    def _build(self, model: Any, curves_on: Callable[[Any], Curves], guess: Floats | None) -> Curves:
        layout, periods = self.layout, range(len(self.grids))
        model.x = pyo.Var(
            periods,
            range(len(layout.lower)),
            bounds=lambda _, t, k: (float(layout.lower[k]), float(layout.upper[k])),
            within=lambda _, t, k: pyo.Integers if k < layout.settings.stop else pyo.Reals,
        )
        if guess is not None:
            for place, variable in model.x.items():
                variable.set_value(float(guess[place]), skip_validation=True)
        decisions = [[model.x[t, k] for k in range(len(layout.lower))] for t in periods]
        model.rows, model.curves, model.grid = pyo.ConstraintList(), pyo.Block(), pyo.Block(periods)
        curves = curves_on(model.curves)
        self._add_inverters(model, decisions, curves)
        costs = [
            curves.cost,
            self._add_operations(model, decisions),
            self._add_stations(model, decisions),
            *(grid.add_to(model.grid[t], decisions[t]) for t, grid in enumerate(self.grids)),
        ]
        model.cost = pyo.Objective(expr=sum(costs))
        return curves

    def _add_operations(self, model: Any, decisions: list[list[Any]]) -> Any:
        """Each day's steps are limited. Taking over at midnight is free, as the summary counts."""
        start = self.horizon.start
        model.move, days = pyo.VarList(domain=pyo.NonNegativeReals), self.horizon.begins // MINUTES_A_DAY
        for k, index in enumerate(self.context.movable):
            path = [start.positions[index] if start.minute else decisions[0][k], *(x[k] for x in decisions)]
            for day in np.unique(days):
                moves = [(model.move.add(), path[t + 1] - path[t]) for t in np.flatnonzero(days == day)]
                for move, change in moves:
                    model.rows.add(move >= change)
                    model.rows.add(move >= -change)
                model.rows.add(sum(move for move, _ in moves) <= self.moves_left(index, day))
        return _MOVE_PRICE * sum(model.move.values())

    def _add_stations(self, model: Any, decisions: list[list[Any]]) -> Any:
        """Equation 22, as consumption."""
        model.battery, model.charger = (
            pyo.Block(range(len(self.batteries))),
            pyo.Block(range(len(self.chargers))),
        )
        hours, risk = self.horizon.hours, self.context.options.risk
        parts = [(x.station, *x.add_to(model.battery[k])) for k, x in enumerate(self.batteries)]
        parts += [(x.station, *x.add_to(model.charger[k], hours, risk)) for k, x in enumerate(self.chargers)]
        for t, variables in enumerate(decisions):
            for station, drawn in zip(self.layout.stations, variables[self.layout.station_kw], strict=True):
                model.rows.add(drawn == sum(powers[t] for owner, powers, _ in parts if owner == station))
        return sum(cost for *_, cost in parts)

    def _add_inverters(self, model: Any, decisions: list[list[Any]], curves: Curves) -> None:
        """The curve must stay within the rating at every step of the forecast (equations 20 and 23)."""
        layout, inverters = self.layout, self.context.inverters
        for k, unit in enumerate(layout.units):
            terminal, moved = inverters.terminals[unit.entries[0]], layout.through(unit)
            for t, (grid, variables) in enumerate(zip(self.grids, decisions, strict=True)):
                kvar, ends_kw = variables[layout.kvar.start + k], self.through_kw(t, unit)
                voltage = dot(PERCENT * grid.per_unit[terminal], variables, PERCENT * grid.base_pu[terminal])
                curves.follow(unit.inverter, voltage, kvar / unit.kva, kvar.value)
                if moved.any():
                    for end_kw in set(ends_kw):
                        inside_circle(model.rows, dot(moved, variables, end_kw), kvar, unit.kva)
                else:
                    spare = min(kvar.ub, (unit.kva**2 - max(map(abs, ends_kw)) ** 2) ** 0.5)
                    kvar.bounds = (-spare, spare)

    def _read(self, model: Any, curves: Curves, outcome: Outcome) -> Solution:
        def values(blocks: Any, name: str) -> Floats:
            rows = [[x.value or 0.0 for x in block.component(name).values()] for block in blocks.values()]
            return np.reshape(rows, (-1, len(self.grids))).T

        return Solution(
            outcome,
            outcome.objective or 0.0,
            np.reshape([x.value or 0.0 for x in model.x.values()], (len(self.grids), -1)),
            values(model.battery, "charge") - values(model.battery, "discharge"),
            values(model.battery, "held"),
            values(model.charger, "kw"),
            getattr(curves, "bands_pu", {}),
            any((miss.value or 0) > 1e-4 for miss in model.curves.miss.values()),
        )

    def _is_one(self, grid: Grid, unit: Unit) -> bool:
        terminals = self.context.inverters.terminals[unit.entries]
        reach = np.abs(grid.per_unit[terminals] - grid.per_unit[terminals[0]]) @ (
            self.layout.upper - self.layout.lower
        )
        return bool(np.ptp(grid.base_pu[terminals]) + reach.max() < 1e-6)
