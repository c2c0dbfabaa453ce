"""Tells whoever waits for a search for hosting capacity how long it may take."""

import math

from controllers.progress import ESTIMATE, Progress
from validation.hosting import Criterion

_WORTH_SAYING_SECONDS = 30


class Pace:
    def __init__(self, name: str, criterion: Criterion, levels: int, progress: Progress) -> None:
        self._name, self._criterion, self._progress = name, criterion, progress
        self._more_shares = math.ceil(math.log2(max(levels, 1))) + 1
        self._said_seconds, self._warm = _WORTH_SAYING_SECONDS / 2, False
        self._warned = False

    def warn_of_size(self) -> None:
        """Once, where even the first day may be long in coming."""
        if not self._warned:
            self._warned = True
            self._progress(
                f"{ESTIMATE} under {self._name}, a day on a feeder this large can take minutes, and so a "
                "share hours. An estimate follows the first days.",
                0,
                1,
            )

    def note(self, seconds: float, days: int, share: float | None, paired: bool) -> None:
        """From the wall time of some days. It speaks again if they become twice as slow."""
        criterion, was_warm, self._warm = self._criterion, self._warm, True
        if not was_warm and seconds < _WORTH_SAYING_SECONDS:  # workers start and train in the first days
            return
        whole = seconds / days * criterion.days
        if whole < 2 * self._said_seconds:
            return
        self._said_seconds, first = whole, criterion.first_look
        text = f"about {_duration(whole)} for the {criterion.days:,} days of one share"
        text += ", with the attack and without" * paired
        if first:
            text += f", or {_duration(seconds / days * first)} if the first {first:,} are safe"
        search = "Unless 100 % holds, the search" if share == 1 else "The search"
        self._progress(
            f"{ESTIMATE} under {self._name}, {text}. {search} tries up to {self._more_shares} shares "
            "below 100 %, and gives up early on those that fail. More --workers shorten it.",
            0,
            1,
        )


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 100 else (1, "s")
    return f"{seconds / size:,.0f} {unit}"
