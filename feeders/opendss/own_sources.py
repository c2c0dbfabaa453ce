"""The feeder's own PV, generators and batteries in a running day: what OpenDSS is told, and what they did."""

from functools import cached_property

import numpy as np

from feeders.model.elements import quoted
from feeders.model.ports import GROUND, Bools, Complexes, Floats
from feeders.opendss.engine import Engine, as_complex
from feeders.powerflow.network import Network


class OwnSources:
    """Without `own_sun`, the PV follows the irradiance that it is given, in place of its shapes."""

    def __init__(self, network: Network, own_sun: bool) -> None:
        self._network, self._sources = network, network.feeder.own_sources
        names = [item.name.partition(".") for item in self._sources]
        self.pv = [name for kind, _, name in names if kind == "pvsystem"]
        self._lit = [] if own_sun else self.pv
        self.batteries = [name for kind, _, name in names if kind == "storage"]
        self._stored_kwh: dict[str, float] = {}
        self._seized: set[int] = set()
        self.is_seized: Bools = np.zeros(len(network.source_of_port), bool)
        """For each of `Network.own_source_ports`."""
        self._available_kw: Floats = np.zeros(len(network.ports))

    def prepare(self, engine: Engine) -> None:
        """In a circuit that has just been built."""
        if self._lit:
            shapes = "daily=cosim_flat yearly=cosim_flat"
            edits = [f"Edit {quoted(f'pvsystem.{name}')} {shapes}" for name in self._lit]
            engine.run(["New Loadshape.cosim_flat npts=1 mult=[1]", *edits])
        self._switch(engine, self._seized)

    def shine(self, engine: Engine, sun: float) -> None:
        pv = engine.dss.PVsystems
        for name in self._lit:
            pv.Name(name)
            pv.Irradiance(sun)

    def seize(self, engine: Engine, sources: set[int], available_kw: Floats) -> bool:
        """As `DayPlant.take_over`. Returns whether any element was enabled or disabled."""
        self._available_kw = available_kw
        if changed := sources ^ self._seized:
            self._seized = set(sources)
            self.is_seized = np.isin(self._network.source_of_port, list(sources))
            self._switch(engine, changed)
        return bool(changed)

    def read_charge(self, engine: Engine) -> tuple[float, ...]:
        """The kWh in each battery, which are kept for `restore_charge`."""
        for name in self.batteries:
            engine.dss.Storages.Name(name)
            self._stored_kwh[name] = float(engine.read("kwhstored"))
        return tuple(kwh or 0.0 for kwh in self._stored_kwh.values())

    def restore_charge(self, engine: Engine) -> None:
        stored = self._stored_kwh.items()
        engine.run([f"Edit {quoted(f'storage.{name}')} kwhstored={kwh!r}" for name, kwh in stored])

    def curtailed_kw(self, engine: Engine, told_kva: Complexes) -> float:
        """What the PV could have given in the last solution, and did not. `told_kva` is by port."""
        network, pv = self._network, engine.dss.PVsystems
        own, is_pv = network.own_source_ports, network.own_kinds == "pvsystem"
        told_kw = told_kva.real[own]
        kw = float(np.where(self.is_seized, self._available_kw[own] + told_kw, -told_kw)[is_pv].sum())
        for index, source in enumerate(self._sources):
            if source.kind == "pvsystem" and index not in self._seized:
                pv.Name(source.name.partition(".")[2])
                kw -= pv.kW()
        return max(round(kw, 6), 0.0)

    def drawn_kva(self, engine: Engine, volts: Complexes, told_kva: Complexes) -> Complexes:
        """At each of their ports in the last solution, which need not be an equal share."""
        network, amps = self._network, []
        for index, (source, sharing) in enumerate(zip(self._sources, self._sharing, strict=True)):
            if index in self._seized:
                amps.append(np.zeros(len(sharing), complex))
            else:
                amps.append(sharing @ as_complex(engine.activate(source.name).Currents()))
        ports = network.own_source_ports
        across = (network.incidence @ volts)[ports] * network.ports.base_v[ports]
        return np.where(self.is_seized, told_kva[ports], across * np.concatenate(amps).conj() / 1000)

    def _switch(self, engine: Engine, sources: set[int]) -> None:
        verbs = {k: "Disable" if k in self._seized else "Enable" for k in sorted(sources)}
        engine.run([f"{verb} {quoted(self._sources[k].name)}" for k, verb in verbs.items()])

    @cached_property
    def _sharing(self) -> list[Floats]:
        """For each source, port currents from conductor currents."""
        matrices = []
        for source in self._sources:
            nodes = np.array(source.nodes)
            ends = [(nodes == port.plus) * 1.0 - (nodes == port.minus) for port in source.ports]
            matrices.append(np.linalg.pinv(np.transpose(ends) * (nodes != GROUND)[:, None]))
        return matrices
