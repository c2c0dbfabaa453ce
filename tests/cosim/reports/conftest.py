from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path

import pytest

import cosim
from cosim.reports import draw_report
from cosim.reports.figures import png

TWO_BUSES = """
clear
new circuit.two basekv=12.47 bus1=源 pu=1.0
new line.$x$ bus1=源 bus2=<script> r1=3 x1=6 r0=3 x0=6 c1=0 c0=0 length=1
new load.a bus1=<script> kv=12.47 kw=500 pf=0.95 vminpu=0.01 vlowpu=0.001
set voltagebases=[12.47]
calcvoltagebases
"""


@pytest.fixture(scope="session")
def two_buses(tmp_path_factory):
    """Makes scenarios of six steps on a feeder with awkward names, no coordinates and no rating."""
    folder = tmp_path_factory.mktemp("two-buses")
    (folder / "two.dss").write_text(TWO_BUSES, encoding="utf-8")
    (folder / "two.toml").write_text(
        'feeder = "two.dss"\nname = "<b>充电 & $x$"\ndescription = "</pre><script>alert(1)</script>"\n'
        "time = { hours = 3, step_minutes = 30 }\n",
        encoding="utf-8",
    )

    def scenario(overrides=None, attack_kw=None):
        keys = {}
        if attack_kw:
            poles = [{"count": 1, "kw": attack_kw}]
            keys["station"] = [{"name": "_a", "bus": "<script>", "poles": poles, "vehicles_per_day": 0}]
            keys["attack"] = [
                {"kind": "on", "share": 1, "start": "01:00", "end": "02:00", "needs_vehicle": False}
            ]
        return cosim.load_scenario(folder / "two.toml", keys | (overrides or {}))

    return scenario


class Page(HTMLParser):
    """What a browser would find: the tags, the text, and each table as rows by heading."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.tables, self.key_figures = [], [], {}, {}
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if not data.strip() or self.cdata_elem:  # a script or a style
            return
        (tag, attrs), previous = self.tags[-1], self.texts[-1:]
        self.texts.append(data)
        if attrs.get("id") == "verdict":
            self.verdict, self.tone = data, attrs["class"]
        elif tag == "h3":
            self.rows = self.tables[data] = []
        elif tag in ("th", "td"):
            self.rows[-1].append(data)
        elif tag == "dd":
            self.key_figures[previous[0]] = data

    def column(self, caption, heading):
        [(headings, *rows)] = [rows for name, rows in self.tables.items() if name.startswith(caption)]
        return [row[headings.index(heading)] for row in rows]


@dataclass
class Report:
    folder: Path
    html: str
    page: Page
    figures: dict


@pytest.fixture
def drawn(monkeypatch):
    """The Matplotlib figures that have been rendered."""
    figures, png_bytes = [], png.png_bytes

    def recording(figure):
        figures.append((png_bytes(figure), figure))
        width, height = figure.get_size_inches()
        box = figure.get_tightbbox(figure.canvas.get_renderer())
        assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= width and box.y1 <= height, "something is cut off"
        return figures[-1][0]

    monkeypatch.setattr(png, "png_bytes", recording)
    return figures


@pytest.fixture
def report(tmp_path_factory, drawn, recwarn):
    """Draws a report, and checks what must hold of every one."""

    def draw(result):
        folder, warned = tmp_path_factory.mktemp("report"), len(recwarn)
        draw_report(result, folder)
        assert [str(warning.message) for warning in recwarn[warned:]] == []
        html = (folder / "report.html").read_text(encoding="utf-8")
        ours = html.partition('<script id="plotly"')[0]
        page, files = Page(ours), sorted((folder / "figures").iterdir())
        assert not {tag for tag, _ in page.tags} & {"b", "iframe", "object"}
        scripts = [attrs for tag, attrs in page.tags if tag == "script"]
        assert [x for x in scripts if x != {"type": "application/json"}] == [{"id": "own"}]
        links = [value for _, attrs in page.tags for key, value in attrs.items() if key in ("src", "href")]
        assert all(link.startswith(("data:", "#")) for link in links)
        assert not any(word in ours for word in ("://", "url(", "@import"))
        assert not {"nan", "inf"} & set(page.text.split()) and "None" not in page.texts
        assert sum(tag == "img" for tag, _ in page.tags) == len(files) > 0
        return Report(folder, html, page, {file.stem: dict(drawn)[file.read_bytes()] for file in files})

    return draw
