"""The two ways a job ends early, shared by every layer."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral


class CosimError(Exception):
    """A failure whose message is complete without a traceback. Catch it to catch both kinds below.

    An exception that your own controller or attacker raises is not wrapped, and keeps its traceback.
    """


class InputError(CosimError, ValueError):
    """Something the user gave is wrong. The message names it. The command line exits with status 2.

    Examples
    --------
    >>> try:
    ...     cosim.load_scenario("ieee13-attack", {"controller.name": "drop"})
    ... except cosim.InputError as error:
    ...     print("Did you mean 'droop'" in str(error))
    True
    """


class JobError(CosimError, RuntimeError):
    """The input was sound but the job could not finish. The command line exits with status 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists some of them."""
    names = list(choices)
    by_lower = {name.lower(): name for name in names}
    near = get_close_matches(word.lower(), by_lower, n=3)
    if near:
        return f"Did you mean {' or '.join(repr(by_lower[name]) for name in near)}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."


def some(names: Sequence[str], one: str, many: str = "") -> str:
    """A count with its first few names, as in "5 loads (a, b, c, ...)"."""
    listed = ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")
    return f"{len(names):,} {one if len(names) == 1 else many or one + 's'} ({listed})"


def at_least(least: int, **counts: object) -> None:
    """Refuses any of the named counts that is not a whole number from `least` on."""
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
            raise InputError(f"{name} = {count!r}: it should be a whole number, {least} or more.")
