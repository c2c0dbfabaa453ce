"""The robust subproblem: the dearest day in the box that the samples span. It is a heuristic."""

from collections.abc import Sequence

import numpy as np

from controllers.operation.two_stage.columns import Columns
from controllers.operation.two_stage.flows import Flows, parts
from controllers.operation.two_stage.recourse import Case, Dispatch, Recourse
from controllers.operation.two_stage.trees import Trees
from feeders.model.ports import Floats
from scenarios.charging.sessions import Envelope

_STARTS, _ROUNDS = 2, 4


class Box:
    """Each port lies anywhere in its range in each period, and each station has any one sample's vehicles."""

    def __init__(self, trees: Trees, samples: Sequence[Case], max_shed: float) -> None:
        self._trees, self._samples, self._max_shed = trees, list(samples), max_shed
        demand = np.array([case.demand_kva for case in samples])
        self._ends = [
            np.take_along_axis(demand, x(demand.real, axis=0)[None], 0)[0] for x in (np.argmin, np.argmax)
        ]

    def __call__(self, chosen: Floats, cases: list[Case], dispatches: list[Dispatch]) -> Floats:
        recourse, flows = self._trees.fresh(), self._trees.placed(chosen)
        dearest = np.argsort([-x.cost for x in dispatches], kind="stable")[:_STARTS]
        found = [self._climb(recourse, flows, cases[k], dispatches[k]) for k in dearest]
        case, dispatch = max(found, key=lambda day: day[1].cost)
        cases.append(case)
        dispatches.append(dispatch)
        return np.eye(len(cases))[-1]

    def _climb(
        self, recourse: Recourse, flows: list[Flows], case: Case, dispatch: Dispatch
    ) -> tuple[Case, Dispatch]:
        """Moves to the corner that the dual prices point at, for as long as that costs more."""
        for _ in range(_ROUNDS):
            corner = self._corner(recourse.columns, dispatch)
            if (dearer := recourse.solve(flows, corner)).cost <= dispatch.cost + 1e-6:
                break
            case, dispatch = corner, dearer
        return case, dispatch

    def _corner(self, columns: Columns, dispatch: Dispatch) -> Case:
        low, high = self._ends
        rises = (dispatch.port_usd * parts(high - low)).reshape(len(low), 2, -1).sum(axis=1)
        demand, worth = np.where(rises >= 0, high, low), dispatch.reduced_usd.clip(max=0)
        envelopes = [
            Envelope(x.upper[:, columns.charge], x.upper[:, columns.feed], x.low_kwh, x.high_kwh)
            for x in self._samples
        ]
        prices = (worth[:, columns.charge], worth[:, columns.feed], dispatch.low_usd, -dispatch.high_usd)
        values = np.array([list(vars(x).values()) for x in envelopes])
        picks = np.einsum("nfts,fts->ns", values, np.array(prices)).argmax(axis=0)
        vehicles = Envelope(*np.take_along_axis(values, picks[None, None, None], 0)[0])
        upper = columns.upper(demand, vehicles, self._max_shed)
        return Case(demand, upper, vehicles.low_kwh, vehicles.high_kwh)
