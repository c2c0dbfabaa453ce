"""Which days can be held against the attack on every station in every period, on the nonlinear flow."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from controllers.context import Context
from controllers.operation.reconfiguration import safest_trees
from controllers.operation.soft_open_points.cone import Cone, Cut
from feeders.errors import JobError
from feeders.model.limits import HELD_PERCENT, excess, tolerances, worst_percent
from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow.network import Positions
from scenarios.attacks.station_surges import Surges
from scenarios.world import World

_CLEAR_PERCENT = 1.0
_BLOCK = 48
_TOPOLOGIES_A_SEARCH, _SEARCHES_A_STATION = 4, 3


@dataclass(frozen=True, eq=False)
class Trouble:
    """The days on which the attack on one station in one period breaks a limit, the worst first."""

    period: int
    station: int
    days: Ints
    percent: Floats
    demand_kva: Complexes


class Defence:
    """Taps and capacitors stay where the feeder's file leaves them."""

    def __init__(self, world: World, surges: Surges) -> None:
        self.context, self.days, self.troubles = Context(world), len(surges.sun), list[Trouble]()
        self.loose = 0
        """Cases that the relaxation held and the nonlinear flow did not, in the last `with_converters`."""
        self.unheld: list[str] = []
        """The limits that its first few failures passed most."""
        extremes = surges.extremes()
        for period, station in product(range(surges.sun.shape[1]), range(len(world.arrivals))):
            if (
                self._percent(extremes.demand_kva(world, np.arange(2), period, station)).max()
                < -_CLEAR_PERCENT
            ):
                continue
            days = np.argsort(surges.forced_kw[:, period, station], kind="stable")
            percent = self._screened(demand := surges.demand_kva(world, days, period, station))
            if len(worst := np.argsort(-percent, kind="stable")[: (percent > HELD_PERCENT).sum()]):
                self.troubles.append(Trouble(period, station, days[worst], percent[worst], demand[worst]))
        self.troubles.sort(key=lambda trouble: -trouble.percent[0])

    @cached_property
    def cone(self) -> Cone:
        return Cone(self.context, self.context.network.initial_positions)

    def with_nothing(self) -> Bools:
        return ~np.isin(np.arange(self.days), [day for x in self.troubles for day in x.days])

    def need(self, cut: Cut) -> Floats:
        """Each day's largest."""
        need = np.full(self.days, -np.inf)
        for trouble in self.troubles:
            need[trouble.days] = np.maximum(need[trouble.days], cut.need(trouble.demand_kva))
        return need

    def with_converters(
        self, kva: Floats, among: Bools | None = None, most_cuts: float = np.inf
    ) -> tuple[Bools, list[Cut]]:
        """The days that are held, and proofs for those that cannot be. It stops early at `most_cuts`.

        One dispatch often holds the same attack on many days, and one cut rules out many, so few cases need
        a cone program of their own.
        """
        held, cuts = np.ones(self.days, bool) if among is None else among.copy(), list[Cut]()
        if not len(kva):
            return held & self.with_nothing(), cuts
        self.loose, self.unheld, latest = 0, [], dict[int, Complexes]()
        for trouble in self.troubles:
            left = np.flatnonzero(held[trouble.days])
            if trouble.station in latest:
                left = left[self._screened(trouble.demand_kva[left] + latest[trouble.station]) > HELD_PERCENT]
            while len(left := left[held[trouble.days[left]]]):
                first = left[0]
                try:
                    found, cut = self.cone.safest(trouble.demand_kva[first], kva)
                except JobError:  # the feeder collapses, whatever the converters do
                    held[trouble.days[first]] = False
                    continue
                if found.excess_percent > HELD_PERCENT:
                    cuts.append(cut)
                    self._note(
                        trouble, trouble.demand_kva[first] + self.context.units.demand_kva(found.vector)
                    )
                    held &= self.need(cut) - cut.per_kva @ np.maximum(kva, 1e-3) <= HELD_PERCENT
                    held[trouble.days[first]] = False
                    if len(cuts) >= most_cuts:
                        return held, cuts
                    continue
                latest[trouble.station] = change = self.context.units.demand_kva(found.vector)
                left = left[self._screened(trouble.demand_kva[left] + change) > HELD_PERCENT]
                if first in left:
                    held[trouble.days[first]], self.loose = False, self.loose + 1
        return held, cuts

    def with_switches(self) -> Bools:
        """The days that radial states were found to hold."""
        held, start = np.ones(self.days, bool), self.context.network.initial_positions
        topologies, searches = dict[int, list[Positions]](), np.zeros(len(self.context.stations))
        for trouble in self.troubles:
            left, known = np.flatnonzero(held[trouble.days]), topologies.setdefault(trouble.station, [])
            for search in (False, True):
                if search and len(left) and searches[trouble.station] < _SEARCHES_A_STATION:
                    searches[trouble.station] += 1
                    middling = trouble.demand_kva[left[len(left) // 2]]
                    known += safest_trees(self.context, start, middling, _TOPOLOGIES_A_SEARCH)
                for state in known[-_TOPOLOGIES_A_SEARCH:] if search else known:
                    left = left[self._percent(trouble.demand_kva[left], state) > HELD_PERCENT]
            held[trouble.days[left]] = False
        return held

    def _note(self, trouble: Trouble, demand_kva: Complexes) -> None:
        context = self.context
        if len(self.unheld) < 3:
            passed = excess(context.limits, context.power_flow(demand_kva))[0] / tolerances(context.limits)
            limit, station = context.limits.names[passed.argmax()], context.stations[trouble.station].name
            text = f"{limit} when {station} is attacked"
            self.unheld += [text] * (text not in self.unheld)

    def _screened(self, demand_kva: Complexes) -> Floats:
        """As `_percent`, but a block of cases that is clear of every limit gets only a bound.

        On a radial feeder each flow and voltage is at its extreme where all the active powers are, and all
        the reactive. So four corners stand for a block, which saves most where like cases are neighbours.
        """
        if len(demand_kva) < _BLOCK:
            return self._percent(demand_kva)
        starts = np.arange(0, len(demand_kva), _BLOCK)
        kw, kvar = (
            [end.reduceat(part, starts) for end in (np.minimum, np.maximum)]
            for part in (demand_kva.real, demand_kva.imag)
        )
        corners = self._percent(np.concatenate([p + 1j * q for p, q in product(kw, kvar)]))
        percent = corners.reshape(4, -1).max(axis=0).repeat(_BLOCK)[: len(demand_kva)]
        near = percent >= -_CLEAR_PERCENT
        percent[near] = self._percent(demand_kva[near])
        return percent

    def _percent(self, demand_kva: Complexes, positions: Positions | None = None) -> Floats:
        if not len(demand_kva):
            return np.empty(0)
        return worst_percent(self.context.limits, self.context.power_flow(demand_kva, positions))
