"""The second stage: one linear program over the periods of a day, once its sun and vehicles are known.

    minimise    energy + fuel + shedding + unmet and delayed charging + a penalty on the limits    (6)
    subject to  the generators, shedding, curtailment and vehicles           (11, 12, 24 to 26, 29 to 38)
                the network's limits by LinDistFlow, added as they are violated    (9, 10, 13 to 23, 27, 28)

Only the vehicles' energy balance links one period to the next.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.aggregators import AggregatedVehicles
from controllers.formulation.devices.block import Block
from controllers.formulation.devices.inverters import CurtailedPower
from controllers.formulation.devices.resources import DispatchableResources
from controllers.formulation.devices.shedding import LoadShedding
from controllers.formulation.expression import Affine, Expression, as_expression, concatenate
from controllers.formulation.generation import generate_rows
from controllers.formulation.program import Program
from controllers.operation.two_stage.flows import SUBSTATION_KW, FlowLimits, Flows, Slopes
from feeders.model.ports import Complexes, Floats
from scenarios.charging.sessions import Envelope

EXCESS_USD = 2000.0
"""For passing a limit by one percent for an hour: dearer than the shedding that would avoid it."""
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Case:
    """One day as the second stage meets it. Axes begin [period]."""

    demand_kva: Complexes
    """At each port, before any decision."""
    vehicles: Envelope
    shed_kw: Floats
    """The most that may be shed of each load."""
    curtail_kw: Floats
    """The most that may be curtailed of each PV system."""
    spill_kw: Floats | float = 0.0
    """The most of each station's demand that lies below zero, and is not to be fed back."""


@dataclass(frozen=True, eq=False)
class Prices:
    """In dollars for one kWh."""

    energy: Floats
    """By period."""
    shed: float
    unmet: float
    delay: float = 0.0
    """For each hour that a station's energy stays below its envelope's `high_kwh`."""
    losses: float = 0.0
    excess: float = EXCESS_USD
    fuel: bool = True
    """Whether the generators' own count."""


@dataclass(frozen=True, eq=False)
class Decisions(Generic[T]):
    """The decision variables, or a number for each. Axes [period, device]."""

    resources: T
    """The vector of `Resources`, with the converters idle."""
    shed_kw: T
    curtail_kw: T
    charge_kw: T
    feed_kw: T
    unmet_kw: T
    spill_kw: T
    excess_percent: T
    """Axes [period, kind of limit], so that no kind loosens another."""

    def each(self, function: Callable[[T], Floats]) -> "Decisions[Floats]":
        return Decisions(*map(function, vars(self).values()))


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The optimum of one day, with its dual prices in dollars. Axes begin [period]."""

    decisions: Decisions[Floats]
    change_kva: Complexes
    """What they add to each port's demand."""
    period_usd: Floats
    delayed_kwh: Floats
    reduced_usd: Decisions[Floats]
    """For one more kW of each decision."""
    low_usd: Floats
    """For one kWh more of the envelope's `low_kwh`."""
    high_usd: Floats
    """For one kWh less of its `high_kwh`."""
    port_usd: Floats
    """For one more kW at each port, then one more kvar."""

    @property
    def cost(self) -> float:
        return float(self.period_usd.sum())


class Recourse:
    """It holds nothing of the feeder but arrays, so that it can go to a worker."""

    def __init__(self, context: Context, hours: Floats, prices: Prices) -> None:
        self.solver, self.hours, self.prices = context.solver, hours, prices
        self.resources = DispatchableResources(context, 0.0, idle_converters=True)
        self.shedding = LoadShedding(context, 0 * context.network.nominal_kva, 0.0, prices.shed)
        self.curtailment, self.vehicles = CurtailedPower(context), AggregatedVehicles(context, prices.unmet)
        self.blocks: list[Block] = [self.resources, self.shedding, self.curtailment, self.vehicles]
        self.changes_kva: Complexes = np.concatenate([block.changes_kva for block in self.blocks])
        """What one unit of each of their variables draws; axes [variable, port]."""
        self._programs: dict[tuple[Slopes, ...], _DayProgram] = {}

    def since(self, period: int, stop: int | None = None) -> "Recourse":
        """Over some of its periods, and remembering no earlier solve."""
        part = copy(self)
        part.hours, part._programs = self.hours[period:stop], {}
        part.prices = replace(self.prices, energy=self.prices.energy[period:stop])
        return part

    def case(self, demand_kva: Complexes, vehicles: Envelope, max_shed: float) -> Case:
        load_kw = (demand_kva.real @ (self.shedding.changes_kva.real.T != 0)).clip(0)
        return Case(demand_kva, vehicles, max_shed * load_kw, self.curtailment.available_kw(demand_kva))

    def solve(self, flows: Sequence[Flows], case: Case, priced: Dispatch | None = None) -> Dispatch:
        """With `priced`, the vehicles' energy is not bounded but has that dispatch's dual prices.

        The periods then part, and each one's cost is a term of a lower bound on the whole.
        """
        if (slopes := tuple(flow.slopes for flow in flows)) not in self._programs:
            self._programs[slopes] = _DayProgram(self, slopes)
        return self._programs[slopes].dispatch(flows, case, priced)


class _DayProgram(Program):
    """Built once for a sequence of topologies. A day only changes its bounds and prices."""

    def __init__(self, recourse: Recourse, slopes: Sequence[Slopes]) -> None:
        super().__init__(recourse.solver)
        self._prices, self._hours, self._changes_kva = recourse.prices, recourse.hours, recourse.changes_kva
        self._costs: dict[str, Expression] = {}
        prices, hours, vehicles = recourse.prices, recourse.hours[:, None], recourse.vehicles
        own = [self.variables(x.name, x.lower, x.upper, (len(hours), len(x.lower))) for x in recourse.blocks]
        for block in recourse.blocks:
            if prices.fuel or block is not recourse.resources:
                block.add_cost(self, hours)
        self._all = concatenate(own, axis=1)
        self.cost("energy", self._all @ self._changes_kva.real.sum(axis=1) * (prices.energy * self._hours))
        self._gained_kwh = vehicles.gained_kwh(self, hours)
        self._energy_rows = self.constrain("vehicles' energy", self._gained_kwh.cumsum() <= np.inf)
        self._limits = FlowLimits(self, slopes, self._all)
        self.cost("excess", self._limits.excess * (prices.excess * hours))
        self._x = Decisions[Expression](*[*own[:3], *vehicles.powers(self), self._limits.excess])

    def cost(self, name: str, amount: Affine) -> None:
        """Every term has axes [period, ...], and is also kept by period."""
        super().cost(name, amount)
        by_period = as_expression(amount)
        by_period = by_period.sum(1) if len(by_period.shape) > 1 else by_period
        self._costs[name] = by_period + self._costs.get(name, 0.0)

    def dispatch(self, flows: Sequence[Flows], case: Case, priced: Dispatch | None) -> Dispatch:
        x, prices, hours, vehicles = self._x, self._prices, self._hours, case.vehicles
        self.bound(x.shed_kw, 0, case.shed_kw)
        self.bound(x.curtail_kw, 0, case.curtail_kw)
        self.bound(x.charge_kw, 0, vehicles.most_kw)
        self.bound(x.feed_kw, 0, vehicles.fed_kw)
        self.bound(x.spill_kw, 0, case.spill_kw)
        self.bound(x.unmet_kw, 0, 0 if priced else np.inf)  # it cannot pay then, but rounding may say it does
        self.bound_rows(self._energy_rows, *(() if priced else (vehicles.low_kwh, vehicles.high_kwh)))
        self._price_energy(vehicles, priced)
        idle = np.array([flow.at(demand) for flow, demand in zip(flows, case.demand_kva, strict=True)])
        self._limits.start_from(idle)

        solution = generate_rows(lambda: self.solve(duals=True), self._limits.lazy.add_violated)

        idle_usd = prices.energy * idle[:, SUBSTATION_KW] + [prices.losses * flow.losses_kw for flow in flows]
        energy_usd = solution.duals(self._energy_rows)
        return Dispatch(
            x.each(solution.__getitem__),
            solution[self._all] @ self._changes_kva,
            sum((solution[usd] for usd in self._costs.values()), hours * idle_usd),
            vehicles.high_kwh - solution[self._gained_kwh].cumsum(axis=0),
            x.each(solution.reduced_costs),
            energy_usd.clip(0),
            (-energy_usd).clip(0),
            self._limits.port_prices(solution, prices.energy * hours),
        )

    def _price_energy(self, vehicles: Envelope, priced: Dispatch | None) -> None:
        """Delay costs its price times (high − E), and the Lagrangian adds λ·(low − E) + μ·(E − high).

        E is the energy gained so far. What a kWh is worth in later periods is booked to its own.
        """
        low_usd, high_usd = (
            (priced.low_usd, priced.high_usd) if priced else np.zeros((2, *self._gained_kwh.shape))
        )
        high_usd = high_usd - self._prices.delay * self._hours[:, None]
        worth_usd = (low_usd - high_usd)[::-1].cumsum(axis=0)[::-1]
        self.terms.pop("delay", None)
        self._costs.pop("delay", None)
        self.cost(
            "delay", low_usd * vehicles.low_kwh - high_usd * vehicles.high_kwh - worth_usd * self._gained_kwh
        )
