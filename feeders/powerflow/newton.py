"""Newton-Raphson on the nodal current balance, and the Jacobian that it shares with the linear model."""

from typing import Any

import numpy as np
from scipy import sparse

from feeders.model.ports import Complexes
from feeders.powerflow.network import Network, Positions, factorise

_ROUNDING_PU = 1e-6


class Jacobian:
    """The factorised derivative of Y·V + (currents drawn at the ports) with respect to V.

    The currents depend on the conjugate of V too, so the system is real and twice the size.
    """

    def __init__(
        self, network: Network, positions: Positions, demand_kva: Complexes, volts: Complexes
    ) -> None:
        voltage = network.incidence @ volts
        size, step = np.maximum(np.abs(voltage), 1e-9), 1e-6
        admittance = port_admittance(network, demand_kva, size)
        above, below = (port_admittance(network, demand_kva, size * (1 + sign * step)) for sign in (1, -1))
        half_slope = (above - below) / (4 * step)  # |u|/2 · dy/d|u|
        direct = admittance + half_slope - network.anchors
        mirrored = half_slope * (voltage / size) ** 2

        plus, minus = direct + mirrored, direct - mirrored
        ports = np.arange(len(voltage))
        rows = np.concatenate([ports, ports, ports + len(ports), ports + len(ports)])
        columns = np.concatenate([ports, ports + len(ports), ports, ports + len(ports)])
        values = np.concatenate([plus.real, -minus.imag, plus.imag, minus.real])
        loads = sparse.csr_array((values, (rows, columns)), shape=(2 * len(ports),) * 2)
        grid = network.remember("real form", positions, lambda: real_form(network.admittance(positions)))
        across, spread = network.remember("real ports", (), lambda: _real_ports(network))
        self.matrix = (grid + spread @ loads @ across).tocsc()
        """On the real parts of the node volts, then the imaginary parts."""
        self.factors = factorise(self.matrix)

    def solve(self, amps: Complexes) -> Complexes:
        """The change of node volts for currents injected at the nodes; axes [node, ...]."""
        stacked = self.factors.solve(np.concatenate([amps.real, amps.imag]))
        return np.asarray(stacked[: len(amps)] + 1j * stacked[len(amps) :])


def port_admittance(network: Network, demand_kva: Complexes, voltage_pu: Any) -> Complexes:
    """y such that a port's current is y·u."""
    active, reactive = network.ports.admittance(voltage_pu)
    return np.asarray(demand_kva.real * active - 1j * demand_kva.imag * reactive)


def solve_newton(
    network: Network, positions: Positions, demand_kva: Complexes, tolerance_pu: float = 1e-8
) -> tuple[Complexes, int]:
    """Node voltages of one case from a no-load start, and the iterations taken; NaN if it fails."""
    admittance = network.admittance(positions)
    volts = network.factors(positions).solve(network.norton_a)
    last = np.inf
    for iteration in range(1, 31):
        voltage = network.incidence @ volts
        drawn = (port_admittance(network, demand_kva, np.abs(voltage)) - network.anchors) * voltage
        mismatch = network.norton_a - admittance @ volts - network.spread @ drawn
        if not np.isfinite(mismatch).all():
            break
        change = Jacobian(network, positions, demand_kva, volts).solve(mismatch)
        volts = volts + change
        size = np.abs(network.incidence @ change).max(initial=0.0)
        # Beside a jumper of almost no impedance, rounding in the mismatch keeps the steps from shrinking.
        if size < tolerance_pu or last / 2 < size < _ROUNDING_PU:
            return volts, iteration
        last = size
    return np.full(network.size, np.nan + 0j), iteration


def real_form(matrix: Any) -> Any:
    entries, size = matrix.tocoo(), matrix.shape[0]
    rows = np.concatenate([entries.row, entries.row, entries.row + size, entries.row + size])
    columns = np.tile(np.append(entries.col, entries.col + size), 2)
    values = np.concatenate([entries.data.real, -entries.data.imag, entries.data.imag, entries.data.real])
    return sparse.csr_array((values, (rows, columns)), shape=(2 * size, 2 * size))


def _real_ports(network: Network) -> tuple[Any, Any]:
    across = sparse.block_diag([network.incidence] * 2, format="csr")
    return across, (1000 * across.T).tocsr()
