"""The limits as linear rows, by LinDistFlow (equations 9, 10, 13 to 23, 27 and 28).

LinDistFlow gives the slopes. The constant terms come from the nonlinear flow at the forecast, and so hold the
losses and the loads' own models. Rows are in the unit of `worst_percent`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controllers.context import Context
from controllers.formulation.piecewise import FACES, face_angles
from controllers.operation.two_stage.columns import Columns
from feeders.linear.lindistflow import LinDistFlow
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.batch import solve_volts
from feeders.powerflow.network import Positions

_KW = -2


def parts(kva: Complexes) -> Floats:
    return np.concatenate([kva.real, kva.imag], axis=-1)


class Slopes:
    """Of one state of the switches. The quantities are −U, U, the currents' two parts, kW and kvar."""

    def __init__(
        self,
        context: Context,
        columns: Columns,
        positions: Positions,
        peak_kva: Complexes,
        margin_percent: float,
        power_factor: float | None = None,
    ) -> None:
        limits, model = context.limits, LinDistFlow(context.network, positions)
        effects, nodes, rated = model.sensitivities, len(limits.terminals), len(limits.conductors)
        squared = model.squared(effects.voltage_pu)[limits.terminals]
        current = effects.current_a[limits.conductors] * (100 / limits.rating_a[:, None])
        totals = np.kron(np.eye(2), np.ones(len(peak_kva)))
        self.per_port: Floats = np.concatenate([-squared, squared, current.real, current.imag, totals])
        self.per_port[np.abs(self.per_port) < 1e-12] = 0
        self.per_column: Floats = self.per_port @ parts(columns.changes_kva).T
        # The polygon of each current has a corner where that current points at the peak.
        angles = (np.angle(current @ parts(peak_kva))[:, None] + face_angles()).ravel()
        of_face = sparse.csr_array(np.repeat(np.eye(rated), FACES, axis=0))
        faces = sparse.hstack([of_face.multiply(x(angles)[:, None]) for x in (np.cos, np.sin)])
        ends_pu = np.repeat([limits.v_min_pu, limits.v_max_pu], nodes)
        tangent = np.tan(np.arccos(power_factor or 1))
        substation = np.array([[-tangent, 1], [-tangent, -1]]) * 100 / context.network.feeder.base_kva
        blocks = [
            sparse.diags_array(500 / ends_pu),
            faces / np.cos(np.pi / FACES),
            substation * bool(power_factor),
        ]
        self.rows = sparse.csr_array(sparse.block_diag(blocks))
        self.bound: Floats = np.concatenate([
            500 * ends_pu * np.repeat([-1, 1], nodes) - margin_percent,
            np.full(rated * FACES, 100 - margin_percent),
            np.zeros(2),
        ])  # fmt: skip
        self.kind = np.repeat(np.arange(4), [nodes, nodes, rated * FACES, 2])


@dataclass(frozen=True, eq=False)
class Flows:
    """One period. Its quantities are `constant` + slopes·(port powers)."""

    slopes: Slopes
    positions: Positions
    constant: Floats
    losses_kw: float

    def at(self, demand_kva: Complexes) -> Floats:
        return self.constant + self.slopes.per_port @ parts(demand_kva)

    def substation_kw(self, quantities: Floats) -> float:
        return float(quantities[_KW])


def calibrate(context: Context, slopes: Slopes, positions: Positions, steps_kva: Complexes) -> Flows | None:
    """Exact at the mean of `steps_kva` for power, and at their worst for each limit; None if one diverges."""
    network, limits = context.network, context.limits
    volts = solve_volts(network, positions, steps_kva)
    if not np.isfinite(volts).all():
        return None
    phasors = network.with_sources(network.phasors(volts.T, positions))
    squared = np.abs(phasors[network.voltage_rows][limits.terminals]) ** 2
    amps = phasors[network.current_rows][limits.conductors]
    current = amps[np.arange(len(amps)), np.abs(amps).argmax(axis=1)] * 100 / limits.rating_a
    kva = (phasors[network.source_v_rows] * phasors[network.source_a_rows].conj()).sum(axis=0).mean() / 1000
    true = np.concatenate([-squared.min(axis=1), squared.max(axis=1), parts(current), [kva.real, kva.imag]])
    losses_kw = network.losses_kw(volts, np.tile(np.array(positions, np.intp), (len(volts), 1))).mean()
    return Flows(slopes, positions, true - slopes.per_port @ parts(steps_kva.mean(axis=0)), float(losses_kw))
