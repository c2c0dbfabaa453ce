"""Linear models of the feeder around an operating point.

`jacobian` is the true first derivative, load models included, and is exact at the point.
`fixed-point` is one step of the fixed-point iteration from it, with magnitudes taken along the
no-load voltages: equations 2 to 17 of Prabawa and Choi, "Distributionally robust PV planning and
curtailment considering cyber attacks on electric vehicle charging under PV/load uncertainties".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from feeders.errors import JobError
from feeders.linear.triangles import Triangles
from feeders.model.ports import GROUND, Complexes, Floats, Ints
from feeders.powerflow.batch import COMPILED_FROM_NODES, solve_volts
from feeders.powerflow.network import Network, Positions, Readings, factorise
from feeders.powerflow.newton import Jacobian, real_form, solve_newton

ModelName = Literal["fixed-point", "jacobian"]
MODEL_NAMES: tuple[ModelName, ...] = ("fixed-point", "jacobian")
_MATRIX_UP_TO = 2_000_000  # entries
_ADJOINTS_AT_ONCE = 32


@dataclass(frozen=True)
class Effects:
    """Values or changes of everything that the model predicts; the last axis is the case or the cause."""

    voltage_pu: Floats
    """Axes [terminal, case]."""
    current_a: Complexes
    """Phasors; axes [conductor, case]."""
    substation_kw: Floats


class LinearModel:
    """The feeder linearised at `positions` and the nominal port powers `demand_kva`."""

    def __init__(
        self,
        network: Network,
        positions: Positions,
        demand_kva: Complexes,
        name: ModelName = "jacobian",
        long_job: bool = False,
    ) -> None:
        """In a `long_job`, a feeder of many nodes and few ports gets compiled solves too."""
        self.network, self.positions, self.demand_kva = network, positions, demand_kva
        self.name: str = name
        self._volts = self._operating_point()
        if not np.isfinite(self._volts).all():
            self._volts = solve_newton(network, positions, demand_kva)[0]
        if not np.isfinite(self._volts).all():
            raise JobError("The power flow does not converge at the point of linearisation.")
        self._voltage = network.incidence @ self._volts
        self._admittance = network.ports.admittance(np.abs(self._voltage))
        self._phasors = network.with_sources(network.phasors(self._volts[:, None], positions))
        along = self._phasors
        if name == "jacobian":
            self._jacobian = Jacobian(network, positions, demand_kva, self._volts)
            if not self.is_small or (long_job and network.size > COMPILED_FROM_NODES):
                self._jacobian.factors = Triangles(self._jacobian.factors)
            self._solve = self._jacobian.solve
        else:
            self._solve = network.factors(positions).solve
            along = network.phasors(self._solve(network.norton_a)[:, None], positions)
        self._direction = np.exp(-1j * np.angle(along[network.voltage_rows]))
        self.point = Effects(
            (self._direction * self._phasors[network.voltage_rows]).real,
            self._phasors[network.current_rows],
            network.readings(self._phasors).substation_kw,
        )
        """What the model gives at the operating point, as a single case."""

    def _operating_point(self) -> Complexes:
        if self.is_small:
            return np.asarray(solve_volts(self.network, self.positions, self.demand_kva[None])[0])
        from feeders.powerflow.batch_flow import BatchFlow  # needs no new factors for new positions

        flow = BatchFlow(self.network, 1, tolerance_pu=1e-9)
        flow.solve(self.demand_kva[None], self.positions)
        return np.asarray(flow.volts()[0])

    def levers(self, settings: list[int], changes_kva: Complexes) -> Effects:
        """`per_setting`, then the effect of each of `changes_kva` (axes [change, port])."""
        parts = (vars(self.per_setting(settings)).values(), vars(self.respond(changes_kva)).values())
        return Effects(*(np.concatenate(pair, axis=-1) for pair in zip(*parts, strict=True)))

    def predict(self, demand_kva: Complexes) -> Readings:
        """Readings for other port powers, with axes [case, port]."""
        change, point = self.respond(demand_kva - self.demand_kva), self.point
        return Readings(
            (point.voltage_pu + change.voltage_pu).T,
            np.abs(point.current_a + change.current_a).T,
            point.substation_kw + change.substation_kw,
        )

    def respond(self, change_kva: Complexes) -> Effects:
        """The effect of drawing `change_kva` more, with axes [case, port]."""
        if len(change_kva) > 2 * len(self.demand_kva) and self.is_small:
            stacked, unit = np.concatenate([change_kva.real, change_kva.imag], axis=1).T, self.sensitivities
            currents = unit.current_a.real @ stacked + 1j * (unit.current_a.imag @ stacked)
            return Effects(unit.voltage_pu @ stacked, currents, unit.substation_kw @ stacked)
        return self._respond(change_kva)

    @property
    def is_small(self) -> bool:
        """Whether `sensitivities` is cheap to make and to hold."""
        return 2 * len(self.demand_kva) * self.network.source_a_rows.stop <= _MATRIX_UP_TO

    @cached_property
    def sensitivities(self) -> Effects:
        """`per_port` for every port."""
        return self.per_port(np.arange(len(self.demand_kva)))

    def per_port(self, ports: Ints) -> Effects:
        """The effect of one more kW drawn at each of `ports`, then of one more kvar at each."""
        unit = np.zeros((len(ports), len(self.demand_kva)), dtype=complex)
        unit[np.arange(len(ports)), ports] = 1
        return self._respond(np.concatenate([unit, 1j * unit]))

    def gradients(self, rows: Ints, toward_kva: Complexes | None = None) -> Floats:
        """The rise of some magnitudes for one more kW at each port, by one adjoint solve each; [row, port].

        `rows` are voltages and currents of `Network.phasors`. A current's slope is taken along its phasor at
        the operating point, or after drawing `toward_kva` more.
        """
        network, along = self.network, self._phasors[:, 0].copy()
        if toward_kva is not None:
            along[network.current_rows] += self._respond(toward_kva[None]).current_a[:, 0]
        weights = self.weights(
            rows, np.where(rows < network.voltage_rows.stop, 1, np.exp(-1j * np.angle(along[rows])))
        )
        return self.adjoint(weights.real)[:, : len(self.demand_kva)]

    def weights(self, rows: Ints, multiples: Complexes) -> Any:
        """Multiples of some rows of `Network.phasors`, as sparse complex weights on the unknowns of `system`.

        A voltage is turned so that its real part is the change of its magnitude.
        """
        turn = np.ones(self.network.source_a_rows.stop, complex)
        turn[self.network.voltage_rows] = self._direction[:, 0]
        meters = sparse.diags_array(multiples * turn[rows]) @ self.network.meter_weights(rows, self.positions)
        weights = sparse.hstack([meters, 1j * meters], format="csr")
        weights.sum_duplicates()  # or `weights.real`, a view, may later be sorted apart from the rest
        return weights

    def adjoint(self, weights: Any) -> Floats:
        """The rise of each row of real `weights` for one kW at each port, then for one kvar."""
        rises = np.empty((weights.shape[0], self.injections.shape[1]))
        for start in range(0, len(rises), _ADJOINTS_AT_ONCE):
            some = slice(start, start + _ADJOINTS_AT_ONCE)
            rises[some] = (self.injections.T @ self.system[1].solve(weights[some].toarray().T, "T")).T
        return rises

    @cached_property
    def system(self) -> tuple[Any, Any]:
        """A sparse real matrix, and its factors: matrix·[Re ΔV, Im ΔV] = `injections`·[ΔkW, Δkvar]."""
        if self.name == "jacobian":
            return self._jacobian.matrix, self._jacobian.factors
        matrix = real_form(self.network.admittance(self.positions)).tocsc()
        return matrix, factorise(matrix) if self.is_small else Triangles(factorise(matrix))

    @cached_property
    def injections(self) -> Any:
        active, reactive = self._admittance
        per_unit = [sparse.diags_array(x * self._voltage) for x in (-active, 1j * reactive)]
        amps = self.network.spread @ sparse.hstack(per_unit)
        return sparse.vstack([amps.real, amps.imag], format="csr")

    def per_setting(self, settings: list[int]) -> Effects:
        """The effect of one position up, for each of `settings`."""
        network = self.network
        steps = [1 if self.positions[x] < network.feeder.settings[x].highest else -1 for x in settings]
        moved = np.tile(np.array(self.positions, dtype=np.intp), (len(settings), 1))
        volts = np.repeat(self._volts[:, None], len(settings), axis=1)
        for case, (index, step) in enumerate(zip(settings, steps, strict=True)):
            moved[case, index] += step
            volts[:, case] += self._after_move(index, step)
        return self._effects((network.with_sources(network.phasors(volts, moved)) - self._phasors) * steps)

    def _after_move(self, index: int, step: int) -> Complexes:
        """Solves (J + ΔY)·ΔV = −ΔY·V with the factors of J.

        A regulator's admittance is so large that dropping the product ΔY·ΔV would leave an error in
        power as great as the effect itself.
        """
        setting = self.network.feeder.settings[index]
        keep = np.flatnonzero(setting.branch.nodes != GROUND)
        nodes, place = setting.branch.nodes[keep], self.positions[index] - setting.lowest
        change = (setting.admittances[place + step] - setting.admittances[place])[np.ix_(keep, keep)]
        unit = np.zeros((self.network.size, len(nodes)), dtype=complex)
        unit[nodes, np.arange(len(nodes))] = 1
        response = self._solve(np.concatenate([unit, 1j * unit], axis=1))
        loop, drawn = change @ response[nodes], change @ self._volts[nodes]
        system = np.eye(2 * len(nodes)) + np.concatenate([loop.real, loop.imag])
        return np.asarray(response @ np.linalg.solve(system, -np.concatenate([drawn.real, drawn.imag])))

    def _respond(self, change_kva: Complexes) -> Effects:
        network = self.network
        active, reactive = self._admittance
        currents = (change_kva.real * active - 1j * change_kva.imag * reactive) * self._voltage
        return self._effects(network.phasors(self._solve(-(network.spread @ currents.T)), self.positions))

    def _effects(self, change: Complexes) -> Effects:
        network, point = self.network, self._phasors
        volts, amps = network.source_v_rows, network.source_a_rows
        watts = (change[volts] * point[amps].conj() + point[volts] * change[amps].conj()).real.sum(axis=0)
        return Effects(
            (self._direction * change[network.voltage_rows]).real, change[network.current_rows], watts / 1000
        )
