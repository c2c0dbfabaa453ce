"""With real HELICS, a broker of the test's own on the loopback, and each peer in a process of its own."""

import cmath
import json
import math
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import cosim

pytestmark = pytest.mark.slow
helics = pytest.importorskip("helics")
EXAMPLE = Path(__file__).parents[3] / "examples" / "federate.py"
SMALL = {"time.step_minutes": 60, "time.hours": 6, "controller.name": "none"}
FLAGS = [x for key, value in SMALL.items() for x in ("--set", f"{key}={value}")]
TAP = '{"taps": {"reg1": 3}}'


@pytest.fixture
def port():
    """A free one. HELICS takes some of those after it too."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return 10000 + probe.getsockname()[1] % 1000 * 20  # below those that the system deals out


@pytest.fixture
def start(port):
    started = []

    def start(*arguments):
        started.append(subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def peer(start, port):
    def peer(key="controller/setpoints", hears=("feeder/measurements",), name="peer", steps=6, **plan):
        plan |= {"key": key, "hears": hears, "name": name, "steps": steps}
        return start(
            Path(__file__).with_name("peer.py"), json.dumps(plan | {"broker": f"tcp://127.0.0.1:{port}"})
        )

    return peer


def heard_by(process):
    return json.loads(process.stdout.read().splitlines()[-1])


def small(**more):
    return cosim.load_scenario("ieee13-attack", SMALL | more)


class Scripted(cosim.Controller):
    def __init__(self, by_hour):
        self.by_hour = by_hour

    def step(self, obs):
        return self.by_hour.get(obs.minute // 60)


def assert_same_day(ours, theirs):
    for name in ("voltages", "currents", "devices", "vehicles", "chargers"):
        pd.testing.assert_frame_equal(ours.tables[name], theirs.tables[name], check_exact=True)


@pytest.mark.parametrize(
    "links", [{}, {"communications.delay_minutes": 30, "communications.loss_share": 0.2}]
)
def test_the_example_gives_the_day_of_the_same_controller_in_process(start, port, links):
    start(EXAMPLE, f"tcp://127.0.0.1:{port}")
    scenario = cosim.load_scenario("eulv-botnet", {"time.step_minutes": 30, **links})
    here = cosim.simulate(scenario, f"{EXAMPLE}:VoltageCap")
    there = cosim.federate(scenario, port=port)

    assert_same_day(there, here)
    assert there.summary["ev_delayed_kwh"] == here.summary["ev_delayed_kwh"] > 0
    assert there.summary["federation"]["senders"] == {"setpoints": "controller"}


def test_a_command_that_goes_through_a_network_simulator_arrives_a_step_late(peer, port):
    peer("control/out", name="controller", says={"1": TAP})
    peer(hears=["control/out"], name="network", repeats="control/out")
    there = cosim.federate(small(), port=port, peers=2)

    first = int((there.devices["reg1.tap"] == 3).argmax())
    assert first in (1, 2)
    assert_same_day(there, cosim.simulate(small(), Scripted({first: cosim.Setpoints(taps={"reg1": 3})})))


def test_overrides_hold_until_they_are_replaced(peer, port):
    day = {"time.hours": 24, "attack": []}
    station = small().station[0].name
    off = json.dumps({"off": {station: [0, 1, 2]}})
    peer("attacker/overrides", steps=24, says={"9": off, "15": "{}"})
    attack = {
        "kind": "off",
        "stations": [station],
        "pole_numbers": [0, 1, 2],
        "start": "09:00",
        "end": "15:00",
    }
    here = cosim.simulate(small(**day | {"attack": [attack]}))
    there = cosim.federate(small(**day), port=port)

    assert_same_day(there, here)
    assert there.summary["altered_pole_steps"] == here.summary["altered_pole_steps"] > 0
    with pytest.raises(cosim.InputError, match="only `cosim federate` can run it"):
        cosim.simulate(there.scenario)


@pytest.mark.parametrize("kind", ["double", "complex"])
def test_a_transmission_model_sets_the_voltage_and_hears_the_power(peer, port, line_scenario, kind):
    voltage = cmath.rect(0.95, -0.2)
    says = {"2": 0.95 if kind == "double" else [voltage.real, voltage.imag]}
    hears = ["feeder/substation_kw", "feeder/substation_kvar"]
    process = peer("transmission/voltage", hears, type=kind, unit="pu", says=says)
    path = line_scenario('[load]\nprofile = "own"\n', extra="Edit Load.b vminpu=0.5")
    result = cosim.federate(cosim.load_scenario(path, SMALL), port=port)

    for minute, source_pu in ((60, 1.0), (120, 0.95), (300, 0.95)):
        r, x, p, v1 = 0.5, 1.0, 500e3, 4160 * source_pu  # the closed form of two buses
        half = v1**2 / 2 - r * p
        v2 = math.sqrt(half + math.sqrt(half**2 - (r**2 + x**2) * p**2))
        assert result.voltages.loc[minute, "b.1"] == pytest.approx(v2 / 4160, abs=1e-6)
    last = heard_by(process)[-1]
    assert last[hears[0]] == pytest.approx((p + r * p**2 / v2**2) / 1000, abs=1e-2)
    assert last[hears[1]] == pytest.approx(x * p**2 / v2**2 / 1000, abs=1e-2)
    assert result.devices["source_pu"].fillna(0).tolist() == [0, 0, 0.95, 0.95, 0.95, 0.95]


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"fails_at": 3, "by": "dying"}, "died or stayed silent"),
        ({"fails_at": 3, "by": "silence"}, "died or stayed silent"),
        ({"fails_at": 3, "by": "leaving"}, "'peer' left the federation"),
        ({"fails_at": 3, "by": "error"}, "out of ideas"),
        ({"says": {"3": "raise the taps"}}, "is not JSON"),
        ({"says": {"3": '{"taps": {"reg9": 1}}'}}, "names no device"),
        ({"says": {"3": '{"on": {"nowhere": [0]}}'}, "key": "attacker/overrides"}, "has no station"),
        ({"says": {"3": 4160}, "key": "transmission/voltage", "type": "double"}, "no voltage in per unit"),
    ],
)
def test_a_failing_peer_ends_the_job_and_the_steps_so_far_are_kept(
    peer, port, command, tmp_path, plan, words
):
    process = peer(**plan)
    timeout = 4 if "silent" in words else 60
    status, printed, errors = command(
        "federate", "ieee13-attack", *FLAGS, "--port", port, "--timeout", timeout, "--out", "day", "--json",
        *["--no-report"] * (words != "is not JSON"),
    )  # fmt: skip

    last = errors.splitlines()[-1]
    assert status == 1 and last.startswith("Error: The co-simulation stopped at 03:00") and words in last
    kept, whole = cosim.load_run(tmp_path / "day"), cosim.simulate(small())
    assert json.loads(printed)["steps"] == 3 and "ended after 3 of 6 steps" in kept.summary["warnings"][0]
    pd.testing.assert_frame_equal(kept.voltages, whole.voltages.iloc[:3])
    assert kept.summary["substation_kwh"] == pytest.approx(whole.devices["substation_kw"].iloc[:3].sum())
    if "says" in plan:
        assert words in heard_by(process)[-1]  # so that it does not wait for ever


def test_a_misspelt_key_is_not_passed_over(peer, port):
    peer("controler/setpoints", says={"0": TAP})
    assert "none changed this day" in cosim.federate(small(), port=port).summary["warnings"][0]


def test_a_key_that_was_named_must_exist(peer, port):
    peer()
    with pytest.raises(cosim.InputError, match=r"No peer publishes 'ems/out'.*controller/setpoints"):
        cosim.federate(small(), port=port, setpoints="ems/out")


@pytest.mark.parametrize("has_left", [False, True])
def test_it_joins_a_broker_that_the_user_started_and_a_peer_may_run_ahead(peer, port, monkeypatch, has_left):
    broker = helics.helicsCreateBroker("zmq", "", f"--federates=2 --local --port={port}")
    process = peer("transmission/voltage", hears=[], type="double", says={"1": 1.01, "4": 1.02})
    if has_left:  # before the feeder has asked who is there
        ask = helics.helicsCreateQuery
        monkeypatch.setattr(helics, "helicsCreateQuery", lambda *x: (process.wait(30), ask(*x))[1])
    result = cosim.federate(small(), broker=f"tcp://127.0.0.1:{port}")

    assert helics.helicsBrokerWaitForDisconnect(broker, 10_000)
    assert result.devices["source_pu"].tolist()[1:] == [1.01, 1.01, 1.01, 1.02, 1.02]
    assert "came for minute 240" in result.summary["warnings"][0]


def test_no_peer_and_a_port_in_use_give_one_line(port, command):
    status, _, errors = command("federate", "ieee13-attack", *FLAGS, "--port", port, "--timeout", 1)
    assert status == 1 and errors.splitlines()[-1].startswith("Error: Not every peer joined")
    with socket.create_server(("127.0.0.1", port + 10)), pytest.raises(cosim.JobError, match="is in use"):
        cosim.federate(small(), port=port + 10)
