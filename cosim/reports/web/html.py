"""Fills the templates: the whole report as one file, and the summary that a notebook shows."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from cosim.reports.cautions import gathered, voids
from cosim.reports.jobs import reporter
from cosim.reports.page import Chart, Section, Table, Tiles, TimeMap, charts
from cosim.results.result import Result
from feeders.errors import JobError
from scenarios.schema.files import scenario_text

_HERE = Path(__file__).parent
_SCRIPTS = ("parts.js", "tables.js", "charts.js", "map.js")
_END = "</body>\n</html>\n"


def report_html(result: Result, sections: Sequence[Section]) -> bytes:
    """Call it within `house_style`, in which the sections' figures were made."""
    from cosim.reports.web.charts import chart_data

    filled = [Section(item.title, parts) for item in sections if (parts := [*filter(None, item.parts)])]
    own, plotly = _own_script(), _plotly_script()
    text = _template("report.html.jinja").render(
        **_opening(result),
        lead=[part for section in filled if not section.title for part in section.parts],
        sections=[section for section in filled if section.title],
        charts={chart.name: chart_data(chart.figure) for chart in charts(filled)},
        description=result.scenario.description,
        scenario_text=scenario_text(result.scenario),
        script_hashes=" ".join(f"'sha256-{_digest(script)}'" for script in (own, plotly)),
    )
    # A file name that is not valid Unicode may be part of the scenario.
    scripts = b'<script id="own">%b</script>\n<script id="plotly" type="text/plain">%b</script>\n' % (
        own,
        plotly,
    )
    return text.encode("utf-8", "backslashreplace") + scripts + _END.encode()


def summary_html(result: Result) -> str:
    """With no script, and with styles that touch nothing outside it."""
    return _template("summary.html.jinja").render(**_opening(result))


def _opening(result: Result) -> dict[str, Any]:
    job, warnings = reporter(result), result.summary.get("warnings", ())
    return {
        "summary": result.summary,
        "verdict": job.verdict(result),
        "answer": job.answer(result),
        "voiding": gathered(filter(voids, warnings)),
        "warnings": gathered(warning for warning in warnings if not voids(warning)),
    }


def _template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    # Jinja's `tojson` escapes <, > and &, so that no name can end a script block.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    for name, kind in (("chart", Chart), ("table", Table), ("tiles", Tiles), ("time_map", TimeMap)):
        environment.tests[name] = lambda part, kind=kind: isinstance(part, kind)
    return environment


@cache
def _own_script() -> bytes:
    return "".join((_HERE / name).read_text(encoding="utf-8") for name in _SCRIPTS).encode()


@cache
def _plotly_script() -> bytes:
    """Read from the installed package, which is not imported."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise JobError("The report needs the package plotly: pip install plotly. Or give --no-report.")
    return path.read_bytes().replace(b"\r\n", b"\n")  # as a browser does, before it checks the hash


@cache
def _digest(script: bytes) -> str:
    return base64.b64encode(hashlib.sha256(script).digest()).decode("ascii")
