"""cosim run ieee13-attack --set attack.0.kind=examples/attacker.py:Opportunist"""

import numpy as np

import cosim


class Opportunist(cosim.Attacker):
    """Waits until a voltage is low, then spends its whole budget on the poles that add the most power."""

    def __init__(self, node="675.1", below_pu=0.96):  # options come from the [[attack]] table
        self.node, self.below_pu = node, below_pu

    def step(self, view):
        if view.voltage_pu[self.node] >= self.below_pu:
            return None
        chosen = {
            name: np.argsort(station.charging_kw - station.room_kw)[: station.budget]
            for name, station in view.stations.items()
        }
        return cosim.Takeover(on=chosen)
