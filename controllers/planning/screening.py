"""Picks the few limits of a large feeder that a period's program must hold, and checks all the others.

An *estimate* bounds how far each limit is passed, margin included, from the nonlinear flow of the forecast
and the linear model's response to each sample. It needs no row of slopes. Only a limit whose estimate is
above zero gets its exact margin, by adjoint solves, a block at a time.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from controllers.formulation.half_planes import current_percent, voltage_percent
from controllers.formulation.limits import TRUSTED
from controllers.formulation.network import PERCENT
from controllers.formulation.piecewise import INRADIUS
from controllers.planning.assets import SUN, Assets
from controllers.planning.branching import BusTree
from controllers.planning.margins import Margins
from controllers.planning.period import Operation, Period, quantity_rows
from controllers.planning.subproblem import DEARER, FEASIBLE, SPARED_SHARE, Subproblem
from controllers.uncertainty.risk import Gaussian, Robust, Wasserstein
from feeders.linear.model import Effects
from feeders.model.ports import Floats, Ints

_BLOCK, _CASES = 128, 24  # limits and samples at a time
_NEW_AT_ONCE = 12  # of each kind: lower voltage limits, upper ones and ratings
_LOST_PERCENT = 20.0  # of a rating: more than the whole voltage band can take off a load's current
_NEARBY = 0.1  # of the decisions' ranges: a limit is dominated if it stays behind another that far


class Screen:
    """Limits are indices into `Limits.names`; quantities are numbered as in `Period.watched`."""

    def __init__(self, assets: Assets) -> None:
        self.set_aside: Ints = _spur_ratings(assets) if assets.is_large else np.empty(0, np.intp)
        """Limits that are checked, but never watched."""
        self._bounds: dict[Period, tuple[Operation | None, Floats, Floats]] = {}
        """Where each period was linearised, if its rise and norm are both from there, and those two."""
        self._last_norm: Floats | None = None

    def decide_on_spurs(self, subproblems: list[Subproblem]) -> None:
        """The ratings of spurs stay aside only if one is passed so far that no plan is feasible anyway.

        Their currents change with nothing but the voltage. To chase them, a plan would spend a fortune on
        vars, and give up voltage limits that it can hold.
        """
        if not len(self.set_aside):
            return
        worst = max(subproblems, key=lambda x: self._estimate(x.margins, roughly=True)[self.set_aside].max())
        if not any((excess > _LOST_PERCENT).any() for _, excess in self.passed(worst, self.set_aside)):
            self.set_aside = self.set_aside[:0]

    def _watchable(self, period: Period) -> Ints:
        return np.setdiff1d(self.unwatched(period), self.set_aside)

    def unwatched(self, period: Period) -> Ints:
        return np.setdiff1d(np.arange(len(period.eased)), period.limit)

    def likely(self, margins: Margins) -> tuple[Ints, bool]:
        """More quantities whose limits can bind near the anchor, and whether one may be passed already."""
        period = margins.period
        if not len(others := self._watchable(period)):
            return others, False
        estimate = self._estimate(margins, roughly=True)
        picked = _undominated(period, others, estimate, np.unique(period.limit))
        return _quantities(period, picked), bool((estimate[picked] > 0).any())

    def missed(self, subproblem: Subproblem) -> Ints:
        """Quantities that are not watched, and whose limits are passed at the anchor: the worst of them."""
        period, nothing = subproblem.period, np.empty(0, np.intp)
        worst = np.zeros(len(period.eased))
        for limits, excess in self.passed(subproblem, self._watchable(period)):
            worst[limits] = excess.max(axis=1)
            if len(picked := _undominated(period, limits[worst[limits] > TRUSTED], worst, nothing)):
                return _quantities(period, picked)
        return nothing

    def passed(self, subproblem: Subproblem, limits: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of those `limits` that are passed at the anchor, and by how much; axes [limit, step]."""
        period, margins = subproblem.period, subproblem.margins
        if len(limits) and period.assets.is_large:
            estimate = self._estimate(margins)[limits]
            limits = limits[np.argsort(-estimate)[: np.count_nonzero(estimate > FEASIBLE)]]
        for start in range(0, len(limits), _BLOCK):
            block, trial = limits[start : start + _BLOCK], copy(period)
            trial.watch(_quantities(period, block))
            judge = Subproblem(margins.on(trial, period.anchored[0]), subproblem.solver)
            by_row = judge.excess(*period.anchored)[: len(trial.limit)]
            found, firsts = np.unique(trial.limit, return_index=True)
            excess = np.maximum.reduceat(by_row, firsts)
            kept = np.isin(found, block) & (excess.max(axis=1) > FEASIBLE)
            yield found[kept], excess[kept]

    def shortfall(self, subproblem: Subproblem) -> float:
        """To compare operations by: the percents by which all limits are passed at the anchor, summed.

        Those of the forecast itself count for more. The margin of an unwatched limit is only estimated.
        """
        period = subproblem.period
        excess = np.zeros((2, len(period.eased)))
        excess[0] = _on_forecast(period)
        if len(others := self._watchable(period)):
            excess[1, others] = self._estimate(subproblem.margins, roughly=True)[others]
        by_row = (subproblem.excess(*period.anchored) + subproblem.waived)[: len(period.limit)]
        np.maximum.at(excess[1], period.limit, by_row.max(axis=1))
        excess[:, self.set_aside] = 0
        return float(np.array([DEARER, 1.0]) @ np.where(excess > TRUSTED, excess, 0).sum(axis=1))

    def _estimate(self, margins: Margins, roughly: bool = False) -> Floats:
        """At the worst step; axes [limit]. `roughly` uses an earlier linearisation's bounds, as a guess."""
        period, excess = margins.period, _on_forecast(margins.period)
        if not margins.is_uncertain:
            return excess
        assets = period.assets
        drawn = np.zeros((len(assets.reference), len(assets.network.ports)), complex)
        by_stream = assets.stream == np.arange(len(drawn))[:, None]
        drawn[:, period.site_ports] = (by_stream * period.anchored[0][period.own]) @ assets.unit_kw
        leverage = np.abs(_outward(period, period.model.respond(drawn)))
        if roughly and self._last_norm is not None:
            if period not in self._bounds:
                self._bounds[period] = None, _rise(margins), self._last_norm
        elif period not in self._bounds or self._bounds[period][0] is not period.around[1]:
            self._last_norm = _norm(margins)
            self._bounds[period] = period.around[1], _rise(margins), self._last_norm
        return np.asarray(excess + margins.bound(*self._bounds[period][1:], leverage))


def _on_forecast(period: Period) -> Floats:
    """How far each limit is passed at the anchor's worst step, with no margin."""
    limits, highest = period.limits, _outward(period, period.flow).max(axis=1)
    bounds = np.concatenate([-limits.low_pu, limits.high_pu, np.full(len(limits.conductors), INRADIUS)])
    return np.asarray(highest - PERCENT * bounds - period.eased)


def _spur_ratings(assets: Assets) -> Ints:
    """The ratings of branches beyond which there is no candidate, inverter or movable capacitor."""
    world, feeder = assets.world, assets.world.feeder
    settings = [feeder.settings[index] for index in assets.context.movable]
    buses = [x.branch.buses[0] for x in settings if x.kind == "capacitor"]
    buses += [x.bus for x in (*assets.terminals, *(feeder.terminals[k] for k in world.inverters.terminals))]
    spurs, limits = BusTree(feeder).spurs(buses), world.limits
    on_spur = [not spurs.isdisjoint(world.network.conductors[k][0].buses) for k in limits.conductors]
    return 2 * len(limits.terminals) + np.flatnonzero(on_spur)


def _rise(margins: Margins) -> Floats:
    """The most that the world's ports move each limit's quantity toward it: in a box, or in any sample."""
    period = margins.period
    sites, nodes = len(period.site_ports), len(period.limits.terminals)
    if isinstance(margins.risk, Robust | Gaussian):
        kw, kvar = np.split(margins.extents[0], 2)
        half = np.pad(kw + 1j * kvar, (0, sites))
        parts = quantity_rows(period.model, period.limits).highest(-half, half)
        return np.concatenate([parts[:nodes], parts[:nodes], np.hypot(*np.split(parts[nodes:], 2))])
    deviations, rise = period.scenarios.deviations, np.zeros(len(period.eased))
    kw, kvar = np.split(deviations.reshape(len(deviations), -1).T, 2, axis=1)
    for start in range(0, len(kw), _CASES):
        change = kw[start : start + _CASES] + 1j * kvar[start : start + _CASES]
        effects = period.model.respond(np.pad(change, ((0, 0), (0, sites))))
        rise = np.maximum(rise, _outward(period, effects).max(axis=1))
    return rise


def _norm(margins: Margins) -> Floats:
    """The dual norm of each limit's slopes, for a Wasserstein ball; a current's at any angle."""
    period, each = margins.period, _quantity_of(margins.period)
    if not (isinstance(margins.risk, Wasserstein) and margins.risk.radius):
        return np.zeros(len(each))
    sizes = np.pad(np.split(margins.port_sizes, 2)[0], (0, len(period.site_ports)))
    rows = quantity_rows(period.model, period.limits)[np.unique(each)]
    return replace(rows, phasors=True).largest(sizes)[each]


def _undominated(period: Period, limits: Ints, excess: Floats, held: Ints) -> Ints:
    """The worst of `limits`, less those that the plan cannot move and those that stay behind another.

    `excess` is of every limit. The limits `held` are in the program already.
    """
    if not len(limits):
        return limits
    ranges = _ranges(period)
    reach = np.abs(ranges).sum(axis=1)
    movable = (excess + reach > 0) & (reach > SPARED_SHARE * excess)
    kinds, picked = np.minimum(np.arange(len(excess)) // len(period.limits.terminals), 2), []

    def ahead_of(leader: int, left: Ints) -> Ints:
        apart = np.abs(ranges[left] - ranges[leader]).sum(axis=1)
        return left[excess[left] + _NEARBY * apart > excess[leader]]

    for kind in range(3):
        left = limits[movable[limits] & (kinds[limits] == kind)]
        left = left[np.argsort(-excess[left], kind="stable")[: 16 * _BLOCK]]
        leaders = held[movable[held] & (kinds[held] == kind)]
        for leader in leaders[np.argsort(-excess[leaders])].tolist():
            left = ahead_of(leader, left)
        for _ in range(_NEW_AT_ONCE):
            if len(left):
                picked.append(left[0])
                left = ahead_of(left[0], left[1:])
    return np.array(picked, np.intp)


def _ranges(period: Period) -> Floats:
    """How far each decision, over its whole range, moves each limit's quantity; axes [limit, decision]."""
    assets, limits = period.assets, period.limits
    kva = np.append(assets.world.inverters.kva, assets.most[assets.pv])
    kw = kva * period.scenarios.available.max(axis=0)
    others = assets.stream != SUN
    most_kw = assets.most * period.scenarios.streams.max(axis=1)[assets.stream]
    kw[len(assets.world.inverters.kva) :] += most_kw[others] @ assets.unit_kw[others]
    along = np.exp(-1j * np.angle(current_percent(limits, period.model.point)))
    parts = []
    for effects, span in (
        (period.model.per_port(period.ports), np.append(kw, kva * period.most_kvar.max(axis=0))),
        (period.moves, assets.setting_ranges),
    ):
        voltage = voltage_percent(limits, effects)
        parts.append(
            np.concatenate([-voltage, voltage, (along * current_percent(limits, effects)).real]) * span
        )
    return np.concatenate(parts, axis=1, dtype=np.float32)


def _outward(period: Period, effects: Effects) -> Floats:
    """In percent, toward each limit; axes [limit, case]."""
    voltage = voltage_percent(period.limits, effects)
    return np.concatenate([-voltage, voltage, np.abs(current_percent(period.limits, effects))])


def _quantity_of(period: Period) -> Ints:
    nodes = len(period.limits.terminals)
    return np.r_[:nodes, : len(period.eased) - nodes]


def _quantities(period: Period, limits: Ints) -> Ints:
    return np.unique(_quantity_of(period)[limits])
