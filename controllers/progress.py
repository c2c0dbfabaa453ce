"""How a long job reports to whoever waits for it."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how much of it is done, and the whole."""

BOUNDS = "Lower bound"
ESTIMATE = "Time needed:"
WAITING = "Waiting"


def show_bounds(progress: Progress | None, done: int, lower: float, upper: float | None = None) -> None:
    if progress:
        progress(
            f"{BOUNDS} {lower:,.2f}" + ("" if upper is None else f", upper {upper:,.2f}"), done, done + 1
        )
