import pytest

import cosim
from cosim.reports import draw_report
from cosim.reports.variants import curves, short_names
from cosim.reports.verdict import verdict


def numbers(cells):
    return [float(cell.split()[0].replace(",", "")) for cell in cells]


def redrawn(result, folder):
    draw_report(cosim.load_run(result.save(folder / "run", report=False)), folder)
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def shifted(two_buses):
    """On the test days only, the attack overloads the line and sags its end for one hour in three."""
    keys = {"controller": {"name": "dro", "radius_kw": "auto", "holdout_days": 80, "samples": 5}}
    keys["capacitor"] = [{"name": "c", "bus": "<script>", "kvar": 10}]
    scenario = two_buses(keys | {"limits.ratings_a": {"line.$x$": 100}}, attack_kw=10)
    return cosim.montecarlo(scenario, 12, replications=2, shift={"station.0.poles.0.kw": 3000})


def test_montecarlo_page_agrees_with_the_tables(shifted, report, tmp_path):
    shown, summary, limits = report(shifted), shifted.summary, shifted.tables["limits"]
    page, broken = shown.page, limits[limits["probability"] > 0]
    assert page.verdict.startswith(
        "Under dro, 66.67 % of the hours were safe over 12 shifted test days and 2 training sets "
        "(95 % interval "
        f"{100 * summary['confidence_low']:.2f} % to {100 * summary['confidence_high']:.2f} %), which misses "
        f"the target of 95 %. The lower voltage limit at node {limits['element'][0]} broke most often, "
        "in 33.33 %"
    )
    assert page.tone == "broke" and page.key_figures["Safe days"] == "0 %"
    assert [name.split()[-1] for name in page.column("Share", "Limit")] == broken["element"].tolist()
    assert numbers(page.column("Share", "Hours")) == [33.33] * 6
    assert numbers(page.column("Share", "Worst")) == pytest.approx(broken["worst"], rel=1e-4)
    assert page.column("Violations", "Count") == ["24", "24"]
    assert page.column("Violations", "Longest") == ["1 h", "1 h"]
    assert page.column("Each training set", "Safe hours") == ["66.67 %"] * 2
    assert page.column("The test days differ", "On the test days") == ["3000"]
    assert "80 further training days, beyond the controller's 5 samples" in page.text
    radii = [item["radius"]["radius_kw"] for item in summary["training_sets"]]
    assert numbers(page.column("Radii chosen", "Radius, kW")) == radii
    assert f"{summary['opendss_cases']} cases" in page.text
    assert f"{summary['opendss_difference_pu']:.1e} pu" in page.text

    unholdable = [item["limit"].split()[1] for item in summary["unholdable_limits"]]
    assert "line.$x$.1" in unholdable and "no setpoint can hold" in page.verdict
    assert [name.split()[-1] for name in page.column("Limits and steps", "Limit")] == unholdable
    assert [bar.get_height() for bar in shown.figures["risk-by-hour"].axes[0].patches] == [0, 100, 0]
    assert [axes.patches[0].get_data().values.sum() for axes in shown.figures["violations"].axes] == [24] * 4
    assert redrawn(shifted, tmp_path) == shown.html


@pytest.mark.parametrize(
    ("low", "confidence", "high", "words"),
    [
        (0.96, 0.97, 0.98, "which meets the target of 95 %."),
        (0.90, 0.97, 0.98, "which reaches the target of 95 %, though the interval leaves that open."),
        (0.90, 0.94, 0.98, "which falls short of the target of 95 %, though the interval leaves that open."),
        (0.90, 0.92, 0.94, "which misses the target of 95 %."),
    ],
)
def test_only_the_interval_settles_the_target(shifted, low, confidence, high, words):
    summary = shifted.summary | {"confidence_low": low, "confidence": confidence, "confidence_high": high}
    assert words in verdict(cosim.Result(summary, shifted.scenario, {}, {"layout": shifted.layout}))


def test_montecarlo_in_which_nothing_broke_but_steps_did_not_converge(two_buses, report):
    page = report(cosim.montecarlo(two_buses(attack_kw=90_000), 2, mode="closed-loop")).page
    assert "66.67 % of the hours" in page.verdict and page.tone == "broke"
    assert "4 steps did not converge, counted as unsafe; no line has a rating" in page.verdict
    assert "nothing to cross-check" in page.text


def test_sweep_page_agrees_with_the_tables(two_buses, report, tmp_path):
    key = "station.0.poles.0.kw"
    result = cosim.sweep(two_buses(attack_kw=10), {key: [10, 3000, 100]}, days=2)
    shown, rows, days = report(result), result.tables["rows"], result.tables["days"]
    page, kwh = shown.page, days.groupby("variant", sort=False)["substation_kwh"].mean().to_numpy()
    assert f"ran from 66.67 % with {key}=3000 (" in page.verdict
    assert f"to 100 % with {key}=10 and {key}=100." in page.verdict
    assert f"from {kwh[0]:,.1f} kWh a run with {key}=10 to {kwh[1]:,.1f} with {key}=3000" in page.verdict
    assert page.column("Each row", "Row") == rows["variant"].tolist()
    assert page.column("Differences", "Safe hours, points") == ["-33.33", "+0.00"]
    more = numbers(page.column("Differences", "Substation, kWh a run"))
    assert more == pytest.approx(kwh[1:] - kwh[0], abs=0.05)
    x, y = shown.figures["sweep"].axes[1].lines[0].get_data()
    assert list(x) == [10, 100, 3000] and y == pytest.approx(kwh[[0, 2, 1]])
    by_day = [line.get_ydata().tolist() for line in shown.figures["day-by-day"].axes[0].lines]
    assert by_day == [[3, 3], [2, 2], [3, 3]]
    assert redrawn(result, tmp_path) == shown.html


def test_energies_with_missing_steps_are_not_ranked(two_buses, report):
    shown = report(cosim.compare(two_buses(attack_kw=90_000), ["none", "droop"]))
    assert "Over 1 day, the share of safe hours was 66.67 % with every row." in shown.page.verdict
    assert "did not converge with none and droop" in shown.page.verdict and "kWh" not in shown.page.verdict
    assert shown.page.column("Violations", "Not converged") == ["2", "2"]
    assert set(shown.figures) == {"safety-against-energy", "paired-differences"}


def test_curves_follow_the_key_that_has_numbers():
    values = [{"droop": flag, "radius": radius} for flag in (True, False) for radius in (2, "auto", 1)]
    rows = [{"variant": f"droop={x['droop']}, radius={x['radius']}", "values": x} for x in values]
    along, groups = curves({"vary": ["droop", "radius"], "rows": rows})
    assert (along, groups) == ("radius", {"true": [rows[2], rows[0]], "false": [rows[5], rows[3]]})
    assert short_names({"vary": ["droop", "radius"], "rows": rows[:2]}) == ["True, 2", "True, auto"]
    assert curves({"vary": ["droop"], "rows": rows}) is None


def test_linearity_page_agrees_with_the_tables(two_buses, report, tmp_path):
    result = cosim.linearity(two_buses(attack_kw=300), cases=3, days=1)
    shown, steps = report(result), result.tables["steps"]
    page, largest = shown.page, steps.groupby(["kind", "model"]).max()
    for caption, key in (
        ("Voltage", "v_max_error_pu"),
        ("Substation", "p_max_error_pu"),
        ("Current", "i_max_error_a"),
    ):
        for kind, heading in (
            ("around", "Around the forecast: largest"),
            ("simulated", "On the days: largest"),
        ):
            expected = [f"{largest[key][kind, model]:.2e}" for model in page.column(caption, "Model")]
            assert page.column(caption, heading) == expected
    own = steps[(steps["kind"] == "around") & (steps["model"] == "jacobian")].set_index("minute")[
        "v_max_error_pu"
    ]
    assert f"jacobian model's voltage error is at most {own.max():.1e} pu (node <script>." in page.verdict
    assert f"at {own.idxmax() // 60:02}:{own.idxmax() % 60:02})" in page.verdict
    assert shown.figures["error-by-time"].axes[0].lines[0].get_ydata() == pytest.approx(own)
    assert {(axes.get_xscale(), axes.get_yscale()) for axes in shown.figures["error-growth"].axes} == {
        ("log", "log")
    }
    assert f"at most {result.summary['newton_difference_pu']:.1e} pu" in page.text
    assert redrawn(result, tmp_path) == shown.html
