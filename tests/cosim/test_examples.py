import json
import runpy
import shlex
from pathlib import Path

import pytest

import cosim

ROOT = Path(__file__).parents[2]


@pytest.fixture
def example(command, monkeypatch, tmp_path):
    """Runs the command in an example's first line."""

    def run(name):
        monkeypatch.chdir(ROOT)
        words = shlex.split((ROOT / "examples" / name).read_text().partition("\n")[0].strip('"'))
        status, out, err = command(*words[1:], "--out", tmp_path / "run", "--no-report", "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def test_the_rule_holds_its_floor(example):
    assert 0.96 < example("rule.py")["v_min_pu"] < 0.97


@pytest.mark.parametrize(("name", "regulators"), [("ieee34-switching", 6), ("bus33-reserves", 0)])
def test_the_rule_gives_each_node_to_the_regulator_before_it(name, regulators):
    rule = runpy.run_path(str(ROOT / "examples" / "rule.py"))["TapRule"]()
    cosim.simulate(cosim.load_scenario(name, {"time.hours": 1}), rule)
    assert len(rule.nodes) == regulators
    if regulators:
        assert [k for node in ("830.1", "840.2") for k, x in rule.nodes.items() if node in x] == [
            "reg1a",
            "reg2b",
        ]


def test_the_optimiser_keeps_a_wider_margin_than_the_feeders_own_controls(example):
    ours, none = example("optimiser.py"), cosim.simulate("ieee13-attack", "none").summary
    margins = [min(day["v_min_pu"] - 0.95, 1.05 - day["v_max_pu"]) for day in (ours, none)]
    assert margins[0] > margins[1]
    assert (ours["degraded_dispatches"], ours["solver_seconds"] > 0) == (0, True)


@pytest.mark.slow
def test_the_attacker_strikes_only_after_a_low_voltage(example, tmp_path):
    example("attacker.py")
    run = cosim.load_run(tmp_path / "run")
    struck, low = run.devices["evcs675.attacked_poles"] > 0, run.voltages["675.1"] < 0.96
    assert struck.any()
    assert struck[1:].tolist() == low[:-1].tolist()


def test_the_detector_beats_its_baseline_from_reported_values_alone():
    detector = runpy.run_path(str(ROOT / "examples" / "detector.py"))
    table = detector["simulated"](6, **{"time.step_minutes": 30})
    rates = detector["main"](table.drop(columns=["true", "forged"]))
    assert rates["detected"]["Linear discriminant"] > rates["detected"]["Substation power alone"]
    assert rates["false alarms"]["Linear discriminant"] < 0.2


@pytest.mark.slow
def test_the_agent_learns():
    before, after = runpy.run_path(str(ROOT / "examples" / "agent.py"))["main"]()
    assert before < 0.5
    assert after > 0.95


@pytest.mark.slow
def test_the_ppo_agent_trains_and_runs_as_a_controller(tmp_path, capsys):
    pytest.importorskip("stable_baselines3")
    arguments = ["--feeders", "ieee37", "--days", "32", "--test-days", "1", "--folder", str(tmp_path)]
    runpy.run_path(str(ROOT / "examples" / "ppo.py"))["main"](arguments)
    assert (tmp_path / "ieee37.zip").is_file()
    assert "ieee37, PPO: " in capsys.readouterr().out
