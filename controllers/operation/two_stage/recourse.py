"""The second stage: one linear program over the periods of a day, once its sun and vehicles are known.

Generators, vars, shedding, curtailment and each station's power are tied from period to period only by the
stations' energy (equations 6, 11, 12, 24 to 26 and 29 to 38). Limits are written as they are passed.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from controllers.formulation.solver import GrowingLp
from controllers.operation.two_stage.columns import KINDS_OF_LIMIT, Columns
from controllers.operation.two_stage.flows import Flows
from feeders.errors import JobError
from feeders.model.ports import Complexes, Floats, Ints

EXCESS_USD = 2000.0
"""For passing a limit by one percent for an hour: dearer than the shedding that would avoid it."""
_PASSED, _ROWS_A_KIND = 1e-5, 2


@dataclass(frozen=True, eq=False)
class Case:
    """One day as the second stage meets it; axes begin [period]."""

    demand_kva: Complexes
    """What no column decides."""
    upper: Floats
    low_kwh: Floats
    high_kwh: Floats


@dataclass(frozen=True, eq=False)
class Prices:
    """In dollars for one kWh."""

    energy: Floats
    """By period."""
    shed: float
    unmet: float
    delay: float = 0.0
    """For each hour that a station's energy stays below `high_kwh`."""
    losses: float = 0.0
    excess: float = EXCESS_USD
    units: float = 1.0
    """Multiplies the generators' own."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Arrays have axes [period, ...]."""

    decisions: Floats
    period_usd: Floats
    reduced_usd: Floats
    """For one more kW of each column."""
    low_usd: Floats
    """For one kWh more of `low_kwh`."""
    high_usd: Floats
    """For one kWh less of `high_kwh`."""
    port_usd: Floats
    """For one more kW at each port, then one more kvar."""

    @property
    def cost(self) -> float:
        return float(self.period_usd.sum())


class Recourse:
    def __init__(self, columns: Columns, hours: Floats, prices: Prices) -> None:
        self.columns, self.hours, self.prices = columns, hours, prices
        rates = np.tile(prices.units * columns.unit_usd, (len(hours), 1))
        rates += np.outer(prices.energy, columns.changes_kva.real.sum(axis=1))
        for span, usd in (
            (columns.shed, prices.shed),
            (columns.unmet, prices.unmet),
            (columns.slack, prices.excess),
        ):
            rates[:, span] += usd
        self._costs = rates * hours[:, None]
        self._summed = sparse.csr_array(sparse.kron(np.tril(np.tile(hours, (len(hours), 1))), columns.energy))
        self._written = defaultdict[Flows, list[int]](list)

    def since(self, period: int, stop: int | None = None) -> "Recourse":
        """Over some of its periods, and with no rows remembered."""
        return Recourse(
            self.columns,
            self.hours[period:stop],
            replace(self.prices, energy=self.prices.energy[period:stop]),
        )

    def energy_kwh(self, decisions: Floats) -> Floats:
        """Axes [period, station]."""
        return np.asarray((self._summed @ decisions.ravel()).reshape(len(self.hours), -1))

    def solve(self, flows: Sequence[Flows], case: Case, priced: Dispatch | None = None) -> Dispatch:
        """With `priced`, the stations' energy is not bounded but has that dispatch's prices.

        The periods then part, and each one's cost is a term of a lower bound on the whole.
        """
        hours, shape, prices = self.hours, self._costs.shape, self.prices
        per_kwh = np.zeros(case.high_kwh.shape) - prices.delay * hours[:, None]
        fixed = prices.delay * hours * case.high_kwh.sum(axis=1)
        if priced:
            per_kwh += priced.high_usd - priced.low_usd
            fixed += (priced.low_usd * case.low_kwh - priced.high_usd * case.high_kwh).sum(axis=1)
        costs = self._costs + (self._summed.T @ per_kwh.ravel()).reshape(shape)
        if priced:
            costs[np.abs(costs) < 1e-7] = 0
        bases = [x.at(demand) for x, demand in zip(flows, case.demand_kva, strict=True)]
        fixed += hours * [
            usd * x.substation_kw(base) + prices.losses * x.losses_kw
            for usd, x, base in zip(prices.energy, flows, bases, strict=True)
        ]
        program = GrowingLp(costs.ravel(), np.tile(self.columns.lower, len(hours)), case.upper.ravel(), 60)
        matrices, owners = [sparse.csr_array((0, costs.size))], list[tuple[int, Ints]]()

        def add(matrix: sparse.csr_array, room: Floats) -> None:
            matrices.append(matrix)
            program.add_rows(matrix, room, np.full(len(room), np.inf))

        if not priced:
            both = sparse.vstack([self._summed, -self._summed], format="csr")
            add(both, np.append(case.high_kwh, -case.low_kwh))
        new = [(t, np.array(self._written[x], np.intp)) for t, x in enumerate(flows) if self._written[x]]
        while True:
            if new:
                owners += new
                add(*self._rows(flows, bases, new))
            if (found := program.solve()) is None:
                raise JobError("the solver found no dispatch for the second stage")
            decisions = found[1].reshape(shape)
            if not (new := self._passed(flows, bases, decisions)):
                break
        duals, count = found[2], 0 if priced else case.high_kwh.size
        high_usd, low_usd = duals[: 2 * count].reshape(2, len(hours), -1)
        port_usd = np.array([x.slopes.per_port[-2] for x in flows]) * (prices.energy * hours)[:, None]
        place = 2 * count
        for t, rows in owners:
            if (weights := duals[place : (place := place + len(rows))]).any():
                port_usd[t] += (weights @ flows[t].slopes.rows[rows]) @ flows[t].slopes.per_port
        reduced = costs + (sparse.vstack(matrices).T @ duals).reshape(shape)
        return Dispatch(
            decisions, fixed + (costs * decisions).sum(axis=1), reduced, low_usd, high_usd, port_usd
        )

    def _rows(
        self, flows: Sequence[Flows], bases: list[Floats], new: list[tuple[int, Ints]]
    ) -> tuple[sparse.csr_array, Floats]:
        blocks, rooms, width = [], [], len(self.columns.lower)
        for t, rows in new:
            slopes = flows[t].slopes
            picked = slopes.rows[rows]
            blocks.append(picked @ slopes.per_column)
            blocks[-1][np.arange(len(rows)), self.columns.slack.start + slopes.kind[rows]] = -1
            rooms.append(slopes.bound[rows] - picked @ bases[t])
        packed = sparse.csr_array(np.concatenate(blocks))
        first = np.repeat([t * width for t, _ in new], [len(rows) for _, rows in new])
        indices = packed.indices + np.repeat(first, np.diff(packed.indptr))
        shape = (len(first), self._costs.size)
        return sparse.csr_array((packed.data, indices, packed.indptr), shape), np.concatenate(rooms)

    def _passed(
        self, flows: Sequence[Flows], bases: list[Floats], decisions: Floats
    ) -> list[tuple[int, Ints]]:
        new = []
        for t, (x, base, chosen) in enumerate(zip(flows, bases, decisions, strict=True)):
            slopes, written = x.slopes, self._written[x]
            excess = slopes.rows @ (base + slopes.per_column @ chosen) - slopes.bound
            excess -= chosen[self.columns.slack][slopes.kind]
            excess[written] = 0
            if len(passed := np.flatnonzero(excess > _PASSED)):
                passed = passed[np.argsort(-excess[passed], kind="stable")]
                rows = np.concatenate(
                    [passed[slopes.kind[passed] == k][:_ROWS_A_KIND] for k in range(KINDS_OF_LIMIT)]
                )
                written += rows.tolist()
                new.append((t, rows))
        return new
