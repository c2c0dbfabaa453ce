"""Reads the values of one set of setpoints: what is wrong is refused, and what is too large is clipped."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from feeders.errors import InputError, suggest
from feeders.model.ports import Floats

_SLACK = 1e-6  # rounding beyond a rating is not a clipped setpoint


class Checks:
    def __init__(self, who: str) -> None:
        self.who = who
        self.clipped: list[str] = []
        self.device = ""
        """The one that `each` gave last."""

    def refusal(self, key: str, value: Any, reason: str) -> InputError:
        return InputError(f"{self.who}: {key} = {value!r:.60} {reason}")

    def each(self, field: str, given: Any, known: Mapping[str, Any]) -> Iterable[tuple[str, Any, Any]]:
        """The key for messages, the value, and what `known` holds for each device that is named."""
        return () if type(given) is dict and not given else self._each(field, given, known)

    def _each(self, field: str, given: Any, known: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
        items: Callable[[], Any] | None = getattr(given, "items", None)
        if items is None:
            raise self.refusal(field, given, "must be a dict keyed by device.")
        for name, value in items():
            key = f"{field}[{name!r}]"
            if str(name).lower() not in known:
                raise self.refusal(key, value, f"names no device. {suggest(str(name), known)}")
            self.device = str(name).lower()
            yield key, value, known[self.device]

    def numbers(self, key: str, value: Any, count: int, is_total: bool = True) -> Floats:
        if type(value) is float and not math.isnan(value):  # the usual case, several times quicker
            return np.array([value / count if is_total else value] * count)
        try:
            numbers = np.asarray(np.nan if isinstance(value, str) else value, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if np.isnan(numbers).any():
            raise self.refusal(key, value, "is not a number.")
        if numbers.ndim == 0:
            return np.full(count, numbers / count if is_total else numbers)
        if numbers.shape != (count,):
            raise self.refusal(key, value, f"must be one number, or a list of {count}.")
        return numbers

    def clip(self, key: str, value: Any, numbers: Any, low: Any, high: Any) -> Any:
        clipped = np.minimum(np.maximum(numbers, low), high)
        if np.count_nonzero(np.abs(clipped - numbers) > _SLACK):
            self.clipped.append(
                f"{key} = {np.round(value, 4).tolist()} is beyond its rating, and was clipped"
            )
        return clipped

    def within(self, key: str, value: Any, low: Any, high: Floats, is_total: bool = True) -> Floats:
        """One number for each entry of `high`."""
        return np.asarray(self.clip(key, value, self.numbers(key, value, len(high), is_total), low, high))
