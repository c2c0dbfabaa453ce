"""What a report opens with, what a notebook shows, and the data from which a browser draws a chart."""

import base64
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.reports.cautions import gathered, voids
from cosim.reports.figures.canvas import chart, house_style, log_x, panels
from cosim.reports.figures.curves import against_x
from cosim.reports.figures.lettering import label
from cosim.reports.jobs import run
from cosim.reports.verdict import verdict
from cosim.reports.web.charts import chart_data

STORED = sorted(file.parent for file in (Path(__file__).parents[1] / "stored").rglob("summary.json"))
RATED = {"limits.ratings_a": {"line.$x$": 40}}


def floats(text):
    return np.frombuffer(base64.b64decode(text), "<f4")


@pytest.fixture(scope="module")
def defended(two_buses):
    class Cap(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(station_limit_kw={"_a": 100})

    return cosim.simulate(two_buses(RATED, attack_kw=1000), Cap(), baseline=True)


def test_a_run_opens_with_its_three_days_and_then_its_warnings(defended, report):
    defended.summary["warnings"].append("A remark.")
    shown = report(defended)
    texts, name = shown.page.texts, defended.summary["controller"]
    titles = [f"Quiet day under {name}", "Attack, undefended", f"Attack under {name}"]
    outcomes = [texts[texts.index(title) + 1] for title in titles]
    assert outcomes == ["No limit broken", "Unsafe for 1 h", "No limit broken"]
    assert texts.index(titles[-1]) < texts.index(shown.page.verdict) < texts.index("A remark.")
    assert shown.page.column("Broken limits · Attack, undefended", "Steps") == ["2"] * 3

    loadings = chart_data(shown.figures["attack-and-defence"])
    days = (defended.summary["baseline"], defended.summary["undefended"], defended.summary)
    for (_, panel, _), day in zip(loadings, days, strict=True):
        [curve] = [x for x in panel["traces"] if x["about"] == "Highest loading"]
        assert floats(curve["y"]).max() == pytest.approx(day["max_loading_percent"], abs=1e-3)
        assert any(x["name"] == "Beyond a limit" for x in panel["traces"]) == bool(day["unsafe_steps"])
        assert panel["y"]["range"] == loadings[0][1]["y"]["range"]


@pytest.mark.parametrize(
    ("attack_kw", "controller", "titles"),
    [
        (1000, "none", ["Quiet day", "Attack, undefended"]),
        (None, "droop", ["Quiet day, undefended", "Quiet day under droop"]),
        (None, "none", []),
    ],
)
def test_days_that_would_be_the_same_are_shown_once(two_buses, attack_kw, controller, titles):
    answer = run.answer(cosim.simulate(two_buses(attack_kw=attack_kw), controller, baseline=True))
    assert [card.title for card in answer.cards] == titles and bool(answer.key_figures) == (not titles)


def test_a_warning_that_voids_the_answer_stands_before_it(two_buses):
    idle = {"attack": [{"kind": "blackout", "start": "01:00", "end": "02:00"}]}
    for scenario, words in (
        (two_buses(attack_kw=90_000), "did not converge"),
        (two_buses(idle), "cannot change"),
    ):
        result = cosim.simulate(scenario)
        [warning] = filter(voids, result.summary["warnings"])
        before, _, after = result._repr_html_().partition('id="verdict"')
        assert words in warning and words in before and "No rating is given" in after


def test_a_day_that_a_federation_cut_short_never_reads_as_held(defended):
    summary = defended.summary | {"federation": {"error": "a peer left", "planned_steps": 48}}
    result = cosim.RunResult(summary, defended.scenario, defended.tables, {"layout": defended.layout})
    assert verdict(result).startswith("The day ended after 6 of 48 steps, so this covers only those. ")
    assert run.answer(result).tone == "neutral"


def test_repeated_warnings_are_gathered_and_none_is_lost():
    alike = [f"row {k}: {k:,} dispatch{'es' * (k > 1)} fell short of what was asked." for k in (1, 2, 1200)]
    pair = [
        "a: 2 steps ended with the feeder's own controls moving.",
        "3 steps ended with the feeder's own controls moving.",
    ]
    assert gathered([alike[0], *pair, *alike]) == [alike, pair[:1], pair[1:]]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_notebook_shows_the_verdict_of_every_kind_of_result(folder):
    from markupsafe import escape

    result = cosim.load_run(folder)
    html = result._repr_html_()
    assert escape(verdict(result)) in html and "<script" not in html and len(html) < 40_000


def test_plot_gives_a_figure_of_the_report(defended):
    figure = defended.plot("voltage-envelope")
    assert figure.axes[0].lines[0].get_ydata()[::2] == pytest.approx(defended.voltages.min(axis=1))
    assert figure._repr_png_().startswith(b"\x89PNG")
    sweep = cosim.load_run(next(folder for folder in STORED if folder.name == "sweep"))
    assert sweep.plot().axes[0].get_ylabel() == "Safe hours (%)"
    with pytest.raises(cosim.InputError, match=r"no figure 'map'\. It has: .*safety-against-energy"):
        sweep.plot("map")


def test_a_chart_keeps_values_gaps_limits_and_whole_names():
    name = "_" + "a very long name " * 4
    with house_style():
        figure, [axes] = panels([1.0])
        axes.plot([0, 1, 100], [0.949989, np.nan, 1.0], label=label(name))
        axes.axhline(0.95)
        axes.bar([1], [0.5], 0.2)
        log_x(axes, [0, 1, 100])
        [[panel]] = chart_data(chart(figure, "x").figure)
    bar, tip, curve, limit = panel["traces"]
    assert curve["name"] == name != axes.get_legend_handles_labels()[1][0]
    assert floats(curve["y"]) == pytest.approx([0.949989, np.nan, 1.0], abs=1e-7, nan_ok=True)
    assert floats(curve["values"]).tolist() == [0, 1, 100]
    assert floats(curve["x"]) == pytest.approx(panel["x"]["ticks"]) and panel["x"]["labels"] == [
        "0",
        "1",
        "100",
    ]
    assert (limit["spans"], floats(limit["x"]).tolist()) == ("x", [0, 1])
    assert floats(bar["y"]).max() == floats(tip["y"]).item() == 0.5 and floats(tip["values"]).item() == 1


def test_a_plan_that_is_short_of_margin_is_not_called_infeasible():
    rows = [
        {"status": status, "infeasible_limits": ["x"], "cost_usd": 1.0}
        for status in ("short-of-margin", "infeasible")
    ]
    with house_style():
        thin, both = (against_x("x", {"": list(enumerate(rows[:n]))}, ["cost_usd"], "x") for n in (1, 2))
    assert thin.figure.axes[0].get_legend_handles_labels()[1] == ["Short of margin"]
    assert "feasible" not in thin.caption
    marks = {line.get_label(): list(line.get_xdata()) for line in both.figure.axes[0].lines}
    assert (marks["Short of margin"], marks["Not feasible"]) == ([0], [1])
