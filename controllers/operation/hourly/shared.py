"""Dispatches that several runs of one day have in common, as under attacks that no forecast shows."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.context import Context
from controllers.operation.hourly.lookahead import Lookahead
from controllers.uncertainty.forecasts import ForecastScenarios

if TYPE_CHECKING:
    from controllers.operation.hourly.volt_var import Dispatch

_solved: ContextVar[dict[tuple[object, ...], Any] | None] = ContextVar("solved", default=None)


@contextmanager
def shared_dispatches() -> Iterator[None]:
    """Within it, an hourly problem is solved once. All are kept until it ends, so use one for each day."""
    token = _solved.set({})
    try:
        yield
    finally:
        _solved.reset(token)


class History:
    """All that one optimiser has been asked. Two with the same history give the same answer."""

    def __init__(self, context: Context, lookahead: Lookahead) -> None:
        self._context, self._lookahead, self._digest = context, lookahead, hashlib.sha256()

    def answer(
        self,
        solve: "Callable[[], Dispatch]",
        last: "Dispatch | None",
        forecast: ForecastScenarios,
        *inputs: Any,
    ) -> "Dispatch":
        """What `solve` gives for the `forecast` and the other `inputs`, after the dispatch `last`."""
        if (solved := _solved.get()) is None:
            return solve()
        for value in (forecast.samples_kva, forecast.given_kva, forecast.pv_ports, *inputs):
            if isinstance(value, np.ndarray):
                self._digest.update(np.ascontiguousarray(value).tobytes())
                value = value.shape
            self._digest.update(repr(value).encode())
        context = self._context
        key, before = (context.identity, self._digest.digest(), id(last)), context.solver_seconds
        if key in solved:
            found, margins, seconds, _ = solved[key]
            self._lookahead.margins, context.solver_seconds = dict(margins), before + seconds
        else:
            found = solve()
            found.problem.release()
            # `last` is kept so that no other object takes its id.
            solved[key] = found, dict(self._lookahead.margins), context.solver_seconds - before, last
        return found  # type: ignore[no-any-return]
