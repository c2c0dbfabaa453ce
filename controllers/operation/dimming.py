"""Dimming, after § 14a of Germany's Energy Industry Act: a cap on the chargers of an area in trouble."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from controllers.context import Context
from controllers.interface import Controller, Observation, Setpoints
from controllers.operation.droop import standard_curves
from feeders.feeder import Feeder
from feeders.model.limits import Limits
from feeders.model.ports import Bools, Floats
from feeders.model.topology import open_ties
from feeders.powerflow.network import Network
from scenarios.charging.chargers import Chargers
from scenarios.schema.method_tables import DimmingTable


@dataclass(frozen=True, kw_only=True)
class DimmingRule(Setpoints):
    """Sets only the inverters' droop. At the head of a schedule, it has days in a batch run a `Dimmer`."""

    options: DimmingTable
    limits: Limits


class Dimmer:
    """The rule for one day, or for many side by side.

    An overloaded line or transformer dims the chargers behind it. A low voltage dims all those behind the
    nearest transformer above it, since each of them pulls it down.
    """

    def __init__(self, rule: DimmingRule, network: Network, poles: Chargers, days: int = 1) -> None:
        self._rule, limits = rule, rule.limits
        first, last, head = _tree(network.feeder)
        # A charger behind a switch that the file leaves open lies in no area.
        places = np.array([first.get(bus, -1) for bus in poles.site_buses], np.intp)[poles.site]
        tops = [head.get(network.feeder.terminals[index].bus, "") for index in limits.terminals]
        tops += [
            max(network.conductors[k][0].buses, key=lambda x: first.get(x, -1)) for k in limits.conductors
        ]
        ranked = np.sort(places)
        self._spans = ranked.searchsorted([[ends.get(bus, 0) for bus in tops] for ends in (first, last)])
        self._rank = ranked.searchsorted(places)
        self._until = np.zeros((days, len(places)))

    def limit_kw(self, minute: int, voltage_pu: Floats, current_a: Floats, converged: Bools) -> Floats:
        """Each charger's cap for the step at `minute`, from the last readings; axes [day, ...]."""
        options, limits = self._rule.options, self._rule.limits
        low = voltage_pu[:, limits.terminals] < limits.low_pu + options.voltage_margin_pu
        high = current_a[:, limits.conductors] > options.loading * limits.rating_a
        day, which = np.nonzero(np.hstack([low, high]))
        edges = np.zeros((len(self._until), len(self._rank) + 1), np.intp)
        np.add.at(edges, (day, self._spans[0, which]), 1)
        np.add.at(edges, (day, self._spans[1, which]), -1)
        in_trouble = (edges.cumsum(axis=1) > 0)[:, self._rank] | ~converged[:, None]
        self._until[in_trouble] = minute + options.hold_minutes
        return np.where(minute < self._until, options.limit_kw, np.inf)


class Dimming(Controller):
    """The inverters run as under `droop`, unless `controller.droop` is false."""

    def reset(self, context: Context) -> None:
        self.rule = DimmingRule(
            droop=standard_curves(context) if context.options.droop else {},
            options=context.options.dimming or DimmingTable(),
            limits=context.limits,
        )
        self._dimmer, self._members = Dimmer(self.rule, context.network, context.poles), context.poles.members
        self._caps_kw, self._context = np.full(len(context.poles.kw), np.inf), context

    def commission(self) -> Setpoints:
        return Setpoints(droop=self.rule.droop)

    def step(self, obs: Observation) -> Setpoints | None:
        seen = self._context.readings(obs)
        readings = (seen.voltage_pu, seen.current_a, np.array([obs.converged]))
        before_kw, [self._caps_kw] = self._caps_kw, self._dimmer.limit_kw(obs.minute, *readings)
        if np.array_equal(before_kw, self._caps_kw) and not obs.age_minutes:  # else a command may be lost
            return None
        return Setpoints(charger_limit_kw={name: self._caps_kw[x] for name, x in self._members.items()})


def _tree(feeder: Feeder) -> tuple[dict[str, int], dict[str, int], dict[str, str]]:
    """Numbers the buses depth first, with the switches as the file leaves them.

    For each bus: its number, the number after the last bus behind it, and the bus at which the nearest
    transformer or source above it delivers.
    """
    ties = open_ties(feeder.settings)
    beside: dict[str, list[tuple[str, bool]]] = defaultdict(list)
    for branch in feeder.branches:
        for bus in branch.buses[1:] if branch.name not in ties and branch.kind != "vsource" else ():
            transforms = branch.kind in ("transformer", "autotrans")
            beside[branch.buses[0]].append((bus, transforms))
            beside[bus].append((branch.buses[0], transforms))
    first, last, head = dict[str, int](), dict[str, int](), {x.buses[0]: x.buses[0] for x in feeder.sources}
    stack = list(head)
    while stack:
        if (bus := stack[-1]) in first:
            last[stack.pop()] = len(first)
            continue
        first[bus] = len(first)
        for other, transforms in beside[bus]:
            if other not in head:
                head[other] = other if transforms else head[bus]
                stack.append(other)
    return first, last, head
