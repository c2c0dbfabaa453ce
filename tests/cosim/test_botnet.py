"""The search for the smallest botnet, against brute force in the whole simulation."""

import itertools
import json

import numpy as np
import pytest

import cosim
from cosim.reports.verdict import verdict
from feeders.linear.model import LinearModel
from feeders.powerflow.batch import solve_batch
from scenarios.world import World
from validation import pressure, security

SPUR = "New Line.bc bus1=b bus2=c r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=1"
# Left alone, each vehicle is full before the next one comes.
STAGGERED = """
time = { hours = 2, step_minutes = 30 }
load.profile = "flat"
limits.v_min_pu = 0.977
[[station]]
name = "near"
bus = "b"
poles = [{ count = 2, kw = 40 }]
fleet = [{ arrive = "00:00", leave = "09:00", kwh = 15 }]
[[station]]
name = "far"
bus = "c"
poles = [{ count = 1, kw = 40 }]
fleet = [{ arrive = "00:30", leave = "09:00", kwh = 15 }]
[[station]]
name = "late"
bus = "c"
poles = [{ count = 1, kw = 40 }]
fleet = [{ arrive = "01:00", leave = "09:00", kwh = 15 }]
"""
CHARGERS = [("near", 0), ("near", 1), ("far", 0), ("late", 0)]


def brute_force(scenario):
    """The least size of a botnet that breaks a limit, with every moment at which one of that size does."""
    for size in range(1, 5):
        moments = set()
        for botnet, minute in itertools.product(itertools.combinations(CHARGERS, size), (0, 30, 60, 90)):
            strike = f"{minute // 60:02}:{minute % 60:02}"
            attacks = [
                {"kind": "surge", "stations": [name], "pole_numbers": [pole], "strike": strike}
                for name, pole in botnet
            ]
            if cosim.simulate(cosim.load_scenario(scenario, {"attack": attacks})).summary["unsafe_steps"]:
                moments.add(minute)
        if moments:
            return size, moments
    return None, set()


def test_it_equals_brute_force_and_its_scenario_replays_it(line_scenario, command):
    path = line_scenario(STAGGERED, 500, SPUR)
    size, moments = brute_force(path)
    summary = json.loads(command("attack", path, "--kind", "surge", "--out", "a", "--json", "--no-report")[1])
    assert summary["found"] and summary["chargers"] == size > 1 and summary["minute"] in moments
    assert (summary["share"], summary["attack_kw"]) == (size / 4, 40 * size)
    assert summary["share"] <= summary["random_share"] <= 1
    replay = cosim.simulate("a/scenario.toml", baseline=True).summary
    assert replay["attack_violations"][0]["first_minute"] == summary["minute"]
    assert f"a botnet of {size} of the 4 chargers" in verdict(cosim.load_run("a"))
    assert replay["baseline"]["unsafe_steps"] == 0


def test_a_limit_that_breaks_anyway_is_not_the_botnets(line_scenario):
    path = line_scenario(STAGGERED.replace("0.977", "0.99"), 500, SPUR)
    summary = cosim.attack(path, kind="surge").summary
    assert (summary["found"], summary["chargers"], summary["breaks_unattacked"]) == (False, None, True)
    assert not cosim.attack(path).summary["further"]["found"]
    with pytest.raises(cosim.InputError, match="'surge'"):
        cosim.attack(path, kind="surg")


@pytest.mark.parametrize("kind", ["step", "surge"])
def test_the_margin_is_not_that_of_a_stiff_source(line_scenario, kind):
    path = line_scenario(STAGGERED.replace("0.977", "0.9"), 500, SPUR + "\nEdit Vsource.source pu=1.049")
    summary = cosim.attack(cosim.load_scenario(path, {"load.peak": 3}), kind=kind).summary
    assert not summary["found"] and " a." not in summary["limit"]
    assert summary["margin_left_pu"] > 0.01  # the source is 0.001 pu from its limit


@pytest.fixture
def street(line_scenario):
    """Twelve service transformers of unlike sizes, each with four homes."""
    lines = []
    for k in range(12):
        lines.append(
            f"New Transformer.t{k} phases=1 buses=[b.{k % 3 + 1} s{k}.1] kvs=[2.4 0.24] "
            f"kvas=[{20 + k} {20 + k}] xhl=2"
        )
        for j in range(4):
            lines.append(
                f"New Line.d{k}_{j} phases=1 bus1=s{k}.1 bus2=h{k}_{j}.1 r1=.02 x1=.005 r0=.02 x0=.005"
            )
            lines.append(f"New Load.h{k}_{j} phases=1 bus1=h{k}_{j}.1 kv=0.24 kw=2 pf=0.95")
    text = """
time.step_minutes = 60
load.profile = "flat"
limits.v_min_pu = 0.9
homes = [{ loads = ["h*"], share = 1, charger_kw = 11, charging = "tariff" }]
tariff.spread = true
"""
    path = line_scenario(text, 50, "\n".join(lines))
    feeder = path.with_name("line.dss")
    feeder.write_text(feeder.read_text().replace("[4.16]", "[4.16 0.4157]"))
    return path


@pytest.mark.parametrize("kind", ["step", "surge"])
def test_screening_finds_what_a_search_of_every_limit_and_step_does(street, monkeypatch, kind):
    def smallest():
        summary = cosim.attack(street, kind=kind).summary
        return summary.get("further", summary)["attack_kw"], summary["searched_steps"]

    monkeypatch.setattr(security, "_THOROUGH_NODES", 0)
    screened_kw, few = smallest()
    monkeypatch.undo()
    monkeypatch.setattr(pressure, "FEW_SITES", 1000)
    every_kw, every = smallest()
    assert screened_kw == every_kw > 0 and few < every


def test_adjoint_slopes_equal_differences_of_the_nonlinear_flow():
    network = World(cosim.load_scenario("ieee13-attack")).network
    demand, positions = network.nominal_kva, tuple(x - 1 for x in network.initial_positions[:3])
    positions += network.initial_positions[3:]
    step = 0.5 * np.eye(len(demand))
    above, below = (solve_batch(network, positions, demand + x, tolerance_pu=1e-11) for x in (step, -step))
    rises = np.hstack([above.voltage_pu - below.voltage_pu, above.current_a - below.current_a]).T
    rows = np.flatnonzero(np.append(above.voltage_pu[0], above.current_a[0] - 5) > 0)
    slopes = LinearModel(network, positions, demand).gradients(rows)
    assert (np.abs(slopes - rises[rows]).max(axis=1) < 1e-3 * np.abs(slopes).max(axis=1) + 1e-9).all()


class Adapts(cosim.Controller):
    """Takes `setpoints` once it sees a station held off, which no frozen step of the calm day shows."""

    def __init__(self, **setpoints):
        self.setpoints = setpoints

    def step(self, obs):
        if any(obs.station_kw[name] < kw for name, kw in obs.station_intended_kw.items()):
            return cosim.Setpoints(**self.setpoints)


def test_the_replay_decides_where_a_controller_answers_the_hold(line_scenario):
    path = line_scenario(STAGGERED, 500, SPUR)
    capping = Adapts(station_limit_kw={"near": 0, "far": 0, "late": 0})
    summary = cosim.attack(path, capping, kind="surge").summary
    assert summary["breakable_steps"] and not summary["found"] and "replayed" in summary["warnings"][-1]

    wide = cosim.load_scenario(path, {"limits.v_min_pu": 0.96, "tap_changer": {}})
    result = cosim.attack(wide, lowering := Adapts(taps={"oltc": -3}), kind="surge")
    assert result.summary["found"] and not result.summary["breakable_steps"]
    assert cosim.simulate(result.scenario, lowering, baseline=True).summary["attack_unsafe_steps"]
