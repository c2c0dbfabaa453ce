"""Power flow for many cases at once.

With H the incidence of ports on nodes, Z = H Y⁻¹ Hᵀ and w the no-load port voltages, it iterates
u ← w − Z i(u), where i follows each port's load model. Arrays inside are real and have axes
[real or imaginary part, port, case], which keeps every operation on contiguous memory.
"""

from dataclasses import dataclass

import numpy as np

from feeders.droop import DroopLaw
from feeders.network import Network, Positions, Readings
from feeders.ports import Bools, Complexes, Floats

DENSE_UP_TO_PORTS = 350
"""Beyond this, sparse factors of Y are quicker than a dense Z."""
_BLOCK_VALUES = 12_000  # ports × cases in one block, so that its arrays stay in the processor's cache
_PLAIN_ITERATIONS = 200
_DROOP_ITERATIONS = 2000


@dataclass(frozen=True)
class Flow(Readings):
    """Readings for each case. Those of a case that did not converge are NaN."""

    converged: Bools
    droop_kvar: Floats
    """Axes [case, droop port]."""


def solve_batch(
    network: Network,
    positions: Positions,
    demand_kva: Complexes,
    droop: DroopLaw | None = None,
    tolerance_pu: float = 1e-8,
) -> Flow:
    """Solve each row of `demand_kva` (nominal powers; axes [case, port]) at fixed settings."""
    grid, cases = _reduced(network, positions), len(demand_kva)
    voltage, current = (
        np.empty((len(network.terminal_names), cases)),
        np.empty((len(network.conductors), cases)),
    )
    flow = Flow(
        voltage.T, current.T, np.empty(cases), np.empty(cases, dtype=bool),
        np.empty((cases, len(droop.ports) if droop else 0)),
    )  # fmt: skip
    damping = droop.damping(network, positions) if droop else None
    width = max(16, _BLOCK_VALUES // max(len(network.ports), 1))
    for start in range(0, cases, width):
        block = slice(start, start + width)
        law = droop.for_cases(block) if droop else None
        currents, flow.converged[block], flow.droop_kvar[block] = _iterate(
            grid, demand_kva[block], law, damping, tolerance_pu
        )
        flow.substation_kw[block] = grid.read(currents, voltage[:, block], current[:, block])
    return flow


def solve_volts(network: Network, positions: Positions, demand_kva: Complexes) -> Complexes:
    """Node voltages, with axes [case, node], for a few cases; NaN where one does not converge."""
    grid = _reduced(network, positions)
    return grid.node_volts(_iterate(grid, demand_kva, None, None, 1e-9)[0]).T


class _SparseGrid:
    """The network as the ports see it, with the ports sorted so that each load model is a slice."""

    def __init__(self, network: Network, positions: Positions) -> None:
        self.network, self.positions = network, positions
        self.factors = network.factors(positions)
        groups = network.ports.by_model
        self.order = np.concatenate([np.empty(0, np.intp), *groups.values()])
        ends = np.cumsum([len(rows) for rows in groups.values()])
        self.models = [
            (model, slice(end - len(rows), end))
            for (model, rows), end in zip(groups.items(), ends, strict=True)
        ]
        self.incidence = network.incidence[self.order]
        self.spread = network.spread[:, self.order]
        self.anchors = network.anchors[self.order, None] if network.anchors.any() else None
        self.no_load = self.factors.solve(network.norton_a)[:, None]
        self.open_circuit = _split(self.incidence @ self.no_load)

    def node_volts(self, currents: Floats) -> Complexes:
        drawn = self.spread @ (currents[0] + 1j * currents[1])
        return np.asarray(self.no_load - self.factors.solve(np.asfortranarray(drawn)))

    def port_voltages(self, currents: Floats) -> Floats:
        return _split(self.incidence @ self.node_volts(currents))

    def read(self, currents: Floats, voltage_pu: Floats, current_a: Floats) -> Floats:
        """Fills the two arrays, whose axes are [row, case], and returns the substation's kW."""
        readings = self.network.measure(self.node_volts(currents).T, self.positions)
        voltage_pu[:], current_a[:] = readings.voltage_pu.T, readings.current_a.T
        return readings.substation_kw


class _DenseGrid(_SparseGrid):
    def __init__(self, network: Network, positions: Positions) -> None:
        super().__init__(network, positions)
        response = -self.factors.solve(self.spread.toarray().astype(complex))
        self.impedance = _real_form(self.incidence @ response)
        self.meters = _real_form(network.phasors(response, positions))
        self.idle = _split(network.with_sources(network.phasors(self.no_load, positions)))

    def port_voltages(self, currents: Floats) -> Floats:
        voltages = (self.impedance @ currents.reshape(-1, currents.shape[2])).reshape(currents.shape)
        voltages += self.open_circuit
        return voltages

    def read(self, currents: Floats, voltage_pu: Floats, current_a: Floats) -> Floats:
        network, cases = self.network, currents.shape[2]
        parts = (self.meters @ currents.reshape(-1, cases)).reshape(2, -1, cases)
        parts += self.idle
        power = (parts[:, network.source_v_rows] * parts[:, network.source_a_rows]).sum(axis=(0, 1)) / 1000
        parts *= parts
        squares = np.add(parts[0], parts[1], out=parts[0])
        np.sqrt(squares[network.voltage_rows], out=voltage_pu)
        np.sqrt(squares[network.current_rows], out=current_a)
        return np.asarray(power)


def _reduced(network: Network, positions: Positions) -> _SparseGrid:
    dense = 0 < len(network.ports) <= DENSE_UP_TO_PORTS and network.size <= 10 * DENSE_UP_TO_PORTS
    kind = _DenseGrid if dense else _SparseGrid
    grid: _SparseGrid = network.remember(kind.__name__, positions, lambda: kind(network, positions))
    return grid


def _iterate(
    grid: _SparseGrid,
    demand_kva: Complexes,
    droop: DroopLaw | None,
    damping: Floats | None,
    tolerance_pu: float,
) -> tuple[Floats, Bools, Floats]:
    """Port currents at the fixed point, whether each case reached it, and the droop's vars."""
    cases = len(demand_kva)
    demand = _split(demand_kva.T[grid.order])
    voltages = np.repeat(grid.open_circuit, cases, axis=2)
    kvar = np.zeros((cases, 0))
    if droop is not None:
        rows = np.argsort(grid.order)[droop.ports]
        kvar = np.minimum(np.maximum(droop.base_kvar, -droop.limit_kvar), droop.limit_kvar) + np.zeros(
            (cases, 1)
        )
    with np.errstate(all="ignore"):  # a case that diverges is flagged, not fatal
        for _ in range(_DROOP_ITERATIONS if droop else _PLAIN_ITERATIONS):
            if droop is not None:
                demand[1, rows] = -kvar.T
            currents = _currents(grid, demand, voltages)
            previous, voltages = voltages, grid.port_voltages(currents)
            previous -= voltages
            change = np.abs(previous, out=previous).max(axis=(0, 1), initial=0.0)
            if droop is not None and damping is not None:
                gap = droop.kvar(np.hypot(voltages[0, rows], voltages[1, rows]).T) - kvar
                change = np.maximum(change, np.abs(gap / droop.span_kvar).max(axis=1) / 100)
                kvar += damping * gap
            if not (change > tolerance_pu).any():
                break
    converged = change <= tolerance_pu
    currents[:, :, ~converged] = np.nan
    return currents, converged, kvar


def _currents(grid: _SparseGrid, demand: Floats, voltages: Floats) -> Floats:
    """i = (g − jb) u, where g and b are the powers drawn over |u|²."""
    real, imaginary = voltages
    squared = real * real
    squared += imaginary * imaginary
    g, b = np.empty_like(squared), np.empty_like(squared)
    for model, rows in grid.models:
        active, reactive = model.admittance(squared[rows])
        np.multiply(demand[0, rows], active, out=g[rows])
        np.multiply(demand[1, rows], reactive, out=b[rows])
    if grid.anchors is not None:
        g -= grid.anchors.real
        b += grid.anchors.imag
    currents = g * voltages
    currents[0] += np.multiply(b, imaginary, out=squared)
    currents[1] -= np.multiply(b, real, out=squared)
    return currents


def _split(values: Complexes) -> Floats:
    return np.stack([values.real, values.imag])


def _real_form(matrix: Complexes) -> Floats:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
