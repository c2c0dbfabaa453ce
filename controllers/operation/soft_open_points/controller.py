"""The controller `soft-open-points`: at each step it dispatches the converters for what it last measured."""

from typing import Any

import numpy as np

from controllers.actuators.resources import setpoints_of
from controllers.context import Context
from controllers.interface import Observation, Setpoints
from controllers.operation.corrective import Reactive
from controllers.operation.soft_open_points.cone import Cone
from feeders.errors import JobError
from feeders.model.limits import HELD_PERCENT
from feeders.powerflow.network import Positions

RESERVE_PERCENT = 3.0
"""Kept from each limit, where it can be, for what changes between a measurement and the next step."""
_AGREED_PU = 1e-4


class SoftOpenPoints(Reactive):
    def reset(self, context: Context) -> None:
        super().reset(context)
        self._cones: dict[Positions, Cone] = {}
        self._checks: list[tuple[bool, float, float]] = []
        if context.units.converters:
            self._cone(context.network.initial_positions)

    def react(self, obs: Observation, surprised: bool, unsafe: bool) -> Setpoints | None:
        context = self.context
        if not context.units.converters:
            return None
        positions, demand = (
            context.positions(obs.taps, obs.capacitors, obs.switches),
            context.measured_kva(obs),
        )
        try:
            found = self._cone(positions).least_losses(demand, RESERVE_PERCENT)
        except JobError as error:
            return Setpoints(degraded=f"no dispatch, so the last setpoints hold: {error}")
        flow = context.power_flow(demand + context.units.demand_kva(found.vector), positions)
        planned = [found.voltage_pu[terminal.bus] for terminal in context.network.feeder.terminals]
        error_pu = float(np.nan_to_num(np.abs(flow.voltage_pu[0] - planned).max(), nan=1.0))
        self._checks.append((found.is_tight, found.invented_kva, error_pu))
        reasons = {
            f"the relaxation is not tight: it invents {found.invented_kva:.3g} kVA": not found.is_tight,
            f"its voltages are {error_pu:.1e} pu off the nonlinear flow": error_pu > _AGREED_PU,
            "the converters cannot hold every limit": found.excess_percent > HELD_PERCENT,
        }
        degraded = "; ".join(reason for reason, applies in reasons.items() if applies)
        return Setpoints(**setpoints_of(context.units, found.vector), degraded=degraded)

    def finish(self, obs: Observation) -> dict[str, Any]:
        tight, invented, errors = np.reshape(self._checks, (-1, 3)).T
        return {
            **super().finish(obs),
            "relaxations": len(tight),
            "loose_relaxations": int((tight == 0).sum()),
            "invented_kva": invented.max(initial=0.0),
            "tight_voltage_error_pu": errors[tight > 0].max(initial=0.0),
        }

    def _cone(self, positions: Positions) -> Cone:
        if positions not in self._cones:
            self._cones[positions] = Cone(self.context, positions)
        return self._cones[positions]
