"""Every meter by signal, and the communication link that each meter and device hangs on."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import numpy as np

from feeders.errors import InputError, suggest
from feeders.model.ports import Bools, Ints
from scenarios.schema.telemetry_tables import SCHEDULES

if TYPE_CHECKING:
    from scenarios.world import World

SUBSTATION = "substation"
SETTING_SIGNALS = {"taps": "tap", "capacitors": "capacitor", "switches": "switch"}


def matching(names: Sequence[str], patterns: Iterable[str], key: str) -> Bools:
    """A pattern also takes the parts of what it names: `671` takes `671.1`, and `homes` its services."""
    chosen = np.zeros(len(names), bool)
    for pattern in patterns:
        if pattern == "*":
            return ~np.zeros(len(names), bool)
        forms = (pattern, f"{pattern}.*", f"{pattern}/*")
        found = [name == pattern or any(fnmatchcase(name, form) for form in forms) for name in names]
        if not any(found):
            raise InputError(f"{key}: nothing is named {pattern!r}. {suggest(pattern, names)}")
        chosen |= found
    return chosen


class MeterList:
    """Home chargers are metered at each service, named `homes/load`. Their table's power is the sum."""

    def __init__(self, world: "World") -> None:
        network, scenario, settings = world.network, world.scenario, world.feeder.settings
        stations, pv = [x.name for x in scenario.station], list(world.inverters.members)
        services = [f"{x.table.name}/{site.loads[0]}" for x in world.homes for site in x.sites]
        self.names: dict[str, list[str]] = {
            "voltage_pu": network.terminal_names,
            "current_a": network.conductor_names,
            "substation_kw": [SUBSTATION],
            "load_kw": [SUBSTATION],
            "load_levels": [x.name for x in world.feeder.loads],
            **{signal: [x.name for x in settings if x.kind == k] for signal, k in SETTING_SIGNALS.items()},
            **dict.fromkeys(("pv_kw", "pv_kvar", "pv_available_kw"), pv),
            **dict.fromkeys(("station_kw", SCHEDULES["station_kw"]), stations),
            **dict.fromkeys(("service_kw", SCHEDULES["service_kw"]), services),
            **dict.fromkeys(("storage_kw", "storage_kwh"), world.storage.names),
        }
        """By signal, with or without a meter."""
        table = scenario.meters
        self.metered: dict[str, Bools] = {x: np.ones(len(names), bool) for x, names in self.names.items()}
        self.metered["voltage_pu"] = matching(network.terminal_names, table.nodes, "meters.nodes")
        self.metered["current_a"] = matching(network.conductor_names, table.lines, "meters.lines")
        self.metered["load_levels"] &= table.loads
        homes = [x.table.name for x in world.homes]
        at_sites = matching([*stations, *services, *homes], table.stations, "meters.stations")
        self.metered["station_kw"], self.metered["service_kw"], _ = np.split(
            at_sites, [len(stations), len(stations) + len(services)]
        )

        links = self.names | {
            "voltage_pu": [f"bus.{x.bus}" for x in world.feeder.terminals],
            "current_a": [branch.name for branch, *_ in network.conductors],
        }
        listed = [
            x
            for signal, names in links.items()
            for x, on in zip(names, self.metered[signal], strict=True)
            if on
        ]
        commanded = (*stations, *services, *homes, *world.units.kw, *world.units.kvar)
        commanded += (*(x.name for x in world.units.converters), *(x.name for x in world.feeder.loads))
        self.links = {name: k for k, name in enumerate(dict.fromkeys([SUBSTATION, *listed, *commanded]))}
        """Each has its place in an array over links."""
        self.link: dict[str, Ints] = {
            signal: np.array([self.links.get(x, 0) for x in names], np.intp)
            for signal, names in links.items()
        }
        """Of each of `names`."""
        self.site_link: Ints = np.concatenate([self.link["station_kw"], self.link["service_kw"]])

    @staticmethod
    def link_of(field: str, device: str) -> str:
        """The name of the link that carries a field of `Setpoints` to a device."""
        return f"load.{device}" if field == "shed_kw" and not device.startswith("load.") else device
