"""Both linear models against finite differences of the power flow, and against OpenDSS."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeders.errors import JobError
from feeders.feeder import load_feeder
from feeders.linear.model import MODEL_NAMES, LinearModel
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.network import Network


@pytest.fixture(params=["ieee13", "ieee37", "load_models", "explicit_neutral"])
def network(request, circuit):
    feeder = load_feeder(request.param) if request.param.startswith("ieee") else circuit(request.param)
    return Network(feeder, {"device": list(feeder.buses.values())[-2]})


def exact(network, positions, demands):
    return solve_batch(network, positions, np.atleast_2d(demands), tolerance_pu=1e-13)


def test_the_jacobian_model_is_the_derivative_at_every_port(network):
    point, positions, step = 0.8 * network.nominal_kva, network.initial_positions, 0.01
    model, unit = LinearModel(network, positions, point), np.eye(len(point))
    moves = step * np.concatenate([unit, 1j * unit])
    up, down = exact(network, positions, point + moves), exact(network, positions, point - moves)
    ours, at_point = model.sensitivities, model.point.current_a
    carrying = np.abs(at_point[:, 0]) > 1
    current = (ours.current_a * at_point.conj())[carrying].real / np.abs(at_point[carrying])
    for slope, above, below in (
        (ours.voltage_pu, up.voltage_pu, down.voltage_pu),
        (ours.substation_kw, up.substation_kw, down.substation_kw),
        (current, up.current_a[:, carrying], down.current_a[:, carrying]),
    ):
        assert np.abs(slope - (above - below).T / (2 * step)).max() < 1e-4 * np.abs(slope).max()


def test_the_jacobian_model_is_exact_at_its_point_and_errs_with_the_square(network, exported):
    point, positions = 0.7 * network.nominal_kva, network.initial_positions
    demands = np.outer([1, 1.1, 1.2], point)
    theirs = [network.feeder.voltage_pu(exported(network, positions, demand)) for demand in demands]
    errors = np.abs(LinearModel(network, positions, point).predict(demands).voltage_pu - theirs).max(axis=1)
    assert errors[0] < 1e-7
    assert errors[2] / errors[1] == pytest.approx(4, abs=0.2)


def test_the_fixed_point_model_is_the_papers_formula(small):
    """v = w − Z conj(s / v̂), with its magnitude taken along w."""
    feeder = small()
    network, z = Network(feeder, {"b": feeder.buses["b"]}), (0.5 + 1j) * 1000 / 4160**2
    at_point, point, other = 1.0, 1500 + 500j, 900 - 300j
    for _ in range(99):
        at_point = 1 - z * np.conj(point / at_point)
    model = LinearModel(network, (), np.full(3, point / 3), "fixed-point")
    predicted = model.predict(np.outer([point, other, 0], np.ones(3)) / 3).voltage_pu[:, -1]
    assert predicted == pytest.approx([at_point.real, (1 - z * np.conj(other / at_point)).real, 1], abs=1e-6)


@pytest.mark.parametrize("name", ["ieee13", "ieee37"])
def test_the_jacobian_model_beats_the_fixed_point_one(cases, name):
    network = Network(load_feeder(name))
    point, positions = 0.7 * network.nominal_kva, network.initial_positions
    demands = point * np.random.default_rng(0).uniform(0.85, 1.15, (200, len(point)))
    truth = exact(network, positions, demands).voltage_pu
    fixed_point, jacobian = (
        np.abs(LinearModel(network, positions, point, model).predict(demands).voltage_pu - truth).max()
        for model in MODEL_NAMES
    )
    assert jacobian < 3e-4 < fixed_point < 1e-2


@pytest.mark.parametrize("model", MODEL_NAMES)
@pytest.mark.parametrize("name", ["ieee13", "ieee37", "ganged_regulator", "capacitor_controls"])
def test_tap_and_capacitor_columns_are_the_effect_of_one_step(circuit, exported, name, model):
    network = Network(load_feeder(name) if name.startswith("ieee") else circuit(name))
    point, positions, settings = 0.7 * network.nominal_kva, network.initial_positions, network.feeder.settings
    columns = LinearModel(network, positions, point, model).per_setting(list(range(len(settings))))
    here = network.measure(exported(network, positions, point)[None], positions)
    for index, setting in enumerate(settings):
        step = 1 if positions[index] < setting.highest else -1
        moved = tuple(position + step * (k == index) for k, position in enumerate(positions))
        there = network.measure(exported(network, moved, point)[None], moved)
        voltage = step * (there.voltage_pu - here.voltage_pu)[0]
        # The fixed-point model holds the loads' currents still, and so misses their answer to the move.
        allowed = 0.01 if model == "jacobian" else 0.2
        assert np.abs(columns.voltage_pu[:, index] - voltage).max() < allowed * np.abs(voltage).max()
        if model == "jacobian":
            power = step * (there.substation_kw - here.substation_kw)[0]
            second_order = here.substation_kw[0] * np.abs(voltage).max() ** 2
            assert columns.substation_kw[index] == pytest.approx(power, abs=max(2 * second_order, 0.1))


@given(count=st.integers(1, 120), model=st.sampled_from(MODEL_NAMES))
def test_many_cases_and_single_cases_give_the_same_prediction(cases, count, model):
    network = Network(load_feeder("ieee13"))
    linear, demands = (
        LinearModel(network, network.initial_positions, network.nominal_kva, model),
        cases(network, count),
    )
    together, alone = linear.predict(demands), linear.predict(demands[-1:])
    assert together.voltage_pu[-1] == pytest.approx(alone.voltage_pu[0], abs=1e-9)
    assert together.current_a[-1] == pytest.approx(alone.current_a[0], abs=1e-4)
    assert together.substation_kw[-1] == pytest.approx(alone.substation_kw[0], abs=1e-3)


def test_a_point_that_only_newton_reaches_and_one_that_nothing_does(circuit, small, exported):
    network = Network(circuit("wye_on_delta"))
    point = 2.5 * network.nominal_kva
    theirs = network.feeder.voltage_pu(exported(network, (), point))
    assert LinearModel(network, (), point).point.voltage_pu[:, 0] == pytest.approx(theirs, abs=1e-6)
    feeder = small()
    with pytest.raises(JobError, match="does not converge at the point of linearisation"):
        LinearModel(Network(feeder, {"b": feeder.buses["b"]}), (), np.full(3, 3000 + 0j))
