"""The network as its ports see it: port voltages and meter readings from port currents.

With H the incidence of ports on nodes, the port voltages are w − Z i, where Z = H Y⁻¹ Hᵀ and w holds
them at no load. Arrays are real, with axes [real or imaginary part, port, case], which keeps every
operation on contiguous memory. Ports are sorted so that each load model is a slice.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Network, Positions

TOLERANCE_PU = 1e-7
"""The default, and the least that single precision is tried for."""
PLAIN_ITERATIONS = 200
DROOP_ITERATIONS = 2000

DENSE_UP_TO_PORTS = 350
"""Beyond this, a dense Z for each combination of settings costs more to make than it saves."""

Parts = NDArray[np.floating[Any]]
"""In single or double precision; what is made from one keeps its precision."""


class SparseGrid:
    def __init__(self, network: Network, positions: Positions) -> None:
        self.network, self.positions = network, positions
        self.factors = network.factors(positions)
        groups = network.ports.by_model
        self.order = np.concatenate([np.empty(0, np.intp), *groups.values()])
        self.row_of_port = np.argsort(self.order)
        ends = np.cumsum([len(rows) for rows in groups.values()])
        self.models = [
            (model, slice(end - len(rows), end))
            for (model, rows), end in zip(groups.items(), ends, strict=True)
        ]
        self.incidence = network.incidence[self.order]
        self.spread = network.spread[:, self.order]
        self.anchors = split(network.anchors[self.order, None].conj()) if network.anchors.any() else None
        self.no_load = self.factors.solve(network.norton_a)[:, None]
        self.open_circuit = split(self.incidence @ self.no_load)

    def node_volts(self, currents: Parts) -> Complexes:
        return np.asarray(self.no_load - self._node_drop(currents))

    def drop(self, currents: Parts, out: Parts) -> None:
        """Writes Z i."""
        drop = self.incidence @ self._node_drop(currents)
        out[0], out[1] = drop.real, drop.imag

    def read(self, currents: Parts, voltage_pu: Floats, current_a: Floats) -> Parts:
        """Fills the two arrays, whose axes are [row, case], and returns the substation's kW."""
        readings = self.network.measure(self.node_volts(currents).T, self.positions)
        voltage_pu[:], current_a[:] = readings.voltage_pu.T, readings.current_a.T
        return readings.substation_kw

    def _node_drop(self, currents: Parts) -> Complexes:
        return np.asarray(
            self.factors.solve(np.asfortranarray(self.spread @ (currents[0] + 1j * currents[1])))
        )


class DenseGrid(SparseGrid):
    def __init__(self, network: Network, positions: Positions) -> None:
        super().__init__(network, positions)
        response = self.factors.solve(self.spread.toarray().astype(complex))
        idle = network.with_sources(network.phasors(self.no_load, positions))
        impedance = self.incidence @ response
        self._impedance = _both_precisions(_real_form(impedance))
        self._weights, self._trend = self._fit_trend(impedance)
        self._meters = _both_precisions(_real_form(network.phasors(-response, positions)))
        self._idle = _both_precisions(split(idle))

    def guess(self, active_kw: Parts) -> Parts:
        """Z i if each case were the feeder's own loads, scaled to its total; `active_kw` is [port, case]."""
        level = np.minimum(np.maximum(self._weights @ active_kw, 0), 1.2)
        return np.asarray(self._trend @ np.stack([level, level * level]))

    def drop(self, currents: Parts, out: Parts) -> None:
        cases = currents.shape[2]
        np.dot(self._impedance[currents.itemsize], currents.reshape(-1, cases), out=out.reshape(-1, cases))

    def read(self, currents: Parts, voltage_pu: Floats, current_a: Floats) -> Parts:
        network, cases = self.network, currents.shape[2]
        parts = (self._meters[currents.itemsize] @ currents.reshape(-1, cases)).reshape(2, -1, cases)
        parts += self._idle[currents.itemsize]
        power = (parts[:, network.source_v_rows] * parts[:, network.source_a_rows]).sum(axis=(0, 1)) / 1000
        parts *= parts
        sizes = np.sqrt(np.add(parts[0], parts[1], out=parts[0]), out=parts[0])
        voltage_pu[:], current_a[:] = sizes[network.voltage_rows], sizes[network.current_rows]
        return np.asarray(power)

    def _fit_trend(self, impedance: Complexes) -> tuple[Parts, Parts]:
        """Weights that give a case's load level, and Z i as a parabola in that level."""
        nominal = self.network.nominal_kva[self.order]
        nominal, levels = np.where(nominal.real > 0, nominal, 0), np.array([0.5, 0.9])
        open_circuit, drop = (
            self.open_circuit[0] + 1j * self.open_circuit[1],
            np.zeros((len(nominal), 2), complex),
        )
        with np.errstate(all="ignore"):
            for _ in range(3):
                voltage = open_circuit - drop
                drop = (
                    impedance @ np.where(np.abs(voltage) > 0.5, nominal[:, None] * levels / voltage, 0).conj()
                )
        trend = split(drop @ np.linalg.inv([levels, levels**2]))
        # A port counts by the voltage that it takes from the loads.
        weights = np.abs(impedance).T @ nominal.real
        return (weights / (weights @ nominal.real or 1)).astype(np.float32), _both_precisions(trend)[4]


def is_large(network: Network) -> bool:
    return len(network.ports) > DENSE_UP_TO_PORTS or network.size > 10 * DENSE_UP_TO_PORTS


def reduce(network: Network, positions: Positions, cases: int) -> SparseGrid:
    """The grid that is quicker for so many cases, its making included."""
    dense = not is_large(network) and 0 < len(network.ports) <= 8 * cases
    kind = DenseGrid if dense else SparseGrid
    grid: SparseGrid = network.remember(kind.__name__, positions, lambda: kind(network, positions))
    return grid


def split(values: Complexes) -> Floats:
    return np.stack([values.real, values.imag])


def _real_form(matrix: Complexes) -> Floats:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _both_precisions(values: Floats) -> dict[int, Parts]:
    """By bytes per number. Rounding dust is dropped, since subnormal products are very slow."""
    return {8: values, 4: np.where(np.abs(values) < 1e-20, 0, values).astype(np.float32)}
