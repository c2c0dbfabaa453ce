import json

import pytest

import cosim
from scenarios.own_modules import load_file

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


NEIGHBOURLY = """
import cosim, tuning

class Mine(cosim.Controller):
    def dispatch(self, obs):
        return cosim.Setpoints(taps={"reg1": tuning.TAP})
"""


def test_each_folder_keeps_its_own_neighbours_and_an_edit_takes_effect(tmp_path):
    def tap(folder):
        scenario = cosim.load_scenario("ieee13-attack", {"time.hours": 1})
        return cosim.simulate(scenario, f"{tmp_path / folder}/rule.py:Mine").devices["reg1.tap"].iloc[0]

    for folder, value in (("v1", 1), ("v2", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "rule.py").write_text(NEIGHBOURLY)
        (tmp_path / folder / "tuning.py").write_text(f"TAP = {value}")
    assert [tap("v1"), tap("v2"), tap("v1")] == [1, 2, 1]
    (tmp_path / "v1" / "tuning.py").write_text("TAP = 12")
    assert tap("v1") == 12


def test_a_common_key_replaces_a_plug_ins_default_only_if_it_was_written(command, tmp_path):
    (tmp_path / "my.py").write_text(
        SOURCE.replace("tap=3", "holdout_days=3").replace("= tap", "= holdout_days")
    )
    for out, settings, tap in (("a", (), 3), ("b", ("--set", "controller.holdout_days=9"), 9)):
        assert (
            command("run", "ieee13-attack", "--controller", "my.py:Mine", "--out", out, *settings, *SHORT)[0]
            == 0
        )
        assert (
            set(cosim.load_run(out).devices["reg1.tap"])
            == set(cosim.simulate(out).devices["reg1.tap"])
            == {tap}
        )


def test_a_saved_run_of_an_object_repeats_it_or_says_that_it_cannot(tmp_path):
    (tmp_path / "my.py").write_text(SOURCE)
    scenario, mine = (
        cosim.load_scenario("ieee13-attack", {"time.hours": 1}),
        load_file(tmp_path / "my.py").Mine(12),
    )
    assert set(
        cosim.simulate(cosim.simulate(scenario, mine).save(tmp_path / "a", report=False)).devices["reg1.tap"]
    ) == {12}
    mine.learnt = [1, 2]
    with pytest.raises(cosim.InputError, match="was a Python object"):
        cosim.simulate(cosim.simulate(scenario, mine).save(tmp_path / "b", report=False))


def test_a_syntax_error_is_bad_input_and_a_misspelt_method_is_warned_of(command, tmp_path):
    (tmp_path / "my.py").write_text("import cosim\nclass Mine(cosim.Controller)\n")
    status, _, err = command("run", "ieee13-attack", "--controller", "my.py:Mine", *SHORT)
    assert (status, "line 2" in err, "Traceback" in err) == (2, True, False)
    (tmp_path / "my.py").write_text(SOURCE.replace("def dispatch", "def Dispatch"))
    assert "sets nothing" in command("run", "ieee13-attack", "--controller", "my.py:Mine", *SHORT)[2]


@pytest.mark.slow
def test_an_exception_of_the_users_own_comes_back_from_a_worker(command, tmp_path):
    own = "class Odd(Exception):\n    def __init__(self, a, b):\n        super().__init__(a + b)\n"
    (tmp_path / "my.py").write_text(SOURCE.replace("return 1 / 0", "raise Odd('so ', 'odd')") + own)
    job = ("montecarlo", "ieee13-attack", "--controller", "my.py:Mine", "--set", "controller.tap=13")
    status, _, err = command(*job, "--days", 2, "--workers", 2, *SHORT)
    assert (status, "Odd: so odd" in err, "line 11, in dispatch" in err) == (1, True, True)
