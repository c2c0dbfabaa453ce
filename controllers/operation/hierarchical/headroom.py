"""Room in each inverter for a sun that is brighter than its forecast.

Watts come first, so vars that are planned beyond that room are not delivered on a clear day. Each period's
curve is therefore scaled to the vars that are sure to be available, in place of the whole rating.
"""

from collections.abc import Mapping

import numpy as np

from controllers.operation.hierarchical.horizon import Horizon
from feeders.model.ports import Floats

_LEAST_SHARE = 0.02  # so that the vars still tell which piece of the curve an inverter is on


def curve_heights(horizon: Horizon, firm_share: Mapping[str, float]) -> Floats:
    """The share of its rating that each inverter has left for vars; axes [period, inverter].

    The sun is the brightest of the training days, less the `firm_share` of its error that a battery takes.
    """
    inverters = horizon.context.inverters
    heights = np.ones((len(horizon.forecasts), len(inverters.members)))
    for t, x in enumerate(horizon.forecasts):
        more_kw = (x.forecast_kva - x.samples_kva).real[..., inverters.ports].max(axis=0)
        fed_kw = -inverters.through_kw(x.forecast_kva)
        for k, (name, span) in enumerate(inverters.members.items()):
            kw = fed_kw[:, span] + (1 - firm_share.get(name, 0.0)) * more_kw[:, span]
            heights[t, k] = np.sqrt(1 - (kw / inverters.kva[span]).clip(0, 1).max() ** 2)
    return np.maximum(heights, _LEAST_SHARE)
