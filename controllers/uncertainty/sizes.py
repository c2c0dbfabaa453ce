"""Each port's own size, in shares of which a scaled Wasserstein ball measures transport."""

import numpy as np

from feeders.model.ports import Floats
from scenarios.days.samples import Days
from scenarios.world import World


def port_sizes_kva(world: World, days: Days) -> Floats:
    """A station's or an inverter's rating, and the most that a load or source of the feeder has on `days`.

    A port whose power the controller alone decides has no size.
    """
    load, sources = (np.abs(values).max(axis=(0, 1)) for values in (days.load, days.sources_kva))
    rated_kw = world.poles.by_site(world.poles.kw)
    sizes = np.abs(world.demand_kva(load, sources.astype(complex), np.zeros(()), rated_kw))
    sizes[world.inverters.ports] = world.inverters.kva
    return sizes
