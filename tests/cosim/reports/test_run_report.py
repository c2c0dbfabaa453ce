import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import cosim
from cosim.reports import draw_report
from cosim.reports.day import Day
from cosim.reports.figures.canvas import house_style
from cosim.reports.figures.devices import station_power
from cosim.reports.figures.voltages import Shading, heat_map
from cosim.reports.geometry import Geometry
from cosim.reports.verdict import verdict


class Reckless(cosim.Controller):
    def dispatch(self, obs):
        taps = dict.fromkeys(("reg1", "reg2", "reg3"), -8 if obs.minute == 60 else 4)
        return cosim.Setpoints(
            taps=taps, kvar={"pv671": 9999.0}, degraded="<b>gave up" if obs.minute == 60 else ""
        )


@pytest.fixture(scope="module")
def sagging():
    return cosim.simulate(cosim.load_scenario("ieee13-attack", {"time.hours": 3}), Reckless())


def test_the_page_agrees_with_the_tables(sagging, report):
    shown = report(sagging)
    page, voltages = shown.page, sagging.voltages[list(sagging.layout["nodes"])]
    low, (minute, node) = voltages < 0.95 - 1e-5, voltages.stack().idxmin()
    assert page.tone == "broke"
    assert page.verdict == (
        "Limits broke in 12 of 36 steps: 1 h in all, first at 01:00, and for up to 1 h at a stretch. "
        f"Voltage fell below 0.95 pu at {low.any().sum()} nodes, lowest at node {node} "
        f"({page.key_figures['Lowest voltage']} at 01:{minute - 60:02})."
    )
    assert float(page.key_figures["Lowest voltage"][:-3]) == pytest.approx(voltages.min().min(), abs=5e-5)
    assert page.key_figures["Unsafe steps"] == f"{low.any(axis=1).sum()} of 36"
    assert page.key_figures["Substation energy"] == f"{sagging.devices['substation_kw'].sum() / 12:,.1f} kWh"

    caption = "Broken limits"
    assert len(page.column(caption, "Limit")) == low.any().sum() > 20
    assert page.column(caption, "Worst")[:20] == [
        f"{x['worst']:.5f} pu" for x in sagging.summary["violations"]
    ]
    for limit, steps, worst in zip(
        *(page.column(caption, x) for x in ("Limit", "Steps", "Worst")), strict=True
    ):
        name = limit.removeprefix("lower voltage limit at node ")
        assert (int(steps), worst) == (low[name].sum(), f"{voltages[name].min():.5f} pu")
    assert page.tables["Unsafe spells"][1:] == [["01:00", "1 h", "low voltage", "yes"]]
    assert page.column("Degraded", "Event").count("clipped") == sagging.summary["clipped_setpoints"] > 0
    assert "<b>gave up" in page.column("Degraded", "Detail")
    assert all(warning in page.text for warning in sagging.summary["warnings"])
    assert sagging.summary["versions"]["opendss"] in page.text and "v_min_pu = 0.95" in page.text

    def curve(figure, panel, line):
        return shown.figures[figure].axes[panel].lines[line].get_ydata()[::2]

    assert curve("voltage-envelope", 0, 0) == pytest.approx(voltages.min(axis=1))
    assert curve("voltage-envelope", 0, 1) == pytest.approx(voltages.max(axis=1))
    assert curve("line-loading", 0, 0).max() == pytest.approx(
        sagging.summary["max_loading_percent"], abs=1e-3
    )
    assert curve("station-power", 1, 0) == pytest.approx(sagging.devices["evcs645.kw"])
    assert curve("station-power", 1, 1) == pytest.approx(sagging.devices["evcs645.intended_kw"])
    assert curve("controls", 0, 0).tolist() == [4] * 12 + [-8] * 12 + [4] * 12
    rows = [text.get_text() for text in shown.figures["voltage-heat-map"].axes[0].get_yticklabels()]
    assert rows.index("rg60.1") < rows.index("632.1") < rows.index("671.1") < rows.index("652.1")
    marked = [text.get_text() for text in shown.figures["feeder-map"].axes[0].get_legend().get_texts()]
    assert marked == ["Source", "Station", "PV", "Regulator", "Capacitor", f"Worst: {node}"]


def test_steps_that_did_not_converge_never_read_as_held(two_buses, report):
    result = cosim.simulate(two_buses(attack_kw=90_000))
    assert result.devices["converged"].tolist() == [1, 1, 0, 0, 1, 1]
    shown = report(result)
    page = shown.page
    assert page.verdict.startswith("The power flow did not converge in 2 of 6 steps, first at 01:00")
    assert "unsafe" in page.verdict and "held" not in page.verdict and page.tone == "broke"
    assert page.key_figures["Unsafe steps"] == "2 of 6"
    assert page.tables["Unsafe spells"][1:] == [["01:00", "1 h", "not converged", "yes"]]
    assert "<b>充电 & $x$" in page.texts and "</pre><script>alert(1)</script>" in page.texts
    legend = shown.figures["line-loading"].axes[0].get_legend().get_texts()
    assert [text.get_text() for text in legend] == ["line.$x$", "Not converged"]
    assert not legend[0].get_parse_math()


def test_one_step_with_no_device_and_no_rating(two_buses, report, tmp_path):
    result = cosim.simulate(two_buses({"time.hours": 0.5}))
    shown = report(result)
    assert shown.page.verdict.startswith("Every voltage limit held in the one step.")
    assert shown.page.verdict.endswith("currents were not judged.") and shown.page.tone == "held"
    assert set(shown.figures) == {"voltage-envelope", "voltage-heat-map", "line-loading", "feeder-map"}

    own = {"text.usetex": True, "font.size": 30, "axes.facecolor": "black"}
    with matplotlib.rc_context(own):
        draw_report(cosim.load_run(result.save(tmp_path / "run", report=False)), tmp_path)
        assert {key: matplotlib.rcParams[key] for key in own} == own
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == shown.html


def test_verdicts_of_ratings_and_high_voltages(two_buses):
    rated = {"limits.ratings_a": {"line.$x$": 40}}
    calm = cosim.simulate(two_buses(rated))
    assert verdict(calm).startswith("Every limit held in all 6 steps.")
    assert verdict(calm).endswith(f"rated line reached {100 * calm.currents.max().max() / 40:.1f} %.")

    result = cosim.simulate(two_buses(rated, attack_kw=1000))
    minute, conductor = result.currents.stack().idxmax()
    assert verdict(result) == (
        "Limits broke in 2 of 6 steps: 1 h in all, first at 01:00, and for up to 1 h at a stretch. Current "
        f"passed the rating of 3 conductors, most in {conductor} "
        f"({100 * result.currents.max().max() / 40:.2f} % at 01:{minute - 60:02})."
    )
    text = verdict(cosim.simulate(two_buses({"limits.v_max_pu": 0.999}, attack_kw=90_000)))
    assert "Limits broke in 4 of 6 steps" in text and "did not converge in 2 of 6 steps" in text
    assert "Voltage rose above 0.999 pu at 3 nodes, highest at node 源." in text


def test_colours_turn_dark_exactly_where_a_limit_breaks(sagging):
    colours = (
        Shading(Day(sagging)).scale("").colours.to_rgba(np.array([0.94998, 0.949995, 1.050005, 1.05002]))
    )
    assert (colours[:, :3].mean(axis=1) < 0.5).tolist() == [True, False, False, True]


@pytest.fixture(scope="module")
def large(two_buses):
    """A week of 1,000 nodes in a row and 200 stations, in which one node sags in one step."""
    minutes, nodes = pd.Index(range(0, 10080, 5), name="minute"), {f"b{k}.1": f"b{k}" for k in range(1000)}
    voltages = pd.DataFrame(1.0, minutes, list(nodes))
    voltages.loc[5005, "b501.1"] = 0.9
    columns = {"converged": 1}
    for k in range(200):
        columns |= {f"s{k}.kw": 5 + (k == 77), f"s{k}.intended_kw": 5, f"s{k}.attacked_poles": 1}
    layout = {key: {} for key in ("coordinates", "ratings_a", "pv", "taps", "capacitors")}
    layout |= {"source": "b0", "nodes": nodes, "stations": {f"s{k}": "b1" for k in range(200)}}
    layout["branches"] = [[f"line.{k}", f"b{k}", f"b{k + 1}"] for k in range(999)]
    tables = {"voltages": voltages, "currents": voltages[[]], "devices": pd.DataFrame(columns, minutes)}
    scenario = two_buses({"time.hours": 168, "time.step_minutes": 5})
    return cosim.Result({"job": "run"}, scenario, tables, {"layout": layout})


def test_a_lone_violation_in_a_large_run_is_named_and_visible(large, drawn):
    assert "lowest at node b501.1 (0.9000 pu at 11:25 on day 4)" in verdict(large)
    with house_style():
        pixels = imread(io.BytesIO(heat_map(Day(large), Geometry(large.layout)).png))[::-1]
    x0, y0, x1, y1 = drawn[0][1].axes[0].bbox.padded(-5).extents.astype(int)
    dark = np.argwhere(pixels[y0:y1, x0:x1, :3].mean(axis=2) < 0.5)
    assert len(dark) and dark / (y1 - y0, x1 - x0) == pytest.approx(np.full(dark.shape, 0.5), abs=0.01)


def test_many_stations_are_summed_and_the_most_attacked_is_shown(large):
    with house_style():
        total, first, *_ = station_power(Day(large)).figure.axes
    assert (total.get_title("left"), first.get_title("left")) == ("All 200 stations", "s77")
    assert set(total.lines[0].get_ydata()) == {1001}


def test_verdicts_import_no_matplotlib():
    code = (
        "import importlib, pkgutil, sys, cosim.reports.verdict, cosim.reports.jobs as jobs\n"
        "for job in pkgutil.iter_modules(jobs.__path__):\n"
        "    importlib.import_module(f'{jobs.__name__}.{job.name}')\n"
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
