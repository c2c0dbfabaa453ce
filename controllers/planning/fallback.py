"""What a plan falls back on if its search ends with limits passed: the least that may be built, run simply.

Periods share nothing but the sizes, so for given sizes each takes the best of the operations at hand. They
are compared on the nonlinear flow of the forecast and on every limit, since a search that was cut off may
have gone far beyond its linear model and the limits that it watched.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.planning.assets import Assets
from controllers.planning.period import Operation, Period
from controllers.planning.screening import Screen
from controllers.planning.subproblem import Subproblem
from feeders.controls.batch_plant import BatchPlant, unmodelled
from feeders.errors import JobError
from feeders.model.ports import Floats


@dataclass(frozen=True, eq=False)
class Choice:
    sizes: Floats
    operations: list[list[Operation]]
    """Those that each period may take."""


def least_sizes(assets: Assets, period: Period) -> Floats:
    """No PV and no battery. The poles that must be built fill the sites that move the limits least."""
    sizes, most = np.zeros(assets.size), assets.table.max_poles or 0
    if assets.stations:
        effect = np.abs(period.per_size[: len(period.watched), assets.poles]).max(axis=0, initial=0.0)
        poles = np.clip(assets.table.poles - most * np.arange(len(effect)), 0, most)
        sizes[assets.poles.start + np.argsort(effect, kind="stable")] = poles
    return sizes


def under_own_controls(assets: Assets, periods: list[Period], sizes: Floats) -> list[Operation]:
    """No vars or curtailment, and the positions at which the feeder's controls rest at each period's mean.

    They stay as in the file where the batch flow does not model those controls.
    """
    network, movable = assets.network, assets.context.movable
    idle, minutes = [period.idle() for period in periods], assets.world.scenario.time.step_minutes
    held = {k: at for k, at in enumerate(assets.positions) if k not in movable}
    if not any(network.feeder.settings[k].controls for k in movable) or unmodelled(network, minutes, held):
        return idle
    demand = np.array([x.demand_kva(sizes, y).mean(axis=0) for x, y in zip(periods, idle, strict=True)])
    plant = BatchPlant(network, minutes, np.zeros(len(periods), np.intp))
    plant.hold(held)
    plant.before_midnight(demand.copy())
    positions = plant.step(demand).positions[:, movable].astype(float)
    return [replace(x, settings=at) for x, at in zip(idle, positions, strict=True)]


def nearest(
    choices: list[Choice], subproblems: list[Subproblem], screen: Screen
) -> tuple[Choice, list[Operation]]:
    """The sizes and operations that pass the limits least; of equals, the cheapest, and then the first."""
    first = subproblems[0].period
    scores = [[0.0, first.prices.capital_usd * first.assets.design(x.sizes).capital_usd] for x in choices]
    totals, picked = np.array(scores), [list[Operation]() for _ in choices]
    for number, subproblem in enumerate(subproblems):
        for total, kept, choice in zip(totals, picked, choices, strict=True):
            scored = {x: _score(subproblem, screen, choice.sizes, x) for x in choice.operations[number]}
            kept.append(min(scored, key=scored.__getitem__))
            total += scored[kept[-1]]
    best = np.lexsort(totals.T[::-1])[0]
    return choices[best], picked[best]


def _score(subproblem: Subproblem, screen: Screen, sizes: Floats, run: Operation) -> tuple[float, float]:
    try:
        subproblem.period.anchor(sizes, run)
    except JobError:  # its flow does not converge
        return np.inf, np.inf
    subproblem.refer_to(sizes)
    return screen.shortfall(subproblem), subproblem.period.cost(sizes, run)
