"""Which chargers press on which limits, by the feeder's sensitivities.

Nothing here has an entry for each limit and each charger, unless the sites are few. A few solves screen all
the limits, and an adjoint solve for each of the weakest gives its slope to every site. Excesses and margins
are counted in each limit's own tolerance, so that a limit breaks above 1.
"""

from typing import NamedTuple

import numpy as np

from feeders.linear.model import LinearModel
from feeders.model.limits import Limits, excess, tolerances
from feeders.model.ports import Bools, Floats, Ints
from scenarios.world import World

FEW_SITES = 16
"""Up to so many, one solve for each site gives the slopes of all the limits."""
_PROBES, _SCREENED, _AT_ONCE = 16, 64, 48
_NO_GAIN = 1e-6


def is_moved(rise: Floats, margin: Floats) -> Bools:
    """Whether a limit was brought nearer by 0.0001 pu or 0.1 % of its rating, and by 1 % of its margin."""
    return rise >= np.maximum(10, 0.01 * margin)


class Ranking(NamedTuple):
    """The leading axis is the case: a limit at a step."""

    order: Ints
    """The poles, the strongest for their cost first."""
    useful: Ints
    """How many of them press on the limit at all."""
    needed: Ints
    """How many would break it; one more than there are, if all would not."""
    cost: Floats
    """Of those, with only the part of the last that is needed. Infinite, as is `kw`, if all would not."""
    kw: Floats
    left: Floats
    """The margin that all of them leave."""


def rank(gains: Floats, margins: Floats, cost: Floats, pole_kw: Floats) -> Ranking:
    """`gains` has axes [case, pole]: by how much taking a pole raises the excess."""
    order, cases = np.argsort(-gains / cost, axis=1, kind="stable"), np.arange(len(gains))
    ranked = np.take_along_axis(gains.clip(0), order, axis=1)
    reached = ranked.cumsum(axis=1)
    short = (reached < margins[:, None]).sum(axis=1)
    fails, last = short == len(cost), (cases, np.minimum(short, len(cost) - 1))
    spare = (reached[last] - margins) / np.maximum(ranked[last], _NO_GAIN)
    return Ranking(
        order,
        (ranked > _NO_GAIN).sum(axis=1),
        short + 1,
        np.where(fails, np.inf, cost[order].cumsum(axis=1)[last] - spare * cost[order[last]]),
        np.where(fails, np.inf, pole_kw[order].cumsum(axis=1)[last]),
        margins - reached[:, -1],
    )


def weakest_limits(
    world: World, limits: Limits, model: LinearModel, margins: Floats, changes_kw: Floats
) -> tuple[Ints, Floats]:
    """The limits that few chargers may break, and their slopes for each kW, with axes [limit, site].

    `margins` has axes [step, limit], and is infinite where a limit does not count. `changes_kw` has axes
    [step, on or off, site].
    """
    sites, counted = changes_kw.shape[2], np.isfinite(margins).any(axis=0)
    at_point = excess(limits, model.predict(model.demand_kva[None]))

    def placed(site_kw: Floats) -> np.ndarray:
        change = np.zeros((len(site_kw), len(model.demand_kva)), complex)
        world.place_stations(change, site_kw)
        return change

    def rises(site_kw: Floats) -> Floats:
        after = excess(limits, model.predict(model.demand_kva + placed(site_kw)))
        return (after - at_point) / tolerances(limits)

    if sites <= FEW_SITES:
        return np.flatnonzero(counted), rises(np.eye(sites)).T[counted]

    # With random signs, the mean square of a limit's rise is the sum of the squares of the sites' gains.
    size_kw = np.abs(changes_kw).max(axis=(0, 1))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, sites))
    probes = 100 * rises(0.01 * signs * size_kw)
    spread = np.sqrt((probes**2).mean(axis=0)) + _NO_GAIN
    typical_gain = spread**2 / np.maximum(np.abs(rises(size_kw[None])[0]), spread)
    share, count, left = np.full((3, len(spread)), np.inf)
    for first in range(0, len(margins), _AT_ONCE):
        margin, changes = margins[first : first + _AT_ONCE], changes_kw[first : first + _AT_ONCE]
        ways = [rises(changes[:, way]) for way in (0, 1) if changes[:, way].any()]
        reach = np.maximum.reduce([np.zeros(margin.shape), *ways]) + spread
        share = np.minimum(share, (margin / reach).min(axis=0))
        count = np.minimum(count, np.where(margin < reach, margin / typical_gain, np.inf).min(axis=0))
        left = np.minimum(left, np.where(is_moved(reach, margin), margin - reach, np.inf).min(axis=0))

    # Neighbours answer the probes alike. Only the two weakest of them are kept, to leave room for others.
    is_rating = np.arange(len(spread)) >= 2 * len(limits.terminals)
    family = 2 ** np.arange(_PROBES + 1) @ np.vstack([probes > 0, is_rating])
    picked = []
    for score, most in ((count, _SCREENED), (share, _SCREENED // 2), (left, _SCREENED // 4)):
        ranked = np.argsort(score, kind="stable")[: np.isfinite(score).sum()]
        heads = np.unique(family[ranked], return_index=True)[1]
        rest = np.delete(np.arange(len(ranked)), heads)
        seconds = rest[np.unique(family[ranked[rest]], return_index=True)[1]]
        picked += ranked[np.sort(np.append(heads, seconds))[:most]].tolist()
    which = np.array(list(dict.fromkeys(picked)), dtype=np.intp)

    nodes, first_row = len(limits.terminals), world.network.current_rows.start
    rows = np.concatenate([limits.terminals, limits.terminals, first_row + limits.conductors])[which]
    scale = np.concatenate([-np.ones(nodes), np.ones(nodes), 1 / limits.rating_a]) / tolerances(limits)
    # A small current may point anywhere, so its slope is taken half way to that under all the chargers.
    per_port = model.gradients(rows, placed(size_kw[None] / 2)[0])[:, world.station_ports] * world.site_share
    return which, world.sum_by_site(per_port) * scale[which, None]
