"""The inverters of PV systems and smart stations: their curtailment, and their vars within p² + q² ≤ s²."""

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Block, Devices, Fields
from controllers.formulation.expression import Affine, Constraint, Expression
from controllers.formulation.piecewise import INRADIUS, face_angles, inside_circle
from controllers.formulation.program import Program
from feeders.model.ports import Bools, Complexes, Floats, Ints


def spare_kvar(kva: Floats | float, var_limit: Floats, through_kw: Floats) -> Floats:
    """The vars that the watts leave room for."""
    return np.minimum(var_limit, np.sqrt(np.maximum(kva**2 - through_kw**2, 0)))


def under_chord(kvar: Expression, curtailed: Expression, spare: Affine, freed: Floats) -> list[Constraint]:
    """|q| ≤ spare + freed·curtailed: the chord from no curtailment to the most lies inside the circle."""
    return [sign * kvar - freed * curtailed <= spare for sign in (1, -1)]


class Curtailment(Block):
    """The share of its available power that each phase of each PV system gives up in one period."""

    name = "curtailed share"

    def __init__(self, context: Context, mean_kva: Complexes) -> None:
        self._inverters, self._usd_per_kwh = context.inverters, context.options.curtailment_usd_per_kwh
        self.available_kw: Floats = -mean_kva.real[context.inverters.ports]
        self.upper = np.where(self.available_kw > 1e-6, context.options.max_curtailment, 0.0)
        self.lower = 0 * self.upper
        self.changes_kva = _at_ports(context, context.inverters.ports) * (self.available_kw[:, None] + 0j)

    def effort(self, program: Program) -> Expression:
        return program[self.name] * self.available_kw

    def add_cost(self, program: Program, hours: Floats) -> None:
        program.cost("curtailment", self.effort(program) * (hours * self._usd_per_kwh))

    def applied(self, values: Floats, demand_kva: Complexes) -> Complexes:
        demand = demand_kva.copy()
        demand[..., self._inverters.ports] *= 1 - values
        return demand

    def setpoints(self, values: Floats) -> Fields:
        return {"curtail_share": {name: values[span] for name, span in self._inverters.members.items()}}


class CurtailedPower(Block):
    """The kW that each PV system gives up, from its phases alike. It costs only the energy that is lost."""

    name = "curtailed kW"

    def __init__(self, context: Context) -> None:
        members, own = context.inverters.members, _at_ports(context, context.inverters.ports)
        self._names, shares = list(members), [own[span].mean(axis=0) for span in members.values()]
        self.changes_kva = np.reshape(shares, (len(members), own.shape[1])).astype(complex)
        self.lower, self.upper = np.zeros((2, len(members)))

    def available_kw(self, demand_kva: Complexes) -> Floats:
        """The upper bounds for some port powers; from axes [..., port] to [..., system]."""
        return np.asarray((-demand_kva.real @ (self.changes_kva.T != 0)).clip(0))

    def setpoints(self, values: Floats) -> Fields:
        return {"curtail_kw": dict(zip(self._names, values.clip(0).tolist(), strict=True))}


class InverterVars(Block):
    """The kvar into the grid of each unit: one phase of an inverter, or several phases that act as one.

    An inverter's watts are known, or fall with `curtailment`, or are `steered` by other blocks, as is that of
    a station with a battery. Its rating is then a bound, a chord or a polygon.
    """

    name = "kvar"

    def __init__(
        self,
        context: Context,
        expected_kva: Complexes | list[Complexes],
        steered: Bools,
        curtailment: Curtailment | None = None,
        phases: Floats | None = None,
        last_kvar: Floats | float = 0.0,
    ) -> None:
        """The vars leave room for every case of `expected_kva`: axes [..., port], or one array a period.

        `phases` marks the entries of `context.inverters` in each unit; by default each is a unit. `steered`
        has axes [entry]. `curtailment` needs a unit for each phase.
        """
        self._inverters = inverters = context.inverters
        self.phases = phases = np.eye(len(inverters.ports)) if phases is None else phases
        self.kva, var_limit = phases @ inverters.kva, phases @ inverters.var_limit_kvar
        self._steered, self._curtailment = phases @ steered > 0, curtailment
        own, host = _at_ports(context, inverters.ports), _at_ports(context, inverters.host_ports)
        self.changes_kva = -1j * (phases / phases.sum(axis=1, keepdims=True)) @ own
        self.ports: Floats = phases @ (own + host * inverters.hosted[:, None])
        """The ports whose power passes through each unit; axes [unit, port]."""

        def ends_kw(demand_kva: Complexes) -> Floats:
            kw = inverters.through_kw(demand_kva.reshape(-1, demand_kva.shape[-1])) @ phases.T
            return np.clip([kw.min(axis=0), kw.max(axis=0)], -self.kva, self.kva)

        by_period = isinstance(expected_kva, list)
        ends = [ends_kw(x) for x in expected_kva] if by_period else ends_kw(np.asarray(expected_kva))
        self.through_kw: Floats = np.moveaxis(np.asarray(ends), -2, 0)
        """The least and the most before any decision; axes [end, unit] or [end, period, unit]."""
        peak_kw, most_share = np.abs(self.through_kw).max(axis=0), curtailment.upper if curtailment else 0.0
        self._spare = spare_kvar(self.kva, var_limit, peak_kw)
        self.upper = spare_kvar(self.kva, var_limit, peak_kw * (1 - most_share) * ~self._steered)
        self._freed = (self.upper - self._spare) / np.maximum(most_share, 1e-12) * ~self._steered
        self.lower, fitting = -self.upper, np.atleast_2d(self._spare).min(axis=0)
        self.resting = np.clip(last_kvar, -fitting, fitting)

    def add_capability(self, program: Program, devices: Devices) -> None:
        kvar, freeing = program[self.name], self._freed > 1e-9
        if self._curtailment and freeing.any():
            share = program[self._curtailment.name][freeing]
            chord = under_chord(kvar[freeing], share, self._spare[freeing], self._freed[freeing])
            program.constrain("inverter rating", *chord)
        if self._steered.any():
            moved_kw, kva = (
                devices.variables(program) @ devices.kw_slopes(self.ports),
                self.kva + 0 * self.upper,
            )
            (least, most), steered = self.through_kw, np.broadcast_to(self._steered, kva.shape)
            for end_kw, at in ((least, steered), (most, steered & (most > least))):
                program.constrain(
                    "inverter rating", inside_circle((moved_kw + end_kw)[at], kvar[at], kva[at])
                )

    def most_kvar(self, through_kw: Floats) -> Floats:
        """What `add_capability` allows beside these watts, with no curtailment; axes [..., unit]."""
        angles = face_angles()[np.sin(face_angles()) > 0]
        faces = (INRADIUS * self.kva[:, None] - through_kw[..., None] * np.cos(angles)) / np.sin(angles)
        return np.where(self._steered, faces.min(axis=-1).clip(0, self.upper), self.upper)

    def setpoints(self, values: Floats) -> Fields:
        by_phase = (values / self.phases.sum(axis=1)) @ self.phases
        return {"kvar": {name: by_phase[span] for name, span in self._inverters.members.items()}}


def _at_ports(context: Context, ports: Ints) -> Floats:
    return np.equal.outer(ports, np.arange(len(context.network.ports))).astype(float)
