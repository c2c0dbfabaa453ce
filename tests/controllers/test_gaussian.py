"""The Gaussian model of all errors, against unseen days on the nonlinear flow."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from controllers.context import Context
from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.risk import Gaussian, risk_model
from scenarios.world import World

NOISY = """
time = { step_minutes = 30, hours = 14 }
load = { profile = "flat", noise = 0, error = 0.1 }
solar = { typical = true, error = 0.15 }
pv = [{ bus = "b", kva = 600, kw = 400 }]
"""


@pytest.mark.parametrize("pv_error", [None, 0.15])
def test_a_margin_from_ten_days_is_passed_with_the_stated_risk_on_the_next(line_scenario, pv_error):
    context = Context(World(cosim.load_scenario(line_scenario(NOISY))))
    days = context.outlook(720, samples=2000)
    model = context.linearise(days.mean_kva)
    flow = context.power_flow(days.samples_kva.reshape(4000, -1))
    sag = model.point.voltage_pu[-1, 0] - flow.voltage_pu[:, -1].reshape(2000, 2).min(axis=1)

    def passed(errors):
        shares = []
        for first in range(0, 2000, 10):
            training = replace(days, samples_kva=days.samples_kva[first : first + 10])
            training = replace(training, given_kva=days.forecast_kva)
            exposure = Exposure(model, training, lambda effects: -effects.voltage_pu[-1:])
            shares.append((sag > Gaussian(0.05, pv_error, errors).margin(exposure)).mean())
        return np.mean(shares)

    assert passed("all") == pytest.approx(0.05, abs=0.015)
    assert passed("sun") > 2 * 0.05


class Given(Exposure):
    def __init__(self, samples):
        self.samples, self.forecast = samples[None], np.zeros(1)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(-10, 10), min_size=1, max_size=8), st.floats(0.001, 0.5))
def test_the_bound_from_magnitudes_is_above_the_margin(changes, risk):
    model, values = Gaussian(risk, errors="all"), np.array(changes)
    assert model.tiers_at_most(Given(np.abs(values)))[-1].margin >= model.margin(Given(values)) - 1e-9


@pytest.mark.parametrize("start, errors", [("", "all"), ("format_version = 1", "sun")])
def test_format_1_hedges_only_the_sun(line_scenario, start, errors):
    scenario = cosim.load_scenario(line_scenario(start + NOISY))
    assert risk_model("gaussian", scenario.controller).errors == errors


def test_an_unknown_kind_of_error_is_refused():
    with pytest.raises(cosim.InputError, match="'load' must be"):
        Gaussian(errors="load")


@pytest.mark.slow
def test_a_plan_builds_less_where_the_load_may_be_lower_than_its_forecast(line_scenario):
    text = """
    time = { step_minutes = 60, dispatch_minutes = 240 }
    load = { profile = "flat", noise = 0, error = 0.2 }
    solar = { typical = true }
    limits = { v_max_pu = 1.01 }
    controller = { name = "gaussian", max_curtailment = 0, pv_error = 0.1 }
    plan = { var_share = 0, max_kva = 2000, capital_weight = 0.001, candidates = ["b"] }
    """
    sun, every = (
        cosim.plan(cosim.load_scenario(line_scenario(text), {"controller.gaussian_errors": x}), 0).summary
        for x in ("sun", "all")
    )
    assert 0 < every["added_kva"] < 0.97 * sun["added_kva"]
