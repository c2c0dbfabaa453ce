"""What the state estimator takes each port to draw before it reads a voltage or a current, and how surely."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from controllers.context import DEFAULT_SAMPLES, Context
from controllers.interface import Observation
from controllers.operation.guard.freshness import Freshness
from feeders.model.ports import Bools, Complexes, Floats
from scenarios.charging.services import short_name

_LEAST_LEVEL_SHARE, _LEAST_LOAD_SHARE = 0.05, 0.02
"""The least standard deviations of the loads' common level and of each load, however alike the days are."""
_KVAR_SHARE = 0.5
"""A load's vars are in doubt by this share of its own doubt, so a power factor does not betray a charger."""
_RATING_SHARE = 1e-3
"""Of a device's rating: the doubt that remains with an exact meter."""


@dataclass(frozen=True)
class Belief:
    """Port powers are `mean_kva` + `shared_kva`ᵀ·u + `Prior.causes`ᵀ·(`spread` × v).

    u and v are independent and standard normal; `shared_kva` has axes [cause, port].
    """

    mean_kva: Complexes
    shared_kva: Complexes
    spread: Floats


class Prior:
    """Loads come from the training days alone: `load_kw` and `load_levels` are never read.

    `chance` is that of a false alarm in one step, which says how far into its tails the prior must hold.
    """

    def __init__(self, context: Context, chance: float) -> None:
        self._context, network, inverters = context, context.network, context.inverters
        self._days = days = context.days(max(context.options.samples or 0, DEFAULT_SAMPLES), False)
        sigmas, count = -ndtri(chance / 2), len(days)
        self._widening = -stdtrit(count - 1, chance / 2) / sigmas * np.sqrt(1 + 1 / count)
        """Mean and variance are themselves estimates, so a new day follows Student's t."""
        self.site_rating_kw = context.poles.by_site(context.poles.kw)
        self._load_spread = self._spread_of_loads(sigmas)

        ports = len(network.ports)
        each, at_loads = sparse.eye_array(ports, format="csr"), np.arange(network.load_ports.stop)
        shape = (len(network.feeder.loads), ports)
        loads = sparse.csr_array((network.nominal_kva[at_loads], (network.load_of_port, at_loads)), shape)
        # Only an inverter's total is metered. Its phases may differ, by command, by droop or by attack.
        member = np.zeros((len(inverters.members), len(inverters.ports)))
        for row, span in zip(member, inverters.members.values(), strict=True):
            row[span] = 1
        shares = member / member.sum(axis=1, keepdims=True)
        self._pv = sparse.csr_array(shares) @ each[inverters.ports]
        self._pv_kva = member @ inverters.kva
        phases = sparse.csr_array((np.eye(len(inverters.ports)) - member.T @ shares) * inverters.kva)
        either = sparse.vstack([phases @ each[inverters.ports], _each_port(self._unmetered_kva())])
        # A battery's vars have no meter, unless it is behind a station's inverter.
        bare = [name not in inverters.members for name in context.storage.names]
        battery_vars = _each_port((context.storage.kw * bare) @ context.storage.spread)
        free = sparse.vstack([either, 1j * either, 1j * battery_vars])
        self._alone, self._free = context.storage.station < 0, free.shape[0]
        self._batteries = sparse.csr_array(context.storage.spread[self._alone])
        self.sites = sparse.csr_array(context.at_sites(np.eye(len(self.site_rating_kw))))
        """One kW at each site; axes [site, port]."""
        self.causes: Any = sparse.vstack(
            [loads, 1j * abs(loads), free, self._pv, 1j * self._pv, self._batteries, self.sites],
            format="csr",
        )
        """Port powers for one unit of each independent cause; axes [cause, port]."""

    def at(self, obs: Observation, fresh: Freshness) -> Belief:
        """If the chargers' meters are honest. A PV system or battery that is silent may be doing anything."""
        context, network, row = self._context, self._context.network, fresh.row
        loads, sources, count = network.load_ports, network.own_source_ports, len(self._days)
        days_kva = np.zeros((count, len(network.ports)), complex)
        days_kva[:, loads] = self._days.load[:, row, network.load_of_port] * network.nominal_kva[loads]
        phases = np.bincount(network.source_of_port)[network.source_of_port]
        days_kva[:, sources] = self._days.sources_kva[:, row, network.source_of_port] / phases
        usual_kva = days_kva.mean(axis=0)
        shared_kva = (days_kva - usual_kva) * self._widening / np.sqrt(count - 1)

        def spread(values: Floats, rating: Floats, heard: Bools | bool) -> Floats:
            noise = np.hypot(context.meters_table.power_noise_share * values, _RATING_SHARE * rating)
            return np.where(heard, noise, rating)

        pv_kw, pv_kvar, site_kw = np.asarray(obs.pv_kw), np.asarray(obs.pv_kvar), context.site_kw(obs)
        battery_kw, alone = np.asarray(obs.storage_kw, float), self._alone
        metered_kva = self._batteries.T @ battery_kw[alone] - self._pv.T @ (pv_kw + 1j * pv_kvar)
        spreads = [
            self._load_spread[row],
            _KVAR_SHARE * self._load_spread[row],
            np.ones(self._free),
            spread(pv_kw, self._pv_kva, fresh.of("pv_kw")),
            spread(pv_kvar, self._pv_kva, fresh.of("pv_kvar")),
            spread(battery_kw, context.storage.kw, fresh.of("storage_kw"))[alone],
            spread(site_kw, self.site_rating_kw, True),
        ]
        return Belief(
            usual_kva + metered_kva + self.sites.T @ site_kw,
            np.vstack([shared_kva, _LEAST_LEVEL_SHARE * usual_kva]),
            np.concatenate(spreads),
        )

    def _spread_of_loads(self, sigmas: float) -> Floats:
        """Each load's own standard deviation about the common level, as a multiple; axes [row, load]."""
        context, load = self._context, self._days.load
        mean, weights = load.mean(axis=0), np.abs([x.kva for x in context.network.feeder.loads])
        variance, worst = np.zeros(mean.shape), np.zeros(mean.shape[1])
        for day in load:
            level = (np.abs(day) @ weights) / np.maximum(np.abs(mean) @ weights, 1e-9)
            own = np.abs(day - level[:, None] * mean)
            variance += own**2 / (len(load) - 1)
            worst = np.maximum(worst, own.max(axis=0))
        # A household's spike is far beyond a normal tail. None seen in training may raise an alarm by itself,
        # and in the test of a table of n services it has 1/√n of the weight.
        place = {short_name(x): k for k, x in enumerate(context.network.feeder.loads)}
        services = np.ones(len(place))
        for table in context.homes:
            hosts = [place[x] for site in table.sites for x in site.loads]
            services[hosts] = len(table.sites)
        least = np.maximum(variance.mean(axis=0), (worst / sigmas) ** 2 / services)
        spread = self._widening * np.sqrt(np.maximum(variance, least))
        return np.asarray(np.maximum(spread, _LEAST_LOAD_SHARE * np.abs(mean)))

    def _unmetered_kva(self) -> Floats:
        """By port, the size of the feeder's own sources, and of generators, compensators and converters."""
        network, units = self._context.network, self._context.units
        sizes_kva = np.maximum(units.upper, -units.lower) @ np.abs(units.changes_kva)
        own = network.own_source_ports
        ratings_kva = [x.rating_kva for x in network.feeder.own_sources]
        most_kva = np.maximum(np.abs(self._days.sources_kva).max(axis=(0, 1)), ratings_kva)[
            network.source_of_port
        ]
        phases = np.bincount(network.source_of_port)[network.source_of_port]
        sizes_kva[own] = np.maximum(most_kva / phases, np.abs(network.nominal_kva[own]))
        return np.asarray(sizes_kva)


def _each_port(sizes: Floats) -> Any:
    """A cause for each port that has a size."""
    return sparse.diags_array(sizes, format="csr")[np.flatnonzero(sizes)]
