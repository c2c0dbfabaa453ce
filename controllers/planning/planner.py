"""Solves a scenario's `[plan]`: linearise, optimise, check on the nonlinear flow, and repeat."""

import time
from dataclasses import replace

import numpy as np

from controllers.formulation.limits import TRUSTED
from controllers.interface import Droop, Setpoints
from controllers.planning.assets import Assets, Design
from controllers.planning.big_m import solve_whole
from controllers.planning.decomposition import Solution, decompose
from controllers.planning.forecasts import forecast_scenarios
from controllers.planning.margins import Margins
from controllers.planning.period import Operation, Period
from controllers.planning.prices import prices_of
from controllers.planning.subproblem import FEASIBLE, Run, Subproblem
from controllers.progress import Progress
from controllers.uncertainty.risk import risk_model
from feeders.model.ports import Floats
from scenarios.world import World

_ROUNDS = 6
_NEW_SLOPES = 2  # later rounds only shift the constraints, so that the plan cannot flip for ever
_TRUSTED_SHARE = 0.05  # of the largest size: a plan that moves further is linearised again
_CORRECTIONS = 3
_PENALTIES = (30.0, 30_000.0)
"""For passing a limit by one percent in one step, in multiples of the cost of all that one site may hold."""
_PROOF = 1000.0  # times that cost: no plan that holds the limits would be dearer than such a penalty


class Planner:
    """After `solve`, `solution` is the plan, judged on the nonlinear flow of its forecast."""

    solution: Solution

    def __init__(self, world: World) -> None:
        scenario, options = world.scenario, world.scenario.controller
        self.world, self.assets = world, Assets(world)
        self.risk = risk_model(options.name, options, lambda: self.assets.context.port_sizes_kva)
        self.table, self.prices = self.assets.table, prices_of(scenario, self.assets.table)
        drawn = forecast_scenarios(
            self.assets, options.samples or self.risk.default_samples, self.risk.expects_attack
        )
        self.periods = [Period(self.assets, scenarios, self.prices) for scenarios in drawn]
        self.subproblems: list[Subproblem] = []
        self.solver = self.assets.context.solver
        self.status, self.gap, self.rounds = "failed", np.inf, 0
        self.eaten_percent = 0.0
        """How much further the nonlinear flow passes a limit than the linear model did."""
        site_usd = self.table.site_usd + 3 * self.table.kva_usd * (self.table.max_kva or 0)
        hour = self.prices.substation_kwh * float(np.abs(world.load_weights_kw).sum())
        self._site_cost = max(self.prices.capital_usd * site_usd, hour / 10, 1.0)
        self.penalty = _PENALTIES[0] * self._site_cost

    def warm_up(self) -> Floats:
        """Linearises where the feeder would be run with nothing built."""
        sizes = np.zeros(self.assets.size)
        self._linearise(sizes, [period.idle() for period in self.periods])
        runs = [subproblem.relaxed(sizes, self.penalty)[0].operation for subproblem in self.subproblems]
        self._linearise(sizes, runs)
        return sizes

    def solve(self, progress: Progress | None = None) -> None:
        deadline = time.monotonic() + self.table.time_limit_seconds
        found, runs = self._search(self.warm_up(), deadline, progress)
        proven, late = found.is_within(self.table.gap), time.monotonic() > deadline
        self.status = "optimal" if proven else "time-limit" if late else "feasible"
        self.gap = found.gap if found.feasible else np.inf
        if not found.feasible:
            self.status = "time-limit" if late else "infeasible"
        design = found.design
        if self.status == "infeasible":
            design, runs = self._relax_in_order(design.sizes, deadline)
        pairs = zip(self.periods, runs, strict=True)
        cost = sum(period.cost(design.sizes, run.operation) for period, run in pairs)
        self.solution = Solution(design, runs, cost + self.prices.capital_usd * design.capital_usd)
        if self.status == "infeasible" and not self.shortfalls():  # it was the linear model's error
            self.status = "feasible"

    def _search(
        self, sizes: Floats, deadline: float, progress: Progress | None
    ) -> tuple[Solution, list[Run]]:
        """The last linear problem's solution, and its runs as corrected on the nonlinear flow."""
        for number in range(_ROUNDS):
            if progress:
                progress("Planning rounds", self.rounds, self.rounds + 2)
            self.rounds += 1
            trust = _TRUSTED_SHARE if number < _NEW_SLOPES else np.inf
            found = self._optimise(sizes, deadline, trust)
            far, sizes = self.assets.distance(found.design.sizes, sizes) > trust, found.design.sizes
            if far:
                self._linearise(sizes, [run.operation for run in found.runs])
            if found.is_hopeless:
                return found, found.runs
            if not far:
                runs = self._correct(sizes, found.runs)
                if time.monotonic() > deadline or self.agrees:
                    break
        return found, runs

    @property
    def agrees(self) -> bool:
        return self.eaten_percent <= TRUSTED

    def terms(self) -> dict[str, float]:
        sizes, total = self.solution.design.sizes, dict[str, float]()
        for period, run in zip(self.periods, self.solution.runs, strict=True):
            for name, value in period.terms(sizes, run.operation).items():
                total[name] = total.get(name, 0.0) + value
        return total

    def shortfalls(self) -> list[tuple[int, int, int, float]]:
        """Each limit that the plan cannot hold with its margin: the limit, season, step, and percent."""
        found: dict[tuple[int, int, int], float] = {}
        for subproblem, run in zip(self.subproblems, self.solution.runs, strict=True):
            period, excess = subproblem.period, run.excess + subproblem.waived[: len(run.excess)]
            for row, step in np.argwhere(excess > FEASIBLE).tolist():
                key = (int(period.limit[row]), period.scenarios.season, period.scenarios.steps.start + step)
                found[key] = max(found.get(key, 0.0), float(excess[row, step]))
        return [(*key, excess) for key, excess in sorted(found.items())]

    def worth_per_kva(self) -> Floats:
        """What one more kVA on each phase of each site would take off the objective, before its price."""
        sizes = self.solution.design.sizes
        cuts = [item.relaxed(sizes, self.penalty)[1] for item in self.subproblems]
        return np.asarray(-np.sum([cut.by_size[self.assets.pv] for cut in cuts], axis=0))

    def schedule(self, season: int, new_pv: dict[str, int]) -> list[Setpoints]:
        """The setpoints of each step. `new_pv` gives the phase of each PV system that the plan adds."""
        world, found = self.world, []
        first = len(world.inverters.ports)
        number = {name: k for k, name in enumerate(world.network.terminal_names)}
        members = {
            **world.inverters.members,
            **{name: slice(first + k, first + k + 1) for name, k in new_pv.items()},
        }
        terminals = np.array(
            [*world.inverters.terminals, *(number[x.name] for x in self.assets.terminals)], np.intp
        )
        for period, run in zip(self.periods, self.solution.runs, strict=True):
            if period.scenarios.season != season:
                continue
            placed = list(zip(world.feeder.settings, period.positions(run.operation), strict=True))
            taps, capacitors = (
                {x.name: at for x, at in placed if x.kind == kind} for kind in ("tap", "capacitor")
            )
            kva = np.maximum(period.inverter_kva(self.solution.design.sizes), 1e-9)
            shares = np.clip(run.operation.curtailed_kva / kva, 0, period.most_share)
            kvar = np.clip(run.operation.kvar, -period.most_kvar * kva, period.most_kvar * kva)
            for step, voltage in enumerate(period.voltage_pu[:, terminals]):
                curves = {name: Droop(centre_pu=voltage[span]) for name, span in members.items()}
                found.append(
                    Setpoints(
                        taps,
                        capacitors,
                        kvar={name: kvar[step, span] for name, span in members.items()},
                        curtail_share={name: shares[step, span] for name, span in members.items()},
                        droop=curves if world.scenario.controller.droop else {},
                    )
                )
        return found

    def _relax_in_order(self, sizes: Floats, deadline: float) -> tuple[Design, list[Run]]:
        """The cheapest plan that comes about as near to the limits as these sizes do."""
        low, high = (multiple * self._site_cost for multiple in _PENALTIES)

        def search(penalty: float) -> Solution:
            return decompose(self.assets, self.subproblems, self.solver, sizes, penalty, deadline, rough=True)

        for subproblem in self.subproblems:
            subproblem.in_order = True
        inner = (x.inner_excess(sizes, x.relaxed(sizes, low)[0].excess)[0].max() for x in self.subproblems)
        if any(excess > FEASIBLE for excess in inner):  # other sizes may hold more of what matters most
            found = search(low)
            sizes = found.design.sizes
            self._linearise(sizes, [run.operation for run in found.runs])
        for subproblem in self.subproblems:
            subproblem.relax_in_order(sizes, low)
        if not (found := search(low)).feasible:
            found = search(high)
        sizes, self.penalty = found.design.sizes, high
        self._linearise(sizes, [run.operation for run in found.runs])
        for subproblem in self.subproblems:
            subproblem.relax_in_order(sizes, low)
        return found.design, self._correct(sizes, [item.whole(sizes, high) for item in self.subproblems])

    def _optimise(self, start: Floats, deadline: float, trust: float) -> Solution:
        """If limits are still passed, their penalty rises once, in case building more would hold them."""
        # Above the cost of running the feeder, which a year's objective makes large.
        running = sum(period.cost(start, period.idle()) for period in self.periods)
        proof = 2 * abs(running) + _PROOF * self._site_cost
        while True:
            parts = self.assets, self.subproblems, self.solver
            if self.table.form == "big-m":
                found = solve_whole(*parts, self.penalty, deadline)
            else:
                found = decompose(*parts, start, self.penalty, deadline, trust, proof=proof)
            highest = _PENALTIES[1] * self._site_cost
            settled = sum(run.penalty for run in found.runs) > _PROOF * self._site_cost
            if found.feasible or settled or self.penalty == highest or time.monotonic() > deadline:
                return found
            self.penalty = highest

    def _correct(self, sizes: Floats, runs: list[Run]) -> list[Run]:
        """Runs again each period in which the nonlinear flow eats into a margin, where that is enough."""
        corrected, self.eaten_percent = [], 0.0
        for period, subproblem, run in zip(self.periods, self.subproblems, runs, strict=True):
            planned = max(float(run.excess.max(initial=0.0)), 0.0)
            subproblem.refer_to(sizes)
            for attempt in range(_CORRECTIONS + 1):
                period.anchor(sizes, run.operation)
                eaten = float(subproblem.judge(sizes, run.operation, 0.0).excess.max(initial=0.0)) - planned
                if eaten <= TRUSTED or attempt == _CORRECTIONS:
                    break
                again = subproblem.relaxed(sizes, self.penalty, run.operation.settings)[0]
                if again.excess.max() > planned + FEASIBLE:
                    again = subproblem.whole(sizes, self.penalty)
                if planned <= FEASIBLE < again.excess.max():
                    break  # only other sizes can mend it
                run, planned = again, max(float(again.excess.max()), 0.0)
            self.eaten_percent = max(self.eaten_percent, eaten)
            corrected.append(run)
        return corrected

    def _linearise(self, sizes: Floats, operations: list[Operation]) -> None:
        """Linearises each period there."""
        before, self.subproblems = self.subproblems, []
        for number, (period, operation) in enumerate(zip(self.periods, operations, strict=True)):
            operation = replace(operation, settings=np.rint(operation.settings))
            period.linearise(sizes, operation)
            subproblem = Subproblem(
                Margins(period, self.risk, sizes, self.table.form == "big-m"), self.solver
            )
            if before:  # what is near its limit will bind again
                rows = len(period.limit)
                subproblem.written[:rows] = before[number].written[:rows] & (
                    subproblem.excess(sizes, operation)[:rows] > -0.3
                )
            self.subproblems.append(subproblem)
