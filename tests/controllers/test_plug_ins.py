import json

import pytest

import cosim

SHORT = ("--set", "time.hours=1", "--no-report", "--json")
SOURCE = """
import cosim

class Mine(cosim.Controller):
    def __init__(self, tap=3):
        self.tap = tap

    def dispatch(self, obs):
        print("thinking")
        if self.tap == 13:
            return 1 / 0
        return cosim.Setpoints(taps={"reg1": self.tap})

class Greedy(cosim.Attacker):
    def __init__(self, poles=8):
        self.poles = poles

    def step(self, view):
        return cosim.Takeover(on={"evcs645": range(self.poles)})
"""


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("my.py", "my.py:Mine"),
        ("my.py", "my.py"),
        ("own_rule.py", "own_rule:Mine"),
        ("controllers.py", "controllers:Mine"),
    ],
)
def test_a_controller_is_found_and_gets_its_options(command, tmp_path, file, name):
    (tmp_path / file).write_text(SOURCE)
    status, out, err = command(
        "run", "ieee13-attack", "--controller", name, "--set", "controller.tap=7", "--out", "a", *SHORT
    )
    assert status == 0, err
    assert json.loads(out)["dispatches"] == 1, "what the controller prints stays out of the JSON"
    assert set(cosim.load_run("a").devices["reg1.tap"]) == {7}
    assert set(cosim.simulate("a/scenario.toml").devices["reg1.tap"]) == {7}


def test_an_installed_package_can_register_a_name(command, tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "acme-1.dist-info").mkdir(parents=True)
    (site / "acme-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (site / "acme-1.dist-info" / "entry_points.txt").write_text(
        "[cosim.controllers]\nacme = acme_rule:Mine\n"
    )
    (site / "acme_rule.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(site)
    assert "acme" in cosim.list_bundled()["controllers"]
    assert command("run", "ieee13-attack", "--controller", "acme", "--out", "a", *SHORT)[0] == 0
    assert set(cosim.load_run("a").devices["reg1.tap"]) == {3}


def test_a_controllers_exception_keeps_its_traceback(command, tmp_path):
    (tmp_path / "my.py").write_text(SOURCE)
    status, _, err = command(
        "run", "ieee13-attack", "--controller", "my.py:Mine", "--set", "controller.tap=13", *SHORT
    )
    assert status == 1
    assert 'my.py", line 11, in dispatch' in err
    assert "ZeroDivisionError" in err
    assert not (tmp_path / "runs").exists()


def test_an_option_goes_to_the_controllers_that_take_it(command, tmp_path):
    (tmp_path / "my.py").write_text(SOURCE)
    both = ("compare", "ieee13-attack", "--controllers", "none,my.py:Mine", *SHORT)
    status, out, _ = command(*both, "--set", "controller.tap=-16")
    assert [row["voltage_violation_steps"] for row in json.loads(out)["rows"]] == [0, 12]
    status, _, err = command(*both, "--set", "controller.tpa=1")
    assert status == 2
    assert "controller.tpa" in err


def test_an_attacker_plugs_in_under_its_budget(tmp_path):
    (tmp_path / "my.py").write_text(SOURCE)
    keys = {"time.hours": 1, "attack.0.kind": f"{tmp_path}/my.py:Greedy", "attack.0.needs_vehicle": False}
    devices = cosim.simulate(cosim.load_scenario("ieee13-attack", keys), "none").devices
    assert set(devices["evcs645.attacked_poles"]) == {8}
    assert devices["evcs645.kw"].min() >= 64
    assert set(devices["evcs633.attacked_poles"]) == {0}
    with pytest.raises(
        cosim.InputError, match="Greedy at minute 0 took 9 poles of evcs645; its share allows 8"
    ):
        cosim.simulate(cosim.load_scenario("ieee13-attack", {**keys, "attack.0.poles": 9}), "none")
