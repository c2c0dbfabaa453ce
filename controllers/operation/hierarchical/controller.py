"""The controller `hierarchical`: it solves the global problem, and compares the day with what it planned."""

import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.context import Context
from controllers.interface import Controller, Observation, Plugged, Setpoints
from controllers.operation.hierarchical import charging
from controllers.operation.hierarchical.delivery import DeliveredVars
from controllers.operation.hierarchical.grid import deviation_pu
from controllers.operation.hierarchical.horizon import Horizon, Start
from controllers.operation.hierarchical.problem import Problem
from controllers.operation.hierarchical.schedule import Entry, Schedule, schedule_of
from controllers.operation.hierarchical.search import search
from controllers.registry import sample_count
from controllers.uncertainty.risk import risk_model
from feeders.errors import JobError
from scenarios.days.samples import Idle
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.schema.method_tables import HierarchicalTable

_NOT_FIRM = (
    "The battery of {} has room for only {:.0f} % of its PV's forecast error. The rest flows to the grid, "
    "whose margins allow for it."
)
_KEPT = 8
_day_ahead: OrderedDict[tuple[object, ...], tuple[Schedule, float]] = OrderedDict()
"""Every day of an ensemble has the same schedule, so the latest are kept with their time in the solver."""


class Hierarchical(Controller):
    def reset(self, context: Context) -> None:
        self.context, self.table = context, context.options.hierarchical or HierarchicalTable()
        self.risk = risk_model(self.table.risk_model, context.options, lambda: context.port_sizes_kva)
        self._operations = np.zeros(len(context.network.initial_positions))
        self._solves: list[Schedule] = []
        self._left: list[Entry] = []
        self._carried_out: list[Entry] = []
        self._seen: list[Observation] = []

    def schedule(self) -> list[Setpoints] | None:
        return None if self.table.horizon == "receding" else [x.setpoints for x in self._day_ahead().entries]

    def dispatch(self, obs: Observation) -> Setpoints:
        """If a receding solve fails, the last schedule goes on."""
        context, failure = self.context, ""
        standing = context.positions(obs.taps, obs.capacitors)
        self._operations *= obs.minute % MINUTES_A_DAY >= context.time.dispatch_minutes
        if self.table.horizon == "receding":
            held_kwh = context.held_kwh(obs)
            load_kw = obs.load_kw if context.options.feedback else None
            try:
                self._follow(
                    self._solve(
                        Start(obs.minute, standing, held_kwh, self._operations, load_kw), obs.vehicles
                    )
                )
            except JobError as error:
                if not self._left:
                    raise
                failure = f"no new schedule, so the last one goes on: {error}"
        elif not self._solves:
            self._follow(self._day_ahead())
        self._carried_out.append(self._left.pop(0))
        setpoints = self._carried_out[-1].setpoints
        moved = context.positions({**obs.taps, **setpoints.taps}, {**obs.capacitors, **setpoints.capacitors})
        self._operations += np.abs(np.subtract(moved, standing)) * (obs.minute > 0)
        # Other vehicles may stand at the poles by now, so all go back to their stations' rules.
        free = dict.fromkeys(context.poles.members)
        return replace(setpoints, degraded=failure, vehicle_kw=free) if failure else setpoints

    def step(self, obs: Observation) -> None:
        if obs.minute:
            self._seen.append(obs)

    def finish(self, obs: Observation) -> dict[str, Any]:
        context, entries, seen = self.context, self._carried_out, [*self._seen, obs]
        periods, kvar = context.time.periods, DeliveredVars(context, entries, seen)
        nodes, deviation = context.limits.terminals, None
        if context.meters.metered["voltage_pu"][nodes].all():
            voltages = (context.readings(x).voltage_pu[0, nodes] for x in seen if x.converged)
            deviation = (
                sum(deviation_pu(context, self.table, x) for x in voltages) * context.time.step_minutes / 60
            )
        setpoints = [entry.setpoints for entry in entries]
        firm = {name: min(x.firm_pv_share[name] for x in setpoints) for name in setpoints[0].firm_pv_share}
        return {
            "gap": max(x.figures["gap"] for x in self._solves),
            "objective": self._solves[0].figures["objective"],
            "program": self._solves[0].figures["size"],
            "planning_seconds": sum(x.figures["seconds"] for x in self._solves),
            "planning_cpu_seconds": sum(x.figures["cpu_seconds"] for x in self._solves),
            "planned_losses_kwh": sum(entry.losses_kwh for entry in entries),
            "planned_deviation_pu_hours": sum(entry.deviation_pu_hours for entry in entries),
            "deviation_pu_hours": deviation,
            "var_error_share": kvar.error_share.max(initial=0.0),
            "step_var_error_share": kvar.step_error_share.max(initial=0.0),
            **({"firm_pv_share": min(firm.values())} if firm else {}),
            "warnings": [
                *kvar.warnings(),
                *(_NOT_FIRM.format(x, 100 * y) for x, y in firm.items() if y < 0.995),
            ],
            "curves_pu": {name: droop.knots_pu for name, droop in setpoints[0].droop.items() if droop},
            "by_period": {
                "minute": [steps.start * context.time.step_minutes for steps in periods],
                **{f"{name}.tap": [x.taps[name] for x in setpoints] for name in setpoints[0].taps},
                **{
                    f"{name}.steps": [x.capacitors[name] for x in setpoints]
                    for name in setpoints[0].capacitors
                },
                **{
                    f"{name}.vehicle_kw": [entry.vehicle_kw.get(name, 0.0) for entry in entries]
                    for name in context.poles.members
                },
                **{
                    f"{name}.curve_height": [round(y.share, 6) for x in setpoints if (y := x.droop[name])]
                    for name in kvar.names
                },
                **{f"{name}.planned_kvar": kvar.planned[:, k].round(3) for k, name in enumerate(kvar.names)},
                **{f"{name}.kvar": kvar.settled[:, k].round(3) for k, name in enumerate(kvar.names)},
                **{
                    f"{name}.storage_kwh": [round(seen[x.stop - 1].storage_kwh[name], 3) for x in periods]
                    for name in obs.storage_kwh
                },
            },
        }

    def _follow(self, schedule: Schedule) -> None:
        self._solves.append(schedule)
        self._left = list(schedule.entries)

    def _day_ahead(self) -> Schedule:
        context, key, before = self.context, self.context.identity, self.context.solver_seconds
        if key not in _day_ahead:
            start = Start(
                0, context.network.initial_positions, context.storage.initial_kwh, 0 * self._operations
            )
            _day_ahead[key] = self._solve(start, None), context.solver_seconds - before
            while len(_day_ahead) > _KEPT:
                _day_ahead.popitem(last=False)
        schedule, seconds = _day_ahead[key]
        context.solver_seconds = before + seconds
        return schedule

    def _solve(self, start: Start, vehicles: Sequence[Plugged] | None) -> Schedule:
        """With no measured `vehicles`, those of the fleets are planned for, and the others left alone."""
        context, table, started = self.context, self.table, (time.perf_counter(), time.process_time())
        stations = tuple(
            k for k, station in enumerate(context.stations) if station.fleet or vehicles is not None
        )
        minutes = tuple(steps.start * context.time.step_minutes for steps in context.time.periods)
        idle = Idle(stations, minutes if vehicles is None else (start.minute,))
        homes = {x.table.name for x in context.homes}  # which keep to their own rule, as uncertain load
        hours = context.time.hours if vehicles is None else table.horizon_hours
        horizon = Horizon(context, start, hours, self.risk, sample_count(context.options), idle)
        chargers = (
            charging.expected(horizon, table.vehicles == "chance")
            if vehicles is None
            else charging.measured(horizon, [x for x in vehicles if x.station not in homes])
        )
        try:
            problem = Problem(horizon, table, list(chargers))
            schedule = schedule_of(problem, search(problem))
        except JobError as error:
            raise JobError(
                f"Controller hierarchical found no schedule at minute {start.minute}: {error}"
            ) from None
        schedule.figures["seconds"] = time.perf_counter() - started[0]
        schedule.figures["cpu_seconds"] = time.process_time() - started[1]
        return schedule
