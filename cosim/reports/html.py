"""Writes a page as one HTML file."""

import base64
from importlib.resources import files
from pathlib import Path

import jinja2

from cosim.reports.effects import side_by_side
from cosim.reports.page import Chart, Page, Section, Table
from cosim.results.result import Result
from scenarios.schema.files import scenario_text


def write_page(result: Result, verdict: str, page: Page, folder: Path) -> None:
    sections = [
        Section(item.title, parts) for item in page.sections if (parts := [*filter(None, item.parts)])
    ]
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for chart in (part for section in sections for part in section.parts if isinstance(part, Chart)):
        (folder / "figures" / f"{chart.name}.png").write_bytes(chart.png)

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    environment.tests["table"] = lambda part: isinstance(part, Table)
    template = environment.from_string((files(__package__) / "report.html.jinja").read_text(encoding="utf-8"))
    text = template.render(
        summary=result.summary,
        description=result.scenario.description,
        scenario_text=scenario_text(result.scenario),
        days=side_by_side(result.summary, bool(result.scenario.attack)),
        verdict=verdict,
        page=page,
        sections=sections,
    )
    # A file name that is not valid Unicode may be part of the scenario.
    (folder / "report.html").write_bytes(text.encode("utf-8", "backslashreplace"))
