"""The feeder's own loads, as a controller may shed them: each keeps its power factor."""

import numpy as np

from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Network


class Shedding:
    def __init__(self, network: Network) -> None:
        self._network, loads = network, network.feeder.loads
        self.names = {load.name.partition(".")[2]: index for index, load in enumerate(loads)}
        self._counts = np.array([len(load.ports) for load in loads], dtype=np.intp)
        self._first = np.cumsum(self._counts) - self._counts

    def demand_kw(self, demand_kva: Complexes) -> Floats:
        """From axes [..., port] to [..., load]."""
        return np.maximum(demand_kva.real[..., self._first] * self._counts, 0)

    def shed(self, demand_kva: Complexes, shed_kw: Floats) -> None:
        """In place, and no more than each load asks for."""
        kept = 1 - np.minimum(shed_kw / np.maximum(self.demand_kw(demand_kva), 1e-12), 1)
        demand_kva[..., self._network.load_ports] *= kept[..., self._network.load_of_port]

    def changes_kva(self) -> Complexes:
        """Port powers for one kW shed; axes [load, port]."""
        network = self._network
        changes, nominal = np.zeros((len(self._first), len(network.ports)), complex), network.nominal_kva
        for row, first, count in zip(changes, self._first, self._counts, strict=True):
            if nominal[first].real > 0:
                row[first : first + count] = -nominal[first] / nominal[first].real / count
        return changes
