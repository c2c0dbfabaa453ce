"""How often each limit broke in each of several experiments."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.reports.figures.canvas import INK, PALE, WIDTH, chart, colour_bar, panels, tints
from cosim.reports.figures.intervals import MOST_ROWS
from cosim.reports.figures.lettering import SMALL_POINTS, label, width_inches
from cosim.reports.page import Chart

_MOST_VARIANTS = 12
_KINDS = {"v_min": "low voltage", "v_max": "high voltage", "rating": "overload"}


def limit_grid(name: str, variants: Sequence[str], broken: pd.DataFrame) -> Chart:
    """`broken` lists only the limits that broke, so every other cell is zero."""
    every = 100 * broken.pivot_table("probability", ["kind", "element"], "variant", "max")
    kept = every.max(axis=1).nlargest(MOST_ROWS).index
    shown = [x for x in variants if x in every or len(variants) <= _MOST_VARIANTS][:_MOST_VARIANTS]
    grid = every.loc[kept].sort_index(ascending=[False, True]).reindex(columns=shown)
    rows = [f"{label(element, 1.5)}, {_KINDS.get(kind, kind)}" for kind, element in grid.index]
    columns, left = [label(x, 1.6) for x in shown], 0.25 + max(map(width_inches, rows))
    longest, width = max(map(width_inches, columns)), min(WIDTH - left - 1.1, 1.3 * len(shown))
    upright = longest + 0.05 > width / len(shown)
    height = max(0.17 * len(rows), 0.3)
    figure, [axes] = panels(
        [height],
        left=left,
        right=WIDTH - left - width,
        top=0.2 + (longest if upright else 0.15),
        bottom=0.1 + max(0, 1.2 - height),
    )
    values, most = grid.to_numpy(), every.max().max()
    mesh = axes.pcolormesh(values, cmap=tints(), vmin=0, vmax=most)
    axes.hlines(range(len(rows) + 1), 0, len(shown), color=PALE, linewidth=0.5)
    axes.vlines(range(len(shown) + 1), 0, len(rows), color=PALE, linewidth=0.5)
    for row, column in np.argwhere(values > 0):
        value = values[row, column]
        colour = "white" if value > 0.6 * most else INK
        axes.text(
            column + 0.5,
            row + 0.55,
            f"{value:.3g}",
            size=SMALL_POINTS - 0.5,
            ha="center",
            va="center",
            c=colour,
        )
    axes.set_xticks(np.arange(len(shown)) + 0.5, columns, rotation=90 * upright)
    axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.set_ylim(len(rows), 0)
    axes.grid(False)
    tall = min(max(height, 1.2), 2) / height
    colour_bar(axes, mesh, (1 + 0.15 / width, 1 - tall, 0.12 / width, tall), "Hours broken (%)")
    return chart(
        figure,
        name,
        "The percentage of test hours in which each limit broke, by bus or line and phase.",
        "An empty cell is never,",
        "and so is a limit that is not listed."
        if len(grid) == len(every)
        else f"and only the {len(grid)} most often broken of {len(every):,} limits are drawn.",
        f"Only {len(shown)} of {len(variants):,} experiments are drawn. See limits.csv."
        * (len(shown) < len(variants)),
    )
