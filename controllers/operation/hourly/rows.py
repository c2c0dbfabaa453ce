"""The feeder's limits as linear rows on the decisions, with a risk model's margins."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel, Tier
from feeders.linear.model import Effects, LinearModel
from feeders.model.limits import Limits
from feeders.model.ports import Bools, Floats, Ints

FACES = 16
"""A current stays inside a polygon inscribed in its rating's circle, with a corner at its forecast angle."""
PERCENT = 100.0
"""Rows are in percent of the base voltage or of the rating, which suits the solvers' tolerances."""
TRUSTED = 0.02
"""Percent by which the nonlinear flow may eat into a margin before a problem is solved again."""


class Bounded(Protocol):
    """Some decisions, each with its range."""

    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r holds at a tier when slopes[r]·x + tier.margin[r] ≤ room[r]."""

    slopes: Floats
    """Axes [row, decision]."""
    room: Floats
    tiers: list[Tier]
    limit: Ints
    """The limit of each row, as an index into `Limits.names`."""
    is_current: Bools
    exposure: Exposure

    def whole_limits(self, some: Bools) -> Bools:
        """These rows and the other faces of their polygons: a rating holds or fails as one."""
        return np.isin(self.limit, self.limit[some])


def limit_rows(
    model: LinearModel,
    limits: Limits,
    levers: Bounded,
    effects: Effects,
    at: Floats,
    outlook: ForecastScenarios,
    risk: RiskModel,
    norms: Floats | None = None,
) -> Rows:
    """Rows around `model`, which is linearised at the decisions `at`.

    `norms` (see `limit_norms`) spares a large feeder its full sensitivity matrix.
    """
    nodes, point = len(limits.terminals), model.point
    phasors = point.current_a[limits.conductors, 0]
    scale = PERCENT / limits.rating_a
    inradius = PERCENT * np.cos(np.pi / FACES)

    # Magnitudes bound every face at once, so most conductors never need their faces written.
    def magnitudes(change: Effects) -> Floats:
        return np.abs(change.current_a[limits.conductors]) * scale[:, None]

    sizes = Exposure(model, outlook, magnitudes, None if norms is None else norms[2 * nodes :])
    near = np.empty(0, dtype=np.intp)
    if len(phasors):
        tiers = risk.tiers(sizes)
        rise = np.repeat(tiers[-1].margin[:, None], FACES, axis=1)
        if norms is not None and tiers[-1].radius_kw:
            rise[:, 1:-1] = tiers[-2].margin[
                :, None
            ]  # the radius adds the same to each, so the front two lead
        rise += (magnitudes(effects) @ np.maximum(levers.upper - at, at - levers.lower))[:, None]
        near = np.flatnonzero(np.outer(np.abs(phasors) * scale, np.cos(face_angles())) + rise > inradius)
    rated, face = np.divmod(near, FACES)
    normal = np.exp(-1j * (np.angle(phasors[rated]) + face_angles()[face])) * scale[rated]

    def pick(change: Effects) -> Floats:
        voltage = PERCENT * change.voltage_pu[limits.terminals]
        current = (normal[:, None] * change.current_a[limits.conductors[rated]]).real
        return np.concatenate([-voltage, voltage, current])

    limit = np.concatenate([np.arange(2 * nodes), 2 * nodes + rated])
    bound = np.repeat(
        [-PERCENT * limits.v_min_pu, PERCENT * limits.v_max_pu, inradius], [nodes, nodes, len(near)]
    )
    slopes = pick(effects)
    slopes[np.abs(slopes) * (levers.upper - levers.lower) < 1e-7] = 0
    exposure = sizes.of(pick, None if norms is None else norms[limit])
    room = bound - pick(point)[:, 0] + slopes @ at
    return Rows(slopes, room, risk.tiers(exposure), limit, limit >= 2 * nodes, exposure)


def limit_norms(model: LinearModel, limits: Limits, outlook: ForecastScenarios) -> Floats:
    """The largest sensitivity of each limit, in the rows' unit; for a current, that of its phasor."""

    def pick(change: Effects) -> Floats:
        current = np.abs(change.current_a[limits.conductors]) / limits.rating_a[:, None]
        return PERCENT * np.concatenate([change.voltage_pu[limits.terminals], current])

    norm = Exposure(model, outlook, pick).norm
    return np.concatenate([norm[: len(limits.terminals)], norm])


def face_angles() -> Floats:
    return (np.arange(FACES) + 0.5) * 2 * np.pi / FACES
