"""A feeder and its devices as plain data, so that a report can be drawn without the feeder's files."""

from collections import Counter
from typing import Any

from feeders.model.limits import Limits
from feeders.model.topology import open_ties
from scenarios.world import World


def layout_of(world: World, judged: Limits | None = None) -> dict[str, Any]:
    """`judged` are the limits of the one day that a result holds."""
    feeder, limits, network, scenario = world.feeder, world.limits, world.network, world.scenario
    judged = judged or limits
    ties = open_ties(feeder.settings)
    series = [branch for branch in feeder.branches if branch.kind != "vsource" and branch.name not in ties]
    return {
        "source": feeder.sources[0].buses[0],
        # Only the buses that the feeder's files give a position.
        "coordinates": {bus: list(place) for bus, place in feeder.coordinates.items()},
        "branches": [
            [branch.name, branch.buses[0], bus]
            for branch in series
            for bus in dict.fromkeys(branch.buses[1:])
            if bus != branch.buses[0]
        ],
        # Only the nodes that have voltage limits, each with its bus.
        "nodes": {feeder.terminals[index].name: feeder.terminals[index].bus for index in limits.terminals},
        "ratings_a": {
            network.conductor_names[index]: rating
            for index, rating in zip(limits.conductors, limits.rating_a.tolist(), strict=True)
        },
        # In the order of `nodes` and of `ratings_a`.
        "base_v": [round(feeder.terminals[index].base_v, 1) for index in limits.terminals],
        "band_pu": [limits.low_pu.tolist(), limits.high_pu.tolist()],
        "judged_band_pu": [judged.low_pu.tolist(), judged.high_pu.tolist()],
        "judged_percent": (100 * judged.rating_a / limits.rating_a).tolist(),
        "pv": {item.name: network.devices[item.name][0].bus for item in scenario.pv},
        "stations": {item.name: network.devices[item.name][0].bus for item in scenario.station},
        # The chargers at each bus, for each table of homes.
        "homes": {x.table.name: dict(Counter(x.sites[k].bus for k in x.site.tolist())) for x in world.homes},
        "units": [name.replace("/", ".") for name in world.units.devices],
        "switches": [item.name for item in feeder.settings if item.kind == "switch"],
        "taps": {item.name: item.branch.buses[-1] for item in feeder.settings if item.kind == "tap"},
        "capacitors": {
            item.name: item.branch.buses[0] for item in feeder.settings if item.kind == "capacitor"
        },
    }
