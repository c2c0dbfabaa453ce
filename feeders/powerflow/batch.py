"""Power flow for many cases at once: u ← w − Z i(u), where i follows each port's load model.

On a small feeder a quick pass comes first, in single precision and with every load taken to stay inside
its model's band. Each case that it leaves in doubt is solved again in double precision, in full.
A large feeder goes to the compiled `BatchFlow`, unless the job is too short to repay loading Numba.
"""

from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.network import Network, Positions, Readings
from feeders.powerflow.reduced import (
    DROOP_ITERATIONS,
    PLAIN_ITERATIONS,
    TOLERANCE_PU,
    DenseGrid,
    Parts,
    SparseGrid,
    is_large,
    reduce,
)

_BLOCK_VALUES = 36_000  # ports × cases in one block, so that its arrays stay in the processor's cache
_QUICK_ITERATIONS = 40
_COMPILED_FROM = 1_000_000  # nodes × cases, which take SciPy about as long as Numba takes to load
COMPILED_FROM_NODES = 2000  # with few ports too, since a dense matrix for so many meters is slower
_COMPILED_AT_ONCE = 64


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
    tolerance_pu: float = TOLERANCE_PU,
    long_job: bool = False,
) -> Flow:
    """Solve each row of `demand_kva` (nominal powers; axes [case, port]) at fixed settings.

    `long_job` says that many such calls will follow, so that compiled code pays even for a few cases.
    """
    cases = len(demand_kva)
    large = is_large(network) or network.size > COMPILED_FROM_NODES
    if large and (long_job or cases * network.size >= _COMPILED_FROM):
        return _solve_compiled(network, positions, demand_kva, droop, tolerance_pu)
    grid = reduce(network, positions, cases)
    voltage = np.empty((len(network.terminal_names), cases))
    current = np.empty((len(network.conductors), cases))
    kvar = np.empty((len(droop.ports) if droop else 0, cases))
    flow = Flow(voltage.T, current.T, np.empty(cases), np.zeros(cases, dtype=bool), kvar.T)

    def solve(block: slice | Ints, quick: bool) -> None:
        law = droop.for_cases(block) if droop else None
        currents, flow.converged[block], kvar[:, block] = _iterate(
            grid, demand_kva[block], law, tolerance_pu, quick
        )
        voltage_pu, current_a = voltage[:, block], current[:, block]
        flow.substation_kw[block] = grid.read(currents, voltage_pu, current_a)
        if not isinstance(block, slice):  # those were copies
            voltage[:, block], current[:, block] = voltage_pu, current_a

    quick = isinstance(grid, DenseGrid) and grid.anchors is None and tolerance_pu >= TOLERANCE_PU
    # A steep curve magnifies the rounding of single precision.
    quick = quick and (droop is None or droop.damping(network, positions).min(initial=1) > 0.3)
    width = max(16, _BLOCK_VALUES // max(len(network.ports), 1) // 16 * 16)
    for start in range(0, cases, width):
        solve(slice(start, start + width), quick)
    if quick:
        doubtful = np.flatnonzero(~flow.converged)
        for start in range(0, len(doubtful), width):
            solve(doubtful[start : start + width], quick=False)
    return flow


def solve_volts(network: Network, positions: Positions, demand_kva: Complexes) -> Complexes:
    """Node voltages, with axes [case, node], for a few cases; NaN where one does not converge."""
    grid = reduce(network, positions, len(demand_kva))
    return grid.node_volts(_iterate(grid, demand_kva, None, 1e-9, quick=False)[0]).T


def _solve_compiled(
    network: Network, positions: Positions, demand_kva: Complexes, droop: DroopLaw | None, tolerance_pu: float
) -> Flow:
    from feeders.powerflow.batch_flow import BatchFlow

    cases = len(demand_kva)
    voltage, current, kvar = (
        np.empty((cases, len(columns)))
        for columns in (network.terminal_names, network.conductors, droop.ports if droop else ())
    )
    flow, batch = Flow(voltage, current, np.empty(cases), np.empty(cases, dtype=bool), kvar), None
    for start in range(0, cases, _COMPILED_AT_ONCE):
        block = slice(start, min(start + _COMPILED_AT_ONCE, cases))
        if batch is None or batch.cases != block.stop - start:
            batch = BatchFlow(network, block.stop - start, tolerance_pu=tolerance_pu)
        batch.forget()
        flow.converged[block] = batch.solve(demand_kva[block], positions, droop and droop.for_cases(block))
        batch.readings(out=Readings(voltage[block], current[block], flow.substation_kw[block]))
        kvar[block] = batch.droop_kvar
    return flow


def _iterate(
    grid: SparseGrid, demand_kva: Complexes, droop: DroopLaw | None, tolerance_pu: float, quick: bool
) -> tuple[Parts, Bools, Parts]:
    """Port currents at the fixed point, whether each case reached it, and the droop's vars."""
    loads = _Loads(grid, demand_kva, quick)
    inverters = _Inverters(grid, droop, loads.demand) if droop is not None and len(droop.ports) else None
    open_circuit = np.repeat(grid.open_circuit.astype(loads.demand.dtype), len(demand_kva), axis=2)
    drop = (
        grid.guess(loads.demand[0]) if quick and isinstance(grid, DenseGrid) else np.zeros_like(open_circuit)
    )
    voltages, previous = open_circuit - drop, np.empty_like(drop)
    rounds = _QUICK_ITERATIONS if quick else DROOP_ITERATIONS if inverters else PLAIN_ITERATIONS
    witness = 0
    with np.errstate(all="ignore"):  # a case that diverges is flagged, not fatal
        for left in reversed(range(rounds)):
            squared = loads.square(voltages)
            if inverters:
                inverters.follow(squared)
            currents = loads.currents(voltages)
            previous, drop = drop, previous
            grid.drop(currents, drop)
            # While the value that moved most at the last look still moves, nothing else need be looked at.
            if not (left and drop.size and abs(drop.item(witness) - previous.item(witness)) > tolerance_pu):
                moved = np.abs(np.subtract(drop, previous, out=previous), out=previous)
                change = moved.max(axis=(0, 1), initial=0.0)
                if inverters:
                    change = np.maximum(change, inverters.unsettled_pu())
                moving = change > tolerance_pu
                if not moving.any():
                    break
                case = int(np.where(moving, change, 0).argmax())
                witness = int(moved[:, :, case].argmax()) * len(change) + case
            np.subtract(open_circuit, drop, out=voltages)
        converged = (change <= tolerance_pu) & (loads.inside_bands() if quick else True)
    kvar = inverters.kvar if inverters else np.empty((0, len(demand_kva)))
    if not converged.all():
        currents[:, :, ~converged] = kvar[:, ~converged] = np.nan
    return currents, converged, kvar


class _Loads:
    """The currents that one block of cases draws: i = (g − jb) u, where g and b are the powers over |u|²."""

    def __init__(self, grid: SparseGrid, demand_kva: Complexes, quick: bool) -> None:
        self._grid, self._quick = grid, quick
        pairs = np.ascontiguousarray(demand_kva, dtype=complex).view(float).reshape(len(demand_kva), -1, 2)
        self.demand: Parts = pairs.T.astype(np.float32 if quick else float, order="C").take(
            grid.order, axis=1
        )
        self._admittance, self._currents, self._spare = (np.empty_like(self.demand) for _ in range(3))
        self._squared = np.empty_like(self.demand[0])

    def square(self, voltages: Parts) -> Parts:
        np.square(voltages, out=self._spare)
        return np.add(self._spare[0], self._spare[1], out=self._squared)

    def currents(self, voltages: Parts) -> Parts:
        """At the voltages last given to `square`."""
        admittance, currents, spare = self._admittance, self._currents, self._spare
        for model, rows in self._grid.models:
            demand, squared, out = self.demand[:, rows], self._squared[rows], admittance[:, rows]
            if self._quick and model.is_constant_power:
                np.divide(demand, squared, out=out)
            else:
                active, reactive = model.inside(squared) if self._quick else model.admittance(squared)
                np.multiply(demand[0], active, out=out[0])
                np.multiply(demand[1], reactive, out=out[1])
        if self._grid.anchors is not None:
            admittance -= self._grid.anchors
        np.multiply(admittance[0], voltages, out=currents)
        np.multiply(admittance[1], voltages, out=spare)
        currents[0] += spare[1]
        currents[1] -= spare[0]
        return currents

    def inside_bands(self) -> Bools:
        inside = np.ones(self._squared.shape[1], dtype=bool)
        for model, rows in self._grid.models:
            squared, (low, high) = self._squared[rows], model.plain_band_pu
            if not low**2 < squared.min() <= squared.max() < high**2:
                inside &= (low**2 < squared.min(axis=0)) & (squared.max(axis=0) < high**2)
        return inside


class _Inverters:
    """Moves the vars of the droop ports toward their curves, inside the power flow's own iteration."""

    def __init__(self, grid: SparseGrid, droop: DroopLaw, demand: Parts) -> None:
        self._rows, self._reactive = grid.row_of_port[droop.ports], demand[1]
        self._law = droop.in_precision(demand.dtype)
        self._damping = droop.damping(grid.network, grid.positions).astype(demand.dtype)[:, None]
        self._reach_pu = droop.reach_pu(grid.network, grid.positions)[:, None]
        self.kvar: Parts = np.empty((len(droop.ports), demand.shape[2]), dtype=demand.dtype)
        self.kvar.T[:] = np.minimum(np.maximum(droop.base_kvar, -droop.limit_kvar), droop.limit_kvar)
        self._gap: Parts | None = None

    def follow(self, squared: Parts) -> None:
        if self._gap is None:  # the first voltages are only a guess
            self._gap = np.full_like(self.kvar, np.inf)
        else:
            self._gap = self._law.kvar(np.sqrt(squared[self._rows]).T).T - self.kvar
            self.kvar += self._damping * self._gap
        self._reactive[self._rows] = -self.kvar

    def unsettled_pu(self) -> Floats:
        """For each case, about how far the rest of the way to the curves would move a voltage."""
        assert self._gap is not None
        return np.asarray((np.abs(self._gap) * self._reach_pu).max(axis=0) / 3)
