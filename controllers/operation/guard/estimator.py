"""The second test of `guard`: state estimation, which checks the chargers' meters against the feeder's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import chdtri, ndtri

from controllers.context import Context
from controllers.interface import Observation
from controllers.operation.guard.freshness import Freshness
from controllers.operation.guard.prior import Belief, Prior
from controllers.operation.guard.residuals import ResidualTest, residual_test
from controllers.operation.guard.sensors import Sensors, Slopes, solve_phasors
from feeders.errors import JobError
from feeders.linear.model import LinearModel
from feeders.model.ports import Bools, Complexes, Floats
from feeders.powerflow.network import Positions, Readings
from scenarios.devices.meters import SETTING_SIGNALS

_ITERATIONS, _SETTLED_SIGMAS, _START_SIGMAS = 8, 1.0, 3.0
_RELINEARISE_MINUTES, _MORE_PATTERNS = 120, 4
_STALE_STEPS = 4.0
"""The standard deviation of a tap or a capacitor that has not been heard from, at most its range."""
_SOURCE_SHARE = 0.03
"""That of the source's voltage, where it follows a shape."""


@dataclass(frozen=True)
class Estimate:
    hidden_kw: Floats
    """What each site draws beyond its reading; 0 where there is no evidence of that."""
    test: ResidualTest
    readings: Readings
    """Of the estimated state, at every node and conductor."""
    fits: bool
    """False if no hidden load explains the readings. The test is then widened by the misfit."""


@dataclass(frozen=True)
class _Fit:
    """The problem as last linearised, on the fresh sensors, each in units of its standard deviation."""

    residual: Floats
    honest: Floats
    """The residual's covariance if the chargers' meters are honest."""
    per_site: Floats
    free: tuple[Floats, bool]
    """The factors of its covariance if they are not."""
    common: Floats
    own: Floats
    """The estimates of a `Belief`'s u, and of its `spread` × v."""
    hidden_kw: Floats
    readings: Readings

    @cached_property
    def misfit(self) -> float:
        """The weighted sum of squares that no hidden load explains."""
        return float(self.residual @ cho_solve(self.free, self.residual, check_finite=False))


class Estimator:
    """Weighted least squares by Gauss-Newton: linear slopes, and residuals from the nonlinear flow.

    `chance` is that of a false alarm in one step.
    """

    def __init__(self, context: Context, chance: float) -> None:
        self._context, self._chance, self._prior = context, chance, Prior(context, chance)
        self.rating_kw = self._prior.site_rating_kw
        self._groups_kw = context.poles.sites_by_station(np.diag(self.rating_kw)).T
        """Each station, and each table of homes, at its rating; axes [group, site]."""
        feeder = context.network.feeder
        self._ranges = np.reshape([(x.lowest, x.highest) for x in feeder.settings], (-1, 2)).T
        self._kinds = np.array([x.kind for x in feeder.settings], str)
        self._source_share = _SOURCE_SHARE * any(x.name in feeder.timetable.others for x in feeder.sources)
        self._sensors: Sensors | None = None
        self._patterns_kw: Floats | None = None
        self._due = -np.inf
        self._switches: tuple[float, ...] = ()
        self._last: _Fit | None = None
        """From which the next estimate starts."""

    def estimate(self, obs: Observation) -> Estimate | None:
        """None if nothing can be checked: no meter is fresh, or a power flow does not converge."""
        if not obs.converged:
            return None
        fresh = Freshness(self._context, obs)
        belief, heard = self._prior.at(obs, fresh), fresh.of_sites()
        positions = self._context.positions(obs.taps, obs.capacitors, obs.switches)
        try:
            if obs.minute >= self._due or self._switches != tuple(obs.switches.values()):
                self._linearise(obs, positions, belief.mean_kva)
            fit = self._fit(obs, fresh, belief, positions, self._last)
            # A current's magnitude fits a flow in either direction, so the last estimate may mislead.
            if self._last and not (fit and self._fits(fit)):
                again = self._fit(obs, fresh, belief, positions, None)
                fit = min(filter(None, (fit, again)), key=lambda x: x.misfit, default=None)
        except JobError:
            fit = None
        self._last = fit
        if fit is None:
            return None
        fits = self._fits(fit)
        silent = fit.per_site * ~heard  # these may have moved since, as at the start of a tariff
        covariance = fit.honest + silent @ self._hidden_covariance(silent.T)
        covariance *= 1 if fits else fit.misfit / len(fit.residual)
        if self._patterns_kw is None:
            self._patterns_kw = self._patterns(fit)
        test = residual_test(fit.residual, covariance, fit.per_site, self._patterns_kw * heard, self._chance)
        return Estimate(self._placed(fit, test.fails, heard | (not fits)), test, fit.readings, fits)

    def _patterns(self, fit: _Fit) -> Floats:
        """The attacks that the test looks for; axes [pattern, site].

        Homes are too many to test one by one. An even attack on their table shows mostly at a few services
        near a meter, which an attacker could leave out. So the worst attack that passes is added, in turn.
        """
        patterns_kw = self._groups_kw
        for _ in range(min(len(self.rating_kw) - len(patterns_kw), _MORE_PATTERNS)):
            test = residual_test(fit.residual, fit.honest, fit.per_site, patterns_kw, self._chance)
            patterns_kw = np.vstack([patterns_kw, test.largest_hidden_kw(self.rating_kw)])
        return patterns_kw

    def _fits(self, fit: _Fit) -> bool:
        return bool(fit.misfit <= chdtri(len(fit.residual), self._chance))

    def _linearise(self, obs: Observation, positions: Positions, demand_kva: Complexes) -> None:
        context = self._context
        model = LinearModel(context.network, positions, demand_kva, "jacobian", context.long_job)
        self._sensors = self._sensors or Sensors(context, model, self._groups_kw @ self._prior.sites)
        self._slopes = Slopes(self._sensors, model)
        self._per_cause, self._per_site = (
            self._slopes.to(x) for x in (self._prior.causes, self._prior.sites)
        )
        self._patterns_kw = None
        self._due, self._switches = obs.minute + _RELINEARISE_MINUTES, tuple(obs.switches.values())

    def _fit(
        self, obs: Observation, fresh: Freshness, belief: Belief, positions: Positions, start: _Fit | None
    ) -> _Fit | None:
        sensors, network, prior = self._sensors, self._context.network, self._prior
        assert sensors is not None
        read, used = sensors.read(obs, fresh)
        if not used.any():
            return None
        shared_kva = belief.shared_kva
        per_cause = np.hstack([self._slopes.to(shared_kva), self._per_cause * belief.spread])
        steps = self._stale_steps(fresh)
        per_step = self._slopes.per_setting * steps if steps.any() else np.zeros((len(read), len(steps)))
        causes, hidden_kw = np.zeros(per_cause.shape[1]), np.zeros(len(self.rating_kw))
        if start:
            own = np.clip(start.own / np.maximum(belief.spread, 1e-12), -_START_SIGMAS, _START_SIGMAS)
            causes, hidden_kw = np.append(start.common, own), start.hidden_kw
        fit, expected, error = None, None, np.zeros(len(read))
        for iteration in range(_ITERATIONS + 1):
            common, own = np.split(causes, [len(shared_kva)])
            demand_kva = belief.mean_kva + common @ shared_kva + prior.causes.T @ (belief.spread * own)
            phasors = solve_phasors(network, positions, demand_kva + prior.sites.T @ hidden_kw)
            if not np.isfinite(phasors).all():
                return None
            readings = network.readings(phasors)
            values = sensors.pick(readings.voltage_pu[0], readings.current_a[0], readings.substation_kw)
            if fit is not None and expected is not None:
                error = values - expected[0]
                if iteration == _ITERATIONS or (np.abs(error) <= _SETTLED_SIGMAS * expected[1])[used].all():
                    return _Fit(*fit, common, belief.spread * own, hidden_kw, readings)
            turn, bend = self._along_currents(phasors[sensors.rows[sensors.currents], 0], read, per_cause)
            spread = np.hypot(sensors.spread(read), bend)
            if iteration >= _ITERATIONS // 2:  # what the linear model still gets wrong counts as noise
                spread = np.hypot(spread, error)
            slopes, per_site = (turn * per_cause).real, (turn * self._per_site).real
            scaling = self._source_share * np.append(values[:-1], 2 * values[-1])  # V, I and V·I
            others = np.column_stack([(turn * per_step).real, scaling])
            at_mean = values - slopes @ causes - per_site @ hidden_kw

            weight = 1 / spread[used, None]
            nuisance, sites = np.hstack([slopes, others])[used] * weight, per_site[used] * weight
            residual, honest = (
                (read - at_mean)[used] * weight[:, 0],
                nuisance @ nuisance.T + np.eye(len(weight)),
            )
            free = cho_factor(honest + sites @ self._hidden_covariance(sites.T), check_finite=False)
            pull = cho_solve(free, residual, check_finite=False)
            causes, moves = np.split(pull @ nuisance, [len(causes)])
            hidden_kw = self._hidden_covariance((pull @ sites)[:, None])[:, 0]
            moved = np.clip(np.rint(positions + moves[:-1] * steps), *self._ranges).astype(int)
            fit, expected = (
                (residual, honest, sites, free),
                (at_mean + slopes @ causes + per_site @ hidden_kw, spread),
            )
            if tuple(moved) != positions and iteration < _ITERATIONS - 1:
                positions, expected = tuple(moved.tolist()), None
        raise AssertionError("the last iteration returns")

    def _hidden_covariance(self, right: Floats) -> Floats:
        """Times axes [site, ...]. Each site may hide its rating, by itself or with the rest of its group."""
        return self.rating_kw[:, None] ** 2 * right + self._groups_kw.T @ (self._groups_kw @ right)

    def _stale_steps(self, fresh: Freshness) -> Floats:
        stale = np.zeros(len(self._kinds), bool)
        for signal in ("taps", "capacitors"):
            stale[self._kinds == SETTING_SIGNALS[signal]] = ~fresh.of(signal)
        return np.asarray(stale * np.minimum(self._ranges[1] - self._ranges[0], _STALE_STEPS))

    def _along_currents(
        self, amps: Complexes, read: Floats, per_cause: Complexes
    ) -> tuple[Complexes, Floats]:
        """What turns each sensor's slopes into those of its magnitude, and the error of doing so.

        A magnitude is far from linear where the prior leaves its phasor's direction in doubt.
        """
        assert self._sensors is not None
        rows, size = self._sensors.currents, np.abs(amps) + 1e-9
        turned = per_cause[rows] * (amps.conj() / size)[:, None]
        along, across = (np.sqrt(np.einsum("ij,ij->i", x, x)) for x in (turned.real, turned.imag))
        # A line to an idle station carries next to nothing, so a current there has the chargers' direction.
        charging = np.exp(1j * np.angle(self._per_site[rows] @ self.rating_kw))
        heading = amps + charging * np.maximum(read[rows] - size - 3 * np.hypot(along, across), 0)
        turn, bend = np.ones((len(read), 1), complex), np.zeros(len(read))
        turn[rows, 0] = np.exp(-1j * np.angle(heading))
        bend[rows] = across**2 / (size + across) + along * np.minimum(along / size, 1) ** 4
        return turn, bend

    def _placed(self, fit: _Fit, alarmed: bool, heard: Bools) -> Floats:
        """After an alarm, all but the specks. With none, only what is certain at a site that is silent."""
        if not alarmed and heard.all():
            return np.zeros(len(heard))
        linked = self._hidden_covariance(fit.per_site.T)
        explained = np.einsum("ij,ji->i", linked, cho_solve(fit.free, linked.T))
        spread_kw, size_kw = np.sqrt(np.maximum(2 * self.rating_kw**2 - explained, 0)), np.abs(fit.hidden_kw)
        certain = size_kw > -ndtri(self._chance / 2) * spread_kw
        kept = certain | (size_kw > 0.1 * size_kw.max()) if alarmed else certain & ~heard
        return np.where(kept, fit.hidden_kw, 0.0)
