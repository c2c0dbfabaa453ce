import copy

import numpy as np
import pytest

import cosim
from cosim.reports.verdict import verdict

PLAN = {"controller": {"name": "dro", "samples": 5}, "plan": {"max_kva": 50, "test_days": 3}}


def numbers(cells):
    return [float(cell.replace("$", "").replace(",", "").split()[0]) for cell in cells]


def changed(result, **summary):
    other = copy.copy(result)
    other.summary = result.summary | summary
    return other


def lines(axes):
    return {line.get_label().strip("\N{ZERO WIDTH SPACE}"): line for line in axes.get_lines()}


@pytest.fixture(scope="module")
def infeasible(two_buses):
    """Only the attack, from 01:00 to 02:00, overloads the line."""
    keys = PLAN | {"limits.ratings_a": {"line.$x$": 60}, "plan.max_kva": 0}
    return cosim.plan(two_buses(keys, attack_kw=1500))


def test_an_infeasible_plan_says_where_and_when(infeasible, report):
    shown, shortfalls = report(infeasible), infeasible.tables["shortfalls"]
    page = shown.page
    assert page.verdict.startswith("No plan is feasible under dro: the rating of line.$x$.")
    assert "in 2 steps between 01:00 and 01:30" in page.verdict
    assert page.tone == "broke" and page.key_figures["Status"] == "infeasible"
    assert set(page.column("Shortfalls", "First at")) == {"01:00"}
    assert numbers(page.column("Shortfalls", "Passed by, %"))[0] == pytest.approx(
        shortfalls["excess_percent"].max(), rel=5e-3
    )
    cells = shown.figures["shortfalls"].axes[0].collections[0].get_array()
    assert (~cells.mask).any(axis=0).tolist() == [False, False, True, True, False, False]
    assert "risk-map" in shown.figures and "worth" not in shown.figures


@pytest.mark.parametrize("status", ["time-limit", "optimal"])
def test_a_shortfall_never_reads_as_a_success(infeasible, status):
    safe = {"confidence": 1.0, "confidence_low": 0.99, "confidence_high": 1.0, "limits": []}
    text = verdict(changed(infeasible, status=status, test=infeasible.summary["test"] | safe))
    assert text.startswith("No feasible plan was found") and "optimal" not in text


def test_a_plan_of_pv_by_season(two_buses, report, tmp_path):
    keys = {"plan.objective": "annual", "plan.seasons": 2, "plan.kva_usd": 1, "plan.site_usd": 100}
    result = cosim.plan(
        two_buses(PLAN | keys | {"time": {"hours": 12, "step_minutes": 60, "dispatch_minutes": 360}}), 0
    )
    result = cosim.load_run(result.save(tmp_path / "plan", report=False))
    shown, schedule = report(result), result.tables["schedule"]
    page = shown.page
    assert page.verdict.startswith(
        "Under dro, the plan builds 150.0 kVA of PV at <script>, for $250 (status optimal"
    )
    assert "not tested" in page.verdict and page.tone == "neutral"
    *terms, objective = numbers(page.column("The objective", "Adds"))
    assert sum(terms) == pytest.approx(objective, abs=0.03) == result.summary["objective"]
    assert [bar.get_height() for bar in shown.figures["sizes"].axes[0].patches] == [50, 50, 50]
    worth = [bar.get_height() for bar in shown.figures["worth"].axes[0].patches]
    assert worth == result.tables["sites"]["worth_per_kva"].tolist()
    marked = lines(shown.figures["sites"].axes[0])
    assert "New PV" in marked and "Existing PV" not in marked
    for season, month in enumerate(["December", "June"]):
        axes = shown.figures[f"schedule-{season}"].axes[0]
        assert axes.get_title("left").startswith(month)
        planned = schedule[schedule["season"] == season].filter(like=".kvar").to_numpy().T
        assert sorted(line.get_ydata()[::2].tolist() for line in axes.get_lines()) == sorted(planned.tolist())


def test_a_planned_battery_shows_in_the_plan_and_in_its_run(two_buses, report):
    """The line cannot carry the attack, so a battery must."""
    keys = {"plan.kind": "stations", "plan.poles": 1, "plan.max_kva": 0, "plan.max_storage_kw": 900}
    result = cosim.plan(two_buses(PLAN | keys | {"limits.ratings_a": {"line.$x$": 60}}, attack_kw=1200), 0)
    shown, station = report(result), result.scenario.station[-1]
    battery = station.storage
    assert (
        f"a station of 1 pole with a battery of {battery.kw:,.1f} kW and {battery.kwh:,.1f} kWh"
        in shown.page.verdict
    )
    assert {"New station", "New battery", "Existing station"} <= set(lines(shown.figures["sites"].axes[0]))
    [planned] = shown.figures["schedule"].axes[-1].get_lines()
    assert planned.get_ydata()[::2].tolist() == np.repeat(battery.schedule_kw, 2).tolist()
    assert planned.get_ydata()[4] < 0

    day = cosim.simulate(result.scenario, controller="none")
    power, energy = (axes.get_lines()[0].get_ydata()[::2] for axes in report(day).figures["batteries"].axes)
    assert power == pytest.approx(planned.get_ydata()[::2], abs=1e-3)
    assert energy.tolist() == day.devices[f"{station.name}.storage_kwh"].tolist()


def test_a_sweep_marks_its_infeasible_plans(two_buses, report):
    scenario = two_buses(PLAN | {"limits.ratings_a": {"line.$x$": 60}}, attack_kw=10)
    result = cosim.sweep(scenario, {"station.0.poles.0.kw": [10, 1500]}, "plan")
    shown = report(result)
    assert shown.page.verdict.startswith(
        "1 of 2 plans is feasible; no feasible plan was found with station.0.poles.0.kw=1500."
    )
    assert shown.page.verdict.endswith("safe hours is 100 %.") and shown.page.tone == "broke"
    assert shown.page.column("Each plan", "Status") == ["optimal", "infeasible"]
    assert "The limits hold without new PV" in shown.page.column("Their reasons", "Why")[0]
    axes = shown.figures["sweep"].axes[0]
    assert lines(axes)["Not feasible"].get_xdata().tolist() == [1500] and axes.get_xscale() == "log"

    worded = [
        row | {"values": {"plan.form": word}, "variant": f"plan.form={word}"}
        for row, word in zip(result.summary["rows"], "ab", strict=True)
    ]
    axes = report(changed(result, vary=["plan.form"], rows=worded)).figures["sweep"].axes[1]
    assert lines(axes)["Not feasible"].get_ydata().tolist() == [1]
    assert verdict(changed(result, rows=worded[1:])) == "No plan of the sweep is feasible."
