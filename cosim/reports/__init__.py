"""The HTML report and the figures of a result. Matplotlib is imported only when a figure is drawn."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from feeders.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cosim.results.result import Result


def draw_report(result: "Result", folder: Path) -> None:
    """Writes `report.html`, which needs no other file, and each of its figures in `figures/`."""
    from cosim.reports.figures.canvas import house_style
    from cosim.reports.jobs import reporter
    from cosim.reports.page import charts
    from cosim.reports.web.html import report_html

    figures = Path(folder) / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    with _uncollected(), house_style():
        sections = reporter(result).sections(result)
        for chart in charts(sections):
            (figures / f"{chart.name}.png").write_bytes(chart.png)
        (Path(folder) / "report.html").write_bytes(report_html(result, sections))


@contextmanager
def _uncollected() -> Iterator[None]:
    """Figures are thousands of objects that live until the page is written, so collecting is in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def draw_figure(result: "Result", name: str | None) -> "Figure":
    """One figure of the report; the first, if it is not named."""
    from cosim.reports.figures.canvas import house_style
    from cosim.reports.jobs import reporter
    from cosim.reports.page import charts

    with house_style():
        figures = {chart.name: chart.figure for chart in charts(reporter(result).sections(result))}
        if not figures:
            raise InputError("This result has nothing to draw. Its figures are in `summary` and `tables`.")
        if name is not None and name not in figures:
            raise InputError(f"This result has no figure {name!r}. It has: {', '.join(figures)}.")
        figure = figures[name or next(iter(figures))]
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figure
