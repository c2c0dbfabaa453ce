"""The feeder's limits as linear constraints on the decision variables, with a risk model's margins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.formulation.half_planes import HalfPlanes, current_percent, half_planes
from controllers.formulation.network import PERCENT, NetworkModel
from controllers.formulation.piecewise import FACES, INRADIUS, face_angles
from controllers.uncertainty.exposure import Exposure, RowExposure
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel, Tier, Wasserstein
from feeders.linear.model import Effects, LinearModel
from feeders.linear.rows import limit_rows
from feeders.model.limits import Limits
from feeders.model.ports import Bools, Floats, Ints

FEASIBLE = 1e-5
"""How far a constraint may be passed, in percent: a hundredth of what counts as a violation."""
TRUSTED = 0.02
"""Percent by which the nonlinear flow may eat into a margin before a problem is solved again."""
_CONDUCTOR_GROUPS = 12  # the fullest conductors are a group each, and all the others are one


@dataclass(frozen=True, eq=False)
class LimitConstraints:
    """Constraint r holds at a tier when slopes[r]·x + tier.margin[r] ≤ headroom[r], all in percent.

    They are in the order of `HalfPlanes`.
    """

    network: NetworkModel
    slopes: Floats
    """Axes [constraint, variable]."""
    headroom: Floats
    tiers: list[Tier]
    limit: Ints
    """The limit of each constraint, as an index into `Limits.names`."""
    is_current: Bools
    exposure: Exposure
    planes: HalfPlanes

    @cached_property
    def least(self) -> Floats:
        """The lowest that each slopes·x can be made, were it the only one."""
        devices = self.network.devices
        return np.minimum(self.slopes * devices.lower, self.slopes * devices.upper).sum(axis=1)

    @cached_property
    def most(self) -> Floats:
        return self.least + np.abs(self.slopes) @ (self.network.devices.upper - self.network.devices.lower)

    @cached_property
    def movable(self) -> Bools:
        return self.most > self.least

    @cached_property
    def group(self) -> Ints:
        """Voltages that the same taps move the same way rise and fall together. So do a conductor's faces."""
        context = self.network.context
        feeder, limits, nodes = context.network.feeder, context.limits, len(context.limits.terminals)
        settings = [feeder.settings[index] for index in context.movable]
        taps = [place for place, setting in enumerate(settings) if setting.kind == "tap"]
        steps = np.array([PERCENT * abs(settings[place].step_ratio) for place in taps])
        moved = np.abs(self.slopes[:nodes, taps]) > 0.3 * steps
        phase = np.array([feeder.terminals[index].phase for index in limits.terminals], dtype=np.uint8)
        keys = np.ascontiguousarray(np.column_stack([phase, moved]))
        zones, zone = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True)

        conductor = self.limit[2 * nodes :]
        spare = self.headroom - self.tiers[:2][-1].margin - self.slopes @ self.network.at
        fullest = list(dict.fromkeys(conductor[np.argsort(spare[2 * nodes :], kind="stable")].tolist()))
        rank = np.zeros(len(limits.names), dtype=np.intp)
        rank[fullest] = np.minimum(np.arange(len(fullest)), _CONDUCTOR_GROUPS)
        return np.concatenate([zone, len(zones) + zone, 2 * len(zones) + rank[conductor]])

    def whole_limits(self, some: Bools) -> Bools:
        """These constraints and the other faces of their polygons: a rating holds or fails as one."""
        return np.isin(self.limit, self.limit[some])


def limit_constraints(
    network: NetworkModel,
    forecast: ForecastScenarios,
    risk: RiskModel,
    norms: Floats | None = None,
    chargers_kw: Floats | None = None,
) -> LimitConstraints:
    """Each node's voltage band, and those faces of each rated current's polygon that could bind.

    `norms` (see `limit_norms`) spares a large feeder from finding them anew. With `chargers_kw`, the faces
    that up to so much more at each port could reach are kept too.
    """
    limits, devices, linear = network.context.limits, network.devices, network.linear

    def magnitudes(change: Effects) -> Floats:
        return np.abs(current_percent(limits, change))

    point, rated = linear.point, np.arange(2 * len(limits.terminals), len(limits.names))
    reach = np.maximum(devices.upper - network.at, network.at - devices.lower)
    moved = (magnitudes(network.effects) @ reach)[:, None]
    room = PERCENT * INRADIUS - magnitudes(point) * np.cos(face_angles()) - moved
    if chargers_kw is not None and len(rated):
        room = room - _reach_of_chargers(linear, limits, chargers_kw)
    norm = None if norms is None else norms[rated]
    sizes = Exposure(linear, forecast, magnitudes, norm)
    if not linear.is_small:
        sizes = RowExposure(
            limit_rows(linear, limits, PERCENT, True)[rated], forecast, norm, room.min(axis=1)
        )
    near = np.empty(0, dtype=np.intp)
    if len(limits.conductors):  # magnitudes bound every face at once, so most conductors need none written
        tiers = risk.tiers_at_most(sizes)
        rise = np.repeat(tiers[-1].margin[:, None], FACES, axis=1)
        if norms is not None and tiers[-1].radius:
            # The radius adds the same to each face, so the front two lead.
            rise[:, 1:-1] = tiers[-2].margin[:, None]
        near = np.flatnonzero(rise > room)

    planes = half_planes(limits, point.current_a[limits.conductors, 0]).with_faces(near)
    slopes = planes.left_sides(network.effects)
    slopes[np.abs(slopes) * (devices.upper - devices.lower) < 1e-7] = 0
    headroom = planes.bound - planes.left_sides(point)[:, 0] + slopes @ network.at
    norm = None if norms is None else norms[planes.limit]
    exposure = sizes.of(planes.left_sides, norm)
    if isinstance(sizes, RowExposure):
        most = np.maximum(slopes * devices.lower, slopes * devices.upper).sum(axis=1)
        exposure = sizes.of_rows(planes.rows(linear), norm, headroom - most)
    tiers = risk.tiers(exposure)
    if isinstance(exposure, RowExposure):
        exposure.release()
    return LimitConstraints(
        network, slopes, headroom, tiers, planes.limit, planes.is_current, exposure, planes
    )


def _reach_of_chargers(model: LinearModel, limits: Limits, most_kw: Floats) -> Floats:
    """A bound on what up to `most_kw` at each port adds to each face; axes [rated conductor, face]."""
    half = most_kw.astype(complex) / 2
    if model.is_small:
        ports = np.flatnonzero(most_kw)
        spread = np.abs(model.sensitivities.current_a[:, ports]) @ half.real[ports]
        spread = spread[limits.conductors] * (PERCENT / limits.rating_a)
    else:
        rated = np.arange(2 * len(limits.terminals), len(limits.names))
        spread = limit_rows(model, limits, PERCENT, phasors=True)[rated].highest(-half, half)
    normals = np.exp(-1j * (np.angle(model.point.current_a[limits.conductors]) + face_angles()))
    return np.asarray((normals * current_percent(limits, model.respond(half[None]))).real + spread[:, None])


def limit_norms(model: LinearModel, limits: Limits, forecast: ForecastScenarios, ball: Wasserstein) -> Floats:
    """Each limit's largest rise, in percent for one unit of radius; for a current, that of its phasor."""
    return ball.norm(RowExposure(limit_rows(model, limits, PERCENT, phasors=True), forecast))
