"""Three-phase LinDistFlow: squared voltages that are linear in the port powers, and flows without losses.

On a radial feeder, Uⱼ = Uᵢ − 2·(R̃·P + X̃·Q) along each line is the same as U = |w|² + 2·Re(w̄·ΔV), where w is
the no-load voltage and ΔV is what the currents conj(S/w) drop. That form needs no tree, so it also covers
delta connections, transformers and any state of the switches. Every port draws constant power.
"""

import numpy as np

from feeders.linear.model import LinearModel
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Network, Positions, Readings

NAME = "lindistflow"


class LinDistFlow(LinearModel):
    def __init__(self, network: Network, positions: Positions) -> None:
        super().__init__(network, positions, np.zeros(len(network.ports), complex), "fixed-point")
        self.name = NAME
        constant_power = 1 / np.maximum(np.abs(self._voltage), 1e-3) ** 2
        self._admittance = constant_power, constant_power

    def squared(self, change_pu: Floats) -> Floats:
        """The change of U, from that of the voltages in `Effects`."""
        return 2 * self.point.voltage_pu * change_pu

    def predict(self, demand_kva: Complexes) -> Readings:
        linear, idle = super().predict(demand_kva), self.point.voltage_pu
        squared = idle**2 + self.squared(linear.voltage_pu.T - idle)
        return Readings(np.sqrt(np.maximum(squared, 0)).T, linear.current_a, linear.substation_kw)
