"""Corrects a linear dispatch on the nonlinear flow, by calibrating the flows at each solution in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.flows import SUBSTATION_KW, Flows, calibrate
from controllers.operation.two_stage.recourse import Case
from feeders.model.ports import Complexes

_MOST_SOLVES, _MOVED_KVA = 5, 2.0
_PASSED_PERCENT = 0.01
T = TypeVar("T")


def until_settled(solve: Callable[[Complexes], tuple[T, Complexes]], change_kva: Complexes) -> T:
    """Solves until the decision stands where its flows were calibrated, or five times.

    `change_kva` is what a first guess of the decision adds to the demand; axes [..., port]. `solve`
    calibrates the flows at such a change, and returns its optimum and the change that this makes.
    """
    for _ in range(_MOST_SOLVES):
        before_kva = change_kva
        found, change_kva = solve(before_kva)
        if np.abs(change_kva - before_kva).sum(axis=-1).max() < _MOVED_KVA:
            break
    return found


def at_the_forecasts_dispatch(days: VehicleDays, forecast: Case, flows: Sequence[Flows]) -> list[Flows]:
    """A topology's flows, corrected in the periods where the forecast's dispatch would pass a limit.

    The slopes can overstate what generators do for a voltage. A plan would then choose a topology in which
    the controller has to shed load. The substation's power is left as it was: it would take up the losses of
    vars that no limit needs, and that the solver sets at will.
    """
    recourse, corrected = days.recourse.since(0), list(flows)

    def solve_at(change_kva: Complexes) -> tuple[None, Complexes]:
        is_changed = False
        for t, (linear, steps) in enumerate(zip(corrected, days.steps, strict=True)):
            slopes, steps_kva = linear.slopes, days.forecast_kva[steps] + change_kva[t]
            if not (exact := calibrate(days.context, slopes, linear.positions, steps_kva)):
                continue
            true, foreseen = (slopes.matrix @ x.at(steps_kva.mean(axis=0)) for x in (exact, linear))
            if (true > np.maximum(foreseen, slopes.bound) + _PASSED_PERCENT).any():
                constant = np.append(exact.constant[:SUBSTATION_KW], linear.constant[SUBSTATION_KW:])
                corrected[t], is_changed = replace(linear, constant=constant), True
        return None, recourse.solve(corrected, forecast).change_kva if is_changed else change_kva

    until_settled(solve_at, recourse.solve(corrected, forecast).change_kva)
    return corrected
