"""The network model of one period: voltages, substation power, imbalance and losses of the decisions."""

from functools import cached_property

import numpy as np

from controllers.formulation.devices.block import Decision
from controllers.formulation.expression import Expression
from controllers.formulation.piecewise import priced_amount, square_pieces
from controllers.formulation.program import Program
from feeders.linear.losses import Losses, losses_around, nominal_losses_around
from feeders.linear.model import Effects
from feeders.model.ports import Complexes, Floats, Ints

PERCENT = 100.0
"""Constraints are in percent of the base voltage or of the rating, which suits the solvers' tolerances."""
MAX_PHASE_PAIRS = 120
"""On a larger feeder the imbalance is estimated from this many pairs, spread evenly over it."""
_FIRST_SQUARE = 1e-3  # of the losses


class NetworkModel:
    """The feeder linearised at the port powers `demand_kva` with the decision `around` carried out.

    In its methods x is the period's vector of decision variables.
    """

    def __init__(self, around: Decision, demand_kva: Complexes, nominal_losses: bool = False) -> None:
        """With `nominal_losses`, the losses are those at nominal voltage."""
        self._nominal_losses = nominal_losses
        self.devices, self.context, self.at = around.devices, around.devices.context, around.vector
        self.linear = self.context.linearise(around.applied(demand_kva), around.positions)
        self.effects = self.linear.levers(self.context.movable, self.devices.changes_kva)
        """Of one unit of each variable."""

    @cached_property
    def voltage_slopes(self) -> Floats:
        """In pu; axes [terminal, variable]."""
        return np.where(np.abs(self.effects.voltage_pu) > 1e-11, self.effects.voltage_pu, 0)

    @cached_property
    def base_pu(self) -> Floats:
        """The terminals' voltages are `base_pu` + `voltage_slopes`·x."""
        return self.linear.point.voltage_pu[:, 0] - self.voltage_slopes @ self.at

    @cached_property
    def losses(self) -> Losses:
        """Variables that act alike, as do a station's battery and its vehicles, count as their sum."""
        movable, count = self.context.movable, len(self.context.movable)
        _, first, same = np.unique(self.devices.changes_kva, axis=0, return_index=True, return_inverse=True)
        kept = np.append(np.arange(count), count + first)
        effects = Effects(*(values[..., kept] for values in vars(self.effects).values()))
        if self._nominal_losses:
            losses = nominal_losses_around(self.linear, movable, self.devices.changes_kva[first])
        else:
            losses = losses_around(self.linear, movable, self.devices.changes_kva[first], effects)
        each = np.append(np.arange(count), count + same.ravel())
        return Losses(losses.kw, losses.slopes[each], losses.modes[:, each])

    def voltage_pu(self, x: Floats) -> Floats:
        return self.base_pu + self.voltage_slopes @ x

    def substation_kw(self, x: Expression) -> Expression:
        return (x - self.at) @ self.effects.substation_kw + self.linear.point.substation_kw[0]

    def imbalance_pu(self, program: Program, x: Expression) -> Expression:
        """The sum of the differences between the voltage magnitudes of each bus's phases."""
        (one, other), weight = sampled_pairs(self.context.limits.phase_pairs)
        slopes = PERCENT * (self.effects.voltage_pu[one] - self.effects.voltage_pu[other])
        slopes[np.abs(slopes) < 1e-9] = 0
        here = PERCENT * (self.linear.point.voltage_pu[one, 0] - self.linear.point.voltage_pu[other, 0])
        return program.magnitude("imbalance", slopes @ (x - self.at) + here).sum() * (weight / PERCENT)

    def add_losses(self, program: Program, x: Expression, price: float) -> None:
        """Costs `price` for each kW of kw + slopes·d + |modes·d|², with tangents for each mode's square."""
        losses, change = self.losses, x - self.at
        edges, slopes = square_pieces(_FIRST_SQUARE * max(losses.kw, 1e-3))
        widths = np.tile(np.diff(edges, prepend=0, append=np.inf), (2, len(losses.modes), 1))
        sides = priced_amount(program, "losses", widths, price * np.append(0, np.cumsum(slopes)))
        modes = np.where(np.abs(losses.modes) > 1e-8, losses.modes, 0)
        program.constrain("loss modes", modes @ change == sides[0] - sides[1])
        program.cost("losses", price * (change @ losses.slopes + losses.kw))


def sampled_pairs(pairs: Ints) -> tuple[Ints, float]:
    """At most `MAX_PHASE_PAIRS` of the pairs, and how many each stands for."""
    count = pairs.shape[1]
    if count <= MAX_PHASE_PAIRS:
        return pairs, 1.0
    # Golden-ratio steps, since an even stride could pick a and b at every bus.
    places = (np.arange(MAX_PHASE_PAIRS) * 0.6180339887 % 1 * count).astype(np.intp)
    return pairs[:, places], count / MAX_PHASE_PAIRS
