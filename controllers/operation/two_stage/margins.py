"""The margin that a dispatch keeps from each limit for the error of its own forecast."""

import math
from collections.abc import Iterator

import numpy as np

from controllers.context import DEFAULT_SAMPLES
from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.flows import Slopes, parts
from feeders.model.ports import Complexes, Floats
from scenarios.schema.controller_table import ControllerTable

_NO_ERROR = 1e-6  # in kVA, or in percent of a limit
_MOST_DAYS = 999
"""That are drawn for a small `risk`, unless `samples` asks for more."""


def keeps_margin(options: ControllerTable, format_version: int) -> bool:
    given = options.two_stage.error_margin if options.two_stage else None
    return format_version > 1 if given is None else given


def margin_doubts(options: ControllerTable, format_version: int) -> Iterator[str]:
    """Warns where the controller cannot promise `risk`."""
    if not keeps_margin(options, format_version):
        yield (
            "two-stage keeps no margin for the error of its forecast, so it does not promise "
            "controller.risk. Set controller.two_stage.error_margin = true for that."
        )
    elif (count := _margin_days(options)) < _days_for(options.risk):
        yield (
            f"The margin of two-stage rests on {count:,} training days. They promise a risk of "
            f"{1 / (count + 1):.2g} and not controller.risk = {options.risk:g}. Raise controller.samples."
        )


def _days_for(risk: float) -> int:
    return math.ceil(1 / risk) - 1


def _margin_days(options: ControllerTable) -> int:
    return max(options.samples or DEFAULT_SAMPLES, min(_days_for(options.risk), _MOST_DAYS))


def joint_margins(rises: Floats, risk: float) -> Floats:
    """Margins that a new day's rises all stay within, with probability 1 − `risk`; axes [day, constraint].

    Each is the same multiple κ of its constraint's root-mean-square rise. A day's score is the least κ that
    covers it, and a new day's score ranks anywhere among the N alike, so κ is the ⌈(N + 1)(1 − risk)⌉-th.
    """
    spread = np.sqrt(np.mean(rises**2, axis=0))
    scores = np.sort((rises / np.where(spread > _NO_ERROR, spread, np.inf)).max(axis=1, initial=0))
    rank = math.ceil(round((len(rises) + 1) * (1 - risk), 9))
    return np.asarray(scores[np.clip(rank, 1, len(rises)) - 1] * spread)


class ErrorMargins:
    """Replays the controller's forecast on the training days, as many as `risk` needs and with no attack."""

    def __init__(self, days: VehicleDays) -> None:
        self._context = context = days.context
        before, count = -context.time.step_minutes, _margin_days(context.options)
        self._days_kva = context.ahead(before, None, count, False, days.idle).samples_kva
        """Axes [day, row, port]; step k is row k + 1."""
        self._forecast_kva = context.ahead(before, None, days.samples, False, days.idle).forecast_kva
        self._known: dict[tuple[Slopes, int], Floats | float] = {}

    def percent(self, slopes: Slopes, steps: slice) -> Floats | float:
        """Of each constraint, for a dispatch that is to hold through `steps`."""
        if (key := (slopes, steps.start)) not in self._known:
            errors, self._known[key] = self._errors_kva(steps), 0.0
            if np.abs(errors).max() > _NO_ERROR:
                rises = [(slopes.matrix @ (slopes.per_port @ parts(day).T)).max(axis=1) for day in errors]
                self._known[key] = joint_margins(np.array(rises), self._context.options.risk)
        return self._known[key]

    def _errors_kva(self, steps: slice) -> Complexes:
        """What came, less what `SecondStage.coming_kva` would have foreseen; axes [day, step, port]."""
        context, rows = self._context, slice(steps.start + 1, steps.stop + 1)
        foreseen = np.tile(self._forecast_kva[rows], (len(self._days_kva), 1, 1))
        for ports in (context.network.load_ports, context.inverters.ports):
            expected = self._forecast_kva[steps.start, ports].real.sum()
            if context.options.feedback and abs(expected) > 1:
                measured = self._days_kva[:, steps.start, ports].real.sum(axis=1)
                foreseen[..., ports] *= (measured / expected)[:, None, None]
        return self._days_kva[:, rows] - foreseen
