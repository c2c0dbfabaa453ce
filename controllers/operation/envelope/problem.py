"""The hourly problem with the chargers' caps in it.

    slopes·x + Σ max(aⱼ, 0)·capⱼ + margin + error ≤ headroom

The margin is the risk model's, for households and sun. The error is that of the linear model in the
constraint's worst case.
"""

from dataclasses import dataclass

import numpy as np

from controllers.formulation.devices.block import Decision
from controllers.formulation.devices.caps import ChargerCaps
from controllers.formulation.limits import FEASIBLE
from controllers.formulation.program import Solution
from controllers.formulation.relaxation.lexicographic import relax_in_order
from controllers.operation.envelope.worst_cases import WorstCases
from controllers.operation.hourly.problem import Problem
from controllers.uncertainty.forecasts import ForecastScenarios
from feeders.errors import JobError
from feeders.model.ports import Floats, Ints

_ROUNDS = 25
_NEAR, _NEAR_PERCENT = 1.25, 0.1
"""A constraint is checked if it would be passed with that much more harm, and that much besides."""
_PADDING = 1.05  # on an error, so that the next solution seldom needs another round
_KEPT_PERCENT = 5e-4  # half of what counts as a violation


@dataclass(frozen=True)
class Envelope:
    decision: Decision
    cap_kw: Floats
    centres_pu: Floats | None
    """Of the inverters' Q-V curves."""
    binding: Ints
    """The constraints that the caps fill."""
    harm: Floats
    """Theirs; axes [constraint, cap]."""
    unfit: Ints
    """Those of them that leave the chargers only the allowance."""


class EnvelopeProblem:
    """`allowance` is what the chargers may add to each limit, in percent, where the margin leaves less."""

    def __init__(
        self, problem: Problem, forecast: ForecastScenarios, caps: ChargerCaps, allowance: Floats
    ) -> None:
        self._problem, self._forecast, self._caps = problem, forecast, caps
        limits, idle = problem.limits, problem.network.at
        self._worst = WorstCases(limits, forecast)
        self._target = limits.headroom - limits.tiers[-1].margin
        self._allowance = allowance[limits.limit]
        # The other devices first serve the households, where they can do more than the allowance for them.
        reached = limits.slopes @ idle
        if ((reached > self._target + FEASIBLE) & (reached - limits.least > self._allowance)).any():
            idle = relax_in_order(problem, limits.headroom).decisions
        self._idle, self._reached = idle, limits.slopes @ idle
        self._errors = np.zeros((2, len(self._target)))
        """Of the linear model: in all, and the chargers' part."""
        self._written = np.zeros(len(self._target), bool)

    @property
    def _bound(self) -> Floats:
        """On slopes·x + harm·caps."""
        least = self._reached + np.maximum(self._allowance - self._errors[1], 0)
        return np.maximum(self._target - self._errors[0], least)

    def solve(self) -> Envelope:
        """Adds constraints as they are violated, and corrects them by the nonlinear flow, until all hold."""
        limits, worst, caps = self._problem.limits, self._worst, self._caps
        decision, cap_kw = self._problem.devices.decision(self._idle), caps.upper
        for turn in range(_ROUNDS):
            site_kw, left, bound = caps.by_site(cap_kw), limits.slopes @ decision.vector, self._bound
            rise = worst.rise(site_kw, (bound - left - _NEAR_PERCENT) / _NEAR)
            near = left + _NEAR * rise + _NEAR_PERCENT > bound
            leaders, led = worst.leaders(near, left + rise - bound)
            rows = np.flatnonzero(near)
            if turn:
                centres_pu = self._centres(decision)
                self._correct(rows, worst.errors(decision, centres_pu, site_kw, leaders, rows, led), rise)
            beyond = left + rise - self._bound
            # The screen takes a station's phases one by one, so a written constraint is read exactly.
            written = np.flatnonzero(self._written)
            harm = worst.harm(written)
            beyond[written] += harm @ site_kw - rise[written]
            if turn and not (beyond > _KEPT_PERCENT).any():
                full = beyond[written] > -0.1 * self._allowance[written]
                binding = written[full & (harm @ site_kw > 0)]
                unfit = binding[(self._bound > self._target)[binding]]
                return Envelope(
                    decision, cap_kw, centres_pu, binding, worst.harm(binding)[:, caps.site], unfit
                )
            self._written[worst.leaders(near & ~self._written & (beyond > 0), beyond)[0]] = True
            decision, cap_kw = self._optimum()
        raise JobError("the nonlinear flow still disagrees with the linear model")

    def _correct(self, rows: Ints, errors: Floats, rise: Floats) -> None:
        """Errors only grow, or two solutions might alternate. A case with no solution halves the room."""
        on, idle = errors
        found = np.where(np.isnan(on), self._errors[:, rows] + rise[rows] / 2, [on, on - np.nan_to_num(idle)])
        known = self._errors[:, rows]
        self._errors[:, rows] = np.where(found > known, _PADDING * found + _KEPT_PERCENT, known)

    def _centres(self, decision: Decision) -> Floats | None:
        """Each Q-V curve is centred on the dispatched point, with the chargers idle."""
        context = self._problem.context
        if not (context.options.droop and len(context.inverters.ports)):
            return None
        return self._problem.network.voltage_pu(decision.vector)[context.inverters.terminals]

    def _optimum(self) -> tuple[Decision, Floats]:
        problem, caps, slopes = self._problem, self._caps, self._problem.limits.slopes
        program, x = problem.program()
        if x.shape[-1]:
            problem.add_costs(program, x)
        cap = program.variables(caps.name, caps.lower, caps.upper)
        caps.add_cost(program, np.array(problem.hours))
        rows = np.flatnonzero(self._written)
        harm = self._worst.harm(rows)[:, caps.site]
        program.constrain("envelope", slopes[rows] @ x + harm @ cap <= self._bound[rows])
        alone, found = np.maximum(self._target, self._reached) + FEASIBLE, list[Floats]()

        def excess(decisions: Floats, solution: Solution | None) -> Floats:
            found.extend([solution[cap]] if solution else [])
            return slopes @ decisions - alone

        decisions = problem.solve(
            program, lambda some: problem.hold(program, x, some, alone), excess, self._idle
        )
        if decisions is None or not found:
            raise JobError("the solver found no caps")
        return problem.devices.decision(decisions), found[-1].clip(0, caps.upper)
