"""Generators and converters in a linear program: their ratings, costs and losses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.algebra import inside_circle
from scenarios.devices.resources import Resources


def add_ratings(model: Any, units: Resources, entries: Sequence[Any]) -> None:
    """Adds `model.apparent`, the kVA at each end of each converter. The first end leaves room for losses."""
    model.apparent, model.converted = pyo.VarList(), pyo.ConstraintList()
    for k, converter in enumerate(units.converters):
        kw, *kvars = entries[units.converted][3 * k : 3 * k + 3]
        for kvar, share in zip(kvars, (1 - 2 * converter.loss_share, 1), strict=True):
            apparent = model.apparent.add()
            apparent.bounds = (0, share * converter.kva)
            inside_circle(model.converted, kw, kvar, apparent)


def cost_per_hour(model: Any, units: Resources, entries: Sequence[Any], energy_usd_per_kwh: float) -> Any:
    model.segment, model.segments, cost = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList(), 0.0
    for k, edges, rises in units.cost_pieces():
        for edge, rise in zip(edges.tolist(), rises.tolist(), strict=True):
            beyond = model.segment.add()
            model.segments.add(beyond >= entries[k] - edge)
            cost += rise * beyond
    losses = zip(np.repeat(units.loss_share, 2).tolist(), model.apparent.values(), strict=True)
    return cost + energy_usd_per_kwh * sum(share * apparent for share, apparent in losses)
