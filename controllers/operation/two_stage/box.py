"""The robust subproblem: the dearest day in the box that the samples span. It is a heuristic."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.operation.two_stage.flows import Flows, parts
from controllers.operation.two_stage.recourse import Case, Dispatch, Recourse
from controllers.operation.two_stage.topologies import RadialTopologies
from feeders.model.ports import Floats
from scenarios.charging.sessions import Envelope

_STARTS, _ROUNDS = 2, 4


class Box:
    """Each port lies anywhere in its range in each period, and each station has any one sample's vehicles."""

    def __init__(self, topologies: RadialTopologies, samples: Sequence[Case], max_shed: float) -> None:
        self._topologies, self._max_shed = topologies, max_shed
        self._envelopes = np.array([list(vars(x.vehicles).values()) for x in samples])
        """Axes [sample, field, period, station]."""
        demand = np.array([case.demand_kva for case in samples])
        self._ends = [
            np.take_along_axis(demand, x(demand.real, axis=0)[None], 0)[0] for x in (np.argmin, np.argmax)
        ]

    def __call__(self, chosen: Floats, cases: list[Case], dispatches: list[Dispatch]) -> Floats:
        recourse, flows = self._topologies.recourse.since(0), self._topologies.placed(chosen)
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
            corner = replace(self._corner(dispatch), bought_kw=case.bought_kw)
            if (dearer := recourse.solve(flows, corner)).cost <= dispatch.cost + 1e-6:
                break
            case, dispatch = corner, dearer
        return case, dispatch

    def _corner(self, dispatch: Dispatch) -> Case:
        low, high = self._ends
        rises = (dispatch.port_usd * parts(high - low)).reshape(len(low), 2, -1).sum(axis=1)
        charge, feed = dispatch.reduced_usd.charge_kw, dispatch.reduced_usd.feed_kw
        prices = np.array([charge.clip(max=0), feed.clip(max=0), dispatch.low_usd, -dispatch.high_usd])
        picks = np.einsum("nfts,fts->ns", self._envelopes, prices).argmax(axis=0)
        vehicles = Envelope(*np.take_along_axis(self._envelopes, picks[None, None, None], 0)[0])
        return self._topologies.recourse.case(np.where(rises >= 0, high, low), vehicles, self._max_shed)
