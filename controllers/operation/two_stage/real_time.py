"""What the controllers that solve a second stage at each dispatch share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from controllers.context import Context
from controllers.interface import Controller, Observation, Setpoints
from controllers.operation.two_stage.days import Periods
from controllers.operation.two_stage.flows import KINDS_OF_LIMIT, Flows, calibrate
from controllers.operation.two_stage.recalibration import until_settled
from controllers.operation.two_stage.recourse import Case, Decisions, Dispatch, Recourse
from feeders.errors import InputError, JobError
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Positions
from scenarios.schema.method_tables import SecondStageTable

_prepared: dict[tuple[object, ...], Any] = {}
T = TypeVar("T")


def refuse_other_periods(context: Context, table: SecondStageTable, key: str) -> None:
    if table.period_minutes not in (None, context.time.dispatch_minutes):
        raise InputError(
            f"controller.{key} was planned for periods of {table.period_minutes} minutes, but "
            f"time.dispatch_minutes = {context.time.dispatch_minutes}. Plan again with that."
        )


class SecondStage(Controller):
    """It settles the bill from the meters, step by step."""

    days: Periods

    def reset(self, context: Context) -> None:
        self.context, self.bill = context, dict[str, float]()
        self._resources = np.zeros(len(context.units))

    def prepared(self, prepare: Callable[[Context], T]) -> T:
        """Every day of an ensemble has the same forecast, so what was last made from it is kept."""
        if (key := (prepare, self.context.identity)) not in _prepared:
            _prepared.clear()
            _prepared[key] = prepare(self.context)
        made: T = _prepared[key]
        return made

    def rates(self, obs: Observation) -> dict[str, float]:
        """Dollars an hour in the step that `obs` measured."""
        return {
            "shed_usd": self.days.table.shed_usd_per_kwh * obs.shed_kw,
            "generator_usd": self.context.units.usd_per_hour(self._resources),
        }

    def step(self, obs: Observation) -> Setpoints | None:
        """The loop calls `dispatch` first, so generators are counted as they run from now on."""
        time = self.context.time
        for key, rate in self.rates(obs).items():
            counts = obs.minute < time.hours * 60 - 1e-6 if key == "generator_usd" else obs.minute > 0
            self.bill[key] = self.bill.get(key, 0.0) + counts * rate * time.step_minutes / 60
        return None

    def finish(self, obs: Observation) -> dict[str, Any]:
        self.step(obs)
        bill = {**self.bill, "unmet_usd": self.days.table.shed_usd_per_kwh * obs.unmet_kwh}
        return {"cost_usd": sum(bill.values()), **bill}

    def coming_kva(self, obs: Observation, forecast_kva: Complexes) -> Complexes:
        """The forecast's steps of this period, with loads and sun scaled to what was last measured."""
        context, step = self.context, obs.minute // self.context.time.step_minutes
        steps = forecast_kva[self.days.steps[obs.minute // context.time.dispatch_minutes]].copy()
        if context.options.feedback:
            measured = context.measured_kva(obs)
            for ports, then in (
                (context.network.load_ports, step),
                (context.inverters.ports, max(step - 1, 0)),
            ):
                expected = forecast_kva[then, ports].real.sum()
                steps[:, ports] *= measured[ports].real.sum() / expected if abs(expected) > 1 else 1
        return steps

    def solve(
        self,
        recourse: Recourse,
        flows: Sequence[Flows],
        case: Case,
        positions: Positions,
        steps_kva: Complexes,
    ) -> Dispatch:
        """The first period is calibrated again at each solution, until that stands still."""
        recourse.solver = self.context.solver  # `days` may have been made for another day's context
        case = replace(case, demand_kva=np.concatenate([[steps_kva.mean(axis=0)], case.demand_kva[1:]]))
        first, *later = flows

        def solve_at(change_kva: Complexes) -> tuple[Dispatch, Complexes]:
            if not (exact := calibrate(self.context, first.slopes, positions, steps_kva + change_kva)):
                raise JobError("the chosen dispatch does not converge on the nonlinear flow")
            found = recourse.solve([replace(exact, margin_percent=first.margin_percent), *later], case)
            return found, found.change_kva[0]

        return until_settled(solve_at, recourse.solve(flows, case).change_kva[0])

    def setpoints(self, decisions: Decisions[Floats], **more: Any) -> Setpoints:
        """Those of the first period."""
        recourse, now = self.days.recourse, decisions.each(lambda values: values[0])
        self._resources = now.resources
        beyond = now.excess_percent > self.days.table.margin_percent * np.array([1, 1, 1, 0]) + 0.01
        return Setpoints(
            **recourse.resources.setpoints(now.resources),
            **recourse.shedding.setpoints(now.shed_kw),
            **recourse.curtailment.setpoints(now.curtail_kw),
            degraded="; ".join(
                f"nothing holds {limit}" for limit, x in zip(KINDS_OF_LIMIT, beyond, strict=True) if x
            ),
            **more,
        )
