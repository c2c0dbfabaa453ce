"""The inverters of the PV systems and of the smart stations."""

from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow.network import Network
from scenarios.schema.scenario import Scenario


def inverter_of(station: str) -> str:
    """The network's name for the ports that carry a station's PV and vars."""
    return f"{station}/inverter"


@dataclass(frozen=True, eq=False)
class Inverters:
    """One entry for each phase of each. A station's also carries its poles and its battery."""

    ports: Ints
    terminals: Ints
    kva: Floats
    panel_kw: Floats
    var_limit_kvar: Floats
    members: dict[str, slice]
    """The entries of each PV system or station."""
    hosted: Bools
    """Whether it is a station's."""
    host_ports: Ints
    """For those that are, the station's port on the same phase."""

    def available_kw(self, sun: Floats | float) -> Floats:
        """Axes [..., entry] from irradiance in kW/m² with axes [...]."""
        return np.minimum(np.multiply.outer(sun, self.panel_kw), self.kva)

    def host_kw(self, demand_kva: Complexes) -> Floats:
        """What the poles and the battery draw behind each entry; from axes [..., port]."""
        return demand_kva.real[..., self.host_ports] * self.hosted

    def through_kw(self, demand_kva: Complexes) -> Floats:
        """What each entry takes from the grid."""
        return demand_kva.real[..., self.ports] + self.host_kw(demand_kva)

    def spare_kvar(self, through_kw: Floats) -> Floats:
        """The vars that the watts leave room for."""
        return np.minimum(self.var_limit_kvar, np.sqrt(np.maximum(self.kva**2 - through_kw**2, 0)))


def find_inverters(scenario: Scenario, network: Network) -> Inverters:
    units = [(x.name, x.name, x.kva, x.kva if x.kw is None else x.kw, x.var_share) for x in scenario.pv]
    units += [(x.name, inverter_of(x.name), x.kva, x.pv_kw, 1.0) for x in scenario.station if x.kva]
    number = {name: index for index, name in enumerate(network.terminal_names)}
    places, ratings, members = list[tuple[int, int, int]](), [], {}
    for name, device, kva, panel_kw, var_share in units:
        own, host, terminals = network.device_ports[device], network.device_ports[name], network.devices[name]
        members[name] = slice(len(places), len(places) + len(terminals))
        places += [(own.start + k, host.start + k, number[x.name]) for k, x in enumerate(terminals)]
        ratings += [np.array([kva, panel_kw, kva * var_share]) / len(terminals)] * len(terminals)
    ports, host_ports, measured = np.array(places, dtype=np.intp).reshape(-1, 3).T.copy()
    rating, panels, var_limit = np.reshape(ratings, (-1, 3)).T.copy()
    return Inverters(ports, measured, rating, panels, var_limit, members, ports != host_ports, host_ports)
