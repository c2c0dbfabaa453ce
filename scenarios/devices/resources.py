"""What gives power only when it is told: generators, var compensators and soft open points."""

import numpy as np

from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Network
from scenarios.schema.scenario import Scenario

_BALANCE_ROUNDS = 24  # each shrinks the error by the loss share


def end_of(converter: str, end: int) -> str:
    """The network's name for the ports of one end."""
    return f"{converter}/{end + 1}"


class Resources:
    """Their setpoints as one vector, each entry positive into the grid.

    It holds each phase's kW of the generators, each phase's kvar of those and of the compensators, and
    three entries for each converter: the kW into its second bus, and the kvar into each of its buses.
    """

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self.generators, self.converters = scenario.generator, scenario.converter
        changes, ranges = list[Complexes](), list[tuple[float, float]]()

        def shares(device: str) -> Floats:
            span = network.device_ports[device]
            return np.eye(span.stop - span.start, len(network.ports), span.start)

        def by_phase(device: str, kind: complex, low: float, high: float) -> slice:
            rows = shares(device)
            changes.extend(-kind * rows)
            ranges.extend([(low / len(rows), high / len(rows))] * len(rows))
            return slice(len(changes) - len(rows), len(changes))

        self.kw = {x.name: by_phase(x.name, 1, 0, x.kw) for x in self.generators}
        self.kvar = {x.name: by_phase(x.name, 1j, -x.kvar, x.kvar) for x in self.generators}
        self.kvar |= {x.name: by_phase(x.name, 1j, -x.absorbed_kvar, x.kvar) for x in scenario.compensator}
        self.converted = slice(len(changes), len(changes) + 3 * len(self.converters))
        self.first_entry = {x.name: self.converted.start + 3 * k for k, x in enumerate(self.converters)}
        """Of each converter's three."""
        self.ends: Floats = np.reshape(
            [shares(end_of(x.name, end)).mean(axis=0) for x in self.converters for end in (0, 1)],
            (len(self.converters), 2, len(network.ports)),
        )
        """One kW at each end of each converter; axes [converter, end, port]."""
        for x, (first, second) in zip(self.converters, self.ends, strict=True):
            changes += [first - second + 0j, -1j * first, -1j * second]
            ranges += [(-x.kva, x.kva), *[(-x.var_share * x.kva, x.var_share * x.kva)] * 2]
        self.changes_kva: Complexes = np.reshape(
            np.array(changes, complex), (len(changes), len(network.ports))
        )
        """Port powers for one unit of each entry, without the converters' losses."""
        self.lower, self.upper = np.reshape(ranges, (-1, 2)).T.astype(float)
        self.kva, self.loss_share = np.reshape([(x.kva, x.loss_share) for x in self.converters], (-1, 2)).T
        self.devices = [*self.kvar, *(end_of(x.name, end) for x in self.converters for end in (0, 1))]
        """Their names in the network."""
        self.generator_ports = np.flatnonzero(self.changes_kva[: self.converted.start].real.any(axis=0))
        self.converter_ports = np.flatnonzero(self.ends.any(axis=(0, 1)))

    def __len__(self) -> int:
        return len(self.lower)

    def injected_kva(self, vector: Floats) -> Complexes:
        """Axes [converter, end]. The first end makes up the balance: P₁ + P₂ + A·(|S₁| + |S₂|) = 0."""
        kw, first_kvar, second_kvar = vector[self.converted].reshape(-1, 3).T
        first_kw = owed_kw = -kw - self.loss_share * np.hypot(kw, second_kvar)
        for _ in range(_BALANCE_ROUNDS * bool(len(kw))):
            first_kw = owed_kw - self.loss_share * np.hypot(first_kw, first_kvar)
        return np.column_stack([first_kw + 1j * first_kvar, kw + 1j * second_kvar])

    def within_ratings(self, vector: Floats, kva: Floats | None = None) -> Floats:
        """A converter that is asked too much keeps the proportions of its three setpoints."""
        held = np.clip(vector, self.lower, self.upper)
        fullest = np.abs(self.injected_kva(held)).max(axis=1) / (self.kva if kva is None else kva)
        held[self.converted] /= np.maximum(fullest, 1).repeat(3)
        return held

    def demand_kva(self, vector: Floats) -> Complexes:
        """What the ports draw."""
        plain = slice(self.converted.start)
        converted = np.einsum("ce,cep->p", self.injected_kva(vector), self.ends)
        return np.asarray(vector[plain] @ self.changes_kva[plain] - converted)

    def cost_pieces(self) -> list[tuple[int, Floats, Floats]]:
        """For each phase of each generator: its entry, and the kW where each rise of its price begins."""
        return [
            (k, np.linspace(0, self.upper[k], len(x.usd_per_kwh), False), np.diff(x.usd_per_kwh, prepend=0))
            for x in self.generators
            for k in range(self.kw[x.name].start, self.kw[x.name].stop)
        ]

    def usd_per_hour(self, vector: Floats) -> float:
        return float(sum(rises @ np.maximum(vector[k] - edges, 0) for k, edges, rises in self.cost_pieces()))
