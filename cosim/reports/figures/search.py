"""How a decomposition closed in on its answer."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.reports.figures.canvas import chart, legend, panels, series_style, whole_numbers
from cosim.reports.page import Chart


def bounds(rounds: Sequence[Mapping[str, float | None]], unit: str) -> Chart | None:
    if len(rounds) < 2:
        return None
    figure, [axes] = panels([1.8], left=1.0)
    for number, side in enumerate(("lower", "upper")):
        values = np.array([row[side] for row in rounds], dtype=float)
        if np.isfinite(values).any():
            axes.plot(
                range(1, len(rounds) + 1), values, label=f"{side.title()} bound", **series_style(number)
            )
    axes.set(xlabel="Round", ylabel=f"Objective ({unit})")
    whole_numbers(axes.xaxis, 8)
    legend(axes)
    return chart(figure, "bounds", "The bounds on the objective after each round.")
