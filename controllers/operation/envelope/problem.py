"""The hourly problem with the chargers' caps in it.

    slopes·x + gain·Σ max(aⱼ, 0)·capⱼ + margin + error ≤ headroom

The margin is the risk model's, for households and sun. The gain and the error make up what the nonlinear flow
adds in the constraint's worst case. The chargers' part is a gain because it vanishes with their caps: as a
constant, found at large caps, it would take all of a small room.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Decision, Devices
from controllers.formulation.devices.caps import ChargerCaps
from controllers.formulation.limits import FEASIBLE, LimitConstraints
from controllers.formulation.piecewise import INRADIUS
from controllers.formulation.program import Solution
from controllers.formulation.relaxation.lexicographic import relax_in_order
from controllers.operation.envelope.worst_cases import WorstCases
from controllers.operation.hourly.problem import Problem
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel
from feeders.errors import JobError
from feeders.model.ports import Bools, Floats, Ints

_ROUNDS = 25
_NEAR, _NEAR_PERCENT = 1.25, 0.1
"""A constraint is checked if it would be passed with that much more harm, and that much besides."""
_PADDING = 1.05  # on an error, so that the next solution seldom needs another round
_KEPT_PERCENT = 5e-4  # half of what counts as a violation
_SLIGHT = 0.1
"""An error below this share of the room is not worth a second flow to find the chargers' part of it."""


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
    timed_out: bool


@dataclass(frozen=True)
class Room:
    """What households and sun leave to the chargers in one period."""

    problem: Problem
    worst: WorstCases
    idle: Floats
    """The decisions that serve the households alone."""
    allowance: Floats
    """What the chargers may add to each constraint, in percent, where the margin leaves less."""


def find_room(
    devices: Devices,
    caps: ChargerCaps,
    forecast: ForecastScenarios,
    risk: RiskModel,
    allowance: Floats,
    eased: Floats,
    norms: Floats | None = None,
) -> Room:
    """The other devices first serve the households, if they can do more than the `allowance`.

    That is by limit, as is `eased`: the percent by which a rating is known to have moved under `no-worse`.
    `norms` are those of an earlier period's `Problem`.
    """
    most_kw = devices.context.at_sites(caps.by_site(caps.upper))
    problem = Problem(devices.decision(devices.resting), forecast, risk, norms, most_kw)
    limits, idle = problem.limits, problem.network.at
    limits.headroom[:] += INRADIUS * eased[limits.limit]
    reached, allowance = limits.slopes @ idle, allowance[limits.limit]
    short = reached > limits.headroom - limits.tiers[-1].margin + FEASIBLE
    if (short & (reached - limits.least > allowance)).any():
        idle = relax_in_order(problem, limits.headroom).decisions
    worst = WorstCases(limits, forecast)
    problem.release()
    return Room(problem, worst, idle, allowance)


def _least(limits: LimitConstraints, idle: Floats) -> Floats:
    """As `limits.least`. No tap or capacitor counts for a rating: another limit often pins it."""
    devices = limits.network.devices
    span = devices.settings
    slopes = limits.slopes[:, span]
    lowest = np.minimum(slopes * devices.lower[span], slopes * devices.upper[span]).sum(axis=1)
    return np.asarray(limits.least + limits.is_current * (slopes @ idle[span] - lowest))


class EnvelopeProblem:
    def __init__(self, context: Context, room: Room, caps: ChargerCaps) -> None:
        self._problem, self._caps, limits = copy(room.problem), caps, room.problem.limits
        self._problem.context = context  # whose solver counts the time
        self._problem.written = room.problem.written.copy()  # so that no day depends on those before it
        self._worst, self._allowance = room.worst, room.allowance
        self._target = limits.headroom - limits.tiers[-1].margin
        self._idle, self._reached = room.idle, limits.slopes @ room.idle
        # A margin that fits gives no allowance where the other devices could make as much room. Under `count`
        # it gives none at all, since a limit then may not be passed by any amount.
        fitting = _least(limits, room.idle) if context.limits_table.existing != "count" else -np.inf
        self._base = np.where(self._reached > self._target + FEASIBLE, self._reached, fitting)
        self._error, self._gain = np.zeros(len(self._target)), np.ones(len(self._target))
        self._written = np.zeros(len(self._target), bool)

    @property
    def _bound(self) -> Floats:
        """On slopes·x + gain·harm·caps."""
        return np.maximum(self._target - self._error, np.maximum(self._reached, self._base + self._allowance))

    def solve(self) -> Envelope:
        """Adds constraints as they are violated, and corrects them by the nonlinear flow, until all hold."""
        limits, worst, caps = self._problem.limits, self._worst, self._caps
        decision, cap_kw = self._problem.devices.decision(self._idle), caps.upper
        for turn in range(_ROUNDS):
            site_kw, left, bound = caps.by_site(cap_kw), limits.slopes @ decision.vector, self._bound
            rise = worst.rise(site_kw, (bound - left - _NEAR_PERCENT) / (_NEAR * self._gain))
            near = left + _NEAR * self._gain * rise + _NEAR_PERCENT > bound
            if turn:
                # The screen takes a site's ports one by one, and each of its false alarms would cost a round.
                exact = np.flatnonzero(near | self._written)
                rise[exact] = worst.harm(exact) @ site_kw
                centres_pu = self._centres(decision)
                self._correct(decision, centres_pu, site_kw, near, left, rise)
            beyond = left + self._gain * rise - self._bound
            if turn and not (beyond > _KEPT_PERCENT).any():
                written = np.flatnonzero(self._written)
                harm, full = worst.harm(written), beyond[written] > -0.1 * self._allowance[written]
                binding = written[full & (harm @ caps.by_site(caps.upper) > 0)]  # also where they are all 0
                unfit = binding[(self._bound > self._target + _KEPT_PERCENT)[binding]]
                harm = worst.harm(binding)[:, caps.site]
                return Envelope(decision, cap_kw, centres_pu, binding, harm, unfit, self._problem.timed_out)
            self._written[worst.leaders(near & ~self._written & (beyond > 0), beyond)] = True
            decision, cap_kw = self._optimum()
        raise JobError("the nonlinear flow still disagrees with the linear model")

    def _correct(
        self,
        decision: Decision,
        centres_pu: Floats | None,
        site_kw: Floats,
        near: Bools,
        left: Floats,
        rise: Floats,
    ) -> None:
        """Errors and gains only grow, or two solutions might alternate."""
        worst, rows, beyond = self._worst, np.flatnonzero(near), left + self._gain * rise - self._bound
        leader = worst.leaders(near, beyond)
        on = worst.errors(decision, centres_pu, site_kw, rows, leader)
        error, gain, rise = self._error[rows], self._gain[rows], rise[rows]
        counted, target = (gain - 1) * rise, self._target[rows]
        # The allowance is on top of whatever the households do, so there only the chargers' part counts.
        allowed = (self._base + self._allowance)[rows] > target - np.fmax(
            error, _PADDING * on + _KEPT_PERCENT
        )
        short = on > error + counted
        split = (allowed | short & (on > _SLIGHT * (target - left[rows]))) & (rise > _KEPT_PERCENT)
        idle = on.copy()
        idle[split] = np.fmin(
            on[split], worst.errors(decision, centres_pu, 0 * site_kw, rows[split], leader[split])
        )
        more_gain = (short | allowed) & (on - idle > counted)
        gain[more_gain] = 1 + _PADDING * (on - idle)[more_gain] / rise[more_gain]
        # A case with no solution halves the room, unless the caps have yet to come down to it.
        gain[np.isnan(on) & (beyond[leader] <= _KEPT_PERCENT)] *= 2
        self._gain[rows] = gain
        self._error[rows] = np.where(short & (idle > error), _PADDING * idle + _KEPT_PERCENT, error)

    def _centres(self, decision: Decision) -> Floats | None:
        """Each Q-V curve is centred on the dispatched point, with the chargers idle."""
        context = self._problem.context
        if not (context.options.droop and len(context.inverters.ports)):
            return None
        if context.options.envelope and not context.options.envelope.dispatch_pv:
            return np.ones(len(context.inverters.ports))  # the standard's own curve
        return self._problem.network.voltage_pu(decision.vector)[context.inverters.terminals]

    def _optimum(self) -> tuple[Decision, Floats]:
        problem, caps, slopes = self._problem, self._caps, self._problem.limits.slopes
        program, x = problem.program()
        if x.shape[-1]:
            problem.add_costs(program, x)
        cap = program.variables(caps.name, caps.lower, caps.upper)
        caps.add_cost(program, np.array(problem.hours))
        rows = np.flatnonzero(self._written)
        harm = self._gain[rows, None] * self._worst.harm(rows)[:, caps.site]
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
