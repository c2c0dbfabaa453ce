"""One factorisation of Y that serves every combination of settings, laid out for the compiled flow.

Nodes are eliminated in three groups:

1. Outer nodes, on dead ends and series lines with nothing connected. The iteration never visits them.
2. The core, where ports, sources and junctions are.
3. The nodes of the taps, capacitors and switches. A setting changes only their block of Y, and so only
   their Schur complement, which is small enough for each case to factorise its own.
"""

import heapq
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import sparse
from scipy.sparse.linalg import splu

from feeders.errors import JobError
from feeders.model.ports import GROUND, Bools, Complexes, Floats, Ints, LoadModel
from feeders.powerflow.network import Network

DEGREE = 13
FITTED_PU = (0.8, 1.15)
"""Here a polynomial in v² of that degree stands for a load's powers of v, which do not vectorise."""
_FIT_ERROR = 1e-9
_TYPICAL_LEVEL = 0.7
_MOST_SHUNTED = 0.4  # pu of drop; loads that take more would slow the cases in which they are off


class Rows(NamedTuple):
    """A sparse matrix by rows."""

    starts: Any
    columns: Any
    values: Complexes


class Triangles(NamedTuple):
    lower: Rows
    """Without the outer nodes, where no current enters."""
    upper: Rows
    """Each row divided by its pivot."""
    inverse_pivots: Complexes
    core: int
    tail: int
    """The first node of the second group, and of the third."""
    size: int
    """Also the index of ground."""


class Tail(NamedTuple):
    """The settings' block. An entry is one element of one setting's primitive admittance."""

    fixed: Complexes
    """The Schur complement without the settings' branches."""
    filled: Bools
    """Where its factors are not zero."""
    entries: Ints
    """Setting, row, column, meter row or −1, and index in `values` at position 0; axes [entry, 5]."""
    values: Complexes


class PortTable(NamedTuple):
    plus: Any
    minus: Any
    per_volt: Floats
    anchors: Complexes
    """The power at 1 pu of the admittance that Y holds for the port."""
    model: Ints
    models: Floats
    """The fields of each `LoadModel`; see `_model_row`."""
    bands: Floats
    """For each model, the range of v² where the quick form holds, and 1 if that is constant power."""
    polynomials: Floats
    """In v² − 1, highest power first; axes [model, power, active or reactive]."""


class Factors:
    def __init__(self, network: Network, watched: Ints) -> None:
        feeder, size, ports = network.feeder, network.size, network.ports
        matrix = network.admittance(network.initial_positions)
        sources = np.concatenate([source.nodes for source in feeder.sources])
        group = np.zeros(size + 1, dtype=np.intp)
        group[np.concatenate([ports.plus, ports.minus, sources, watched])] = 1
        for setting in feeder.settings:
            group[setting.branch.nodes] = 2
        buses = np.unique([node.rpartition(".")[0] for node in feeder.nodes], return_inverse=True)[1]
        order, core = _elimination_order(matrix, buses, group[:size])
        self.place: Ints = np.append(np.argsort(order), size)
        """Each node's row in the factors. The last is ground's."""
        tail = size - int((group[:size] == 2).sum())
        across, spread = network.incidence[:, order], network.spread[order]
        for shunts in (_typical_admittances(network), np.zeros(len(ports))):
            ordered = (matrix[order][:, order] + spread @ sparse.diags_array(shunts) @ across).tocsc()
            lu = _factorise_in_order(ordered)
            start = across @ lu.solve(network.norton_a[order])
            drop_pu = across @ lu.solve(spread @ (shunts * np.exp(1j * np.angle(start))))
            if np.abs(drop_pu).max(initial=0) < _MOST_SHUNTED:
                break
        lower, upper, pivots = lu.L, lu.U, lu.U.diagonal()
        inner = sparse.diags_array(((core <= np.arange(size)) & (np.arange(size) < tail)).astype(float))
        self.triangles = Triangles(
            _rows(sparse.tril(lower, -1) @ inner),
            _rows(sparse.diags_array(1 / pivots) @ sparse.triu(upper, 1)),
            1 / pivots,
            core,
            tail,
            size,
        )
        schur = (ordered[tail:, tail:] - lower[tail:, :tail] @ upper[:tail, tail:]).toarray()
        self.tail = _tail(network, self.place, tail, schur)
        still = np.ones(network.meters.shape[0])
        for index, first in network.moving_rows:
            still[first : first + feeder.settings[index].branch.phases] = 0
        self.meters = _rows(sparse.diags_array(still) @ network.meters[:, order])
        self.sources = self.place[sources]
        self.ports = _port_table(network, self.place, network.anchors + shunts)
        self.start: Complexes = start
        """The port voltages that a case with no last solution starts from."""


def _typical_admittances(network: Network) -> Complexes:
    """The part of each load that acts as an impedance, at a middle level. Inside Y it saves iterations.

    Under P ∝ vᵏ a small change of voltage du changes the current by k/2 · y du, and by a term in the
    conjugate of du that no admittance can stand for. So a constant power is best left out.
    """
    nominal, shunts = network.nominal_kva, np.zeros(len(network.ports), complex)
    for model, rows in network.ports.by_model.items():
        active, reactive = (
            np.clip(x.impedance + x.current / 2 + x.power * x.exponent / 2, 0, 2)
            for x in (model.active, model.reactive)
        )
        shunts[rows] = active * nominal[rows].real.clip(0) - 1j * reactive * nominal[rows].imag.clip(0)
    return np.where(network.anchors == 0, _TYPICAL_LEVEL * shunts, 0)


def _factorise_in_order(matrix: Any) -> Any:
    with suppress(RuntimeError):
        lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        if (lu.perm_r == np.arange(matrix.shape[0])).all() and (lu.perm_c == lu.perm_r).all():
            return lu
    raise JobError("The feeder's admittance matrix is singular: some nodes have no reference.")


def _elimination_order(matrix: Any, buses: Ints, group: Ints) -> tuple[Ints, int]:
    """Minimum degree on the graph of buses, group by group; also the number of outer nodes."""
    count, links = int(buses.max()) + 1, matrix.tocoo()
    near: list[set[int]] = [set() for _ in range(count)]
    for pair in np.unique(buses[links.row] * count + buses[links.col]).tolist():
        a, b = divmod(pair, count)
        if a != b:
            near[a].add(b)
            near[b].add(a)
    needed = np.zeros(count, dtype=np.intp)
    np.maximum.at(needed, buses, group)
    groups = needed.tolist()

    def priority(bus: int) -> tuple[int, int]:
        # To take out a junction ahead of its branches would join each of them to all the others.
        return max(groups[bus], int(len(near[bus]) > 2)), len(near[bus])

    queue = [(priority(bus), bus) for bus in range(count)]
    heapq.heapify(queue)
    turn, taken, outer = [-1] * count, 0, count
    while queue:
        key, bus = heapq.heappop(queue)
        if turn[bus] >= 0 or key != priority(bus):
            continue
        outer = min(outer, taken) if key[0] else outer
        turn[bus], taken = taken, taken + 1
        for other in near[bus]:
            near[other] |= near[bus]
            near[other] -= {bus, other}
            heapq.heappush(queue, (priority(other), other))
    turns = np.array(turn)[buses]
    return np.lexsort((turns, group == 2)), int((turns < outer).sum())


def _rows(matrix: Any) -> Rows:
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    # Unsigned, so that compiled code need not look for indices that count from the end.
    return Rows(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(complex)
    )


def _tail(network: Network, place: Ints, first: int, schur: Complexes) -> Tail:
    filled, meters = schur != 0, dict(network.moving_rows)
    entries: list[tuple[int, ...]] = []
    values: list[complex] = []
    for index, setting in enumerate(network.feeder.settings):
        nodes = setting.branch.nodes
        live = (nodes != GROUND) & network.feeder.live[nodes]
        for i, j in np.argwhere(setting.admittances.any(axis=0) & live):
            row, column = place[nodes[i]] - first if live[i] else -1, place[nodes[j]] - first
            meter = meters[index] + i if index in meters and i < setting.branch.phases else -1
            entries.append((index, row, column, meter, len(values) - setting.lowest))
            values += setting.admittances[:, i, j].tolist()
            if live[i]:
                schur[row, column] -= setting.admittances[setting.initial - setting.lowest, i, j]
                filled[row, column] = True
    filled |= np.eye(len(filled), dtype=bool)
    for k in range(len(filled)):
        filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
    table = np.array(entries, dtype=np.intp).reshape(-1, 5)
    return Tail(np.ascontiguousarray(schur), np.ascontiguousarray(filled), table, np.array(values, complex))


def _port_table(network: Network, place: Ints, inside_y: Complexes) -> PortTable:
    ports = network.ports
    model, count = np.zeros(len(ports), dtype=np.intp), len(ports.by_model)
    rows, bands, polynomials = np.zeros((count, 21)), np.zeros((count, 3)), np.zeros((count, DEGREE + 1, 2))
    for index, (kind, members) in enumerate(ports.by_model.items()):
        model[members], rows[index] = index, _model_row(kind)
        low, high = kind.plain_band_pu
        if not kind.is_constant_power:
            low, high, polynomials[index] = _fit(kind, max(low, FITTED_PU[0]), min(high, FITTED_PU[1]))
        bands[index] = low**2, high**2, kind.is_constant_power
    plus, minus = (place[nodes].astype(np.uint32) for nodes in (ports.plus, ports.minus))
    return PortTable(plus, minus, 1 / ports.base_v, inside_y.conj(), model, rows, bands, polynomials)


def _model_row(model: LoadModel) -> list[float]:
    responses = model.active, model.reactive, model.active_outside, model.reactive_outside
    terms = [term for x in responses for term in (x.impedance, x.current, x.power, x.exponent)]
    return [*terms, model.v_low_pu, model.v_min_pu, model.v_max_pu, model.dropout_pu, model.holds_edge]


def _fit(model: LoadModel, low: float, high: float) -> tuple[float, float, Floats]:
    """The band and the coefficients. The band is empty if the polynomials are not true to the model."""
    coefficients, domain = np.zeros((DEGREE + 1, 2)), np.array(FITTED_PU) ** 2 - 1
    probes = np.linspace(domain[0], domain[1], 101)
    for part in range(2):
        series = Chebyshev.fit(probes, model.inside(probes + 1)[part], DEGREE)
        found = series.convert(kind=Polynomial).coef
        coefficients[DEGREE + 1 - len(found) :, part] = found[::-1]
        if (
            np.abs(np.polyval(coefficients[:, part], probes) - model.inside(probes + 1)[part]).max()
            > _FIT_ERROR
        ):
            high = low
    return low, high, coefficients
