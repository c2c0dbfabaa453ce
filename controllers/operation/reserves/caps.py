"""One step's linear program: each station's cap, the load that is shed and the compensators' vars.

    minimise    fuel + shedding + charging held back − headroom + a penalty on the limits
    subject to  shedding within the reserves, and the limits both with the stations at their caps and idle

A cap is what the vehicles want, less what is held back, plus headroom for those that may yet plug in.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from controllers.context import Context
from controllers.formulation.expression import concatenate
from controllers.formulation.generation import generate_rows
from controllers.formulation.program import Program, Solution
from controllers.operation.reserves.aggregators import Aggregators
from controllers.operation.two_stage.flows import FlowLimits, Flows, calibrate
from controllers.operation.two_stage.recalibration import until_settled
from controllers.operation.two_stage.recourse import EXCESS_USD, Decisions
from feeders.errors import JobError
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Positions

_IDLE_SHARES, _HEADROOM_USD = (0.03, 0.12, 0.85), np.array([[2e-4], [1e-4], [3e-5], [1e-6]])
"""Headroom is first for vehicles that are plugged in and waiting, then for these shares of the idle poles.

Each further part is worth less, so that the stations share what there is.
"""
_EFFORT_USD = 1e-5
"""For a kvar or a generator's kW. The last part of the headroom is not worth the losses that they cause."""
_LEAST_USD = 0.01
"""For a kWh shed, curtailed or held back: far above the worth of headroom, which it must not buy."""


@dataclass(frozen=True, eq=False)
class Step:
    """What is known as a step begins."""

    demand_kva: Complexes
    """At each port, without the stations' poles."""
    positions: Positions
    reserve_kw: Floats
    """By load. The others are by station."""
    wanted_kw: Floats
    able_kw: Floats
    """That, and what the vehicles that wait for a tariff could take."""
    hold_usd: Floats
    """The price of holding back one kWh that is wanted."""


class CapProgram(Program):
    """Built once for a day. Each step changes its bounds and prices, and starts from the last solution."""

    def __init__(self, context: Context, days: Aggregators, shed_usd_per_kwh: float) -> None:
        super().__init__(context.solver)
        self._context, self._days, recourse = context, days, days.recourse
        self._slopes, self._most_kw = days.calibrated[0].slopes, context.poles.by_station(context.poles.kw)
        blocks = (recourse.resources, recourse.shedding, recourse.curtailment)
        self._own = [self.variables(x.name, x.lower, x.upper, (1, len(x.lower))) for x in blocks]
        recourse.resources.add_cost(self, np.ones((1, 1)))
        self.cost("effort", self.magnitude("effort", self._own[0]) * _EFFORT_USD)
        self.cost("shedding", self._own[1] * max(shed_usd_per_kwh, _LEAST_USD))
        self.cost("curtailment", self._own[2] * _LEAST_USD)

        count = len(self._most_kw)
        self._served_kw = self.variables("served kW", shape=count)
        self._headroom_kw = self.variables("headroom kW", shape=(len(_HEADROOM_USD), count))
        self.cost("headroom", self._headroom_kw * -_HEADROOM_USD)
        self._vehicles = self.variables(recourse.vehicles.name, 0, 0, (2, len(recourse.vehicles.lower)))
        self._caps_kw = self._vehicles[0, :count]
        self.bound(self._caps_kw, 0, self._most_kw)
        self.constrain("caps", self._caps_kw == self._served_kw + self._headroom_kw.sum(0))

        shared = concatenate(self._own, axis=1)
        self._both = concatenate([concatenate([shared, shared], axis=0), self._vehicles], axis=1)
        """Axes [at the caps or idle, decision variable]."""
        self._limits = FlowLimits(self, [self._slopes] * 2, self._both)
        self.cost("excess", self._limits.excess * EXCESS_USD)
        self._change_kva = np.zeros((2, len(context.network.ports)), complex)

    def decide(self, step: Step) -> Decisions[Floats]:
        """For one period, whose `charge_kw` are the caps. The flows are calibrated at each solution anew."""
        days = self._days
        most_shed_kw = days.table.max_shed * self._context.shedding.demand_kw(step.demand_kva)
        self.bound(self._own[1], 0, np.minimum(step.reserve_kw, most_shed_kw))
        self.bound(self._own[2], 0, days.recourse.curtailment.available_kw(step.demand_kva))
        self.bound(self._served_kw, 0, step.wanted_kw)
        idle_kw = np.outer(_IDLE_SHARES, self._most_kw - step.able_kw)
        self.bound(self._headroom_kw, 0, np.vstack([step.able_kw - step.wanted_kw, idle_kw]))
        self.terms.pop("held back", None)
        self.cost("held back", (step.wanted_kw - self._served_kw) * np.maximum(step.hold_usd, _LEAST_USD))
        solution = until_settled(partial(self._solve_at, step), self._change_kva)
        caps_kw = solution[self._caps_kw][None].clip(0, self._most_kw)
        resources, shed_kw, curtail_kw = (solution[x] for x in self._own)
        excess, none = solution[self._limits.excess].max(axis=0, keepdims=True), 0 * caps_kw
        return Decisions(resources, shed_kw, curtail_kw, caps_kw, none, none, none, excess)

    def _solve_at(self, step: Step, change_kva: Complexes) -> tuple[Solution, Complexes]:
        flows = self._flows(step, change_kva)
        self._limits.start_from(np.array([x.at(step.demand_kva) for x in flows]), [0.0, 0.0])
        solution = generate_rows(self.solve, self._limits.lazy.add_violated)
        self._change_kva = solution[self._both] @ self._days.recourse.changes_kva
        return solution, self._change_kva

    def _flows(self, step: Step, changes_kva: Complexes) -> list[Flows]:
        """At each of these changes, or with no decision where the flow of that diverges."""

        def at(change_kva: Complexes) -> Flows | None:
            return calibrate(
                self._context, self._slopes, step.positions, (step.demand_kva + change_kva)[None]
            )

        found = [at(x) or at(0 * x) for x in changes_kva]
        if None in found:
            raise JobError("the nonlinear flow does not converge, even with the stations idle")
        return [x for x in found if x]
