"""The HTML report and the figures of a result. Matplotlib is imported only when a figure is drawn."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim.results.result import Result


def draw_report(result: "Result", folder: Path) -> None:
    """Writes `report.html`, which needs no other file, and each of its figures in `figures/`."""
    from cosim.reports.figures.canvas import house_style
    from cosim.reports.html import write_page
    from cosim.reports.jobs import reporter

    job = reporter(result)
    with house_style():
        page = job.page(result)
    write_page(result, job.verdict(result), page, Path(folder))
