"""The terms of the dispatch's cost (equations 23 to 25 and 36 of Prabawa and Choi)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.algebra import dot
from controllers.operation.hourly.levers import Levers
from feeders.linear.model import Effects
from feeders.model.ports import Floats, Ints

STORAGE_WEAR = 0.25
"""Of the price of energy, for each kWh: above a round trip's losses, so that a battery is a reserve."""
MAX_PHASE_PAIRS = 120
"""On a larger feeder the imbalance is estimated from this many pairs, spread evenly over it."""


def substation_kw(levers: Sequence[Any], point: Effects, effects: Effects, at: Floats) -> Any:
    return dot(effects.substation_kw, levers, point.substation_kw[0] - effects.substation_kw @ at)


def imbalance_pu(
    model: Any, levers: Sequence[Any], pairs: Ints, point: Effects, effects: Effects, at: Floats
) -> Any:
    """The sum of the differences between the voltage magnitudes of each bus's phases."""
    pairs, weight = sampled_pairs(pairs)
    slopes = 100 * (effects.voltage_pu[pairs[0]] - effects.voltage_pu[pairs[1]])
    slopes[np.abs(slopes) < 1e-9] = 0
    offsets = 100 * (point.voltage_pu[pairs[0], 0] - point.voltage_pu[pairs[1], 0]) - slopes @ at
    return _sum_of_magnitudes(model, "imbalance", levers, slopes, offsets) * weight / 100


def sampled_pairs(pairs: Ints) -> tuple[Ints, float]:
    """At most `MAX_PHASE_PAIRS` of the pairs, and how many each stands for."""
    count = pairs.shape[1]
    if count <= MAX_PHASE_PAIRS:
        return pairs, 1.0
    # Golden-ratio steps, since an even stride could pick a and b at every bus.
    places = (np.arange(MAX_PHASE_PAIRS) * 0.6180339887 % 1 * count).astype(np.intp)
    return pairs[:, places], count / MAX_PHASE_PAIRS


def curtailed_kw(levers: Sequence[Any], layout: Levers) -> Any:
    return dot(layout.available_kw, levers[layout.shares])


def storage_kw(model: Any, levers: Sequence[Any], layout: Levers) -> Any:
    """What a battery takes is given back later, so only its losses and wear count.

    They are charged for leaving the power that would bring it back to its own schedule.
    """
    span = layout.storage
    away = _sum_of_magnitudes(
        model, "storage", levers[span], np.eye(len(layout.resting_kw)), -layout.resting_kw
    )
    return STORAGE_WEAR * away - sum(levers[span])


def moves(model: Any, levers: Sequence[Any], layout: Levers) -> Any:
    """Steps of taps and capacitors from where they stand."""
    standing = np.array([layout.standing[index] for index in layout.movable], dtype=float)
    return _sum_of_magnitudes(model, "moves", levers, np.eye(len(standing), len(levers)), -standing)


def _sum_of_magnitudes(model: Any, name: str, levers: Sequence[Any], slopes: Floats, offsets: Floats) -> Any:
    """Σ|d| as Σ(2·max(d, 0) − d), which needs one row for each term instead of two."""
    block = pyo.Block(concrete=True)
    model.add_component(name, block)
    block.positive = pyo.Var(range(len(offsets)), within=pyo.NonNegativeReals)
    block.rows = pyo.ConstraintList()
    for row, offset, positive in zip(slopes, offsets.tolist(), block.positive.values(), strict=True):
        block.rows.add((None, dot(np.append(row, -1.0), [*levers, positive]), -offset))
    parts = np.concatenate([-slopes.sum(axis=0), np.full(len(offsets), 2.0)])
    return dot(parts, [*levers, *block.positive.values()], -offsets.sum())
