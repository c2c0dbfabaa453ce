"""The decisions of one dispatch: a block for each kind of device, and what moving each one does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.context import Context
from controllers.interface import Droop, Setpoints
from controllers.outlook import Outlook
from feeders.errors import InputError, suggest
from feeders.feeder import Feeder
from feeders.linear import Effects, LinearModel
from feeders.network import Positions
from feeders.ports import Complexes, Floats
from scenarios.schema import ControllerTable


@dataclass(frozen=True, eq=False)
class Decision:
    positions: Positions
    kvar: Floats
    """Into the grid, for each phase of each PV system."""
    curtail_share: Floats


def check_fixed_settings(options: ControllerTable, feeder: Feeder) -> None:
    known = [item.name for item in feeder.settings]
    for name in options.fixed_settings:
        if name not in known:
            raise InputError(f"controller.fixed_settings: there is no {name!r}. {suggest(name, known)}")


class Levers:
    """Decisions as one vector: the settings that may move, then the PV vars, then the curtailed shares."""

    def __init__(self, context: Context, outlook: Outlook, peak_kw: Floats, standing: Positions) -> None:
        """`peak_kw` is the most PV output to leave room for; `standing` is where the settings are now."""
        self.context, self.standing = context, standing
        options, inverters, settings = context.options, context.inverters, context.network.feeder.settings
        self.movable = [
            index for index, item in enumerate(settings) if item.name not in options.fixed_settings
        ]
        self.available_kw: Floats = -outlook.mean_kva.real[inverters.ports]
        most_share = np.where(self.available_kw > 1e-6, options.max_curtailment, 0.0)
        self._spare_kvar = inverters.spare_kvar(peak_kw)
        most_kvar = inverters.spare_kvar(peak_kw * (1 - most_share))
        self._freed_kvar = (most_kvar - self._spare_kvar) / np.maximum(most_share, 1e-12)

        count = len(self.movable)
        self.settings = slice(0, count)
        self.kvar = slice(count, count + len(peak_kw))
        self.shares = slice(self.kvar.stop, self.kvar.stop + len(peak_kw))
        self.lower = np.concatenate([[settings[i].lowest for i in self.movable], -most_kvar, 0 * most_share])
        self.upper = np.concatenate([[settings[i].highest for i in self.movable], most_kvar, most_share])

    def vector(self, decision: Decision) -> Floats:
        return np.concatenate(
            [[decision.positions[i] for i in self.movable], decision.kvar, decision.curtail_share]
        )

    def decision(self, vector: Floats) -> Decision:
        vector = np.clip(vector, self.lower, self.upper)
        moved = dict(zip(self.movable, np.rint(vector[self.settings]).astype(int).tolist(), strict=True))
        positions = tuple(moved.get(index, position) for index, position in enumerate(self.standing))
        return Decision(positions, vector[self.kvar], vector[self.shares])

    def start(self, kvar: Floats) -> Decision:
        """Where to linearise at first: nothing moved, and the last vars where they still fit."""
        return Decision(
            self.standing, np.clip(kvar, -self._spare_kvar, self._spare_kvar), np.zeros(len(kvar))
        )

    def applied(self, decision: Decision, demand_kva: Complexes) -> Complexes:
        """Port powers (axes [..., port]) once the inverters carry out `decision`."""
        demand, ports = demand_kva.copy(), self.context.inverters.ports
        demand[..., ports] = demand[..., ports] * (1 - decision.curtail_share) - 1j * decision.kvar
        return demand

    def effects(self, model: LinearModel) -> Effects:
        """The effect of one unit of each decision."""
        moves, draws = model.per_setting(self.movable), model.per_port(self.context.inverters.ports)
        count = len(self.available_kw)

        def joined(move: Any, draw: Any) -> Any:
            return np.concatenate([move, -draw[..., count:], draw[..., :count] * self.available_kw], axis=-1)

        return Effects(
            *(joined(*pair) for pair in zip(vars(moves).values(), vars(draws).values(), strict=True))
        )

    def add_to(self, model: Any) -> None:
        """Adds `model.lever`, with the limits of the devices themselves."""
        model.lever = pyo.Var(
            range(len(self.lower)),
            bounds=lambda _, k: (float(self.lower[k]), float(self.upper[k])),
            within=lambda _, k: pyo.Integers if k < self.settings.stop else pyo.Reals,
        )
        # p² + q² ≤ s², by the chord from no curtailment to the most, which lies inside the circle.
        model.rating = pyo.ConstraintList()
        for entry in np.flatnonzero(self._freed_kvar > 1e-9).tolist():
            kvar, share = model.lever[self.kvar.start + entry], model.lever[self.shares.start + entry]
            for sign in (1, -1):
                model.rating.add(
                    sign * kvar - float(self._freed_kvar[entry]) * share <= self._spare_kvar[entry]
                )

    def setpoints(self, decision: Decision, voltage_pu: Floats | None, degraded: str) -> Setpoints:
        """With `voltage_pu` (by terminal), each droop curve is centred on the dispatched point."""
        settings, inverters = self.context.network.feeder.settings, self.context.inverters
        taps, capacitors = (
            {settings[i].name: decision.positions[i] for i in self.movable if settings[i].kind == kind}
            for kind in ("tap", "capacitor")
        )
        members = inverters.members.items()
        return Setpoints(
            taps=taps,
            capacitors=capacitors,
            kvar={name: decision.kvar[span] for name, span in members},
            curtail_share={name: decision.curtail_share[span] for name, span in members},
            droop={}
            if voltage_pu is None
            else {name: Droop(centre_pu=voltage_pu[inverters.terminals[span]]) for name, span in members},
            degraded=degraded,
        )
