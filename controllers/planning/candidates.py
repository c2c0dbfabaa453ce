"""Where a plan may build if its table names no candidates."""

from collections import Counter, defaultdict

import numpy as np

from controllers.planning.branching import BusTree
from scenarios.charging.services import substation_buses
from scenarios.world import World

LARGE_FROM = 2_000_000
"""Slopes of every voltage and current to every port's kW and kvar: about 700 nodes and 700 ports."""
_OF_A_SMALL_FEEDER = 40
_PARTS = 10
_PRIMARY_V = 1000.0


def is_large(world: World) -> bool:
    """Whether the feeder's limits are screened, rather than all held as rows."""
    return 2 * len(world.network.ports) * world.network.source_a_rows.stop > LARGE_FROM


def default_candidates(world: World) -> tuple[tuple[str, ...], str]:
    """The buses, and the rule that chose them in words."""
    feeder, scenario = world.feeder, world.scenario
    weight = dict.fromkeys((feeder.terminals[index].bus for index in world.limits.terminals), 0.0)
    weight.pop(feeder.sources[0].buses[0], None)
    if is_large(world) and (heads := _heads_of_parts(world, set(weight))):
        return heads, f"the buses of the main line that each feed a further {1 / _PARTS:.0%} of the load"
    devices = [(item.bus.partition(".")[0], np.inf) for item in (*scenario.pv, *scenario.station)]
    for bus, kw in [*((load.bus, load.kva.real) for load in feeder.loads), *devices]:
        if bus in weight:
            weight[bus] += kw
    if len(weight) <= _OF_A_SMALL_FEEDER:
        return tuple(weight), "every bus that has a voltage limit"
    kept = set(sorted(weight, key=lambda bus: -weight[bus])[:_OF_A_SMALL_FEEDER])
    rule = f"{_OF_A_SMALL_FEEDER} buses: those with PV or a station, then the most loaded"
    return tuple(bus for bus in weight if bus in kept), rule


def _heads_of_parts(world: World, allowed: set[str]) -> tuple[str, ...]:
    """Walks in from the feeder's ends, and takes a bus once a tenth of the load beyond it has no candidate.

    Only buses of the main line count: above 1 kV if any is, and with the most phases.
    """
    feeder = world.feeder
    terminals = [terminal for terminal in feeder.terminals if terminal.bus in allowed]
    phases = Counter(x.bus for x in [x for x in terminals if x.base_v > _PRIMARY_V] or terminals)
    most = min(max(phases.values(), default=0), 3)
    beyond_kw, heads = defaultdict[str, float](float), []
    substation = substation_buses(feeder)  # where a load stands for other feeders
    for load in feeder.loads:
        beyond_kw[load.bus] += abs(load.kva.real) * (load.bus not in substation)
    part_kw = sum(beyond_kw.values()) / _PARTS
    for bus, parent in BusTree(feeder).parent.items():
        if phases[bus] >= most > 0 and beyond_kw[bus] >= part_kw > 0:
            heads.append(bus)
        else:
            beyond_kw[parent] += beyond_kw[bus]
    return tuple(reversed(heads))
