"""Solves a scenario's `[plan]`: linearise, optimise, check on the nonlinear flow, and repeat."""

import time
from dataclasses import replace
from typing import Literal

import numpy as np

from controllers.formulation.limits import TRUSTED
from controllers.formulation.network import PERCENT
from controllers.interface import Droop, Setpoints
from controllers.planning.assets import Assets, Design
from controllers.planning.big_m import solve_whole
from controllers.planning.breaches import Breach, Place, breaches
from controllers.planning.decomposition import Solution, decompose
from controllers.planning.fallback import Choice, least_sizes, nearest, under_own_controls
from controllers.planning.forecasts import forecast_scenarios
from controllers.planning.margins import Margins
from controllers.planning.period import Operation, Period
from controllers.planning.prices import prices_of
from controllers.planning.screening import Screen
from controllers.planning.subproblem import FEASIBLE, Run, Subproblem
from controllers.progress import Progress
from controllers.registry import sample_count
from controllers.uncertainty.risk import risk_model
from feeders.model.ports import Floats, Ints
from scenarios.world import World

_ROUNDS = 6
_WARM_UPS = 3
_NEW_SLOPES = 2  # later rounds only shift the constraints, so that the plan cannot flip for ever
_TRUSTED_SHARE = 0.05  # of the largest size: a plan that moves further is linearised again
_CORRECTIONS = 3
_RESERVE = 2.0  # times the warm-up: for rounding the taps, correcting, falling back and checking
_PENALTIES = (30.0, 30_000.0)
"""For passing a limit by one percent in one step, in multiples of the cost of all that one site may hold."""
_PROOF = 1000.0  # times that cost: no plan that holds the limits would be dearer than such a penalty


class Planner:
    """After `solve`, `solution` is the plan, judged on the nonlinear flow of its forecast."""

    solution: Solution
    is_late = False
    """Whether the time limit ended the search."""
    fell_back: Literal["sizes", "operation", "own-controls"] | None = None
    """What of the search's plan gave way to something simpler that comes nearer to the limits."""
    broken: dict[Place, Breach]
    """The `shortfalls` at which the limit itself breaks. The others lack only some of the radius or box."""
    of_watched: tuple[str, float]
    """The status and gap of the search, before the limits that it did not watch had their say."""

    def __init__(self, world: World, started: float | None = None) -> None:
        """The time limit counts from `started` (of `time.monotonic`), or else from now."""
        started = time.monotonic() if started is None else started
        scenario, options = world.scenario, world.scenario.controller
        self.world, self.assets = world, Assets(world)
        self.risk = risk_model(options.name, options, lambda: self.assets.context.port_sizes_kva)
        self.table, self.prices = self.assets.table, prices_of(scenario, self.assets.table)
        self.samples = sample_count(options)
        drawn = forecast_scenarios(self.assets, self.samples, self.risk.expects_attack)
        self.deadline = self._last_correction = started + self.table.time_limit_seconds
        self.screen = Screen(self.assets)
        self._unwatched: dict[Place, float] = {}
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
        sizes, begun = np.zeros(self.assets.size), time.monotonic()
        self._linearise(sizes, [period.idle() for period in self.periods])
        self.screen.decide_on_spurs(self.subproblems)
        for _ in range(_WARM_UPS):
            before = time.monotonic()
            runs = [subproblem.relaxed(sizes, self.penalty)[0].operation for subproblem in self.subproblems]
            surprised = self._linearise(sizes, runs)
            after_another = 2 * time.monotonic() - before - begun
            if not surprised or begun + (1 + _RESERVE) * after_another > self.deadline:
                break
        self._ease_existing()
        return sizes

    def _ease_existing(self) -> None:
        """A limit that the feeder breaks by itself need only get no worse than it is with nothing built."""
        table = self.world.scenario.limits
        for number, period in enumerate(self.periods):
            existing = np.array([limit for limit, _ in period.limits.existing], np.intp)
            for limits, excess in self.screen.passed(self.subproblems[number], existing):
                is_voltage = limits < 2 * len(period.limits.terminals)
                allowance = np.where(is_voltage, PERCENT * table.allowance_pu, table.allowance_percent)
                period.eased[limits] = excess.max(axis=1) + allowance
            if period.eased.any():
                period.watch(period.watched)
                self._watch(number, np.empty(0, np.intp))

    def solve(self, progress: Progress | None = None) -> None:
        begun = time.monotonic()
        sizes = self.warm_up()
        warm, reserve = [x.anchored[1] for x in self.periods], _RESERVE * (time.monotonic() - begun)
        self._last_correction, self.deadline = self.deadline - reserve / 2, self.deadline - reserve
        for subproblem in self.subproblems:
            subproblem.deadline = self.deadline
        planned = None
        if self._is_out_of_time():
            self.status = "time-limit"
        else:
            planned = self._plan(sizes, progress)
        may_be_dear = self.is_late and planned is not None and planned[0].capital_usd > 0
        is_doubted = self.is_late or self.assets.is_large
        if planned is None or may_be_dear or (is_doubted and not self._holds(planned[1])):
            planned = self._fall_back(planned, warm)
        self._settle(*planned)

    def leave_to_own_controls(self) -> None:
        """Builds the least. Its figures are those of the taps held where their own controls rest."""
        least = least_sizes(self.assets, self.periods[0])
        runs = self._anchored(least, under_own_controls(self.assets, self.periods, least))
        self.fell_back, self.eaten_percent, self.gap, self._unwatched = "own-controls", 0.0, np.inf, {}
        searched = self.of_watched
        self._settle(self.assets.design(least), runs)
        self.of_watched = searched

    def _anchored(self, sizes: Floats, operations: list[Operation]) -> list[Run]:
        runs = []
        for subproblem, operation in zip(self.subproblems, operations, strict=True):
            subproblem.period.anchor(sizes, operation)
            subproblem.refer_to(sizes)
            runs.append(subproblem.judge(sizes, operation, self.penalty))
        return runs

    def _settle(self, design: Design, runs: list[Run]) -> None:
        """Makes this the solution, and checks it against every limit."""
        pairs = zip(self.periods, runs, strict=True)
        cost = sum(period.cost(design.sizes, run.operation) for period, run in pairs)
        self.solution = Solution(design, runs, cost + self.prices.capital_usd * design.capital_usd)
        self.of_watched = self.status, self.gap
        self._check_unwatched()
        if self._unwatched and self.status in ("optimal", "feasible"):
            self.status = "infeasible"
        if self.status == "infeasible" and not self.shortfalls():  # it was the linear model's error
            self.status = "feasible"
        if self.shortfalls():
            self.gap = np.inf
        self.broken = self._breaches()
        if self.status == "infeasible" and not self.broken:
            self.status = "short-of-margin"

    def _breaches(self) -> dict[Place, Breach]:
        shortfalls, found = [x[:3] for x in self.shortfalls()], dict[Place, Breach]()
        for subproblem, run in zip(self.subproblems, self.solution.runs, strict=True):
            period, season = subproblem.period, subproblem.period.scenarios.season
            steps = range(period.scenarios.steps.start, period.scenarios.steps.stop)
            if own := [place for place in shortfalls if place[1] == season and place[2] in steps]:
                if period.anchored[1] is not run.operation:
                    period.anchor(self.solution.design.sizes, run.operation)
                found |= breaches(self.screen, subproblem, own)
        return found

    def _is_out_of_time(self) -> bool:
        self.is_late |= time.monotonic() > self.deadline
        return self.is_late

    def _plan(self, start: Floats, progress: Progress | None) -> tuple[Design, list[Run]]:
        found, runs = self._search(start, self.deadline, progress)
        proven, late = found.is_within(self.table.gap), self.is_late
        self.status = "time-limit" if late else "optimal" if proven else "feasible"
        self.gap = found.gap if found.feasible else np.inf
        if found.feasible or late:
            return found.design, runs
        self.status = "infeasible"
        return self._relax_in_order(found.design.sizes, runs)

    def _holds(self, runs: list[Run]) -> bool:
        """Whether the runs, as anchored, hold every limit that a plan can move."""
        pairs = zip(self.subproblems, runs, strict=True)
        passed = any(x.waived.any() or run.excess.max(initial=0.0) > FEASIBLE for x, run in pairs)
        return self.agrees and not passed and not any(len(self.screen.missed(x)) for x in self.subproblems)

    def _fall_back(
        self, planned: tuple[Design, list[Run]] | None, warm: list[Operation]
    ) -> tuple[Design, list[Run]]:
        """The nearest to the limits of the search's plan, the warm-up's operation and the feeder's own."""
        least = least_sizes(self.assets, self.periods[0])
        simple = [
            list(x) for x in zip(warm, under_own_controls(self.assets, self.periods, least), strict=True)
        ]
        choices, found = [Choice(least, simple)], [run.operation for run in planned[1]] if planned else []
        if planned:
            ours = Choice(planned[0].sizes, [[x, *others] for x, others in zip(found, simple, strict=True)])
            choices = [ours] if np.array_equal(ours.sizes, least) else [ours, *choices]
        chosen, operations = nearest(choices, self.subproblems, self.screen)
        runs = self._anchored(chosen.sizes, operations)
        if planned and chosen is choices[0] and operations == found:
            return planned
        self.fell_back = "operation" if planned and chosen is choices[0] else "sizes"
        self.eaten_percent, self.gap = 0.0, np.inf
        self.status = "feasible" if self.status == "optimal" else self.status
        return self.assets.design(chosen.sizes), runs

    def _check_unwatched(self) -> None:
        """The plan answers for every limit of the network, watched or not."""
        for subproblem, run in zip(self.subproblems, self.solution.runs, strict=True):
            period, scenarios = subproblem.period, subproblem.period.scenarios
            if not len(others := self.screen.unwatched(period)):
                continue
            if period.anchored[1] is not run.operation:
                period.anchor(self.solution.design.sizes, run.operation)
            for limits, excess in self.screen.passed(subproblem, others):
                for row, step in np.argwhere(excess > TRUSTED).tolist():
                    key = (int(limits[row]), scenarios.season, scenarios.steps.start + step)
                    self._unwatched[key] = float(excess[row, step])

    def _search(
        self, sizes: Floats, deadline: float, progress: Progress | None
    ) -> tuple[Solution, list[Run]]:
        """The last linear problem's solution, and its runs as corrected on the nonlinear flow."""
        number = 0
        while True:
            if progress:
                progress("Planning rounds", self.rounds, self.rounds + 2)
            self.rounds += 1
            trust = _TRUSTED_SHARE if self.rounds <= _NEW_SLOPES else np.inf
            found = self._optimise(sizes, deadline, trust)
            far, sizes = self.assets.distance(found.design.sizes, sizes) > trust, found.design.sizes
            watched = self.watched
            if self._is_out_of_time():
                far, found = False, self._priced(found, self._rounded(sizes, found.runs))
            elif far:
                self._linearise(sizes, [run.operation for run in found.runs])
                if self._is_out_of_time():
                    far, found = False, self._priced(found, self._rounded(sizes, found.runs))
            if found.is_hopeless and not self.is_late:
                return found, found.runs
            number += 1
            if far:
                continue
            runs = self._correct(sizes, found.runs, widen=True)
            if widened := self.watched > watched:  # the bound still holds, but the cost is another
                found, number = self._priced(found, runs), number - 1
            settled = self.agrees and (not widened or (found.feasible and found.is_within(self.table.gap)))
            self.is_late |= not settled and time.monotonic() > deadline
            if settled or number >= _ROUNDS or self.is_late:
                return found, runs

    def _rounded(self, sizes: Floats, runs: list[Run]) -> list[Run]:
        """With whole taps and no search among them. While there is time, the inverters adapt to those."""
        rounded = []
        for subproblem, run in zip(self.subproblems, runs, strict=True):
            settings = np.rint(run.operation.settings)
            if np.allclose(settings, run.operation.settings) or time.monotonic() > self._last_correction:
                rounded.append(
                    subproblem.judge(sizes, replace(run.operation, settings=settings), self.penalty)
                )
            else:
                rounded.append(subproblem.relaxed(sizes, self.penalty, settings)[0])
        return rounded

    def _priced(self, found: Solution, runs: list[Run]) -> Solution:
        capital = self.prices.capital_usd * found.design.capital_usd
        return replace(found, runs=runs, cost=capital + sum(run.cost for run in runs))

    @property
    def watched(self) -> int:
        """Voltages and currents whose limits are in the problem, summed over the periods."""
        return sum(len(period.watched) for period in self.periods)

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
        found = dict(self._unwatched)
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
        if self.fell_back == "own-controls":
            return [Setpoints() for _ in range(world.scenario.time.steps)]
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

    def _relax_in_order(self, sizes: Floats, runs: list[Run]) -> tuple[Design, list[Run]]:
        """The cheapest plan that comes about as near to the limits as these sizes do."""
        low, high = (multiple * self._site_cost for multiple in _PENALTIES)

        def search(penalty: float) -> Solution:
            parts = self.assets, self.subproblems, self.solver
            return decompose(*parts, sizes, penalty, self.deadline, rough=True)

        def follow(found: Solution) -> tuple[Floats, list[Run]]:
            self._linearise(found.design.sizes, [run.operation for run in found.runs])
            return found.design.sizes, found.runs

        def waive() -> None:
            for number, subproblem in enumerate(self.subproblems):
                if not self._is_out_of_time():
                    runs[number] = subproblem.relax_in_order(sizes, low)

        for subproblem in self.subproblems:
            subproblem.in_order = True
        inner = (
            x.inner_excess(sizes, x.relaxed(sizes, low)[0].excess)[0].max(initial=0.0)
            for x in self.subproblems
            if not self._is_out_of_time()
        )
        if any(excess > FEASIBLE for excess in inner):  # other sizes may hold more of what matters most
            sizes, runs = follow(search(low))
        waive()
        if not self._is_out_of_time():
            if not (found := search(low)).feasible and not self._is_out_of_time():
                found = search(high)
            sizes, runs = follow(found)
            waive()
        self.penalty = high
        pairs = zip(self.subproblems, runs, strict=True)
        runs = [run if self._is_out_of_time() else x.whole(sizes, high) for x, run in pairs]
        return self.assets.design(sizes), self._correct(
            sizes, self._rounded(sizes, runs) if self.is_late else runs
        )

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

    def _correct(self, sizes: Floats, runs: list[Run], widen: bool = False) -> list[Run]:
        """Runs again each period in which the nonlinear flow eats into a margin, where that is enough.

        With `widen`, a limit that is found passed on the whole network is watched from then on.
        """
        corrected, self.eaten_percent = [], 0.0
        for number, (period, run) in enumerate(zip(self.periods, runs, strict=True)):
            subproblem = self.subproblems[number]
            planned = max(float(run.excess.max(initial=0.0)), 0.0)
            subproblem.refer_to(sizes)
            for attempt in range(_CORRECTIONS + 1):
                period.anchor(sizes, run.operation)
                hurried = time.monotonic() > self._last_correction
                self.is_late |= hurried
                if widen and not hurried and len(missed := self.screen.missed(subproblem)):
                    subproblem = self._watch(number, missed)
                    run = subproblem.judge(sizes, run.operation, self.penalty)
                eaten = float(subproblem.judge(sizes, run.operation, 0.0).excess.max(initial=0.0)) - planned
                if eaten <= TRUSTED or attempt == _CORRECTIONS or hurried:
                    break
                again = subproblem.relaxed(sizes, self.penalty, run.operation.settings)[0]
                if again.excess.max(initial=0.0) > planned + FEASIBLE:
                    again = subproblem.whole(sizes, self.penalty)
                if planned <= FEASIBLE < again.excess.max(initial=0.0):
                    break  # only other sizes can mend it
                run, planned = again, max(float(again.excess.max(initial=0.0)), 0.0)
            self.eaten_percent = max(self.eaten_percent, eaten)
            corrected.append(run)
        return corrected

    def _linearise(self, sizes: Floats, operations: list[Operation]) -> bool:
        """Linearises each period there. Says whether a limit that was not watched may be passed."""
        surprised = False
        for number, (period, operation) in enumerate(zip(self.periods, operations, strict=True)):
            period.linearise(sizes, replace(operation, settings=np.rint(operation.settings)))
            new, passed = self.screen.likely(Margins(period, self.risk, sizes))
            self._watch(number, new)
            surprised |= passed
        return surprised

    def _watch(self, number: int, more: Ints) -> Subproblem:
        """Makes a period's subproblem anew, with the limits of `more` voltages and currents."""
        period = self.periods[number]
        if len(more):
            period.watch(np.union1d(period.watched, more))
        margins = Margins(period, self.risk, period.anchored[0], self.table.form == "big-m")
        subproblem = Subproblem(margins, self.solver, self.deadline)
        if number < len(self.subproblems):
            subproblem.inherit(self.subproblems[number], *period.anchored)
        self.subproblems[number : number + 1] = [subproblem]
        return subproblem
