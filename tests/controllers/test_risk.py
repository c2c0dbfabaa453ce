"""Each risk model's margin against brute force on a feeder of two ports."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from controllers.uncertainty import exposure as exposure_module
from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import Deterministic, Robust, Stochastic, Wasserstein, risk_model
from feeders.errors import InputError
from feeders.feeder import load_feeder
from feeders.linear import model as linear
from feeders.linear.model import LinearModel
from feeders.powerflow.network import Network
from scenarios.schema.controller_table import ControllerTable

CIRCUIT = """
New Circuit.two bus1=source basekv=4.16 mvasc3=1e5 mvasc1=1e5
New Line.only bus1=source bus2=end r1=0.5 x1=1 r0=1.5 x0=3 c1=0 c0=0 length=1
New Load.a bus1=end.1 phases=1 kv=2.4 kw=100 kvar=30
New Load.b bus1=end.2 phases=1 kv=2.4 kw=60 kvar=30
Set VoltageBases=[4.16]
CalcVoltageBases
"""


def both_sides(effects):
    return np.concatenate([effects.voltage_pu, -effects.voltage_pu])


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("risk") / "two.dss"
    path.write_text(CIRCUIT)
    network, random = Network(load_feeder(path)), np.random.default_rng(0)
    noise = random.normal(0, 10, (2, 40, 3, 2))
    outlook = ForecastScenarios(
        network.nominal_kva + noise[0] + 1j * noise[1] + np.array([-5, 0, 5])[:, None]
    )
    return LinearModel(network, network.initial_positions, outlook.mean_kva), outlook


@pytest.fixture(params=["whole", "in blocks"])
def exposure(request, case, monkeypatch):
    if request.param == "in blocks":  # as on a large feeder
        monkeypatch.setattr(exposure_module, "_VALUES_AT_ONCE", 100)
        monkeypatch.setattr(linear, "_MATRIX_UP_TO", 0)
    return Exposure(*case, both_sides)


def rise(case, demand_kva):
    """Of each row, for one set of port powers."""
    model, _ = case
    change = model.predict(demand_kva[None]).voltage_pu[0] - model.point.voltage_pu[:, 0]
    return np.concatenate([change, -change])


def worst_steps(case):
    return np.array([np.max([rise(case, step) for step in day], axis=0) for day in case[1].samples_kva])


def test_deterministic_covers_the_worst_step_of_the_mean_day(case, exposure):
    expected = np.max([rise(case, step) for step in case[1].samples_kva.mean(axis=0)], axis=0)
    assert Deterministic().margin(exposure) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("risk", "allowed"), [(0.01, 0), (0.05, 2), (0.07, 2), (0.3, 12)])
def test_stochastic_is_the_least_margin_that_few_enough_samples_pass(case, exposure, risk, allowed):
    for margin, values in zip(Stochastic(risk).margin(exposure), worst_steps(case).T, strict=True):
        least = min(value for value in values if (values > value).sum() <= allowed)
        assert margin == pytest.approx(least, abs=1e-12)


def test_robust_covers_the_worst_corner_of_the_box(case, exposure):
    powers = case[1].samples_kva.reshape(-1, 2).view(float)
    corners = itertools.product(*zip(powers.min(axis=0), powers.max(axis=0), strict=True))
    expected = np.max([rise(case, np.array(corner).view(complex)) for corner in corners], axis=0)
    assert Robust().margin(exposure) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("risk", "radius_kw"), [(0.02, 1.0), (0.1, 0.2), (0.3, 2.0)])
def test_the_best_transport_in_the_ball_breaks_a_dro_margin_at_exactly_the_risk(
    case, exposure, risk, radius_kw
):
    nudges = [sign * unit * port for sign in (1, -1) for unit in (1, 1j) for port in np.eye(2)]
    per_kw = np.max([rise(case, case[1].mean_kva + nudge) for nudge in nudges], axis=0)
    margins = Wasserstein(risk, radius_kw).margin(exposure)
    for margin, values, steepest in zip(margins, worst_steps(case).T, per_kw, strict=True):
        distance_kw = np.maximum(margin - values, 0) / steepest
        count = len(values)
        moved = linprog(-np.ones(count), [distance_kw], [radius_kw * count], bounds=(0, 1))
        assert -moved.fun / count == pytest.approx(risk, abs=1e-5)


def test_tiers_rise_from_the_forecast(exposure):
    for model in (Stochastic(0.5), Robust(), Wasserstein(0.5, 0.01)):
        tiers = model.tiers(exposure)
        assert tiers[0].name == "forecast"
        assert (np.diff([tier.margin for tier in tiers], axis=0) >= 0).all()


def test_quantities_that_share_the_samples_get_their_own_values(case, exposure):
    assert exposure.samples == pytest.approx(worst_steps(case).T, abs=1e-12)
    doubled = exposure.of(lambda effects: 2 * effects.voltage_pu)
    assert doubled.samples == pytest.approx(2 * exposure.samples[: len(doubled.samples)])


def test_an_unknown_model_or_an_unresolved_radius_is_refused():
    with pytest.raises(InputError, match="Did you mean 'robust'"):
        risk_model("robst", ControllerTable())
    with pytest.raises(InputError, match="auto"):
        risk_model("dro", ControllerTable(radius_kw="auto"))
