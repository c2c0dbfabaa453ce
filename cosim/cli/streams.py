"""Standard output that may be closed, or on a full disk. The job still finishes, and saves its results."""

import io
import os
import sys
from typing import Any

_OUTPUT, _ERRORS = 1, 2
_lost: dict[int, str] = {}
"""By file descriptor: why nothing more can be written there."""


class _Forgiving(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            _give_up(self.fileno(), error.strerror or "it failed")
            return len(data)


def _give_up(descriptor: int, why: str) -> None:
    """Leaves the null device there, or else the next file that is opened would take that descriptor."""
    _lost.setdefault(descriptor, why)
    if (null := os.open(os.devnull, os.O_WRONLY)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)


def guard() -> None:
    for name, descriptor in (("stdout", _OUTPUT), ("stderr", _ERRORS)):
        stream = getattr(sys, name)
        if stream is None:
            _give_up(descriptor, "it is closed")
        if stream is None or (stream is getattr(sys, f"__{name}__") and not stream.isatty()):
            stream = io.TextIOWrapper(
                io.BufferedWriter(_Forgiving(descriptor, "w", closefd=False)),
                getattr(stream, "encoding", "utf-8"),
                line_buffering=True,
            )
            setattr(sys, name, stream)
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a console need not know every letter of a bus name


def output_is_lost() -> bool:
    sys.stdout.flush()
    return _OUTPUT in _lost


def check_output(saved: str = "") -> None:
    """Raises if what was printed is lost. `saved` says where the results are."""
    if output_is_lost():
        from feeders.errors import JobError  # not before our layers are preferred to a user's files

        raise JobError(f"Standard output cannot be written: {_lost[_OUTPUT].lower()}. {saved}".strip())
