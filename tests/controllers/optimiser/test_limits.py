import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.formulation.limits import limit_norms
from controllers.formulation.piecewise import FACES
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import Wasserstein

INSIDE = np.cos(np.pi / FACES)


@pytest.fixture(scope="module")
def tight(dispatch):
    """Ratings so low that every face of these lines' polygons is written."""
    return dispatch(
        12, overrides={"limits.ratings_a": {"650632": 20, "632670": 20}}, name="deterministic"
    ).problem


def polygon_loading(problem, decisions):
    """By rated conductor: the factor by which its polygon would have to grow to hold the current."""
    rows, limits = problem.limits, problem.context.limits
    loading = np.full(len(limits.names), -np.inf)
    np.maximum.at(loading, rows.limit, 1 + (rows.slopes @ decisions - rows.headroom) / (100 * INSIDE))
    return loading[2 * len(limits.terminals) :]


def true_loading(problem, decisions):
    limits, network = problem.context.limits, problem.network
    phasors = network.linear.point.current_a[:, 0] + network.effects.current_a @ (decisions - network.at)
    return np.abs(phasors[limits.conductors]) / limits.rating_a


@given(st.data())
def test_the_polygon_lies_inside_the_circle_and_within_two_percent_of_it_on_every_phase(tight, data):
    shares = data.draw(
        st.lists(st.floats(0, 1), min_size=len(tight.network.at), max_size=len(tight.network.at))
    )
    decisions = tight.devices.lower + np.array(shares) * (tight.devices.upper - tight.devices.lower)
    polygon, circle = polygon_loading(tight, decisions), true_loading(tight, decisions)
    low = tight.context.limits.rating_a == 20
    assert low.sum() == 6
    assert (circle[low] <= polygon[low] + 1e-6).all()
    assert (polygon[low] <= circle[low] / INSIDE + 1e-6).all()
    assert (polygon[circle > 1] > 1).all()  # no face that could bind was left out


def test_the_polygon_is_exact_at_the_forecast_angle(tight):
    low = tight.context.limits.rating_a == 20
    assert polygon_loading(tight, tight.network.at)[low] == pytest.approx(
        true_loading(tight, tight.network.at)[low]
    )


def test_a_line_far_below_its_rating_has_no_rows(dispatch):
    problem = dispatch(4, overrides={"limits.ratings_a": {"650632": 5000}}).problem
    assert not any("650632" in problem.context.limits.names[limit] for limit in problem.limits.limit)


def test_the_norms_of_a_large_feeder_are_exact_for_voltages_and_cautious_for_currents(tight):
    rows, outlook = tight.limits, ForecastScenarios(tight.network.linear.demand_kva[None, None])
    norms = limit_norms(tight.network.linear, tight.context.limits, outlook, Wasserstein())[rows.limit]
    assert norms[~rows.is_current] == pytest.approx(rows.exposure.norm[~rows.is_current])
    assert (norms[rows.is_current] >= rows.exposure.norm[rows.is_current]).all()


def test_the_slopes_predict_a_move_of_every_decision_on_the_nonlinear_flow(dispatch):
    problem = dispatch(12).problem
    devices, context, nodes = problem.devices, problem.context, len(problem.context.limits.terminals)

    def percent(vector):
        decision = devices.decision(vector)
        demand = decision.applied(context.outlook(720).mean_kva)
        return 100 * context.power_flow(demand, decision.positions).voltage_pu[0, context.limits.terminals]

    for lever, (low, high) in enumerate(zip(devices.lower, devices.upper, strict=True)):
        step = np.zeros(len(problem.network.at))
        step[lever] = min(1, (high - low) / 2) if lever >= devices.settings.stop else 1
        step *= 1 if problem.network.at[lever] + step[lever] <= high else -1
        true = percent(problem.network.at + step) - percent(problem.network.at)
        assert problem.limits.slopes[nodes : 2 * nodes] @ step == pytest.approx(
            true, abs=0.05 * np.abs(true).max()
        )
