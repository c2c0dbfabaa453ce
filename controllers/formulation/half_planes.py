"""The one linear form of the feeder's limits: each is a half-plane, or several, on one quantity.

The *quantities* are the limited voltages, then the rated currents as phasors, in percent of the base voltage
and of the rating. Any linear model may give them: the jacobian, the fixed point or LinDistFlow.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.formulation.network import PERCENT
from controllers.formulation.piecewise import FACES, INRADIUS, face_angles
from feeders.linear.model import Effects, LinearModel
from feeders.linear.rows import Rows, limit_rows
from feeders.model.limits import Limits
from feeders.model.ports import Bools, Complexes, Floats, Ints


def voltage_percent(limits: Limits, effects: Effects) -> Floats:
    """Axes [limited terminal, case]."""
    return PERCENT * effects.voltage_pu[limits.terminals]


def current_percent(limits: Limits, effects: Effects) -> Complexes:
    """Axes [rated conductor, case]."""
    return effects.current_a[limits.conductors] * (PERCENT / limits.rating_a[:, None])


@dataclass(frozen=True, eq=False)
class HalfPlanes:
    """Constraint r is Re(multiple[r]·quantities[quantity[r]]) ≤ bound[r].

    The lower voltage limits come first, then the upper ones, then the faces of the currents' polygons.
    """

    limits: Limits
    limit: Ints
    """The limit of each constraint, as an index into `Limits.names`."""
    multiple: Complexes
    bound: Floats

    @property
    def quantity(self) -> Ints:
        nodes = len(self.limits.terminals)
        return np.where(self.limit < nodes, self.limit, self.limit - nodes)

    @property
    def is_current(self) -> Bools:
        return self.limit >= 2 * len(self.limits.terminals)

    def left_sides(self, effects: Effects) -> Floats:
        """Axes [constraint, case]."""
        limits, voltages = self.limits, 2 * len(self.limits.terminals)
        voltage, rated = voltage_percent(limits, effects), self.limit[voltages:] - voltages
        per_amp = self.multiple[voltages:] * (PERCENT / limits.rating_a[rated])
        current = (per_amp[:, None] * effects.current_a[limits.conductors[rated]]).real
        return np.concatenate([-voltage, voltage, current])

    def rows(self, model: LinearModel) -> Rows:
        """The left sides, for their slopes by port and for screening."""
        each = limit_rows(model, self.limits)[self.limit]
        return Rows(model, each.meter, PERCENT * np.abs(each.multiple) * self.multiple)

    def with_faces(self, faces: Ints) -> "HalfPlanes":
        """Every voltage limit, and only these of the faces, which are numbered from 0."""
        voltages = 2 * len(self.limits.terminals)
        kept = np.append(np.arange(voltages), voltages + faces)
        return replace(self, limit=self.limit[kept], multiple=self.multiple[kept], bound=self.bound[kept])

    def on_squares(self) -> tuple[Complexes, Floats]:
        """The multiples and bounds for a model of squared voltages, U in pu², with the currents as they were.

        At a limit V₀ the voltage is (U + V₀²) / 2V₀, so each constraint is still exact, and in percent.
        """
        per_square = np.where(self.is_current, 1, PERCENT**2 / (2 * np.abs(self.bound)))
        return self.multiple * per_square, np.where(self.is_current, self.bound, self.bound / 2)


def half_planes(limits: Limits, currents: Complexes) -> HalfPlanes:
    """Each voltage's band, and for each rating the polygon that is inscribed in its circle.

    A polygon has a corner, where it is exact, at the angle of its conductor's phasor in `currents`.
    """
    nodes, rated = len(limits.terminals), len(limits.conductors)
    normals = np.exp(-1j * (np.angle(currents)[:, None] + face_angles())).ravel()
    return HalfPlanes(
        limits,
        np.append(np.arange(2 * nodes), 2 * nodes + np.arange(rated).repeat(FACES)),
        np.append(np.repeat([-1, 1], nodes), normals),
        PERCENT * np.concatenate([-limits.low_pu, limits.high_pu, np.full(len(normals), INRADIUS)]),
    )
