"""The compiled batch flow: many cases, each with its own settings and its own last solution."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow import kernel
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.factors import Factors
from feeders.powerflow.lanes import LANES
from feeders.powerflow.network import Network, Readings
from feeders.powerflow.reduced import DROOP_ITERATIONS, PLAIN_ITERATIONS, TOLERANCE_PU


class BatchFlow:
    """A case's result depends on its own inputs and its own earlier solutions, and on nothing else.

    `which` picks cases by a mask or by index. Whatever is read of a case that has not converged is NaN.
    `watched` names nodes, beyond those of ports, sources and settings, whose `volts` should be cheap.
    Importing this module imports Numba, so import it inside the job that needs it.
    """

    def __init__(
        self,
        network: Network,
        cases: int,
        watched: Sequence[int] | Ints = (),
        tolerance_pu: float = TOLERANCE_PU,
    ) -> None:
        self.network, self.cases, self.tolerance_pu = network, cases, float(tolerance_pu)
        nodes = np.unique(np.asarray(watched, dtype=np.intp))
        self._factors: Factors = network.keep(("factors", *nodes.tolist()), lambda: Factors(network, nodes))
        feeder, triangles = network.feeder, self._factors.triangles
        self._norton_a = np.concatenate(feeder.norton_a)
        self._source_of = np.repeat(np.arange(len(feeder.sources)), [len(x) for x in feeder.norton_a])
        self._ranges = np.array([(x.lowest, x.highest) for x in feeder.settings]).reshape(-1, 2).T
        self._droop_ports: Ints = np.empty(0, np.intp)
        self._state = kernel.State(
            volts=np.full((cases, triangles.size + 1 - triangles.core), np.nan, complex),
            voltage=np.full((cases, len(network.ports)), np.nan, complex),
            positions=np.tile(np.array(network.initial_positions, np.intp), (cases, 1)),
            norton_a=np.tile(self._norton_a, (cases, 1)),
            kvar=np.empty((cases, 0)),
            drawn_kw=np.full(cases, np.nan),
            converged=np.zeros(cases, bool),
            iterations=np.zeros(cases, np.intp),
        )
        self._work = self._work_arrays()

    def solve(
        self,
        demand_kva: Complexes,
        positions: ArrayLike,
        droop: DroopLaw | None = None,
        source_scale: ArrayLike | None = None,
        which: Bools | Ints | None = None,
    ) -> Bools:
        """Solves the cases in `which`, each from its last solution, and returns `converged` for all.

        Every argument covers all cases: `demand_kva` [case, port] holds nominal powers, `positions` is
        [case, setting] or [setting], and `source_scale` [case] or [case, source] multiplies the sources'
        voltages. The droop's `base_kvar` and `limit_kvar` may be [case, droop port]; its vars replace
        the reactive demand of its ports.
        """
        factors, chosen = self._factors, self._chosen(which)
        demand_kva = np.require(demand_kva, complex, ["C", "W"])
        if demand_kva.shape != self._state.voltage.shape:
            raise ValueError(f"demand_kva has shape {demand_kva.shape}, not {self._state.voltage.shape}.")
        places = np.broadcast_to(np.asarray(positions, np.intp), self._state.positions.shape)[chosen]
        if (outside := (places < self._ranges[0]) | (places > self._ranges[1])).any():
            name = self.network.feeder.settings[int(outside.any(axis=0).argmax())].name
            raise ValueError(f"A position of {name} is outside its range.")
        curves, state = self._curves(droop), self._state
        state.positions[chosen] = places
        state.norton_a[chosen] = self._norton_a
        if source_scale is not None:
            scale = np.asarray(source_scale).reshape(self.cases, -1)
            scale = np.broadcast_to(scale, (self.cases, len(self.network.feeder.sources)))
            state.norton_a[chosen] *= scale[chosen][:, self._source_of]
        state.voltage[chosen[~state.converged[chosen]]] = factors.start
        # A block takes as long as its slowest case, so cases of like load go together.
        if len(chosen) > LANES:
            chosen = chosen[np.argsort(demand_kva.real.sum(axis=1)[chosen])]
        rounds = DROOP_ITERATIONS if len(curves.ports) else PLAIN_ITERATIONS
        kernel.solve(
            factors.triangles, factors.tail, factors.ports, factors.sources, curves, demand_kva, state,
            _blocks(chosen), self.tolerance_pu, rounds, self._work,
        )  # fmt: skip
        failed = chosen[~state.converged[chosen]]
        state.volts[failed] = state.voltage[failed] = state.kvar[failed] = state.drawn_kw[failed] = np.nan
        return state.converged.copy()

    def forget(self) -> None:
        """The next solve of each case starts afresh."""
        self._state.converged[:] = False
        self._state.kvar[:] = np.nan

    @property
    def port_voltage_pu(self) -> Complexes:
        """Phasors; axes [case, port]. Like the next three, the next solve overwrites it."""
        return self._state.voltage

    @property
    def droop_kvar(self) -> Floats:
        """Axes [case, droop port]."""
        return self._state.kvar

    @property
    def drawn_kw(self) -> Floats:
        """What all ports really draw. The substation's power less this is the losses."""
        return self._state.drawn_kw

    @property
    def iterations(self) -> Ints:
        return self._state.iterations

    def volts(
        self, nodes: Sequence[int] | Ints | None = None, which: Bools | Ints | None = None
    ) -> Complexes:
        """Of `nodes` (all by default; `GROUND` gives 0); axes [chosen case, node]."""
        triangles, chosen = self._factors.triangles, self._chosen(which)
        rows = self._factors.place[slice(-1) if nodes is None else np.asarray(nodes, np.intp)]
        if (rows >= triangles.core).all():
            return self._state.volts[np.ix_(chosen, rows - triangles.core)]
        out = np.empty((len(chosen), triangles.size + 1), complex)
        kernel.node_volts(
            triangles, self._state, _blocks(chosen), _blocks(np.arange(len(chosen))), out, self._work
        )
        return out[:, rows]

    def readings(self, which: Bools | Ints | None = None, out: Readings | None = None) -> Readings:
        """Of the chosen cases. `out` has contiguous arrays to fill, in single or double precision."""
        factors, chosen = self._factors, self._chosen(which)
        count = len(chosen)
        shapes = (count, len(self.network.terminal_names)), (count, len(self.network.conductors)), (count,)
        out = out or Readings(*(np.empty(shape) for shape in shapes))
        arrays = out.voltage_pu, out.current_a, out.substation_kw
        if tuple(array.shape for array in arrays) != shapes:
            raise ValueError(f"The arrays of `out` must have the shapes {shapes}.")
        kernel.read(
            factors.triangles, factors.tail, factors.meters, self._state, _blocks(chosen),
            _blocks(np.arange(count)), *arrays, self._work,
        )  # fmt: skip
        for array in arrays:
            array[~self._state.converged[chosen]] = np.nan
        return out

    def _chosen(self, which: Bools | Ints | None) -> Ints:
        return np.arange(self.cases)[slice(None) if which is None else which]

    def _work_arrays(self) -> kernel.Work:
        ports, sources, tail = len(self.network.ports), len(self._norton_a), len(self._factors.tail.fixed)
        return kernel.work_arrays(self.network.size, tail, ports, sources, len(self._droop_ports))

    def _curves(self, law: DroopLaw | None) -> kernel.Droop:
        ports = np.arange(len(self.network.ports))[law.ports] if law else np.empty(0, np.intp)
        shape = self.cases, len(ports)
        if not np.array_equal(ports, self._droop_ports):
            self._droop_ports, self._state = ports, self._state._replace(kvar=np.full(shape, np.nan))
            self._work = self._work_arrays()
        if law is None or not len(ports):
            return kernel.Droop(ports, np.empty((0, 9)), np.empty(shape), np.empty(shape))
        # Taps change the loop gain by a fifth or so, and the damping has a margin of two.
        at = self.network, self.network.initial_positions
        damping = law.damping(*at)
        momentum = (1 - np.sqrt(damping)) / (1 + np.sqrt(damping))  # Nesterov's, for this loop gain
        columns = np.broadcast_arrays(*law.knots_pu, *law.slopes, damping, law.reach_pu(*at), momentum)
        base, limit = (
            np.array(np.broadcast_to(x, shape if np.ndim(x) == 2 else (1, len(ports))), float, order="C")
            for x in (law.base_kvar, law.limit_kvar)
        )
        return kernel.Droop(ports, np.stack(columns, axis=1), base, limit)


def _blocks(cases: Ints) -> Ints:
    """Axes [block, lane]. The last case fills the lanes that are left over."""
    return np.append(cases, cases[-1:].repeat(-len(cases) % LANES)).reshape(-1, LANES)
