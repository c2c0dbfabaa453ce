"""One period's operation in a program: the second stage of Prabawa and Choi's plan.

    minimise    substation energy + voltage imbalance + curtailment
    subject to  the ranges of the taps and capacitors, which hold for the whole period
                each inverter's capability, at each step

The Benders subproblem, where the sizes are given, and the big-M program, where they are variables, add the
network's limits to this in their own ways.
"""

import numpy as np

from controllers.formulation.devices.inverters import under_chord
from controllers.formulation.expression import Expression, concatenate
from controllers.formulation.program import Program, Solution
from controllers.planning.period import Operation, Period
from feeders.model.ports import Floats, Ints


class OperationVariables:
    def __init__(
        self,
        program: Program,
        period: Period,
        sizes: Floats | Expression,
        settings: Floats | None,
        whole: bool,
    ) -> None:
        """`settings` holds the taps and capacitors there. Without `whole` they may be fractional."""
        self.period, assets, available = period, period.assets, period.scenarios.available
        kva: Floats | Expression
        if isinstance(sizes, Expression):
            kva, self._built = (
                concatenate([assets.world.inverters.kva, sizes[assets.pv]]),
                np.arange(period.inverters),
            )
            drawn = sizes[period.own] * period.scenarios.streams[assets.stream].T
            acting, slopes, self._origin = (
                [drawn],
                [period.per_size],
                period.quantities(np.zeros(assets.size)),
            )
        else:
            kva = period.inverter_kva(sizes)
            acting, slopes, self._origin, self._built = [], [], period.quantities(sizes), np.flatnonzero(kva)
        built = self._built

        lowest, highest = (
            (period.settings.lower, period.settings.upper) if settings is None else (settings, settings)
        )
        self.settings = program.variables("settings", lowest, highest, integer=whole & (lowest < highest))
        self._add_inverters(program, kva[built])

        acting += [
            self.settings + np.zeros((period.steps, 1)),
            self.kvar,
            self.curtailed_kva * available[:, built],
        ]
        slopes += [period.per_move, -period.per_kvar[:, built], period.per_kw[:, built]]
        self._acting, self._slopes = concatenate(acting, axis=1), np.hstack(slopes)
        """Axes [step, decision] and [quantity, decision]."""
        priced = self._acting @ (period.price @ self._slopes).real + (period.price @ self._origin).real
        program.cost("energy and imbalance", priced)
        program.cost("curtailment", self.curtailed_kva * period.curtailment_price[:, built])

    def _add_inverters(self, program: Program, kva: Floats | Expression) -> None:
        """Their capability is in proportion to their size. A given size needs few constraints but bounds."""
        period, given = self.period, not isinstance(kva, Expression)
        most_kvar, most_share, spare, freed = (
            x[:, self._built] for x in (period.most_kvar, period.most_share, period.spare, period.freed)
        )
        size = (
            np.asarray(kva)
            if given
            else np.append(period.assets.world.inverters.kva, period.assets.most[period.assets.pv])
        )
        self.kvar = program.variables("kvar", -most_kvar * size, most_kvar * size)
        self.curtailed_kva = program.variables("curtailed kVA", 0, most_share * size)
        at = (freed > 1e-9) | (not given)
        program.constrain(
            "inverter rating",
            *under_chord(self.kvar[at], self.curtailed_kva[at], (spare * kva)[at], freed[at]),
        )
        places = np.arange(period.steps)[:, None] * period.inverters + self._built
        self.keys = {"settings": np.arange(len(period.movable)), "kvar": places, "curtailed kVA": places}
        """What each variable and constraint stands for, whatever is built."""
        self.keys["inverter rating"] = 2 * places[at] + np.arange(2)[:, None]
        if not given:
            program.constrain("most curtailment", self.curtailed_kva <= most_share * kva)

    def left_sides(self, rows: Ints, steps: Ints) -> Expression:
        """Of some of the period's constraints, each at its own step."""
        period = self.period
        origin = (period.multiple[rows] * self._origin[period.quantity[rows], steps]).real
        return (self._acting[steps] * period.rows_of(self._slopes, rows)).sum(-1) + origin

    def read(self, solution: Solution) -> Operation:
        values = np.zeros((2, self.period.steps, self.period.inverters))
        values[:, :, self._built] = solution[self.kvar], solution[self.curtailed_kva]
        return Operation(solution[self.settings], *values)
