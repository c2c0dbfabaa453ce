"""The first stage of switching: one radial topology for each period (equations 7, 8 and 39 to 41)."""

from collections.abc import Sequence

import numpy as np

from controllers.formulation.expression import Expression, concatenate
from controllers.formulation.program import Program
from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.flows import Flows
from controllers.operation.two_stage.recalibration import at_the_forecasts_dispatch
from controllers.operation.two_stage.recourse import Case, Dispatch
from feeders.errors import InputError, JobError
from feeders.model.ports import Floats
from feeders.model.switching import Switching
from feeders.powerflow.batch import solve_volts
from feeders.powerflow.network import Positions


class RadialTopologies:
    """Its vector has a 1 for the topology of each period; axes [period, topology], flattened."""

    def __init__(self, days: VehicleDays, most: int, switch_usd: float) -> None:
        network, steps_kva = days.context.network, days.evenly_kva()
        graph, peak = Switching(network.feeder), steps_kva[steps_kva.real.sum(axis=1).argmax()]

        def losses_kw(state: Positions) -> float:
            volts = solve_volts(network, state, peak[None])
            return float(np.nan_to_num(network.losses_kw(volts, np.array([state], np.intp))[0], nan=np.inf))

        states, self.complete = graph.best(network.initial_positions, losses_kw, most)
        if not states:
            raise InputError(
                "No state of the switches leaves the feeder radial and connected on every phase."
            )
        usable = {state: flows for state in states if (flows := days.flows(state, steps_kva))}
        if not usable:
            raise JobError("The power flow of the forecast does not converge in any radial state.")
        self.complete &= len(usable) == len(states)
        forecast = days.forecast()
        self.flows = [at_the_forecasts_dispatch(days, forecast, flows) for flows in usable.values()]
        self.opened = [graph.opened(state) for state in usable]
        self.names, self.recourse, self._switch_usd = list(graph.switches), days.recourse.since(0), switch_usd
        closed = np.array([network.initial_positions, *usable], float)[:, list(graph.switches.values())]
        self._normal, self._closed = closed[0], closed[1:]
        self.start: Floats = np.tile(np.eye(len(usable))[0], len(days.hours))

    def states(self, chosen: Floats) -> list[int]:
        return list(chosen.reshape(-1, len(self.flows)).argmax(axis=1).tolist())

    def closed(self, chosen: Floats) -> Floats:
        """Axes [period, switch]."""
        return self._closed[self.states(chosen)]

    def first_cost(self, chosen: Floats) -> float:
        moves = np.diff(self.closed(chosen), axis=0, prepend=self._normal[None])
        return self._switch_usd * float(np.abs(moves).sum())

    def add_to(self, master: Program) -> Expression:
        chosen = master.variables("topology", 0, 1, (len(self.recourse.hours), len(self.flows)), integer=True)
        master.constrain("one topology in each period", chosen.sum(1) == 1)
        closed = concatenate([self._normal[None], chosen @ self._closed])
        master.cost("switching", self._switch_usd * master.magnitude("moves", closed[1:] - closed[:-1]))
        return chosen.reshape(-1)

    def placed(self, chosen: Floats) -> list[Flows]:
        return [self.flows[k][t] for t, k in enumerate(self.states(chosen))]

    def dispatches(self, chosen: Floats, cases: Sequence[Case]) -> list[Dispatch]:
        recourse = self.recourse.since(0)  # so that no result depends on what its worker did before
        return [recourse.solve(self.placed(chosen), case) for case in cases]

    def cuts(self, chosen: Floats, days: Sequence[tuple[Case, Dispatch]]) -> list[Floats]:
        """Lagrangian cuts, which are tight at `chosen`.

        Pricing the vehicles' energy balance with its duals splits a day into independent periods. Each
        period's cost is then found under every topology.
        """
        recourse, here, cuts = self.recourse.since(0), np.array(self.states(chosen))[:, None], []
        for case, dispatch in days:
            costs = np.transpose([recourse.solve(flows, case, dispatch).period_usd for flows in self.flows])
            rises = costs - np.take_along_axis(costs, here, axis=1)
            # A smaller rise is still a bound, and spares the solver huge numbers.
            whole_usd = max(abs(dispatch.cost), abs(np.take_along_axis(costs, here, axis=1).sum()))
            cuts.append(np.minimum(rises, 10 * whole_usd + 1).ravel())
        return cuts
