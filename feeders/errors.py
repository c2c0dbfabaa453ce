"""The two ways a job ends early, shared by every layer."""

from collections.abc import Iterable
from difflib import get_close_matches


class CosimError(Exception):
    """A failure whose message is complete without a traceback."""


class InputError(CosimError, ValueError):
    """Something the user gave is wrong. The command line exits with status 2."""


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
