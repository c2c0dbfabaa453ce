import numpy as np
import pytest

import cosim
from cosim.studies import pv_planning_claims
from cosim.studies.pv_planning_jobs import attacked_forecast, least_safe_hour, plan_by_hour


def plan(j1=480.0, j2=60.0, capital=0, curtailment=0, buses=(), status="optimal", **more):
    energy = {"substation_kwh": j1 / 12 * 1000}
    return {
        **energy,
        "test": energy,
        "imbalance_pu": j2 / 288,
        "capital_usd": capital,
        "curtailment_usd": curtailment,
        "cost_usd": capital + curtailment,
        "objective": 10 * j1 + 0.5 * j2 + 1.2e-3 * capital + 2 * curtailment,
        "decisions": [{"bus": bus} for bus in buses],
        "plan": {"gap": 1e-4},
        "gap": 0.0 if status == "optimal" else None,
        "status": status,
        "added_kva": 0,
        "built": "",
        "confidence": 1.0,
        "day_confidence": 1.0,
        **more,
    }


def exact(**shares):
    return {f"{key}{end}": x for key, x in shares.items() for end in ("", "_low", "_high")}


def judged(start, rows):
    [claim] = [x for x in pv_planning_claims.CLAIMS if x.claim.startswith(start)]
    return claim.judge(rows)


PAPER = {
    "Case 1": exact(bus_violation_share=0, line_violation_share=0),
    "Case 2 at 633": exact(bus_violation_share=0.0211, line_violation_share=0.0472),
    "Case 2 at 645": exact(bus_violation_share=0.0296, line_violation_share=0.0717),
    "Case 3": plan(572.81, 74.46),
    "Case 4 at 633": plan(608.29, 76.07),
    "Case 4 at 645": plan(605.95, 75.79),
    "Case 6 at 633": plan(485.39, 62.78, buses=("671", "633")),
    "Case 6 at 645": plan(484.26, 62.5, buses=("671", "645")),
    "IEEE 37, Case 3": plan(),
    "IEEE 37, Case 4 at 703": plan(496.82, 220.75),
    "IEEE 37, Case 6 at 703": plan(372.6, 187.13),
    "robust, set 0": plan(512.69, capital=167_599, **exact(worst_hour_confidence=1)),
    "dro, set 0": plan(484.26, capital=136_223, **exact(worst_hour_confidence=0.98)),
    "stochastic, set 0": plan(468.39, capital=125_316, **exact(worst_hour_confidence=0.93)),
    "8 kW poles, no attack": plan(483.42, 61.17, 141e3, 204),
    "8 kW poles, Type A": plan(484.25, 60.83, 152e3, 162),
    "8 kW poles, Type B": plan(495.13, 63.26, 136e3, 245),
    "Mixed poles, no attack": plan(629.32, 65.72, 162e3, 204),
    "Mixed poles, Type A": plan(683.52, 67.37, 183e3, 162),
    "Mixed poles, Type B": plan(689.74, 68.05, 167e3, 245),
}
"""Tables 2 to 9 of Prabawa and Choi. Its text says only that stochastic falls short, so 93 % is made up."""
IN_ITS_CHARTS = ("A larger radius", "A higher", "A plan takes", "The linear model")
TABULATED = [x.claim for x in pv_planning_claims.CLAIMS if not x.claim.startswith(IN_ITS_CHARTS)]


@pytest.mark.parametrize("claim", TABULATED)
def test_the_papers_own_figures_confirm_its_findings(claim):
    """So that a finding which fails does not fail through its test."""
    assert judged(claim, PAPER).verdict == ("impossible" if claim.startswith("Planning takes") else "holds")


def test_a_saving_is_impossible_only_beyond_what_the_pv_could_give():
    assert "10.2 of 50.7 MWh" in judged("Planning takes a fifth", PAPER).why
    assert pv_planning_claims.energy_saved("", (608.29, 485.39), 1000, 200, 112, PAPER).verdict == "holds"


@pytest.mark.parametrize(
    "start",
    [
        "An attack raises sub",
        "An attack raises imb",
        "Planning lowers",
        "New PV",
        "Energy:",
        "PV cost",
        "Type A",
    ],
)
def test_equal_plans_leave_a_finding_untested(start):
    assert judged(start, dict.fromkeys(PAPER, plan())).verdict == "untested"


@pytest.mark.parametrize(
    ("last", "verdict"),
    [
        (plan(capital=9e4), "holds"),
        (plan(capital=50_200), "untested"),  # within the gap
        (plan(capital=1e4), "fails"),
        (plan(capital=9e5, status="infeasible"), "untested"),
        (plan(capital=9e4, status="short-of-margin"), "holds"),
        (plan(capital=1e4, status="short-of-margin"), "untested"),  # its cost is only a lower bound
    ],
)
def test_a_cost_counts_beyond_its_gap_and_only_where_the_limits_hold(last, verdict):
    assert (
        judged("A larger radius costs more", {"δ = 1": plan(capital=5e4), "δ = 2": last}).verdict == verdict
    )


@pytest.mark.parametrize(
    ("most_kva", "breaks_on", "verdict"),
    [(0, "samples", "holds"), (0, "forecast", "untested"), (100, "samples", "untested")],
)
def test_an_infeasible_plan_has_an_energy_only_if_it_just_runs_the_feeder(most_kva, breaks_on, verdict):
    short = {"plan": {"gap": 1e-4, "max_kva": most_kva}, "infeasible_limits": [{"breaks_on": breaks_on}]}
    rows = {**PAPER, "Case 3": plan(572.81, status="infeasible", **short)}
    assert judged("An attack raises sub", rows).verdict == verdict


@pytest.mark.parametrize(("own", "verdict"), [((0, 0), "holds"), ((300, 200), "fails")])
def test_curtailment_is_judged_on_the_flat_day_only_if_the_setting_has_none(own, verdict):
    rows = {
        f"{day}ω₃ = {weight}": plan(capital=capital, curtailment=curtailment)
        for day, curtailments in (("", own), ("Flat day, ", (100, 200)))
        for weight, capital, curtailment in zip((1, 2), (9e4, 5e4), curtailments, strict=True)
    }
    assert judged("A higher ω₃", rows).verdict == verdict


def test_curtailments_that_differ_by_cents_are_a_tie():
    rows = {f"8 kW poles, {x}": plan(curtailment=usd) for x, usd in (("no attack", 202.6), ("Type B", 203.3))}
    assert judged("Type B", rows).verdict == "untested"


def test_the_worst_of_many_hours_is_not_taken_for_a_shortfall_by_chance():
    """Each hour is safe on just 95 % of days, so the interval should rarely lie below that."""
    counts = np.random.default_rng(0).binomial(500, 0.05, (200, 24)).tolist()
    found = [least_safe_hour(x, 500) for x in counts]
    assert np.mean([x["worst_hour_confidence"] < 0.95 for x in found]) > 0.95
    assert np.mean([x["worst_hour_confidence_high"] < 0.95 for x in found]) < 0.05
    assert least_safe_hour([0] * 24, 100)["worst_hour_confidence_low"] == pytest.approx(0.025**0.01)


def test_the_attacked_forecast_counts_buses_and_lines_as_a_run_does(line_scenario):
    text = """
    time = { hours = 4, step_minutes = 30 }
    load = { profile = "flat" }
    limits = { ratings_a = { ab = 150 } }
    controller = { name = "deterministic" }
    plan = { candidates = [] }
    station = [{ bus = "b", poles = [{ count = 100, kw = 15 }], vehicles_per_day = 0 }]
    attack = [{ kind = "on", share = 1, start = "01:00", end = "02:00", needs_vehicle = false }]
    """
    path = line_scenario(text)
    found, run = attacked_forecast(cosim.load_scenario(path), 2).summary, cosim.simulate(path, "none").summary
    assert (run["voltage_violation_steps"], run["current_violation_steps"]) == (2, 2)  # of 8
    shares = [found[key] for key in ("bus_violation_share", "line_violation_share", "confidence")]
    assert shares == pytest.approx([1 / 4 / 2, 1 / 4, 3 / 4])  # one bus of two, and the one line
    calm = attacked_forecast(cosim.load_scenario(path, {"attack": []}), 2).summary
    assert (calm["bus_violation_share_high"], calm["confidence"]) == (0, 1)
    by_hour = plan_by_hour(cosim.load_scenario(path), 2).summary
    assert (by_hour["confidence"], by_hour["worst_hour_confidence"]) == (3 / 4, 0)
