"""The Volt/VAR problem of one period, on one linearisation, as a list of parts.

The cost is equations 23 to 25 and 36 of Prabawa and Choi.
"""

from collections.abc import Callable

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Decision, Devices
from controllers.formulation.devices.inverters import Curtailment, InverterVars
from controllers.formulation.devices.resources import DispatchableResources
from controllers.formulation.devices.settings import TapsAndCapacitors
from controllers.formulation.devices.storage import StorageReserve
from controllers.formulation.expression import Expression
from controllers.formulation.generation import LazyConstraints, generate_rows, worst_of_groups
from controllers.formulation.limits import FEASIBLE, limit_constraints, limit_norms
from controllers.formulation.network import NetworkModel
from controllers.formulation.program import Program, Solution
from controllers.formulation.solver import Outcome
from controllers.operation.hourly.lookahead import Stages
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel, Wasserstein
from feeders.model.ports import Bools, Floats, Ints
from feeders.powerflow.network import Positions

EXACT_UP_TO_SETTINGS = 12
"""With more taps and capacitors, only the positions around the fractional optimum are searched."""
_GAP = {False: 1e-6, True: 1e-4}
_ROWS_PER_GROUP = {False: 4, True: 1}  # on a large feeder a round costs only an LP
_SMALL_GAIN = 0.01
"""On a large feeder no tap moves, and no kW is curtailed, to win less than 1 % of one group's radius."""


def hourly_devices(
    context: Context,
    forecast: ForecastScenarios,
    risk: RiskModel,
    standing: Positions,
    minute: int,
    held_kwh: Floats | None,
    last_kvar: Floats | float,
    inverters: bool = True,
) -> Devices:
    """What the period that begins at `minute` may decide. Without `inverters`, no var or curtailment."""
    expected_kva = forecast.samples_kva if risk.expects_attack else forecast.forecast_kva
    curtailment = Curtailment(context, forecast.mean_kva)
    kvar = InverterVars(context, expected_kva, context.inverters.hosted, curtailment, last_kvar=last_kvar)
    if not inverters:
        curtailment.upper = kvar.lower = kvar.upper = kvar.resting = np.zeros(len(kvar.kva))
    blocks = [
        TapsAndCapacitors(context, standing, context.options.move_usd),
        curtailment,
        kvar,
        StorageReserve(context, minute, held_kwh),
        DispatchableResources(context, context.options.energy_usd_per_kwh),
    ]
    return Devices(context, standing, blocks)


class Problem:
    def __init__(
        self,
        around: Decision,
        forecast: ForecastScenarios,
        risk: RiskModel,
        norms: Floats | None = None,
        chargers_kw: Floats | None = None,
    ) -> None:
        """`chargers_kw` is the most that chargers which the forecast leaves out may draw at each port."""
        self.devices, self.context = around.devices, around.devices.context
        self.hours = len(forecast.forecast_kva) * self.context.time.step_minutes / 60
        self.network = NetworkModel(around, forecast.mean_kva)
        linear = self.network.linear
        if norms is None and not linear.is_small and isinstance(risk, Wasserstein) and risk.radius:
            norms = limit_norms(linear, self.context.limits, forecast, risk)
        self.norms, self.limits = norms, limit_constraints(self.network, forecast, risk, norms, chargers_kw)
        self.is_large = len(self.context.movable) > EXACT_UP_TO_SETTINGS
        self.written = np.zeros(len(self.limits.limit), dtype=bool)
        """The limits' constraints that some program has needed, and with which the next begins."""
        self.later: Stages | None = None
        """The periods that follow, if moves are weighed against them."""
        self.outcome: Outcome | None = None
        self.timed_out = False

    def release(self) -> None:
        """Frees most of the memory of a problem that is kept. What is needed again is found again."""
        self.limits.exposure.release()
        vars(self.network.linear).pop("sensitivities", None)

    def program(self, sparing: bool = False) -> tuple[Program, Expression]:
        """The devices with no cost, and their variables. If `sparing`, none should act for a small gain."""
        program = Program(self.context.solver)
        x = self.devices.add_to(program, self.network.at)
        for block in self.devices.blocks.values() if sparing and self.is_large else ():
            program.cost("effort", _SMALL_GAIN * block.effort(program))
        return program, x

    def add_costs(self, program: Program, x: Expression) -> None:
        options, network = self.context.options, self.network
        program.cost("energy", self.hours * options.energy_usd_per_kwh * network.substation_kw(x))
        program.cost(
            "imbalance", self.hours * options.imbalance_usd_per_pu_hour * network.imbalance_pu(program, x)
        )
        self.devices.add_costs(program, self.hours)
        if self.later:
            self.later.add_to(program, self.limits)

    def hold(self, program: Program, x: Expression, rows: Ints, bound: Floats) -> None:
        """Writes slopes·x ≤ bound for those of `rows` that could pass it."""
        rows = rows[self.limits.movable[rows] & (self.limits.most[rows] > bound[rows])]
        program.constrain("limits", self.limits.slopes[rows] @ x <= bound[rows])

    def cheapest(self, bound: Floats, known: Floats | None = None) -> Floats | None:
        """The decisions of least cost with slopes·x ≤ bound, or None. `known` are some that keep it."""
        if (self.limits.least > bound + FEASIBLE).any():
            return None
        program, x = self.program()
        self.add_costs(program, x)
        return self.solve(
            program,
            lambda rows: self.hold(program, x, rows, bound),
            lambda decisions, _: self.limits.slopes @ decisions - bound,
            known,
        )

    def solve(
        self,
        program: Program,
        write: Callable[[Ints], None],
        excess: Callable[[Floats, Solution | None], Floats],
        known: Floats | None = None,
    ) -> Floats | None:
        """Begins with the tightest of the limits' constraints, and writes others as they are violated."""
        x, limits = self.devices.variables(program), self.limits

        def worst(beyond: Floats, among: Bools) -> Ints:
            return worst_of_groups(
                beyond, among & limits.movable, limits.group, _ROWS_PER_GROUP[self.is_large]
            )

        def violated(solution: Solution, left_out: Bools) -> Ints:
            beyond = excess(solution[x], solution)
            return worst(beyond, left_out & (beyond > FEASIBLE))

        def optimum(relaxed: bool = False) -> Floats | None:
            solution = generate_rows(lambda: self._call_solver(program, relaxed), lazy.add_violated)
            return None if solution.outcome.status == "infeasible" else solution[x]

        beyond = excess(self.network.at, None)
        self.written[worst(beyond, np.isfinite(beyond))] = True
        lazy = LazyConstraints(write, violated, self.written)
        if not self.is_large:
            return optimum()
        # Whole positions are searched around the fractional ones, ever wider.
        if (fractional := optimum(relaxed=True)) is None:
            return None
        span = self.devices.settings
        ends = np.round([fractional[span], (fractional if known is None else known)[span]], 6)
        for wider in (0, 1, np.inf):
            lower = np.maximum(np.floor(ends.min(axis=0)) - wider, self.devices.lower[span])
            upper = np.minimum(np.ceil(ends.max(axis=0)) + wider, self.devices.upper[span])
            program.bound(x[span], lower, upper)
            if (found := optimum()) is not None:
                break
        return found

    def _call_solver(self, program: Program, relaxed: bool) -> Solution:
        solution = program.solve(_GAP[self.is_large], relaxed=relaxed)
        self.outcome = solution.outcome
        self.timed_out |= solution.outcome.status == "time-limit"
        return solution
