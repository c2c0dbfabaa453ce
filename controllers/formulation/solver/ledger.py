"""Which solvers really ran, for a job's summary."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_names: ContextVar[set[str] | None] = ContextVar("solvers", default=None)


def note_solvers(*names: str) -> None:
    if (noted := _names.get()) is not None:
        noted.update(names)


@contextmanager
def recording_solvers() -> Iterator[set[str]]:
    """The names of those that run within the block. They count for an enclosing block too."""
    names: set[str] = set()
    token = _names.set(names)
    try:
        yield names
    finally:
        _names.reset(token)
        note_solvers(*names)
