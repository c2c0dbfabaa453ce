"""The kW of chargers that each bus can still take, one bus at a time, at the day's peak."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from controllers.existing import limits_beyond
from feeders.model.limits import broken, excess, thresholds
from feeders.model.ports import Complexes, Floats, Ints
from feeders.powerflow.batch import solve_batch
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.world import World
from validation.batch_days import Block, idle_schedule, limits_of_days

PRECISION = 0.005
"""A headroom is at most this share, or `_LEAST_KW`, below the power that breaks a limit."""
_LEAST_KW, _FIRST_KW = 0.01, 5.0
_SECANT_ROUNDS, _ROUNDS, _AT_ONCE = 10, 80, 32


class Peak:
    """The step of the scenario's day in which the substation gives most, with no charger and no controller.

    `full` has a charger at every home, and so a port for each way in which one can be wired.
    """

    def __init__(self, full: World) -> None:
        self._world, day = full, draw_day(full, DayKey("test", full.scenario.day))
        [self._limits], most_kw = limits_of_days(full, [day]), -np.inf
        self.minute: int | None = None
        """None if no step converges."""
        for step in Block(full, [day], vehicles=False).run(idle_schedule(full)):
            if (kw := step.state.readings.substation_kw[0]) > most_kw:
                most_kw, self.minute = kw, step.number * full.scenario.time.step_minutes
                self._demand_kva = step.state.demand_kva[0].copy()
                self._positions = tuple(step.state.positions[0].tolist())

    def broken_limits(self, site_kw: Floats) -> set[str] | None:
        """Those that these powers break; None if the flow does not converge."""
        reached, names = self._excess(site_kw[None])[0], self._limits.names
        if np.isnan(reached).any():
            return None
        return {names[k] for k in np.flatnonzero(reached > thresholds(self._limits))}

    def headroom(self, site_kw: Floats) -> Iterator[dict[str, Any]]:
        """For each bus with homes, on top of `site_kw`: the least `kw` of its services, and its `limit`.

        Taps and capacitors stay where they were. A limit that is broken already may not pass its level by
        more than the allowance of `no-worse`, and a bus that it binds has no headroom.
        """
        world, stations = self._world, len(self._world.scenario.station)
        services = [site for group in world.homes for site in group.sites]
        sites = np.array(list({x.terminals: k for k, x in enumerate(services)}.values()))
        base = self._excess(site_kw[None])[0]
        is_broken = base > thresholds(self._limits)
        eased = thresholds(limits_beyond(world, np.where(broken(world.limits, base), base, -np.inf)))
        allowed = np.where(is_broken, eased, thresholds(self._limits))
        least: dict[str, dict[str, Any]] = {}
        for some in np.split(sites, range(_AT_ONCE, len(sites), _AT_ONCE)):
            found = self._search(site_kw, stations + some, base - allowed, allowed)
            for site, kw, limit in zip(some, *found, strict=True):
                bus, kw = (
                    services[site].bus,
                    0.0 if limit >= 0 and is_broken[limit] else math.floor(1000 * kw) / 1000,
                )
                if bus not in least or kw < least[bus]["kw"]:
                    name = world.limits.names[limit] if limit >= 0 else "convergence"
                    least[bus] = {"bus": bus, "kw": kw, "limit": name}
        yield from least.values()

    def _search(self, site_kw: Floats, sites: Ints, base: Floats, allowed: Floats) -> tuple[Floats, Ints]:
        """Each limit's slope between the last two flows gives the next power to try, within a bracket."""
        count = len(sites)
        low, high, binding = np.zeros(count), np.full(count, np.inf), np.full(count, -1)
        if np.isnan(base).any():
            return low, binding
        kw, last_kw, last = np.full(count, _FIRST_KW), np.zeros(count), np.tile(base, (count, 1))
        active = np.arange(count)
        for number in range(_ROUNDS):
            cases = np.tile(site_kw, (len(active), 1))
            cases[np.arange(len(active)), sites[active]] += kw
            over = self._excess(cases) - allowed
            with np.errstate(all="ignore"):
                slope = (over - last) / (kw - last_kw)[:, None]
                reach = np.where(slope > 0, kw[:, None] - over / slope, np.inf)
                # A limit that is far from binding cannot do so below a power that has held.
                reach[(over <= 0) & (reach < low[active, None])] = np.inf
            holds = (over <= 0).all(axis=1)
            low[active[holds]], high[active[~holds]] = kw[holds], kw[~holds]
            first = np.where(over > 0, np.minimum(reach, kw[:, None]), np.inf).argmin(axis=1)
            binding[active[~holds]] = np.where(np.isnan(over).any(axis=1), -1, first)[~holds]
            below, above = low[active], high[active]
            gap = np.maximum(PRECISION * below, _LEAST_KW)
            guess = np.minimum(reach.min(axis=1), 100 * kw)
            halved = np.where(np.isfinite(above), (below + above) / 2, 2 * below)
            guess = np.where((guess <= above) & (number < _SECANT_ROUNDS), guess, halved)
            guess = np.clip(guess, below + 0.9 * gap, above - 0.9 * gap)
            open_ = above - below > gap
            active, last, last_kw, kw = active[open_], over[open_], kw[open_], guess[open_]
            if not len(active):
                break
        return low, binding

    def _excess(self, site_kw: Floats) -> Floats:
        """From axes [case, site] to [case, limit]."""
        world = self._world
        added: Complexes = np.zeros((len(site_kw), len(self._demand_kva)), complex)
        world.place_stations(added, site_kw)
        flow = solve_batch(world.network, self._positions, self._demand_kva + added, long_job=True)
        return excess(world.limits, flow)
