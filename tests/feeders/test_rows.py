"""Adjoint rows and screens, against the whole matrix of sensitivities."""

from dataclasses import replace

import numpy as np
import pytest

from feeders.feeder import load_feeder
from feeders.linear.areas import by_area
from feeders.linear.model import LinearModel
from feeders.linear.rows import limit_rows
from feeders.model.limits import find_limits
from feeders.powerflow.network import Network

CASES = [("ieee123", "jacobian"), ("ieee37", "fixed-point"), ("ieee13", "jacobian")]


@pytest.fixture(scope="module", params=CASES, ids="-".join)
def case(request):
    """The rows, and their dense complex matrix by forward solves."""
    network = Network(load_feeder(request.param[0]))
    positions = tuple(
        min(x.initial + 2, x.highest) if x.kind == "tap" else x.highest for x in network.feeder.settings
    )
    model = LinearModel(network, positions, 0.8 * network.nominal_kva, request.param[1])
    ratings = {branch.name: 300.0 for branch, _ in network.conductors}
    rows, unit = limit_rows(model, find_limits(network, ratings_a=ratings)), model.sensitivities
    return rows, rows.multiple[:, None] * np.concatenate([unit.voltage_pu, unit.current_a])[rows.meter]


@pytest.fixture(params=[0.3, 2.5], autouse=True)
def area_size(request, monkeypatch):
    monkeypatch.setattr("feeders.linear.areas._AREA_NODES", request.param)
    monkeypatch.setattr("feeders.linear.rows._FIRST_CAUSES", 2)


def test_adjoint_rows_are_those_of_the_matrix(case):
    rows, dense = case
    assert np.hstack(rows.slopes(np.arange(len(dense)))) == pytest.approx(dense.real, abs=1e-9)


def test_the_feeder_is_cut_and_each_row_lies_in_one_area(case):
    rows, dense = case
    areas = list(by_area(rows.model, rows.model.weights(rows.meter, rows.multiple), np.ones(dense.shape[1])))
    assert len(areas) > 1
    assert sorted(np.concatenate([x.rows for x in areas])) == list(range(len(dense)))


@pytest.mark.parametrize("share", [0.0, 0.1, 1.0])
def test_the_dual_norm_is_exact(case, share):
    (rows, dense), rng = case, np.random.default_rng(1)
    sizes = rng.lognormal(2, 1, dense.shape[1] // 2) * (rng.random(dense.shape[1] // 2) < share)
    for phasors, slopes in ((False, dense.real), (True, dense)):
        largest = (np.abs(slopes) * np.tile(sizes, 2)).max(axis=1)
        assert replace(rows, phasors=phasors).largest(sizes) == pytest.approx(largest, rel=1e-5, abs=1e-7)


def test_a_row_that_is_screened_out_cannot_bind(case):
    (rows, dense), rng = case, np.random.default_rng(2)
    low, high = np.sort(rng.normal(0, 10, (2, dense.shape[1])), axis=0)
    true = np.maximum(dense.real * low, dense.real * high).sum(axis=1)
    ends = [np.array([1, 1j]) @ x.reshape(2, -1) for x in (low, high)]
    bound = rows.highest(*ends, np.inf)
    assert (bound >= true - 1e-6).all() and (bound > true + 1e-5).any()
    assert rows.highest(*ends) == pytest.approx(true, abs=1e-6)
    room = true + rng.choice([-1e-5, 1e-5, 1], len(true))
    assert (rows.highest(*ends, room) > room).tolist() == (true > room).tolist()
