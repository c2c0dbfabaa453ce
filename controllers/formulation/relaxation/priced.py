"""Relaxation by price: constraints that may be passed, each tier of a margin at a price of its own."""

from dataclasses import dataclass

import numpy as np

from controllers.formulation.expression import Expression
from controllers.formulation.limits import FEASIBLE, LimitConstraints
from controllers.formulation.piecewise import priced_amount
from controllers.formulation.program import Program
from controllers.formulation.relaxation.lexicographic import negligible
from feeders.model.ports import Floats, Ints


@dataclass(eq=False)
class PricedConstraints:
    """slopes·x ≤ bound + Σ pieces, where each piece has a width and a price; axes [constraint, piece]."""

    slopes: Floats
    bound: Floats
    widths: Floats
    prices: Floats
    negligible: Floats | float = 0.0
    """How much of what it could win a constraint that falls short anyway does not pay for."""

    def write(self, program: Program, name: str, x: Expression, rows: Ints) -> None:
        """Adds some of them to the family `name`, and their prices to the cost term of that name."""
        passed = priced_amount(program, name, self.widths[rows], self.prices[rows])
        program.constrain(name, self.slopes[rows] @ x - passed <= self.bound[rows])

    def excess(self, x: Floats) -> Floats:
        return np.asarray(x @ self.slopes.T - self.bound)

    def cost(self, cases: Floats) -> Floats:
        """From axes [case, variable]."""
        excess, starts = self.excess(cases), np.cumsum(self.widths[:, :-1], axis=1)
        rows = np.flatnonzero((excess > 0).any(axis=0))
        pieces = np.clip(excess[:, rows, None] - np.pad(starts[rows], ((0, 0), (1, 0))), 0, self.widths[rows])
        return np.asarray((pieces * self.prices[rows]).sum(axis=(1, 2)))

    def forgive(self, x: Floats) -> None:
        """Raises the bounds to what `x` reaches, so that what cannot be helped has no price.

        Nor has a negligible amount more, short of a tier that `x` keeps whole.
        """
        excess, ends = self.excess(x), np.cumsum(self.widths, axis=1)
        whole = np.where(ends >= excess[:, None] - FEASIBLE, ends, np.inf).min(axis=1)
        used = np.where(excess > FEASIBLE, np.clip(whole, excess, excess + self.negligible), excess.clip(0))
        self.bound = self.bound + used
        self.widths = np.minimum(self.widths, np.maximum(ends - used[:, None], 0))

    def merged(self) -> "PricedConstraints":
        """The three phases of a balanced feeder give equal constraints, which become one."""
        keys = np.column_stack([self.slopes, self.bound / 100, np.nan_to_num(self.widths, posinf=0) / 100])
        _, first, same = np.unique(keys.round(7) + 0.0, axis=0, return_index=True, return_inverse=True)
        summed = np.zeros((len(first), self.prices.shape[1]))
        np.add.at(summed, same.ravel(), self.prices)
        slack = np.broadcast_to(self.negligible, len(self.bound))[first]
        return PricedConstraints(self.slopes[first], self.bound[first], self.widths[first], summed, slack)


def priced_tiers(limits: LimitConstraints, price: float, ratio: float) -> PricedConstraints:
    """One percent of the most cautious margin costs `price`, and each tier before it `ratio` times more."""
    margins = np.stack([tier.margin for tier in limits.tiers[::-1]], axis=1)
    widths = np.column_stack([-np.diff(margins, axis=1), np.full(len(margins), np.inf)])
    prices = np.broadcast_to(price * ratio ** np.arange(widths.shape[1]), widths.shape)
    return PricedConstraints(
        limits.slopes, limits.headroom - margins[:, 0], widths, prices, negligible(limits)
    )
