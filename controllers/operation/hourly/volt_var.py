"""The optimising controller: one Volt/VAR problem each dispatch period, under any of the risk models."""

from dataclasses import dataclass

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Decision
from controllers.formulation.limits import TRUSTED
from controllers.formulation.network import PERCENT
from controllers.formulation.relaxation.lexicographic import Relaxation, beyond_help_reason, relax_in_order
from controllers.interface import Controller, Droop, Observation, Setpoints
from controllers.operation.hourly.lookahead import Lookahead
from controllers.operation.hourly.problem import Problem, hourly_devices
from controllers.operation.hourly.shared import History
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import risk_model
from feeders.errors import JobError, some
from feeders.model.limits import VOLTAGE_TOLERANCE_PU, excess
from feeders.model.ports import Floats
from feeders.powerflow.network import Positions, Readings

_CORRECTIONS = 3
_TRUSTED_STEPS = 2
"""A large feeder is not linearised again after moves this small: the nonlinear check covers them."""


@dataclass(frozen=True)
class Dispatch:
    """One period's solution, and the problem that it came from."""

    decision: Decision
    setpoints: Setpoints
    problem: Problem
    relaxation: Relaxation


class VoltVar(Controller):
    """Minimises substation energy, imbalance, curtailment and moves, within the risk model's margins."""

    def __init__(self, risk_name: str = "dro") -> None:
        self.risk_name = risk_name

    def reset(self, context: Context) -> None:
        self.context, self.risk = (
            context,
            risk_model(self.risk_name, context.options, lambda: context.port_sizes_kva),
        )
        self.samples = context.options.samples or self.risk.default_samples
        self.movable = context.movable  # refuses an unknown name in `fixed_settings` before the day begins
        self._lookahead = Lookahead(context, self.risk, self.samples)
        self._history = History(context, self._lookahead)
        self.last: Dispatch | None = None
        """The latest dispatch that was solved."""

    def dispatch(self, obs: Observation) -> Setpoints:
        load_kw = obs.load_kw if self.context.options.feedback else None
        held_kwh = self.context.held_kwh(obs)
        return self.plan(obs.minute, self.context.positions(obs.taps, obs.capacitors), load_kw, held_kwh)

    def schedule(self, levels_kw: Floats | None = None) -> list[Setpoints]:
        """With `levels_kw`, each period is planned as if that load had just been measured."""
        time, storage, periods = self.context.time, self.context.storage, []
        held_kwh, taken_kw = storage.initial_kwh, np.full(len(storage.kw), np.nan)
        for index, steps in enumerate(time.periods):
            standing = self.last.decision.positions if self.last else self.context.network.initial_positions
            level_kw = None if levels_kw is None else levels_kw[index]
            periods.append(self.plan(steps.start * time.step_minutes, standing, level_kw, held_kwh))
            if periods[-1].storage_kw:
                taken_kw = np.array(list(periods[-1].storage_kw.values()), dtype=float)
            for own_kw in storage.asked_kw[steps.start + 1 : steps.stop + 1] if len(storage) else ():
                power_kw = storage.power_kw(held_kwh, np.where(np.isnan(taken_kw), own_kw, taken_kw))
                held_kwh = storage.after(held_kwh, power_kw)
        return periods

    def plan(
        self, minute: int, standing: Positions, load_kw: float | None = None, held_kwh: Floats | None = None
    ) -> Setpoints:
        """If no dispatch can be found, the last setpoints hold."""
        forecast = self.context.outlook(minute, load_kw, self.samples, self.risk.expects_attack)
        try:
            self.last = self.optimise(forecast, standing, minute, held_kwh)
        except JobError as error:
            return Setpoints(degraded=f"no dispatch, so the last setpoints hold: {error}")
        return self.last.setpoints

    def optimise(
        self,
        forecast: ForecastScenarios,
        standing: Positions,
        minute: int = 0,
        held_kwh: Floats | None = None,
    ) -> Dispatch:
        inputs = (forecast, standing, minute, held_kwh)
        if type(self) is not VoltVar:  # a subclass may remember more than its history shows
            return self._optimise(*inputs)
        return self._history.answer(lambda: self._optimise(*inputs), self.last, *inputs, self.risk)

    def _optimise(
        self, forecast: ForecastScenarios, standing: Positions, minute: int, held_kwh: Floats | None
    ) -> Dispatch:
        context, last = self.context, self.last
        last_kvar = last.decision["kvar"] if last else 0.0
        devices = hourly_devices(context, forecast, self.risk, standing, minute, held_kwh, last_kvar)
        around = devices.decision(devices.resting)
        problem = Problem(around, forecast, self.risk, last.problem.norms if last else None)
        problem.later = self._lookahead.stages(minute, forecast, problem.limits, problem.norms)
        if last:  # what bound an hour ago is likely to bind again
            self._carry_constraints(last.problem, last.relaxation, problem)
        relaxation = relax_in_order(problem, problem.limits.headroom)
        decision = devices.decision(relaxation.decisions)
        steps = np.abs(np.subtract(decision.positions, around.positions)).max(initial=0)
        if steps > (0 if problem.network.linear.is_small else _TRUSTED_STEPS):
            before, problem = problem, Problem(decision, forecast, self.risk, problem.norms)
            problem.later = self._lookahead.stages(minute, forecast, problem.limits, problem.norms)
            self._carry_constraints(before, relaxation, problem)
            relaxation = relax_in_order(problem, problem.limits.headroom)

        headroom, reasons = problem.limits.headroom, []
        for attempt in range(_CORRECTIONS + 1):
            decision = devices.decision(relaxation.decisions)
            demand = decision.applied(forecast.forecast_kva)
            flow = context.power_flow(demand, decision.positions)
            if not flow.converged.all():
                raise JobError("the chosen dispatch does not converge on the nonlinear flow")
            corrected = self._check(problem, relaxation, headroom, flow)
            if corrected is None:
                break
            if attempt == _CORRECTIONS:
                reasons.append("the nonlinear flow still disagrees with the linear model")
            else:
                # After a second miss, overshoot and only tighten, or two solutions may alternate.
                headroom = headroom + 2 * np.minimum(corrected - headroom, 0) if attempt else corrected
                relaxation = relax_in_order(problem, headroom)

        for tier in problem.limits.tiers:
            if names := [context.limits.names[limit] for limit in relaxation.lost.get(tier.name, ())]:
                reasons.append(f"{tier.shortcoming} at {some(names, 'limit')}")
        if names := [context.limits.names[limit] for limit in relaxation.beyond_help]:
            reasons.append(beyond_help_reason(names))
        if problem.timed_out:
            reasons.append("the solver ran out of time, and its best solution was used")
        setpoints = decision.setpoints(droop=self._droop(flow), degraded="; ".join(reasons))
        return Dispatch(decision, setpoints, problem, relaxation)

    def _droop(self, flow: Readings) -> dict[str, Droop]:
        """Each curve is centred on the dispatched point."""
        inverters = self.context.inverters
        centres_pu = flow.voltage_pu.mean(axis=0)[inverters.terminals]
        members = inverters.members.items() if self.context.options.droop else ()
        return {name: Droop(centre_pu=centres_pu[span]) for name, span in members}

    def _check(
        self, problem: Problem, relaxation: Relaxation, headroom: Floats, flow: Readings
    ) -> Floats | None:
        """The constraints' headroom less the linear model's error at the forecast, if that error matters."""
        constraints, true = problem.limits, PERCENT * excess(self.context.limits, flow).max(axis=0)
        left = constraints.slopes @ relaxation.decisions
        predicted = np.full(len(true), -np.inf)
        np.maximum.at(predicted, constraints.limit, left + constraints.tiers[0].margin - headroom)
        error = (true - np.where(np.isfinite(predicted), predicted, true))[constraints.limit]

        forecast_held = np.isfinite(relaxation.promised)
        breaks = forecast_held & (true[constraints.limit] > PERCENT * VOLTAGE_TOLERANCE_PU / 2) & (error > 0)
        trusted = np.full(len(headroom), TRUSTED)
        if relaxation.lost:  # many constraints then lie at their bounds, and a little of a margin is no news
            trusted += 0.1 * np.where(
                forecast_held, headroom - constraints.tiers[0].margin - relaxation.promised, 0
            )
        if not (breaks | (left + error > relaxation.promised + trusted)).any():
            return None
        # A polygon is cautious by design, so only a voltage's error is corrected both ways.
        return (
            headroom - np.where(constraints.is_current, np.maximum(error, 0), error) - breaks * TRUSTED / 10
        )

    @staticmethod
    def _carry_constraints(old: Problem, relaxation: Relaxation, new: Problem) -> None:
        tight = old.written & (old.limits.slopes @ relaxation.decisions > relaxation.bound - 0.2)
        new.written = np.isin(new.limits.limit, old.limits.limit[tight]) & ~new.limits.is_current
