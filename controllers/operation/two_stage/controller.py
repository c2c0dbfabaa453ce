"""The controller `two-stage`: it holds a switching schedule, and solves the second stage at each dispatch."""

import numpy as np

from controllers.context import DEFAULT_SAMPLES, Context
from controllers.interface import Observation, Setpoints
from controllers.operation.reconfiguration import switch_setpoints
from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.flows import Flows
from controllers.operation.two_stage.real_time import SecondStage, refuse_other_periods
from controllers.operation.two_stage.recourse import Decisions
from feeders.errors import InputError, JobError, some
from feeders.model.ports import Floats
from feeders.model.switching import Switching
from feeders.powerflow.network import Positions
from scenarios.charging.sessions import ChargingSessions


class TwoStage(SecondStage):
    days: VehicleDays

    def reset(self, context: Context) -> None:
        super().reset(context)
        self.days, self._flows = self.prepared(_forecast)

    def rates(self, obs: Observation) -> dict[str, float]:
        price = self.days.step_usd[obs.minute // self.context.time.step_minutes - 1]
        return {"energy_usd": price * obs.substation_kw * obs.converged, **super().rates(obs)}

    def dispatch(self, obs: Observation) -> Setpoints:
        """With no switch to move, the feeder's own controls keep the taps and the capacitors."""
        context, days, t = self.context, self.days, obs.minute // self.context.time.dispatch_minutes
        plugged, periods = context.plugged(obs), (days.begins[t:], days.ends[t:])
        later = (
            days.sessions[days.sessions.since > obs.minute].envelope(context.poles, *periods) / days.samples
        )
        steps_kva, demand = self.coming_kva(obs, days.forecast_kva), days.means(days.forecast_kva)[t:]
        if context.options.feedback:  # an attack that the meters show is taken to go on for this period
            attack_kw = [
                obs.station_kw[x.name] - obs.station_intended_kw[x.name] for x in context.charger_groups
            ]
            steps_kva += np.maximum(attack_kw, 0) @ days.stations
        demand[0] = steps_kva.mean(axis=0)
        case = days.case(demand, plugged.envelope(context.poles, *periods) + later)
        positions, held = context.positions(obs.taps, obs.capacitors), {}
        if context.switches:
            positions = self._flows[t].positions
            held = dict(zip(("taps", "capacitors"), context.named(positions), strict=True))
            held["switches"] = switch_setpoints(context, positions)
        try:
            decisions = self.solve(
                days.recourse.since(t), self._flows[t:], case, positions, steps_kva
            ).decisions
        except JobError as error:
            free = dict.fromkeys(context.poles.members)
            return Setpoints(degraded=f"no dispatch: {error}", vehicle_kw=free, **held)  # type: ignore[arg-type]
        return self.setpoints(decisions, vehicle_kw=self._shared_out(plugged, t, decisions), **held)

    def _shared_out(
        self, plugged: ChargingSessions, t: int, decisions: Decisions[Floats]
    ) -> dict[str, list[float | None]]:
        """Each vehicle gets the least that it must have, and the same share of what more it could take."""
        poles, days = self.context.poles, self.days
        hours, low, high = (x[:, 0] for x in plugged.ranges(poles, days.begins[t:], days.ends[t:]))
        kwh = days.hours[t] * (decisions.charge_kw - decisions.feed_kw / days.recourse.vehicles.round_trip)[0]
        station = poles.station[plugged.pole]
        least, most = (np.bincount(station, x, len(kwh)) for x in (low, high))
        share = np.clip((kwh - least) / np.maximum(most - least, 1e-9), 0, 1)
        musts = np.bincount(station, low.clip(0), len(kwh))
        kept = np.clip(1 - (least - kwh) / np.maximum(musts, 1e-9), 0, 1)  # below 1 where charging is shed
        energy = np.where(low > 0, low * kept[station], low) + share[station] * (high - low)
        power_kw = energy / hours * np.where(energy < 0, poles.round_trip[plugged.pole], 1)
        told: list[float | None] = [None] * len(poles.kw)
        for pole, kw in zip(plugged.pole.tolist(), power_kw.tolist(), strict=True):
            told[pole] = min(max(kw, poles.least_kw[pole]), poles.kw[pole])
        return {name: told[span] for name, span in poles.members.items()}


def _forecast(context: Context) -> tuple[VehicleDays, list[Flows]]:
    """The training days, and each period's flows with the switches as scheduled."""
    days, states = VehicleDays(context, context.options.samples or DEFAULT_SAMPLES), _schedule(context)
    by_state = {state: days.flows(state, days.evenly_kva()) for state in set(states)}
    if not all(by_state.values()):
        raise JobError("Controller two-stage: the power flow of the forecast does not converge.")
    return days, [(by_state[state] or [])[t] for t, state in enumerate(states)]


def _schedule(context: Context) -> list[Positions]:
    periods, table = len(context.time.periods), context.options.two_stage
    if not (table and (opened := table.open)):
        return [context.network.initial_positions] * periods
    refuse_other_periods(context, table, "two_stage")
    if len(opened) < periods:
        raise InputError(f"controller.two_stage.open has {len(opened)} periods, but the run has {periods}.")
    graph, closed, states = Switching(context.network.feeder), dict.fromkeys(context.switches, 1), []
    for t, names in enumerate(opened[:periods]):
        states.append(context.positions(switches=closed | dict.fromkeys(names, 0)))
        if lost := graph.cut_off(states[-1]):
            raise InputError(f"controller.two_stage.open.{t} cuts off {some(lost, 'bus', 'buses')}.")
    return states
