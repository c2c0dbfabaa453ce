import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from controllers.operation.hourly.volt_var import VoltVar
from controllers.registry import nothing_to_move
from cosim.reports.verdict import verdict
from cosim.studies.leaderboard import entries, standings
from cosim.studies.leaderboard.days import Contestant, enter, play
from cosim.studies.leaderboard.standings import is_ahead, ranks_of
from scenarios.world import World
from validation.foresight import foreseeing

SMALL = {"time.step_minutes": 60, "time.dispatch_minutes": 240, "controller.samples": 3}


@pytest.fixture
def few(monkeypatch):
    monkeypatch.setattr(entries, "CONTROLLERS", ("dro", "none", "soft-open-points"))
    monkeypatch.setattr(entries, "QUICK_ATTACKS", {"ieee37-botnet": ("surge", "false-data")})


@pytest.mark.slow
def test_the_quick_board_checks_the_attack_and_ranks_nobody(few, command, tmp_path):
    (tmp_path / "shed.py").write_text(
        "import cosim\nclass Shed(cosim.Controller):\n"
        "    def dispatch(self, obs): return cosim.Setpoints(shed_kw={'s701a': 10})"
    )
    line = ("study", "leaderboard", "--quick", "--controller", "shed.py:Shed", "--days", 1, "--json")
    status, out, _ = command(*line, "--out", "board")
    summary = json.loads(out)
    rows = {row["variant"]: row for row in summary["rows"] if "rank" in row}
    assert status == 0 and {x: row["rank"] for x, row in rows.items()} == dict.fromkeys(
        ("dro", "none", "shed.py:Shed")
    )
    assert [(x["variant"], "no converter" in x["reason"]) for x in summary["left_out"]] == [
        ("soft-open-points", True)
    ]
    assert {x["variant"]: x["counts"] for x in summary["rows"] if "counts" in x} == {
        "surge": True,
        "false-data": False,
    }
    assert {x["attacker"] for x in summary["rows"] if "attacker" in x} == {"surge"}
    assert all(not x["holds"] and "nothing is shown" in x["ours"] for x in summary["claims"])
    assert "nobody is ranked" in verdict(cosim.load_run("board"))

    shed, none = rows["shed.py:Shed"], rows["none"]
    assert shed["cost_kwh"] - shed["substation_kwh"] == pytest.approx(24 * 10 + shed["ev_unmet_kwh"])
    assert none["more_kwh"] == pytest.approx(none["substation_kwh"] - rows["dro"]["substation_kwh"])
    [bound] = [row for row in summary["rows"] if row.get("is_bound")]
    assert bound["confidence"] == 1 > none["confidence"]
    assert bound["ev_waiting_kwh_h"] > none["ev_waiting_kwh_h"]
    assert command("study", "pv-planning", "--days", 3)[0] == 2
    assert command("study", "leaderboard", "--set", "attack.0.share=0.5")[0] == 2


@pytest.mark.parametrize("name", ["dro", "guard", "two-stage", "reserves"])
def test_shared_work_gives_the_figures_of_separate_runs(name, monkeypatch):
    [scenario] = entries.under(entries.base_of("ieee37-botnet", False, SMALL), [name])
    solved, optimise = [], VoltVar._optimise
    monkeypatch.setattr(VoltVar, "_optimise", lambda *x: solved.append(1) or optimise(*x))
    last = "surge + blackout"
    monkeypatch.setitem(entries._PARTS, "blackout", {"kind": "blackout", "start": "18:00"})
    [shared] = play(enter(name, scenario), ["ambush", last], range(1))[last]
    if name == "dro":
        assert len(solved) == 6 + 1  # only the dispatch at 20:00 has other measurements
    alone = cosim.simulate(entries.attacked(scenario, last)).summary
    for key in ("substation_kwh", "ev_waiting_kwh_h", "unsafe_steps", "tap_operations", "v_min_pu"):
        assert shared[key] == pytest.approx(alone[key], rel=1e-9), key


def test_foresight_holds_the_feeder_when_its_inverters_are_taken():
    base, attacker = entries.base_of("ieee37-botnet", True, {}), "surge + inverter"
    bound, none = (
        play(x, [attacker], range(1))[attacker][0]
        for x in (
            Contestant("foresight", foreseeing(base)),
            Contestant("none", entries.under(base, ["none"])[0]),
        )
    )
    assert bound["unsafe_steps"] == 0 < none["unsafe_steps"]


def test_the_sign_test_is_the_binomial():
    assert [is_ahead(np.ones(n)) for n in (5, 6)] == [False, True]  # 2/32 and 2/64 against 5 %
    assert [is_ahead(np.ones(n), 78) for n in (11, 12)] == [False, True]
    assert [is_ahead(np.r_[np.ones(20 - k), -np.ones(k)]) for k in (5, 6)] == [True, False]
    assert not is_ahead(np.r_[np.ones(19), -30])


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.lists(st.sampled_from([0, 0.5, 1]), min_size=20, max_size=20), min_size=1, max_size=4))
def test_the_safest_on_average_is_first_and_equals_share_a_rank(days):
    shares = {str(k): np.array(x) for k, x in enumerate([*days, days[0]])}
    ranks = ranks_of(shares)
    assert ranks[max(shares, key=lambda x: shares[x].mean())] == 1
    assert ranks["0"] == ranks[str(len(days))]


def test_enough_days_give_ranks_and_judge_guard():
    def days(unsafe):
        keys = dict.fromkeys((*standings._MEANS, *standings._COUNTS), 0)
        return [keys | {"confidence": 1 - x / 24, "attack_hour_unsafe_steps": x} for x in unsafe]

    steps = {"dro": (4, 4), "none": (4, 4), "guard": (1, 4), "foresight": (0, 0)}
    played = {name: {"a": days([a] * 20), "b": days([b] * 20)} for name, (a, b) in steps.items()}
    checks = [{"variant": x, "counts": x != "c"} for x in "abc"]
    board = standings.Standings("f", checks, played, {}, None, True)
    _, (_, rows), *_ = board.sections()
    ranks = [(x["variant"], x.get("rank")) for x in rows]
    assert ranks == [("foresight", None), ("guard", 1), ("dro", 2), ("none", 2)]
    assert rows[0]["confidence_low"] == pytest.approx(0.025 ** (1 / 20))  # of 20 days, and not of 40
    assert [x["verdict"] for x in board.claims()] == ["holds", "fails", "untested"]


def test_a_controller_says_what_it_moves(tmp_path):
    (own := tmp_path / "own.py").write_text(
        "import cosim\nclass Taps(cosim.Controller):\n    moves = ('regulator',)\n"
        "class Odd(cosim.Controller):\n    moves = 'taps'"
    )

    def reason(name, scenario):
        return nothing_to_move(World(cosim.load_scenario(scenario, {"controller.name": name})))

    assert "no regulator" in reason(f"{own}:Taps", "eulv-botnet")
    assert reason(f"{own}:Taps", "ieee37-botnet") is reason("none", "eulv-botnet") is None
    with pytest.raises(cosim.InputError, match="moves has 'taps'"):
        reason(f"{own}:Odd", "eulv-botnet")


def test_a_result_says_when_its_controller_was_told_of_the_attack(tmp_path):
    class Learner(cosim.Controller):
        def reset(self, context):
            pass

    def told(summary):
        warned = any("real attack's window" in x for x in summary["warnings"])
        assert warned == (summary["told_of_attack"] is not False)
        return summary["told_of_attack"]

    keys = {"time.hours": 1, "time.step_minutes": 30, "controller.samples": 2, "attack.0.start": "00:30"}
    scenario = cosim.load_scenario("ieee13-attack", keys)
    rows = cosim.compare(scenario, ["dro", "deterministic", "none", Learner()]).summary["rows"]
    assert [told(row) for row in rows] == [True, False, False, None]
    cosim.simulate(scenario).save(tmp_path / "run", report=False)
    assert told(cosim.simulate(tmp_path / "run").summary)
    blind = cosim.load_scenario(scenario, {"controller.threat": entries.THREAT})
    assert told(cosim.simulate(blind).summary) is False
    assert told(cosim.montecarlo(scenario, 2, shift={"attack.0.start": "00:00"}).summary) is False
