import numpy as np
import pytest

import cosim
from controllers.operation.soft_open_points.master import Chance
from cosim.jobs.plans.soft_open_points import TrainingCases, training_keys, with_candidates
from cosim.studies.judge import Verdict, falls
from cosim.studies.soft_open_points import findings, jobs
from cosim.studies.soft_open_points.bootstrap import Bootstrap
from cosim.studies.soft_open_points.experiments import HEADROOMS_A, at_headroom
from cosim.studies.soft_open_points.intervals import confidence, difference
from scenarios.attacks.station_surges import draw_surges

DAYS = 20_000
SPUR = "New Line.ac bus1=a bus2=c r1=0.3 x1=0.4 r0=0.3 x0=0.4 c1=0 c0=0 length=1 normamps=60"
TOWN = """
time = { hours = 1, step_minutes = 30 }
load = { profile = "flat" }
tariff = { cheap_start = "02:00" }
station = [{ bus = "b", poles = [{ count = 40, kw = 7.2 }], charging = "tariff" }]
controller = { risk = 0.3, radius_kw = 1.0 }
plan = { kind = "soft-open-points", ties = [["c", "b"]], tests = 2 }
"""


def plan(costs, shares, gap=0.001):
    """`shares` is by test, and the same for the plan of each training set."""

    def held(sets):
        share = confidence(np.full(sets, np.mean(shares)), DAYS)
        key = "scenario_confidence"
        return {key: share.value, f"{key}_low": share.low, f"{key}_high": share.high}

    common = {"gap": gap, "test_shares": shares, "sites": 3, "days_given_up": 1, **held(1)}
    return {
        "status": "optimal", "cost_usd": np.mean(costs), "days": DAYS, "unprotected_confidence": 0.0,
        "sets": [{"cost_usd": x, **common} for x in costs], **held(len(costs)),
    }  # fmt: skip


def papers():
    """Its costs. Of its tests it tells only that four are below 95 %, and all of dro's above 98 %."""
    return {
        "stochastic": plan([414_000], [0.94] * 4 + [0.955] * 6),
        "dro": plan([420_000], [0.985] * 10),
        "robust": plan([540_000], [1.0] * 10),
    }


RANKINGS = (findings.costs_rise, findings.confidences_rise)


def test_the_papers_own_figures_hold():
    plans = papers()
    assert all(x(plans).verdict for x in (*RANKINGS, findings.robust_is_dear, findings.chance_falls_short))
    assert findings.tests_hold(plans["dro"], 0.98).verdict and findings.every_set_holds(plans["dro"]).verdict
    assert findings.tests_hold(plans["stochastic"], 0.98).verdict is Verdict.FAILS


def test_equal_plans_and_plans_within_the_gap_or_the_spread_of_the_sets_are_untested():
    same = dict.fromkeys(papers(), plan([400_000] * 3, [0.95] * 10))
    assert {judge(same).verdict for judge in RANKINGS} == {Verdict.UNTESTED}
    loose = papers() | {"dro": plan([420_000], [0.985] * 10, gap=0.02)}
    assert findings.costs_rise(loose).verdict is Verdict.UNTESTED
    costs = {"stochastic": [400, 400, 400], "dro": [390, 450, 410], "robust": [600, 600, 600]}
    scattered = {model: plan(x, [0.95] * 10) for model, x in costs.items()}
    assert findings.costs_rise(scattered).verdict is Verdict.FAILS  # one set is enough
    assert findings.robust_is_dear(scattered).verdict is Verdict.UNTESTED
    rows = {f"ε {x}": same["dro"] for x in (1, 2)}
    assert findings.trend("ε", (1, 2), falls, rows).verdict is Verdict.UNTESTED


def test_a_sweep_needs_both_cost_and_confidence():
    plans = papers()
    rows = {"ε 1": plans["robust"], "ε 2": plans["dro"], "ε 3": plan([1000], [1.0] * 10)}
    assert findings.trend("ε", (1, 2), falls, rows).verdict is Verdict.HOLDS
    assert findings.trend("ε", (2, 3), falls, rows).verdict is Verdict.FAILS


def test_one_test_below_the_level_or_no_feasible_plan_confirms_nothing():
    assert findings.tests_hold(plan([1], [0.94] + [0.98] * 9), 0.95).verdict is Verdict.UNTESTED
    plans = papers()
    plans["robust"] |= {"status": "infeasible", "why": "Too few ties"}
    assert (findings.costs_rise(plans).verdict, findings.costs_rise(plans).why) == (
        "untested",
        "Too few ties",
    )


def test_the_notes_give_the_range_of_headroom_and_the_quick_version_no_verdict():
    rows = {at_headroom(model, amps): row for amps in HEADROOMS_A for model, row in papers().items()}
    rows[at_headroom("stochastic", 5)] = {"status": "infeasible"}
    for amps in HEADROOMS_A:
        held = dict.fromkeys(("switches_confidence" + x for x in ("", "_low", "_high")), float(amps > 10))
        broke = {"stations_that_overload": 1, "stations_that_sag": 1, "unprotected_confidence": 0}
        rows[at_headroom("Switches", amps)] = held | broke
    assert "Reconfiguration alone is not enough: holds at 10 A; fails at 15, 20 A." in findings.notes(rows)
    del rows[at_headroom("robust", 15)]
    assert len(findings.notes(rows)) == 1


def test_the_intervals_cover_the_truth_over_sets_and_days():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        # A plan holds the days below its level, and every plan meets the same days.
        levels, days = rng.normal(0.9, 0.02, (5, 1, 1)), rng.random((10, 50))
        shares, lower = (days < levels).mean(axis=2), (days < 0.8).mean(axis=1)
        share, gain = confidence(shares.mean(axis=1), days.size), difference(shares - lower)
        covered.append((share.low < 0.9 < share.high, gain.low < 0.1 < gain.high))
    assert (np.mean(covered, axis=0) > 0.94).all() and (np.mean(covered, axis=0) < 1).all()


def test_the_study_gets_the_figures_of_separate_plans(line_scenario):
    keys = {"controller.samples": 20, "plan.test_days": 15, "limits.ratings_a": {"ab": 43}}
    scenario = cosim.load_scenario(line_scenario(TOWN, 150, SPUR), keys)
    ours = jobs.planned(scenario, sets=2, more_a=1).summary
    for number, row in enumerate(ours["sets"]):
        keys = {"controller.training_set": number, "limits.ratings_a": {"ab": 44}, "plan.first_step_days": 0}
        alone = cosim.plan(cosim.load_scenario(scenario, keys)).summary
        assert row["cost_usd"] == pytest.approx(alone["cost_usd"]) and "first_step_confidence" not in alone
        assert row["test_shares"] == [x["scenario_confidence"] for x in alone["tests"]]
    assert ours["cost_usd_low"] < ours["cost_usd"] < ours["cost_usd_high"]
    erring = jobs.planned(scenario, load_error=0.2).summary
    alone = cosim.plan(cosim.load_scenario(scenario, {"load.error": 0.2, "plan.first_step_days": 0})).summary
    assert erring["unprotected_confidence"] == pytest.approx(alone["unprotected_confidence"])


def test_the_bootstrap_agrees_with_the_cone_programs_and_the_chance_constraint_on_the_days_themselves(
    line_scenario,
):
    station = {"poles": [{"count": 20, "kw": 7.2}], "charging": "tariff"}
    keys = {"station": [{"name": x, "bus": "b", **station} for x in "xy"], "limits.ratings_a": {"ab": 35}}
    scenario = cosim.load_scenario(line_scenario(TOWN, 150, SPUR), keys | {"controller.samples": 60})
    world = with_candidates(scenario)
    surges = draw_surges(world, training_keys(scenario))
    cases, own = TrainingCases.of(world, surges), np.arange(60)[:, None].repeat(2, axis=1)
    bootstrap = Bootstrap(world, surges, cases.defence, np.array([1.0]), np.array([150.0]), 0.3)
    for radius_kw in (0.0, 1.0):
        found, chance = bootstrap.size(own, radius_kw), Chance(cases.distances_kw, 0.3, radius_kw)
        larger, smaller = (~cases.defence.with_converters(found.kva + x)[0] for x in (0.5, -0.5))
        assert chance.allows(larger) and not chance.allows(smaller)
        assert 0 < larger.mean() <= found.given_up_share < smaller.mean()
