"""Where new load matters to a feeder and how much of it fits, from its voltage and current sensitivities."""

from dataclasses import dataclass

import numpy as np

from feeders.errors import InputError
from feeders.feeder import Feeder
from feeders.linear.model import LinearModel
from feeders.model.ports import Floats
from feeders.model.topology import ahead_of_regulators
from feeders.powerflow.network import Network

_DROP_PU = 0.02
_RATING_SHARE = 0.25
"""One site may lower a voltage by this much, and take this share of a rating or nameplate."""
_TOGETHER = 1.5  # all sites together, as a multiple of that
_HEAD_SHARE = 0.1  # a bus that sees less of the loads' own voltage drop is as good as the source
_MOST_VALUES = 1_000_000  # nodes × buses examined


@dataclass(frozen=True)
class Site:
    bus: str
    kw: float


def find_sites(feeder: Feeder, count: int, wanted_kw: float) -> list[Site]:
    """Up to `count` buses, electrically far from the source and from each other, with up to `wanted_kw`."""
    buses = _candidates(feeder)
    network = Network(feeder, {bus: feeder.buses[bus] for bus in buses})
    model = _unloaded(network)
    one_kw = np.zeros((len(buses), len(network.ports)), dtype=complex)
    for row, bus in enumerate(buses):
        one_kw[row, network.device_ports[bus]] = 1 / len(feeder.buses[bus])
    effects = model.respond(one_kw)
    ratings = np.array([branch.rating_a or branch.nameplate_a or np.inf for branch, _ in network.conductors])
    strain = np.concatenate([
        np.abs(effects.voltage_pu) / _DROP_PU, np.abs(effects.current_a) / (_RATING_SHARE * ratings[:, None])
    ])  # fmt: skip
    room_kw = 1 / np.maximum(strain.max(axis=0), 1 / wanted_kw)

    # The resistance between two buses, from the voltage that a kW at each takes from each.
    mutual = -_by_bus(feeder, buses, effects.voltage_pu)
    own = mutual.diagonal()
    apart = np.abs(own[:, None] + own - mutual - mutual.T)
    free = room_kw >= 0.7 * np.sort(room_kw)[-min(count, len(buses))]
    chosen, distance = list[int](), np.abs(own)
    while len(chosen) < count and free.any():
        chosen.append(int(np.where(free, distance, -1).argmax()))
        free[chosen[-1]] = False
        distance = np.minimum(distance, apart[chosen[-1]])
    scale = 1 / max((strain[:, chosen] @ room_kw[chosen]).max() / _TOGETHER, 1)
    return [Site(buses[index], float(room_kw[index] * scale)) for index in chosen]


def _candidates(feeder: Feeder) -> list[str]:
    """Each condition narrows the buses, unless it would leave none."""
    sources = {source.buses[0] for source in feeder.sources}
    buses = [bus for bus in feeder.buses if bus not in sources]
    if not buses:
        raise InputError(
            f"Feeder {feeder.name} has no energised bus but its source, so no device has a place."
        )
    ahead = ahead_of_regulators(feeder.branches, feeder.settings)
    buses = [bus for bus in buses if bus not in ahead] or buses

    network = Network(feeder)
    loads = np.where(np.arange(len(network.ports)) < network.load_ports.stop, network.nominal_kva, 0)
    change = np.abs(_unloaded(network).respond(loads[None]).voltage_pu)
    drop = dict(zip(feeder.buses, _by_bus(feeder, list(feeder.buses), change)[:, 0], strict=True))
    usual = float(np.median([drop.get(load.bus, 0.0) for load in feeder.loads] or [0.0]))
    buses = [bus for bus in buses if drop[bus] >= _HEAD_SHARE * usual] or buses
    buses = [bus for bus in buses if len(feeder.buses[bus]) >= 3] or buses
    most = max(30, min(300, _MOST_VALUES // len(feeder.nodes)))
    return buses[:: -(-len(buses) // most)]


def _unloaded(network: Network) -> LinearModel:
    # The one point at which every feeder converges.
    return LinearModel(network, network.initial_positions, network.anchors.conj(), "fixed-point")


def _by_bus(feeder: Feeder, buses: list[str], by_terminal: Floats) -> Floats:
    """The mean over each bus's terminals; axes [terminal, case] in and [bus, case] out."""
    row = {terminal: index for index, terminal in enumerate(feeder.terminals)}
    return np.array([by_terminal[[row[item] for item in feeder.buses[bus]]].mean(axis=0) for bus in buses])
