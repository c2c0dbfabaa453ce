"""A small feeder forced down the path for large ones, against its dense sensitivities."""

from dataclasses import replace

import numpy as np
import pytest

import cosim
from controllers import existing
from controllers.formulation.limits import limit_constraints
from controllers.formulation.network import NetworkModel
from controllers.uncertainty.exposure import Exposure, RowExposure
from controllers.uncertainty.risk import Gaussian, Robust, Stochastic, Wasserstein
from feeders.linear import model as linear
from feeders.linear.rows import limit_rows
from scenarios.world import World

RATINGS = {"limits.ratings_a": {"650632": 300, "632633": 50, "671684": 60, "632670": 5000}}


def as_large(monkeypatch):
    """Small areas, samples in several parts, and no forward solve for each port."""
    monkeypatch.setattr(linear, "_MATRIX_UP_TO", 0)
    monkeypatch.setattr("feeders.linear.areas._AREA_NODES", 1.0)
    monkeypatch.setattr("feeders.linear.courses._VALUES_AT_ONCE", 7000)
    monkeypatch.delattr(linear.LinearModel, "per_port")


@pytest.mark.parametrize(
    "risk",
    [Wasserstein(), Robust(), Stochastic(), Gaussian(), Gaussian(pv_error=0.15, errors="all")],
    ids=lambda x: type(x).__name__,
)
def test_every_constraint_that_can_bind_is_kept_with_its_dense_margins(dispatch, monkeypatch, risk):
    solved = dispatch(13, overrides=RATINGS)
    forecast = solved.problem.context.outlook(13 * 60)
    dense = limit_constraints(NetworkModel(solved.decision, forecast.mean_kva), forecast, risk)
    as_large(monkeypatch)
    ours = limit_constraints(NetworkModel(solved.decision, forecast.mean_kva), forecast, risk)

    assert ours.limit.tolist() == dense.limit.tolist()
    assert ours.slopes == pytest.approx(dense.slopes, abs=1e-5)
    can_bind = dense.most + dense.tiers[-1].margin > dense.headroom
    assert can_bind[dense.is_current].any() and not can_bind.all()
    assert (ours.most + ours.tiers[-1].margin > ours.headroom).tolist() == can_bind.tolist()
    for tier, true in zip(ours.tiers, dense.tiers, strict=True):
        assert tier.margin[can_bind] == pytest.approx(true.margin[can_bind], abs=1e-4)
        assert (tier.margin > true.margin - 1e-4).all()


@pytest.mark.parametrize("name", linear.MODEL_NAMES)
@pytest.mark.parametrize("phasors", [False, True])
def test_rows_have_the_exposure_of_the_dense_matrix(optimiser, monkeypatch, name, phasors):
    context = optimiser(linear_model=name).context
    forecast = context.outlook(20 * 60)
    rows = limit_rows(context.linearise(forecast.mean_kva), context.limits, 100, phasors)
    dense = Exposure(rows.model, forecast, rows.pick)
    expected = {key: getattr(dense, key) for key in ("forecast", "samples", "norm", "box")}
    slopes = rows.slopes(np.arange(len(rows.meter)))
    as_large(monkeypatch)
    rows = replace(rows, model=context.linearise(forecast.mean_kva))
    for key, values in expected.items():
        assert getattr(RowExposure(rows, forecast), key) == pytest.approx(values, rel=1e-4, abs=1e-6), key
    assert np.array(rows.slopes(np.arange(len(rows.meter)))) == pytest.approx(np.array(slopes), abs=1e-6)


def test_the_days_with_no_charger_side_by_side_give_the_limits_of_opendss(monkeypatch):
    keys = {"limits.existing": "no-worse", "limits.v_min_pu": 1.0, "time.hours": 8, "attack": []}
    world = World(cosim.load_scenario("ieee13-attack", keys))
    theirs = existing.limits_in_training(world)
    monkeypatch.setattr(existing, "is_large", lambda _: True)
    monkeypatch.delattr(existing, "_limits_of")
    ours = existing.limits_in_training(world)
    assert theirs.existing and dict(ours.existing) == pytest.approx(dict(theirs.existing), abs=1e-5)
