"""The worst that chargers can do to each constraint beneath their caps: only the harmful ones are on."""

from dataclasses import replace

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Decision
from controllers.formulation.generation import worst_of_groups
from controllers.formulation.limits import LimitConstraints
from controllers.formulation.network import PERCENT
from controllers.interface import Droop
from controllers.uncertainty.forecasts import ForecastScenarios
from feeders.model.limits import excess
from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.network import Readings

_AT_ONCE = 48
_FURTHEST = 2.0
"""A checked case goes at most this many times as far from the forecast as the worst sample does."""
_RETREAT = (1.0, 0.5, 0.0)


class WorstCases:
    """A constraint's *harm* is max(a, 0) for one kW at each site, in percent.

    On a large feeder it is found by one adjoint solve, and only for constraints that come near their bounds.
    """

    def __init__(self, limits: LimitConstraints, forecast: ForecastScenarios) -> None:
        self._limits, self._forecast = limits, forecast
        self._context, self._linear = limits.network.context, limits.network.linear
        self._rows = limits.planes.rows(self._linear)
        sites = len(self._context.poles.site_starts)
        self._share = self._context.at_sites(np.ones(sites))
        self._kind = np.full(len(limits.limit), np.nan)
        self._marks = np.sqrt(np.arange(2, sites + 2) + np.pi)  # no two sets of them have the same sum
        self._known: dict[int, tuple[Floats, int, float]] = {}
        self._all: Floats | None = None
        if self._linear.is_small:
            unit = self._linear.respond(self._context.at_sites(np.eye(sites)).astype(complex))
            self._all = np.maximum(limits.planes.left_sides(unit), 0)

    def rise(self, site_kw: Floats, room: Floats) -> Floats:
        """Σ harm·cap of each constraint, or an upper bound on it that is close wherever it passes `room`."""
        if self._all is not None:
            return self._all @ site_kw
        most_kva = self._context.at_sites(site_kw).astype(complex)
        return self._rows.highest(0 * most_kva, most_kva, room)

    def harm(self, rows: Ints) -> Floats:
        """Axes [constraint, site]."""
        if self._all is not None:
            return self._all[rows]
        for start in range(0, len(rows), _AT_ONCE):
            self._learn(rows[start : start + _AT_ONCE])
        return np.reshape([self._known[row][0] for row in rows.tolist()], (len(rows), len(self._marks)))

    def leaders(self, among: Bools, beyond: Floats) -> Ints:
        """Of the constraints that the same sites harm most, the one furthest `beyond` its bound leads.

        Returns the leader of each constraint that is marked in `among`.
        """
        new = np.flatnonzero(among & np.isnan(self._kind))
        for start in range(0, len(new), 4 * _AT_ONCE):
            rows = new[start : start + 4 * _AT_ONCE]
            harm = self._all[rows] if self._all is not None else self._by_site(self._rows.slopes(rows)[0])
            strong = harm > 0.5 * harm.max(axis=1, keepdims=True)
            self._kind[rows] = (strong * self._marks).sum(axis=1) + 0.5 * self._limits.is_current[rows]
        group = np.zeros(len(among), np.intp)
        group[among] = np.unique(self._kind[among], return_inverse=True)[1]
        return worst_of_groups(beyond, among, group, 1)[group[among]]

    def errors(
        self, decision: Decision, centres_pu: Floats | None, site_kw: Floats, rows: Ints, leader: Ints
    ) -> Floats:
        """By how much the nonlinear flow, with droop, passes the linear model at each of `rows`.

        Each is read in the worst case of its `leader`: the harmful sites draw `site_kw`, and households and
        sun stand at the edge of the risk model's margin. It is NaN where that flow diverges. Where it
        does so with no charger too, no cap would help, and the households are put nearer their forecast.
        """
        leaders, led = np.unique(leader, return_inverse=True)
        found, mean_kva = np.empty(len(rows)), self._forecast.mean_kva
        samples_kva = self._forecast.samples_kva.reshape(-1, len(mean_kva))
        for start in range(0, len(leaders), _AT_ONCE):
            some, own = leaders[start : start + _AT_ONCE], (start <= led) & (led < start + _AT_ONCE)
            self._learn(some)
            harm, case, reach = map(np.array, zip(*(self._known[row] for row in some.tolist()), strict=True))
            change_kva = reach[:, None] * (samples_kva[case] - mean_kva)
            chargers_kw = self._context.at_sites((harm > 0) * site_kw)
            which, column = np.unique(self._limits.limit[rows[own]], return_inverse=True)
            errors, again = np.empty((len(some), len(which))), np.arange(len(some))
            for share in _RETREAT:
                idle_kva = decision.applied(mean_kva + share * change_kva[again])
                errors[again] = self._errors(decision, centres_pu, idle_kva + chargers_kw[again], which)
                if (failed := np.isnan(errors[again, 0])).any():
                    failed[failed] = np.isnan(
                        self._errors(decision, centres_pu, idle_kva[failed], which)[:, 0]
                    )
                if not len(again := again[failed]):
                    break
            found[own] = errors[led[own] - start, column]
        return found

    def _errors(
        self, decision: Decision, centres_pu: Floats | None, demand_kva: Complexes, which: Ints
    ) -> Floats:
        """Axes [case, limit of `which`]."""
        context, network, linear = self._context, self._limits.network, self._linear
        law = _droop_law(context, decision, centres_pu, demand_kva)
        true = solve_batch(
            context.network,
            decision.positions,
            demand_kva,
            law,
            long_job=context.long_job or not linear.is_small,
        )
        settings, change = decision.devices.settings, linear.respond(demand_kva - linear.demand_kva)
        moved = (decision.vector - network.at)[settings, None]
        voltage = (
            linear.point.voltage_pu + network.effects.voltage_pu[:, settings] @ moved + change.voltage_pu
        )
        current = linear.point.current_a + network.effects.current_a[:, settings] @ moved + change.current_a
        model = Readings(voltage.T, np.abs(current).T, change.substation_kw)
        return PERCENT * (excess(context.limits, true, which) - excess(context.limits, model, which))

    def _learn(self, rows: Ints) -> None:
        """Each one's harm, its worst step of any sample, and how far along that its margin lies."""
        new = np.array([row for row in rows.tolist() if row not in self._known], np.intp)
        if not len(new):
            return
        mean_kva = self._forecast.mean_kva
        change = self._forecast.samples_kva.reshape(-1, len(mean_kva)) - mean_kva
        per_kw, per_kvar = self._rows.slopes(new)
        rises = per_kw @ change.real.T + per_kvar @ change.imag.T
        reach = self._limits.tiers[-1].margin[new] / np.maximum(rises.max(axis=1), 1e-9)
        each = zip(self._by_site(per_kw), rises.argmax(axis=1), reach.clip(0, _FURTHEST), strict=True)
        self._known.update(zip(new.tolist(), each, strict=True))

    def _by_site(self, per_kw: Floats) -> Floats:
        return np.maximum(self._context.by_site(per_kw * self._share), 0)


def _droop_law(
    context: Context, decision: Decision, centres_pu: Floats | None, demand_kva: Complexes
) -> DroopLaw | None:
    """Also without droop, a station's inverter has only the vars that its chargers leave it."""
    inverters, curve = context.inverters, Droop()
    if not len(inverters.ports):
        return None
    knots_pu = np.array(curve.knots_pu)[:, None] + np.zeros(len(inverters.ports))
    spare_kvar = inverters.spare_kvar(inverters.through_kw(demand_kva))
    law = DroopLaw(inverters.ports, decision["kvar"], knots_pu, 1e-9 * inverters.kva, spare_kvar)
    if centres_pu is None:
        return law
    return replace(law, knots_pu=knots_pu + centres_pu - 1, span_kvar=curve.share * inverters.kva)
