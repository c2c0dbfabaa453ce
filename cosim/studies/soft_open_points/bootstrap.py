"""The paper's chance constraint on as many scenarios as it has: a million, bootstrapped from fewer days.

The master problem cannot hold so many, so the sizes are only moved along a line between two plans.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from controllers.operation.soft_open_points.defence import Defence
from controllers.operation.soft_open_points.master import worst_share
from controllers.operation.soft_open_points.siting import busiest_period
from feeders.model.limits import HELD_PERCENT
from feeders.model.ports import Floats, Ints
from scenarios.attacks.station_surges import Surges
from scenarios.world import World

_CUTS_AT = (0.0, 0.1, 0.25, 0.5)
"""The places on the line at which cone programs give cuts."""
_MOST_MOVERS = 20_000
"""So many scenarios stand for all in the distances to those that are given up."""
_STEP_SHARE = 2e-4


@dataclass(frozen=True, eq=False)
class Sizing:
    kva: Floats
    given_up_share: float
    move_kw: float
    """The mean distance over which the worst distribution moves its weight."""


class Bootstrap:
    """A scenario gives each station one of the days of `surges`. `defence` is of the same days.

    The line runs from the sizes `least_kva`, at 0, to `most_kva`, at 1.
    """

    def __init__(
        self, world: World, surges: Surges, defence: Defence, least_kva: Floats, most_kva: Floats, risk: float
    ) -> None:
        self._least_kva, self._way, self._risk = least_kva, np.maximum(most_kva - least_kva, 0), risk
        self._forced_kw = surges.forced_kw[:, busiest_period(defence)]
        stations = self._forced_kw.shape[1]
        one_kw = np.zeros((stations, len(world.network.ports)), complex)
        world.place_stations(one_kw, np.eye(stations))
        cuts = [cut for x in _CUTS_AT for cut in defence.with_converters(least_kva + x * self._way)[1]]
        places, tables = np.zeros(defence.days), dict[int, Floats]()
        # A cut is linear in the stations' powers, so the place on the line that it asks for, in one attack,
        # is a sum of one term for each station. Their table has axes [day, station].
        for trouble in defence.troubles:
            period, attacked = trouble.period, trouble.station
            demand = surges.demand_kva(world, np.arange(defence.days), period, attacked)
            kw = surges.station_kw[:, period].copy()
            kw[:, attacked] = surges.forced_kw[:, period, attacked]
            for cut in cuts:
                reach = max(float(cut.per_kva @ self._way), 1e-9)
                asked = (cut.need(demand) - HELD_PERCENT - cut.per_kva @ least_kva) / reach
                if (decided := np.flatnonzero(asked > places)).size:
                    terms = kw * (cut.need(one_kw) - cut.constant) / reach
                    terms[:, attacked] += asked - terms.sum(axis=1)
                    places[decided] = asked[decided]
                    tables |= dict.fromkeys(decided.tolist(), terms)
        # Only a cut that decides one of the days is kept.
        self._terms = list({id(terms): terms for terms in tables.values()}.values())

    def places(self, days: Ints) -> Floats:
        """From where on the line each scenario is held; `days` has axes [scenario, station]."""
        places = np.zeros(len(days))
        for terms in self._terms:
            places = np.maximum(places, np.take_along_axis(terms, days, axis=0).sum(axis=1))
        return places

    def size(self, days: Ints, radius_kw: float) -> Sizing:
        """The least sizes on the line that meet the chance constraint on these scenarios."""
        places, points = self.places(days), np.take_along_axis(self._forced_kw, days, axis=0)
        order, step = np.argsort(-places, kind="stable"), max(round(_STEP_SHARE * len(days)), 1)
        movers = points[:_MOST_MOVERS]
        moves_kw, lost, moved = np.full(len(movers), np.inf), 0, 0.0
        while lost + step < len(days) and places[order[lost]] > 0:
            more = order[: lost + step]
            moves_kw = np.minimum(moves_kw, cdist(points[more[lost:]], movers).min(axis=0))
            moving = worst_share(moves_kw, radius_kw) - np.count_nonzero(more < len(movers)) / len(movers)
            if len(more) / len(days) + moving > self._risk:
                break
            lost, moved = len(more), moving
        kva = self._least_kva + places[order[lost]] * self._way
        return Sizing(kva, lost / len(days), float(radius_kw / moved) if moved > 0 else 0.0)
