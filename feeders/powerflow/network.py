"""A feeder with our devices connected, as matrices: admittances, ports and what is measured."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feeders.errors import JobError
from feeders.feeder import Feeder
from feeders.model.elements import Branch, Terminal
from feeders.model.ports import GROUND, Complexes, Floats, Ints, Port, Ports

Positions = tuple[int, ...]
"""One position for each of `Feeder.settings`."""

_Triplets = tuple[Ints, Ints, Complexes]


@dataclass(frozen=True)
class Readings:
    """What the meters show; the leading axis is the case or the step."""

    voltage_pu: Floats
    """Axes [case, terminal]."""
    current_a: Floats
    """Axes [case, conductor]."""
    substation_kw: Floats


class Network:
    """Ports run in this order: the feeder's loads, its own sources, then `devices`.

    Port voltages and currents are scaled so that voltage is in per unit and their product is in kVA.
    """

    def __init__(self, feeder: Feeder, devices: Mapping[str, Sequence[Terminal]] | None = None) -> None:
        self.feeder = feeder
        self.devices = {name: tuple(terminals) for name, terminals in (devices or {}).items()}
        self.size = len(feeder.nodes)
        self.initial_positions: Positions = tuple(setting.initial for setting in feeder.settings)

        shunts = (*feeder.loads, *feeder.own_sources)
        ports = [port for shunt in shunts for port in shunt.ports]
        self.load_of_port: Ints = np.repeat(
            np.arange(len(feeder.loads)), [len(x.ports) for x in feeder.loads]
        )
        self.load_ports = slice(0, len(self.load_of_port))
        self.own_source_ports = slice(self.load_ports.stop, len(ports))
        nominal = [shunt.kva / len(shunt.ports) for shunt in shunts for _ in shunt.ports]
        self.source_of_port: Ints = np.repeat(
            np.arange(len(feeder.own_sources)), [len(x.ports) for x in feeder.own_sources]
        )
        self.own_kinds = np.array([x.kind for x in feeder.own_sources], dtype=str)[self.source_of_port]
        """The OpenDSS class at each of `own_source_ports`."""
        self.device_ports: dict[str, slice] = {}
        for name, terminals in self.devices.items():
            self.device_ports[name] = slice(len(ports), len(ports) + len(terminals))
            ports += [Port(item.plus, item.minus, item.base_v) for item in terminals]
        self.ports = Ports(ports)
        self.nominal_kva: Complexes = np.array(nominal + [0j] * (len(ports) - len(nominal)), dtype=complex)
        """What the file's own loads and sources draw; zero at our devices."""
        self._load_kva: Complexes = np.array([load.kva for load in feeder.loads])
        self._load_kw: Floats = self._load_kva.real.copy()
        self.incidence = self._across(ports)
        """Port voltages in per unit from node volts."""

        self.conductors = [
            (branch, phase)
            for branch in feeder.branches
            if branch.kind in ("line", "transformer", "autotrans") and feeder.live[branch.nodes[0]]
            for phase in range(branch.phases)
        ]
        self.conductor_names = self._name_conductors()
        self.terminal_names = [terminal.name for terminal in feeder.terminals]
        self.voltage_rows = slice(0, len(feeder.terminals))
        self.current_rows = slice(self.voltage_rows.stop, self.voltage_rows.stop + len(self.conductors))
        count = sum(len(source.nodes) for source in feeder.sources)
        self.source_v_rows = slice(self.current_rows.stop, self.current_rows.stop + count)
        self.source_a_rows = slice(self.source_v_rows.stop, self.source_v_rows.stop + count)
        self._cache: OrderedDict[tuple[str, Positions], Any] = OrderedDict()
        self._kept: dict[Hashable, Any] = {}

    @property
    def unmodelled(self) -> list[str]:
        """Elements that these matrices only approximate or leave out, so that OpenDSS must judge."""
        anchored = {port for port in np.flatnonzero(self.anchors) if port < self.load_ports.stop}
        floating = sorted({self.feeder.loads[self.load_of_port[port]].name for port in anchored})
        feeder = self.feeder
        moving = [source.name for source in feeder.sources if source.name in feeder.timetable.others]
        return [*(source.name for source in feeder.own_sources), *feeder.foreign, *moving, *floating]

    @property
    def ports_after_loads(self) -> range:
        """Those of the feeder's own sources, then those of our devices."""
        return range(self.load_ports.stop, len(self.ports))

    def load_kw(self, load: Floats | Complexes) -> Floats:
        """The total nominal demand, from multiples with axes [..., load]."""
        return np.asarray((load @ self._load_kva).real if np.iscomplexobj(load) else load @ self._load_kw)

    def spread_over(self, devices: Sequence[str]) -> Floats:
        """One kW at each device, shared by its phases; axes [device, port]."""
        shares = np.zeros((len(devices), len(self.ports)))
        for row, span in zip(shares, (self.device_ports[name] for name in devices), strict=True):
            row[span] = 1 / (span.stop - span.start)
        return shares

    @cached_property
    def anchors(self) -> Complexes:
        """Admittances, by port, that stay inside Y because nothing else would hold their nodes."""
        adrift = np.append(self.feeder.stranded & self.feeder.live, False)
        loose = adrift[self.ports.plus] | adrift[self.ports.minus]
        floating = np.array([node.rpartition(".")[0] in self.feeder.ungrounded for node in self.feeder.nodes])
        earthed = (self.ports.minus == GROUND) & floating[self.ports.plus]
        return np.where(loose | earthed, self.nominal_kva.conj(), 0)

    @cached_property
    def norton_a(self) -> Complexes:
        injected = np.zeros(self.size + 1, dtype=complex)
        for source, currents in zip(self.feeder.sources, self.feeder.norton_a, strict=True):
            np.add.at(injected, source.nodes, currents)
        return injected[:-1]

    @cached_property
    def source_norton_a(self) -> Complexes:
        """The same by conductor of the sources."""
        return np.concatenate(self.feeder.norton_a)

    @cached_property
    def spread(self) -> Any:
        """Node amperes drawn from port currents."""
        return (1000 * self.incidence.T).tocsr()

    def admittance(self, positions: Positions) -> Any:
        """The nodal admittance matrix in siemens, with the sources in it and the loads out of it."""
        moving = [
            self._stamp(setting.branch.nodes, setting.admittances[position - setting.lowest])
            for setting, position in zip(self.feeder.settings, positions, strict=True)
        ]
        return self._assemble([self._fixed, *moving]).tocsc()

    def factors(self, positions: Positions) -> Any:
        return self.remember("factors", positions, lambda: factorise(self.admittance(positions)))

    def remember(self, kind: str, positions: Positions, make: Any) -> Any:
        """Keeps the latest things that are costly to make for one combination of settings."""
        key = (kind, positions)
        value = self._cache.pop(key, None)
        self._cache[key] = value = make() if value is None else value
        while len(self._cache) > max(8, 30_000 // self.size):
            self._cache.popitem(last=False)
        return value

    def keep(self, key: Hashable, make: Any) -> Any:
        """Keeps, for good, a thing that serves every combination of settings."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def phasors(self, volts: Complexes, positions: Positions | Ints) -> Complexes:
        """Terminal voltages (pu), conductor currents and source terms, linear in `volts`.

        Axes [node, case] in and [row, case] out. `positions` is one combination, or [case, setting].
        """
        rows = self.meters @ volts
        if self.moving_rows:
            moving, setting, offset, nodes, weights = self._moving_meters
            places = np.array(positions, dtype=np.intp, ndmin=2).take(setting, axis=1) + offset
            rows[moving] = np.einsum("crn,rnc->rc", weights.take(places, axis=0), volts.take(nodes, axis=0))
        return np.asarray(rows)

    def meter_weights(self, rows: Ints, positions: Positions) -> Any:
        """Some rows of `phasors` as sparse weights on the node volts; axes [row, node]."""
        still, moving = np.ones(self.source_a_rows.stop), []
        for index, first in self.moving_rows:
            setting = self.feeder.settings[index]
            nodes, phases = setting.branch.nodes, setting.branch.phases
            amps = setting.admittances[positions[index] - setting.lowest][:phases, nodes != GROUND]
            phase, end = np.indices(amps.shape).reshape(2, -1)
            moving.append((first + phase, nodes[nodes != GROUND][end], amps.ravel()))
            still[first : first + phases] = 0
        weights = sparse.diags_array(still[rows]) @ self.meters[rows]
        if moving:
            row, node, values = (np.concatenate(part) for part in zip(*moving, strict=True))
            weights = weights + sparse.csr_array((values, (row, node)), self.meters.shape)[rows]
        return weights.tocsr()

    def with_sources(self, phasors: Complexes, norton_a: Complexes | None = None) -> Complexes:
        """`phasors` of true node voltages, with the source rows turned into the current delivered.

        `norton_a` (axes [case, conductor]) is for sources that are off their nominal voltage.
        """
        phasors[self.source_a_rows] += self.source_norton_a[:, None] if norton_a is None else norton_a.T
        return phasors

    def readings(self, phasors: Complexes) -> Readings:
        power = (phasors[self.source_v_rows] * phasors[self.source_a_rows].conj()).real.sum(axis=0) / 1000
        return Readings(np.abs(phasors[self.voltage_rows]).T, np.abs(phasors[self.current_rows]).T, power)

    def measure(
        self, volts: Complexes, positions: Positions | Ints, norton_a: Complexes | None = None
    ) -> Readings:
        """Readings from node voltages with axes [case, node]."""
        return self.readings(self.with_sources(self.phasors(volts.T, positions), norton_a))

    def losses_kw(self, volts: Complexes, positions: Ints) -> Floats:
        """The power that all branches absorb; `volts` has axes [case, node]."""
        by_node = volts.T
        watts = (by_node * (self._passive @ by_node).conj()).real.sum(axis=0)
        for index, setting in enumerate(self.feeder.settings):
            ends = _at(by_node, setting.branch.nodes)
            watts += (ends * self._setting_amps(index, by_node, positions).conj()).real.sum(axis=0)
        return np.asarray(watts / 1000)

    def drawn_kva(self, demand_kva: Complexes, volts: Complexes) -> Complexes:
        """What each port really draws; axes [case, port] and [case, node]."""
        return self.ports.drawn_kva(demand_kva, np.abs(self.incidence @ volts.T).T)

    def _setting_amps(self, index: int, volts: Complexes, positions: Ints) -> Complexes:
        setting = self.feeder.settings[index]
        admittances = setting.admittances[positions[:, index] - setting.lowest]
        return np.asarray(np.einsum("cij,jc->ic", admittances, _at(volts, setting.branch.nodes)))

    @cached_property
    def moving_rows(self) -> list[tuple[int, int]]:
        """Each setting whose branch has a meter, and its first row in `phasors`."""
        first = {branch.name: row for row, (branch, phase) in enumerate(self.conductors) if phase == 0}
        return [
            (index, self.current_rows.start + first[setting.branch.name])
            for index, setting in enumerate(self.feeder.settings)
            if setting.branch.name in first
        ]

    @cached_property
    def _moving_meters(self) -> tuple[Ints, Ints, Ints, Ints, Complexes]:
        """For each phase of `moving_rows`: its row, its setting, an offset and its nodes; then the weights.

        Its current is the weights at position + offset times the volts at those nodes. Ground and padding
        are node 0 with no weight.
        """
        width = max(len(self.feeder.settings[index].branch.nodes) for index, _ in self.moving_rows)
        meters, nodes, weights, count = [], [], [], 0
        for index, first in self.moving_rows:
            item = self.feeder.settings[index]
            ends, padding = item.branch.nodes, (0, width - len(item.branch.nodes))
            for phase in range(item.branch.phases):
                meters.append((first + phase, index, count - item.lowest))
                nodes.append(np.pad(np.where(ends == GROUND, 0, ends), padding))
                weights.append(np.pad(item.admittances[:, phase] * (ends != GROUND), ((0, 0), padding)))
                count += len(item.admittances)
        rows, settings, offsets = np.array(meters, dtype=np.intp).T.copy()
        return rows, settings, offsets, np.array(nodes), np.concatenate(weights)

    @cached_property
    def _passive(self) -> Any:
        moving = {setting.branch.name for setting in self.feeder.settings}
        still = [item for item in self.feeder.branches if item.kind != "vsource" and item.name not in moving]
        return self._assemble(self._stamp(item.nodes, item.admittance) for item in still).tocsr()

    @cached_property
    def _fixed(self) -> _Triplets:
        sources = self._assemble(self._stamp(item.nodes, item.admittance) for item in self.feeder.sources)
        anchors = self.spread @ sparse.diags_array(self.anchors) @ self.incidence
        dead = sparse.diags_array((~self.feeder.live).astype(complex))  # keeps Y regular, with them at 0 V
        matrix = (self._passive + sources + anchors + dead).tocoo()
        return matrix.row, matrix.col, matrix.data

    @cached_property
    def meters(self) -> Any:
        """The rows of `phasors` as a sparse matrix, but for `moving_rows`."""

        def rows(entries: Sequence[tuple[Ints, Complexes]]) -> Any:
            index = np.repeat(np.arange(len(entries)), [len(nodes) for nodes, _ in entries])
            nodes = np.concatenate([np.empty(0, np.intp), *(nodes for nodes, _ in entries)])
            values = np.concatenate([np.empty(0, complex), *(values for _, values in entries)])
            keep = nodes != GROUND
            return sparse.coo_array((values[keep], (index[keep], nodes[keep])), (len(entries), self.size))

        ends = [(source, end) for source in self.feeder.sources for end in range(len(source.nodes))]
        return sparse.vstack([
            self._across(self.feeder.terminals),
            rows([(branch.nodes, branch.admittance[phase]) for branch, phase in self.conductors]),
            rows([(source.nodes[end : end + 1], np.ones(1, complex)) for source, end in ends]),
            rows([(source.nodes, -source.admittance[end]) for source, end in ends]),
        ]).tocsr()  # fmt: skip

    def _across(self, pairs: Sequence[Port] | Sequence[Terminal]) -> Any:
        rows = np.repeat(np.arange(len(pairs)), 2)
        nodes = np.array([node for pair in pairs for node in (pair.plus, pair.minus)], dtype=np.intp)
        values = np.array([sign / pair.base_v for pair in pairs for sign in (1, -1)])
        keep = nodes != GROUND
        return sparse.csr_array((values[keep], (rows[keep], nodes[keep])), (len(pairs), self.size))

    def _stamp(self, nodes: Ints, admittance: Complexes) -> _Triplets:
        keep = np.flatnonzero((nodes != GROUND) & self.feeder.live[nodes])
        kept = nodes[keep]
        return np.repeat(kept, len(kept)), np.tile(kept, len(kept)), admittance[keep][:, keep].ravel()

    def _assemble(self, stamps: Iterable[_Triplets]) -> Any:
        empty = (np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0, complex))
        rows, columns, values = (np.concatenate(part) for part in zip(empty, *stamps, strict=True))
        return sparse.coo_array((values, (rows, columns)), shape=(self.size, self.size))

    def _name_conductors(self) -> list[str]:
        def label(branch: Branch, phase: int) -> str:
            node = branch.nodes[phase]
            return "0" if node == GROUND else self.feeder.nodes[node].rpartition(".")[2]

        return [f"{branch.name}.{label(branch, phase)}" for branch, phase in self.conductors]


def factorise(matrix: Any) -> Any:
    try:
        # A feeder is nearly a tree, which this ordering factorises with almost no fill, and so with
        # no dense blocks that would repay supernodes.
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)
    except RuntimeError:
        raise JobError("The feeder's admittance matrix is singular: some nodes have no reference.") from None


def _at(volts: Complexes, nodes: Ints) -> Complexes:
    return np.where((nodes != GROUND)[:, None], volts[nodes], 0)
