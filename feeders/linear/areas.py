"""The sensitivities of many quantities to many ports, area by area, without their matrix.

A few buses cut a feeder into areas. A port outside an area reaches it only through the voltages of the cut
buses on its border. So an area's rows are a small dense block for its own ports, and for all other ports a
product of two thin matrices. This is exact, on a meshed feeder too, where the areas are only larger.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from feeders.linear.model import LinearModel
from feeders.model.ports import Floats, Ints
from feeders.powerflow.network import factorise

_AREA_NODES = 2.5
"""Times the root of the feeder's nodes, which balances the work within the areas and on their borders."""


@dataclass(frozen=True, eq=False)
class Area:
    rows: Ints
    own: NDArray[Any]
    """Axes [row, cause within the area]."""
    per_border: NDArray[Any]
    """Axes [row, voltage on the border]."""
    border: Floats
    """Axes [voltage on the border, cause outside the area]."""


def by_area(model: LinearModel, weights: Any, sizes: Floats) -> Iterator[Area]:
    """The rises of the rows of `weights` (see `LinearModel.weights`) for each cause with a size.

    The causes are `sizes` of kW at each port, then of kvar.
    """
    causes = np.flatnonzero(sizes)
    matrix = model.system[0].tocsr()
    injections = (model.injections[:, causes] @ sparse.diags_array(sizes[causes])).tocsr()
    area = np.tile(_areas(model, weights), 2)
    cut = np.flatnonzero(area == 0)
    at_cut = model.adjoint(sparse.eye_array(len(area), format="csr")[cut])[:, causes] * sizes[causes]
    area_of_row, area_of_cause = _area_of(weights, area), _area_of(injections.T, area)
    for number in np.unique(area_of_row):
        rows = np.flatnonzero(area_of_row == number)
        inside = np.flatnonzero((area == number) & (area > 0))
        is_own = (area_of_cause == number) & (area_of_cause > 0)
        meters, equations = weights[rows], matrix[inside]
        on_border = np.isin(cut, np.append(meters.indices, equations.indices))
        per_border, border = meters[:, cut[on_border]].toarray(), at_cut[on_border]
        own = np.zeros((len(rows), 0))
        if len(inside):
            driven = sparse.hstack([injections[inside][:, is_own], -equations[:, cut[on_border]]])
            held = meters[:, inside] @ factorise(equations[:, inside].tocsc()).solve(driven.toarray())
            per_border = per_border + held[:, is_own.sum() :]
            own = held[:, : is_own.sum()] + per_border @ border[:, is_own]
        yield Area(rows, own, per_border, border[:, ~is_own])


def _areas(model: LinearModel, weights: Any) -> Ints:
    """Each node's area, or 0 at a cut. No equation, port or row of `weights` joins two areas."""
    network = model.network
    _, bus = np.unique([node.rpartition(".")[0] for node in network.feeder.nodes], return_inverse=True)
    of_unknown = sparse.csr_array((np.ones(2 * len(bus)), (np.arange(2 * len(bus)), np.tile(bus, 2))))
    joined = sparse.vstack([abs(weights), abs(model.injections.T)]) @ of_unknown
    links = (of_unknown.T @ abs(model.system[0]) @ of_unknown + joined.T @ joined).tocsr()
    order, parent = breadth_first_order(links, bus[network.feeder.sources[0].nodes[0]], directed=False)

    below, is_cut = np.bincount(bus), np.zeros(links.shape[0], bool)
    most = _AREA_NODES * np.sqrt(len(bus))
    for at in order[:0:-1]:
        is_cut[at] = below[at] >= most
        below[parent[at]] += 0 if is_cut[at] else below[at]
    under = np.ones(len(is_cut), np.intp)
    for at in order[1:]:
        under[at] = at + 2 if is_cut[at] else under[parent[at]]
    # A loop may join what lies under two cuts.
    count, part = connected_components(links[~is_cut][:, ~is_cut], directed=False)
    of_part, area = np.zeros(count, np.intp), np.zeros(len(is_cut), np.intp)
    np.maximum.at(of_part, part, under[~is_cut])
    area[~is_cut] = of_part[part]
    return np.asarray(area[bus])


def _area_of(weights: Any, area: Ints) -> Ints:
    """For each row; 0 if it touches cuts alone."""
    row, unknown = weights.nonzero()
    found = np.zeros(weights.shape[0], np.intp)
    np.maximum.at(found, row, area[unknown])
    return found
