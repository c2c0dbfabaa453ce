"""The global problem (equation 48) as a list of parts: settings, inverters, batteries, vehicles and grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.formulation.devices.block import Devices
from controllers.formulation.devices.charging import Charger, VehicleCharging
from controllers.formulation.devices.inverters import InverterVars
from controllers.formulation.devices.settings import SettingSchedule
from controllers.formulation.devices.storage import StorageSchedule
from controllers.formulation.generation import generate_rows
from controllers.formulation.network import PERCENT
from controllers.formulation.program import Program, Solution
from controllers.formulation.solver import Outcome
from controllers.operation.hierarchical.by_period import improve_by_period
from controllers.operation.hierarchical.curves import Band, Curves
from controllers.operation.hierarchical.grid import Grid
from controllers.operation.hierarchical.headroom import curve_heights
from controllers.operation.hierarchical.horizon import Horizon
from controllers.operation.hierarchical.storage import FirmPv
from feeders.model.ports import Floats
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.schema.method_tables import HierarchicalTable

_MOVE_PRICE = 1e-3  # so that nothing moves for nothing


@dataclass(frozen=True, eq=False)
class Optimum:
    """Arrays have axes [period, ...]."""

    outcome: Outcome
    cost: float
    decisions: Floats
    stored_kwh: Floats
    charger_kw: Floats
    bands_pu: dict[str, Band]
    off_curve: bool
    size: dict[str, int]
    """The program's variables, integers and constraints."""


class Problem:
    def __init__(self, horizon: Horizon, table: HierarchicalTable, chargers: Sequence[Charger]) -> None:
        self.horizon, self.table, self.context = horizon, table, horizon.context
        self.settings = _settings(horizon, table)
        self.storage = StorageSchedule(self.context, horizon.hours, horizon.start.held_kwh)
        self.vehicles = VehicleCharging(self.context, chargers, horizon.hours, self.context.options.risk)
        self.firm_pv = FirmPv(horizon, table.firm_pv)
        # Phases of an inverter that have one voltage have one point on its curve, and so one variable.
        entries = np.eye(len(self.context.inverters.ports))
        whole = [entries[span].sum(axis=0) for span in self.context.inverters.members.values()]
        self._list_devices(np.reshape(whole, (len(whole), len(entries))))
        if not all(map(self._phases_are_alike, self.grids)):
            self._list_devices(entries)
        self.heights = np.ones((len(horizon.hours), len(whole)))
        """Each curve's full injection, as a share of its rating; axes [period, inverter]."""
        wanted = self.context.format_version > 1 if table.var_headroom is None else table.var_headroom
        if wanted and table.risk_model != "deterministic":
            self.heights = curve_heights(horizon, self.firm_pv.share)
        self.full_kvar: Floats = self.heights[:, self.owner] * self.vars.kva
        """The same in kvar; axes [period, unit]."""

    def _list_devices(self, phases: Floats) -> None:
        inverters, horizon = self.context.inverters, self.horizon
        moved = np.abs(np.vstack([self.storage.changes_kva, self.vehicles.changes_kva])).sum(axis=0) > 0
        steered, expected_kva = moved[inverters.host_ports], [x.forecast_kva for x in horizon.forecasts]
        self.vars = InverterVars(self.context, expected_kva, steered & inverters.hosted, phases=phases)
        blocks = [self.settings, self.vars, self.storage, self.vehicles]
        self.devices = Devices(self.context, horizon.start.positions, blocks)

        first = [int(unit.argmax()) for unit in phases]
        self.terminals = inverters.terminals[first]
        self.owner = np.searchsorted([span.stop for span in inverters.members.values()], first, side="right")
        """For each unit of `vars`: where its voltage is measured, and the number of its inverter."""
        self.linearise(np.tile(self.devices.resting, (len(horizon.hours), 1)))

    def linearise(self, decisions: Floats) -> None:
        around = map(self.devices.decision, decisions)
        self.grids = [Grid(self.horizon, self.table, t, at) for t, at in enumerate(around)]
        self.base_pu = np.array([grid.network.base_pu[self.terminals] for grid in self.grids])
        self.voltage_slopes = np.array([grid.network.voltage_slopes[self.terminals] for grid in self.grids])
        """The units' voltages are `base_pu` + `voltage_slopes`·x; axes [period, unit, variable]."""

    def solve(
        self, curves: Curves, gap: float | None, guess: Floats | None = None, enough: float | None = None
    ) -> Optimum:
        """With no `gap`, whole numbers are relaxed. It starts from `guess`, which is on the curves.

        With `enough`, it goes on period by period, until it is within that gap or gains no more.
        """
        program, spans = Program(self.context.solver), self.devices.spans
        x = self.devices.add_to(program, np.array([grid.network.at for grid in self.grids]))
        self.devices.add_costs(program, self.horizon.hours)
        self.firm_pv.add_to(program)
        voltage = PERCENT * ((x[:, None] * self.voltage_slopes).sum(-1) + self.base_pu)
        curves.add_to(program, self.owner, voltage, program[self.vars.name] / self.full_kvar)
        lazy = [family for t, grid in enumerate(self.grids) for family in grid.add_to(program, x[t])]

        def call_solver() -> Solution:
            nonlocal guess
            start = []
            if guess is not None:
                start = [(program[self.settings.name], guess[:, self.devices.settings].round())]
                start += curves.start(program, guess[:, spans[self.vars.name]])
                # The solver would complete a start only to within `gap`, and so perhaps off the curves.
                if "is charging" in program.blocks:
                    is_charging = guess[:, spans[self.storage.name]] > 1e-6
                    start += [(program["is charging"], is_charging.astype(float))]
            solution = program.solve(gap or 0.0, relaxed=gap is None, start=start)
            guess = None if guess is None else solution[x]
            return solution

        add_violated = [family.add_violated for family in lazy]
        found = generate_rows(call_solver, *add_violated)
        if enough is not None:
            found = improve_by_period(program, self.context.solver, found, add_violated, enough)
        stored_kwh, charger_kw = (
            found[name] if name in program.blocks else np.zeros((len(x), 0))
            for name in ("stored kWh", "charger kW")
        )
        off_curve = bool((found["off curve"] > 1e-4).any())
        return Optimum(
            found.outcome,
            found.objective,
            found[x],
            stored_kwh,
            charger_kw,
            curves.bands_pu(found),
            off_curve,
            {
                "variables": len(program.matrices.costs),
                "integers": int(program.matrices.integer.sum()),
                "constraints": len(program.matrices.row_lower),
            },
        )

    def _phases_are_alike(self, grid: Grid) -> bool:
        network, ranges = grid.network, self.devices.upper - self.devices.lower
        for unit in self.vars.phases:
            terminals = self.context.inverters.terminals[unit > 0]
            reach = np.abs(network.voltage_slopes[terminals] - network.voltage_slopes[terminals[0]]) @ ranges
            if np.ptp(network.base_pu[terminals]) + reach.max() >= 1e-6:
                return False
        return True


def _settings(horizon: Horizon, table: HierarchicalTable) -> SettingSchedule:
    """Each day's steps are limited. Taking over at midnight is free, as the summary counts."""
    context, start, day = horizon.context, horizon.start, horizon.begins // MINUTES_A_DAY
    is_tap = [context.network.feeder.settings[index].kind == "tap" for index in context.movable]
    most = np.where(is_tap, table.max_tap_operations, table.max_capacitor_operations)
    days = np.unique(day)[:, None]
    left = np.maximum(most - (days == start.minute // MINUTES_A_DAY) * start.operations[context.movable], 0)
    return SettingSchedule(context, start.positions, _MOVE_PRICE, days == day, left, not start.minute)
