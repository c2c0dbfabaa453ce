"""The second stage: one linear program over the periods of a day, once its sun and vehicles are known.

    minimise    energy + fuel + shedding + unmet and delayed charging + a penalty on the limits    (6)
    subject to  the generators, shedding, curtailment and vehicles           (11, 12, 24 to 26, 29 to 38)
                the network's limits by LinDistFlow, added as they are violated    (9, 10, 13 to 23, 27, 28)
                the substation's power, where it was bought a day ahead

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
from controllers.operation.two_stage.flows import SUBSTATION_KW, FlowLimits, Flows, Slopes, quantities
from feeders.model.ports import Complexes, Floats, Ints
from scenarios.charging.sessions import Envelope

EXCESS_USD = 2000.0
"""For passing a limit by one percent for an hour: dearer than the shedding that would avoid it."""
_LEAST_REFUND = 1e-4  # so that power which is paid for anyway is not wasted for nothing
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
    bought_kw: Floats | None = None
    """The substation's power, where it was fixed a day ahead. Its price is then no part of the day's cost."""

    def substation_kw(self, flows: Sequence[Flows]) -> Floats:
        """Before any decision."""
        return quantities(flows, self.demand_kva)[:, SUBSTATION_KW]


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
    imbalance: float = 0.0
    """For what the substation gives beyond a case's `bought_kw`."""
    surplus_share: float = 0.0
    """Of `energy`, refunded for what is bought and not drawn."""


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
    bought_usd: Floats
    """For one kW less that was bought."""
    imbalance_kw: Floats
    """What the substation gives beyond that."""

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
        self._programs: dict[tuple[tuple[Slopes, ...], bool], _DayProgram] = {}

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

        So has the substation's power, where it was bought ahead.
        The periods then part, and each one's cost is a term of a lower bound on the whole.
        """
        slopes = tuple(flow.slopes for flow in flows)
        if (key := (slopes, case.bought_kw is None)) not in self._programs:
            self._programs[key] = _DayProgram(self, slopes)
        return self._programs[key].dispatch(flows, case, priced)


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
        self._drawn_kw = self._all @ self._changes_kva.real.sum(axis=1)
        self.cost("energy", self._drawn_kw * (prices.energy * self._hours))
        self._balance_rows: Ints | None = None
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
        idle = quantities(flows, case.demand_kva)
        self._limits.start_from(idle, [flow.margin_percent for flow in flows])
        kw_usd = prices.energy * hours
        if case.bought_kw is not None:
            kw_usd = self._hold_substation(case.bought_kw - idle[:, SUBSTATION_KW], priced)

        solution = generate_rows(lambda: self.solve(duals=True), self._limits.lazy.add_violated)

        idle_usd = kw_usd * idle[:, SUBSTATION_KW] + hours * [prices.losses * x.losses_kw for x in flows]
        bought_usd, imbalance_kw = np.zeros((2, len(hours)))
        if self._balance_rows is not None:
            bought_usd, imbalance_kw = -solution.duals(self._balance_rows), solution["imbalance kW"]
        energy_usd = solution.duals(self._energy_rows)
        return Dispatch(
            x.each(solution.__getitem__),
            solution[self._all] @ self._changes_kva,
            sum((solution[usd] for usd in self._costs.values()), idle_usd),
            vehicles.high_kwh - solution[self._gained_kwh].cumsum(axis=0),
            x.each(solution.reduced_costs),
            energy_usd.clip(0),
            (-energy_usd).clip(0),
            self._limits.port_prices(solution, kw_usd + bought_usd),
            bought_usd,
            imbalance_kw,
        )

    def _hold_substation(self, left_kw: Floats, priced: Dispatch | None) -> Floats:
        """drawn − imbalance + surplus = bought, or else its dual price. Returns the price of a kW."""
        prices, hours = self._prices, self._hours
        if self._balance_rows is None:
            beyond, surplus = (self.variables(x, shape=len(hours)) for x in ("imbalance kW", "surplus kW"))
            refund = max(prices.surplus_share, _LEAST_REFUND) * prices.energy
            self.cost("imbalance", (beyond * prices.imbalance - surplus * refund) * hours)
            self._balance_rows = self.constrain("substation", self._drawn_kw - beyond + surplus == 0)
        self.bound_rows(self._balance_rows, *(() if priced else (left_kw, left_kw)))
        for name in ("imbalance kW", "surplus kW"):
            self.bound(self[name], 0, 0 if priced else np.inf)
        kw_usd = priced.bought_usd if priced else 0 * hours
        self._cost_anew("energy", self._drawn_kw * kw_usd)
        return kw_usd

    def _cost_anew(self, name: str, amount: Affine) -> None:
        self.terms.pop(name, None)
        self._costs.pop(name, None)
        self.cost(name, amount)

    def _price_energy(self, vehicles: Envelope, priced: Dispatch | None) -> None:
        """Delay costs its price times (high − E), and the Lagrangian adds λ·(low − E) + μ·(E − high).

        E is the energy gained so far. What a kWh is worth in later periods is booked to its own.
        """
        low_usd, high_usd = (
            (priced.low_usd, priced.high_usd) if priced else np.zeros((2, *self._gained_kwh.shape))
        )
        high_usd = high_usd - self._prices.delay * self._hours[:, None]
        worth_usd = (low_usd - high_usd)[::-1].cumsum(axis=0)[::-1]
        self._cost_anew(
            "delay", low_usd * vehicles.low_kwh - high_usd * vehicles.high_kwh - worth_usd * self._gained_kwh
        )
