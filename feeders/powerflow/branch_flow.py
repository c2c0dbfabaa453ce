"""A balanced radial feeder as one phase: the tree and the impedances of the branch flow (DistFlow) model."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from feeders.errors import InputError, some
from feeders.model.limits import Limits
from feeders.model.ports import Complexes, Floats, Ints
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.network import Network, Positions

BASE_KVA = 1000.0
_SEQUENCE = np.exp(-2j * np.pi * np.arange(3) / 3)


@dataclass(frozen=True, eq=False)
class BranchFlow:
    """In per unit of `BASE_KVA`, with an entry for each bus and the branch that feeds it."""

    buses: list[str]
    parent: Ints
    """−1 at the first bus, which the source's own impedance feeds."""
    source_pu: float
    impedance: Complexes
    ratio: Floats
    """Of an ideal transformer at the branch's head."""
    shunt: Complexes
    """The power drawn at 1 pu."""
    rating: Floats
    """Of the current through the impedance; infinite if there is none."""
    band_pu: Floats
    """Axes [bus, low or high]; NaN where a bus has no limits."""
    bus_of_port: Floats
    """Axes [bus, port]."""


def branch_flow(network: Network, positions: Positions, limits: Limits) -> BranchFlow:
    feeder = network.feeder
    _refuse_unbalanced(network, positions)
    [source], base_v = feeder.sources, {bus: _base_v(network, bus) for bus in feeder.buses}
    placed = {
        x.branch.name: x.admittances[at - x.lowest] for x, at in zip(feeder.settings, positions, strict=True)
    }
    bands = {
        feeder.terminals[k].bus: (limits.low_pu[at], limits.high_pu[at])
        for at, k in enumerate(limits.terminals)
    }
    amps = {network.conductors[k][0].name: a for k, a in zip(limits.conductors, limits.rating_a, strict=True)}

    def sequence(ends: tuple[str, ...], matrix: Complexes) -> Complexes:
        """The positive-sequence admittances between a branch's ends."""
        blocks = matrix.reshape(len(ends), -1, len(ends), len(matrix) // len(ends))[:, :3, :, :3]
        volts = np.array([base_v[bus] for bus in ends])
        siemens = np.einsum("i,aibj,j->ab", _SEQUENCE.conj(), blocks, _SEQUENCE)
        return np.asarray(siemens * np.outer(volts, volts) / (1000 * BASE_KVA))

    shunt, neighbours = defaultdict[str, complex](complex), defaultdict[str, list](list)
    for branch in feeder.branches:
        matrix = placed.get(branch.name, branch.admittance)
        if branch.kind != "vsource" and np.abs(matrix).max() > 1e-9 and branch.buses[0] in base_v:
            y = sequence(branch.buses, matrix)
            if len(set(branch.buses)) == 1:
                shunt[branch.buses[0]] += y[0, 0]
            else:
                neighbours[branch.buses[0]].append((branch, branch.buses[1], y))
                neighbours[branch.buses[1]].append((branch, branch.buses[0], y[::-1, ::-1]))
    head = source.buses[0]
    rows = [(head, -1, 1 / sequence((head, head), source.admittance)[0, 0], 1.0, np.inf)]
    reached, used = {head}, set()
    for parent, (bus, *_) in enumerate(rows):  # which grows as it goes
        for branch, other, y in neighbours[bus]:
            if branch.name in used:
                continue
            if other in reached:
                raise InputError(f"The branch flow model needs a radial feeder; {branch.name} closes a loop.")
            used.add(branch.name)
            reached.add(other)
            is_line = branch.kind == "line"
            series, ratio = (-y[0, 1], 1.0) if is_line else (y[1, 1], abs(y[1, 0] / y[1, 1]))
            shunt[bus] += y[0, 0] - series * ratio**2
            shunt[other] += y[1, 1] - series
            rating = amps.get(branch.name, np.inf) * 3 * base_v[branch.buses[0]] / (1000 * BASE_KVA)
            rows.append((other, parent, 1 / series, ratio, rating / (ratio if branch.buses[0] == bus else 1)))
    buses, parents, impedance, ratios, ratings = map(list, zip(*rows, strict=True))
    at = [
        feeder.nodes[max(ends)].rpartition(".")[0]
        for ends in zip(network.ports.plus, network.ports.minus, strict=True)
    ]
    volts = np.linalg.solve(source.admittance[:3, :3], feeder.norton_a[0][:3])
    return BranchFlow(
        buses,
        np.array(parents),
        abs(volts[0]) / base_v[head],
        np.array(impedance),
        np.array(ratios),
        np.conj([shunt[bus] for bus in buses]).round(9),
        np.array(ratings),
        np.array([bands.get(bus, (np.nan, np.nan)) for bus in buses]),
        np.equal.outer(buses, at).astype(float),
    )


def _base_v(network: Network, bus: str) -> float:
    terminal = network.feeder.buses[bus][0]
    return float(terminal.base_v / (3**0.5 if terminal.name.count(".") == 2 else 1))


def _refuse_unbalanced(network: Network, positions: Positions) -> None:
    feeder = network.feeder
    odd = [bus for bus, terminals in feeder.buses.items() if len(terminals) != 3]
    odd += [terminals[0].bus for terminals in network.devices.values() if len(terminals) != 3]
    odd += [x.buses[0] for x in feeder.branches if x.phases != 3 or len(x.buses) > 2]
    if not odd:
        voltage_pu = solve_batch(network, positions, 0.2 * network.nominal_kva[None]).voltage_pu.reshape(
            -1, 3
        )
        odd = [
            bus for bus, spread in zip(feeder.buses, np.ptp(voltage_pu, axis=1), strict=True) if spread > 2e-5
        ]
    if odd or len(feeder.sources) > 1:
        where = (
            f"it is unbalanced at {some(list(dict.fromkeys(odd)), 'bus', 'buses')}" if odd else "it has more"
        )
        raise InputError(
            f"The branch flow model needs a balanced three-phase feeder with one source, and {where}. "
            "The hourly optimisers, such as dro, run converters on any feeder."
        )
