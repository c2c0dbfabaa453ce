"""The four risk models, the exact form of dro, and plans whose margins do not fit."""

import numpy as np
import pytest

from controllers.planning.margins import Margins
from controllers.uncertainty.risk import Robust, Stochastic, Wasserstein

NOISY = {"load.noise": 0.05, "plan.candidates": ["b"], "plan.max_kva": 600, "plan.gap": 1e-5}
NOISY |= {"plan.energy_weight": 0, "plan.imbalance_weight": 0, "time.step_minutes": 60}
HEAVY = {"load_kw": 1700, "extra": "Edit Load.b vminpu=0.5"}
SUNNY = {"time.hours": 12, "time.step_minutes": 60, "time.dispatch_minutes": 360, "plan.candidates": ["b"]}
SUNNY |= {"limits.v_max_pu": 1.01, "plan.var_share": 0, "plan.max_kva": 1000, "plan.capital_weight": 0.05}
SUNNY |= {"controller.name": "dro", "controller.max_curtailment": 0, "plan.gap": 1e-5, "load.noise": 0.05}


def sample_voltages(planner):
    """At `b` on each training day, from the two-bus circuit in closed form; axes [phase, sample]."""
    [period], [run] = planner.periods, planner.solution.runs
    kw = 1e3 * (period.scenarios.forecast_kva[0, :3, None].real + period.scenarios.deviations[:3, 0])
    kvar, base = -1e3 * run.operation.kvar[0, :, None], 4160 / np.sqrt(3)
    half = base**2 / 2 - (0.5 * kw + kvar)
    return np.sqrt(half + np.sqrt(half**2 - 1.25 * (kw**2 + kvar**2))) / base


def test_each_risk_model_builds_for_its_own_share_of_the_samples(planned):
    names = ("deterministic", "stochastic", "robust", "dro")
    plans = {name: planned(NOISY | {"controller.name": name}, **HEAVY) for name in names}
    assert {planner.status for planner in plans.values()} == {"optimal"}
    assert [type(plans[name].risk) for name in names[1:]] == [Stochastic, Robust, Wasserstein]
    voltage, near = {name: sample_voltages(planner) for name, planner in plans.items()}, 5e-4
    assert voltage["stochastic"].shape == (3, 1000)
    assert voltage["deterministic"].mean(axis=1) == pytest.approx(0.95, abs=near)
    assert np.quantile(voltage["stochastic"], 0.05, axis=1) == pytest.approx(0.95, abs=near)
    assert voltage["robust"].min(axis=1) == pytest.approx(0.95, abs=near)
    # The radius adds δ/β = 20 kW or kvar on one phase, and a kvar there moves the voltage by about X/V².
    assert voltage["dro"].min(axis=1) == pytest.approx(0.95 + 20e3 * 3 / (0.95 * 4160**2), abs=near)


@pytest.mark.parametrize(("risk", "samples"), [(0.05, 20), (0.1, 5)])
def test_the_big_m_form_agrees_where_risk_times_samples_is_at_most_one(planned, risk, samples):
    keys = SUNNY | {"controller.risk": risk, "controller.samples": samples}
    linear, exact = (planned(keys | {"plan.form": form}) for form in ("linear", "big-m"))
    assert (linear.status, exact.status) == ("optimal", "optimal")
    assert 100 < linear.solution.design.sizes.max() < 900  # the chance constraint sets the size
    assert exact.solution.design.sizes == pytest.approx(linear.solution.design.sizes, rel=2e-3)
    assert exact.solution.cost == pytest.approx(linear.solution.cost, rel=2e-4)


def test_the_big_m_form_is_cheaper_where_it_may_give_up_a_sample(planned):
    keys = NOISY | {"controller.name": "dro", "controller.risk": 0.3, "controller.samples": 10}
    linear, exact = (
        planned(keys | {"plan.form": form, "controller.radius_kw": 0.2}, **HEAVY)
        for form in ("linear", "big-m")
    )
    assert (linear.status, exact.status) == ("optimal", "optimal")
    assert exact.solution.cost < 0.99 * linear.solution.cost
    assert 1 <= (sample_voltages(exact) < 0.95).sum(axis=1).max() <= 3


def test_the_stand_in_for_a_quantile_meets_it_at_the_plan(planned):
    planner = planned(SUNNY | {"controller.name": "stochastic", "controller.samples": 100})
    sizes, subproblem = planner.solution.design.sizes, planner.subproblems[-1]
    rows = np.arange(len(subproblem.period.limit))
    quantile = Margins(subproblem.period, planner.risk, sizes, exact=True).at(sizes, rows)
    assert sizes.min() > 100
    assert subproblem.margins.at(sizes, rows) == pytest.approx(quantile, abs=1e-9)


@pytest.mark.parametrize("radius_kw", [20, 60])
def test_a_radius_that_does_not_fit_never_costs_the_samples_their_safety(planned, radius_kw):
    keys = NOISY | {"controller.name": "dro", "controller.radius_kw": radius_kw, "plan.max_kva": 2000}
    planner = planned(keys, **HEAVY)
    assert (planner.status, planner.broken) == ("short-of-margin", {})
    assert planner.shortfalls()
    assert 0.95 - 5e-4 <= sample_voltages(planner).min() <= sample_voltages(planner).max() <= 1.05 + 5e-4


@pytest.mark.parametrize("name", ["dro", "robust"])
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(("v_min_pu", "breach"), [(0.941, "samples"), (0.95, "forecast")])
def test_a_limit_that_breaks_is_told_from_a_margin(planned, monkeypatch, name, large, v_min_pu, breach):
    if large:
        monkeypatch.setattr("controllers.planning.candidates.LARGE_FROM", 0)
    keys = NOISY | {"controller.name": name, "plan.max_kva": 0, "limits.v_min_pu": v_min_pu}
    planner = planned(keys, **HEAVY)
    voltage = sample_voltages(planner)
    assert voltage.min() < v_min_pu
    assert (voltage.mean() < v_min_pu) == (breach == "forecast")
    assert (planner.status, set(planner.broken.values())) == ("infeasible", {breach})


def test_nothing_is_spent_on_a_limit_that_nothing_can_move(planned):
    planner = planned({"limits.v_max_pu": 0.999, "plan.candidates": ["b"]})
    assert (planner.status, planner.solution.design.capital_usd) == ("infeasible", 0)
    lost = {
        (planner.world.limits.names[limit], round(excess, 3)) for limit, *_, excess in planner.shortfalls()
    }
    assert lost == {(f"v_max a.{phase}", 0.1) for phase in (1, 2, 3)}
