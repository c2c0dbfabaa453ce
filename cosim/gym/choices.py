"""Checks the arguments that the environments have in common."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from feeders.errors import InputError
from feeders.model.ports import Floats

Names = Iterable[str] | str


def chosen(given: Names, known: Collection[str], what: str) -> tuple[str, ...]:
    """One name or several, each of them among `known`."""
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if unknown := [name for name in names if not isinstance(name, str) or name not in known]:
        raise InputError(f"There is no {what} {unknown[0]!r}. Choose from {', '.join(known)}.")
    return names


def action_array(action: Any, shape: tuple[int, ...], names: list[str]) -> Floats:
    """Axes [entry] or [day, entry]."""
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"An action is an array of numbers, not {action!r:.60}.") from None
    if values.shape != shape:
        for_each = f" for each of {shape[0]} days" * (len(shape) > 1)
        raise InputError(f"An action has {shape[-1]} entries{for_each}, not the shape {values.shape}.")
    if np.count_nonzero(missing := np.isnan(values)):
        raise InputError(f"The action's entry {names[missing.nonzero()[-1][0]]} is not a number.")
    return values
