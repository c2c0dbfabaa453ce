"""The decisions of one period of the second stage, as the columns of a matrix."""

from itertools import pairwise

import numpy as np

from controllers.context import Context
from feeders.model.ports import Complexes, Floats
from scenarios.charging.sessions import Envelope

KINDS_OF_LIMIT = 4
"""Low voltage, high voltage, current and power factor: each has one slack, so none loosens another."""
UNLIMITED = 1e7


class Columns:
    """It holds arrays only, so that it can go to a worker."""

    def __init__(self, context: Context) -> None:
        units, stations = context.units, context.spread([x.name for x in context.stations])
        pieces = units.cost_pieces()
        self._entries = np.array(
            [*(k for k, edges, _ in pieces for _ in edges), *range(len(pieces), units.converted.start)],
            np.intp,
        )
        """The entry of `Resources` behind each segment of a generator, and behind each var column."""
        lit = np.reshape(
            [
                np.isin(range(stations.shape[1]), context.inverters.ports[x])
                for x in context.inverters.members.values()
            ],
            (-1, len(context.network.ports)),
        ).astype(float)
        blocks = [
            units.changes_kva[self._entries],
            context.shedding.changes_kva(),
            lit / lit.sum(axis=1, keepdims=True),
            *(sign * stations for sign in (1, -1, 0, 0)),
            np.zeros((KINDS_OF_LIMIT, stations.shape[1])),
        ]
        spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, blocks)]).tolist())]
        self.units, self.shed, self.curtail, self.charge, self.feed, self.unmet, self.spill, self.slack = (
            spans
        )
        self.changes_kva: Complexes = np.concatenate(blocks).astype(complex)
        """Axes [column, port]."""
        self.lower, self._upper, self.unit_usd = np.zeros((3, len(self.changes_kva)))
        shares = np.bincount(self._entries)[self._entries]
        self.lower[self.units], self._upper[self.units] = (
            x[self._entries] / shares for x in (units.lower, units.upper)
        )
        self._upper[self.unmet] = self._upper[self.slack] = UNLIMITED
        prices = [price for *_, rises in pieces for price in np.cumsum(rises)]
        self.unit_usd[: len(prices)] = prices
        self.energy: Floats = np.zeros((len(stations), len(self.lower)))
        """What one kW of each column does to each station's energy. `spill` is for demand below 0."""
        weights = (1, -1 / np.array([x.round_trip for x in context.stations]), 1, -1)
        for span, weight in zip((self.charge, self.feed, self.unmet, self.spill), weights, strict=True):
            self.energy[:, span] = np.eye(len(stations)) * weight
        self._lit, self._count = lit, len(units)
        self._loads = np.abs(blocks[1].real.T) > 0

    def upper(self, demand_kva: Complexes, vehicles: Envelope, max_shed: float) -> Floats:
        """Axes [period, column]."""
        upper = np.tile(self._upper, (len(demand_kva), 1))
        upper[:, self.shed] = max_shed * (demand_kva.real @ self._loads).clip(0)
        upper[:, self.curtail] = (-demand_kva.real @ self._lit.T).clip(0)
        upper[:, self.charge], upper[:, self.feed] = vehicles.most_kw, vehicles.fed_kw
        return upper

    def unit_vector(self, decisions: Floats) -> Floats:
        """One period's decisions as the vector of `Resources`."""
        return np.bincount(self._entries, decisions[self.units], self._count).astype(float)
