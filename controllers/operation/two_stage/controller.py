"""The controller `two-stage`: it holds a switching schedule, and solves the second stage at each dispatch."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.context import DEFAULT_SAMPLES, Context
from controllers.interface import Observation, Setpoints
from controllers.operation.reconfiguration import switch_setpoints
from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.flows import KINDS_OF_LIMIT, Flows
from controllers.operation.two_stage.margins import ErrorMargins, keeps_margin
from controllers.operation.two_stage.real_time import SecondStage, refuse_other_periods
from controllers.operation.two_stage.recourse import Case, Decisions, Recourse
from feeders.errors import InputError, JobError, some
from feeders.model.ports import Complexes, Floats, Ints
from feeders.model.switching import Switching
from feeders.powerflow.network import Positions
from scenarios.charging.sessions import ChargingSessions

_SURPRISE_KW = 2.0
"""Under a purchase, a period is dispatched again once its demand departs so far from what was foreseen."""
_MARGIN_SHARES = (1.0, 0.5, 0.25, 0.0)
_PASSED_PERCENT = 0.01


class TwoStage(SecondStage):
    days: VehicleDays

    def reset(self, context: Context) -> None:
        super().reset(context)
        self.days, self._flows, self._margins = self.prepared(_forecast)
        self._bought_kw, self._drawn_kwh = _bought_kw(self.days), np.zeros(len(self.days.hours))
        self._foreseen_kw, self._is_flagged = np.zeros(context.time.steps), False

    def rates(self, obs: Observation) -> dict[str, float]:
        time, kw = self.context.time, obs.substation_kw * obs.converged
        if obs.minute:
            self._drawn_kwh[(obs.minute - 1) // time.dispatch_minutes] += kw * time.step_minutes / 60
        price = self.days.step_usd[obs.minute // time.step_minutes - 1]
        return {"energy_usd": price * kw * (self._bought_kw is None), **super().rates(obs)}

    def finish(self, obs: Observation) -> dict[str, Any]:
        """A purchase is settled on each period's energy."""
        bill, days = super().finish(obs), self.days
        if self._bought_kw is None:
            return bill
        prices, bought_kwh = days.recourse.prices, self._bought_kw * days.hours
        beyond, unused = (self._drawn_kwh - bought_kwh).clip(0), (bought_kwh - self._drawn_kwh).clip(0)
        settled = {
            "energy_usd": float(prices.energy @ (bought_kwh - prices.surplus_share * unused)),
            "imbalance_usd": prices.imbalance * float(beyond.sum()),
        }
        energies = {"imbalance_kwh": float(beyond.sum()), "surplus_kwh": float(unused.sum())}
        return bill | settled | energies | {"cost_usd": bill["cost_usd"] + sum(settled.values())}

    def dispatch(self, obs: Observation) -> Setpoints:
        self._is_flagged = False
        return self._rest_of_period(obs, *self._coming(obs), 0.0)

    def step(self, obs: Observation) -> Setpoints | None:
        """It follows a purchase within the period too, since the sun of an hour shows only in that hour."""
        time, setpoints = self.context.time, None
        is_within = obs.minute % time.dispatch_minutes and obs.minute < self.days.ends[-1]
        if self._bought_kw is not None and is_within and obs.converged:
            steps, steps_kva = self._coming(obs)
            if abs(np.mean(steps_kva.real.sum(axis=1) - self._foreseen_kw[steps])) > _SURPRISE_KW:
                drawn_kwh = self._drawn_kwh[obs.minute // time.dispatch_minutes]
                drawn_kwh += obs.substation_kw * time.step_minutes / 60
                setpoints = self._rest_of_period(obs, steps, steps_kva, drawn_kwh)
        super().step(obs)
        return setpoints

    def _coming(self, obs: Observation) -> tuple[slice, Complexes]:
        """The steps that are left of this period, and their port powers."""
        context, days = self.context, self.days
        whole = days.steps[obs.minute // context.time.dispatch_minutes]
        steps = slice(obs.minute // context.time.step_minutes, whole.stop)
        steps_kva = self.coming_kva(obs, days.forecast_kva)[steps.start - whole.start :]
        if context.options.feedback:  # an attack that the meters show is taken to go on for this period
            attack_kw = [
                obs.station_kw[x.name] - obs.station_intended_kw[x.name] for x in context.charger_groups
            ]
            steps_kva += np.maximum(attack_kw, 0) @ days.stations
        return steps, steps_kva

    def _rest_of_period(
        self, obs: Observation, steps: slice, steps_kva: Complexes, drawn_kwh: float
    ) -> Setpoints:
        """With no switch to move, the feeder's own controls keep the taps and the capacitors."""
        context, days, t = self.context, self.days, obs.minute // self.context.time.dispatch_minutes
        self._foreseen_kw[steps] = steps_kva.real.sum(axis=1)
        plugged, periods = context.plugged(obs), (np.append(obs.minute, days.begins[t + 1 :]), days.ends[t:])
        recourse = days.recourse.since(t)
        recourse.hours = (periods[1] - periods[0]) / 60
        later = (
            days.sessions[days.sessions.since > obs.minute].envelope(context.poles, *periods) / days.samples
        )
        demand = days.means(days.forecast_kva)[t:]
        demand[0] = steps_kva.mean(axis=0)
        case = days.case(demand, plugged.envelope(context.poles, *periods) + later)
        if self._bought_kw is not None:
            left_kw = (self._bought_kw[t] * days.hours[t] - drawn_kwh) / recourse.hours[0]
            case = replace(case, bought_kw=np.append(left_kw, self._bought_kw[t + 1 :]))
        positions, held = context.positions(obs.taps, obs.capacitors), {}
        if context.switches:
            positions = self._flows[t].positions
            held = dict(zip(("taps", "capacitors"), context.named(positions), strict=True))
            held["switches"] = switch_setpoints(context, positions)
        try:
            decisions, narrowed = self._within_margins(recourse, t, case, positions, steps, steps_kva)
        except JobError as error:
            free = dict.fromkeys(context.poles.members)
            setpoints = Setpoints(degraded=f"no dispatch: {error}", vehicle_kw=free, **held)  # type: ignore[arg-type]
        else:
            vehicle_kw = self._shared_out(plugged, periods, decisions)
            setpoints = self.setpoints(decisions, vehicle_kw=vehicle_kw, **held)
            setpoints = replace(setpoints, degraded=setpoints.degraded or narrowed)
        was_flagged, self._is_flagged = self._is_flagged, self._is_flagged or bool(setpoints.degraded)
        return replace(setpoints, degraded="") if was_flagged else setpoints  # a period counts once

    def _within_margins(
        self, recourse: Recourse, t: int, case: Case, positions: Positions, steps: slice, steps_kva: Complexes
    ) -> tuple[Decisions[Floats], str]:
        """A kind of limit whose margin does not fit gets less of it, so that the forecast still holds."""
        first, *later = self._flows[t:]
        kind, shares = first.slopes.kind, np.ones(len(KINDS_OF_LIMIT))
        margin = np.zeros(len(kind)) + (self._margins.percent(first.slopes, steps) if self._margins else 0.0)
        has_margin = np.bincount(kind, margin, len(shares)) > 0
        for smaller in (*_MARGIN_SHARES[1:], None):
            flows = [replace(first, margin_percent=shares[kind] * margin), *later]
            decisions = self.solve(recourse, flows, case, positions, steps_kva).decisions
            passed = has_margin & (decisions.excess_percent[0] > _PASSED_PERCENT)
            if smaller is None or not passed.any():
                break
            shares[passed] = smaller
        return decisions, "; ".join(
            f"{100 * share:.0f} % of the margin for the forecast's error is kept from {limit}"
            for limit, share in zip(KINDS_OF_LIMIT, shares, strict=True)
            if share < 1
        )

    def _shared_out(
        self, plugged: ChargingSessions, periods: tuple[Ints, Ints], decisions: Decisions[Floats]
    ) -> dict[str, list[float | None]]:
        """Each vehicle gets the least that it must have, and the same share of what more it could take."""
        poles, days = self.context.poles, self.days
        hours, low, high = (x[:, 0] for x in plugged.ranges(poles, *periods))
        net_kw = (decisions.charge_kw - decisions.feed_kw / days.recourse.vehicles.round_trip)[0]
        kwh = net_kw * ((periods[1][0] - periods[0][0]) / 60)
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


def _forecast(context: Context) -> tuple[VehicleDays, list[Flows], ErrorMargins | None]:
    """The training days, each period's flows with the switches as scheduled, and the margins."""
    days, states = VehicleDays(context, context.options.samples or DEFAULT_SAMPLES), _schedule(context)
    by_state = {state: days.flows(state, days.evenly_kva()) for state in set(states)}
    if not all(by_state.values()):
        raise JobError("Controller two-stage: the power flow of the forecast does not converge.")
    flows = [(by_state[state] or [])[t] for t, state in enumerate(states)]
    return days, flows, ErrorMargins(days) if keeps_margin(context.options, context.format_version) else None


def _bought_kw(days: VehicleDays) -> Floats | None:
    if (given := days.table.bought_kw) is None:
        return None
    refuse_other_periods(days.context, days.table, "two_stage")
    days.refuse_cheap_imbalance()
    if len(given) < (periods := len(days.hours)):
        raise InputError(
            f"controller.two_stage.bought_kw has {len(given)} periods, but the run has {periods}."
        )
    return np.array(given[:periods], float)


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
