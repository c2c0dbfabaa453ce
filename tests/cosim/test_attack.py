import itertools
import json

import numpy as np
import pytest

import cosim

# Two stations on a weak spur. The second has poles of two sizes, and the vehicles wait for the tariff.
SPUR = "New Line.bc bus1=b bus2=c r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=1"
SMALL = """
time = { hours = 1, step_minutes = 30 }
load = { profile = "flat", error = 0.05 }
tariff = { cheap_start = "00:30" }
limits = { v_min_pu = 0.981 }
[[station]]
bus = "b"
poles = [{ count = 2, kw = 40 }]
charging = "tariff"
fleet = [{ arrive = "00:00", leave = "09:00", kwh = 5 }]
[[station]]
bus = "c"
poles = [{ count = 1, kw = 50 }, { count = 2, kw = 22 }]
charging = "tariff"
fleet = [{ arrive = "00:00", leave = "09:00", kwh = 2 }]
"""
EVENING = """
time = { hours = 6, step_minutes = 10 }
load = { profile = "flat" }
tariff = { cheap_start = "09:00", cheap_end = "12:00" }
controller = { samples = 3, threat = [] }
[[station]]
bus = "b"
poles = [{ count = 50, kw = 10 }]
charging = "tariff"
battery_kwh = 200
fleet = [{ arrive = "02:10", leave = "12:00", kwh = 20 }]
"""


@pytest.fixture
def small(line_scenario):
    return lambda **keys: cosim.load_scenario(line_scenario(SMALL, 500, SPUR), keys)


def exhaustive(scenario, controller):
    """Every choice of on, off or left alone for each pole, at each step, through the whole simulation."""
    poles, sizes, best = (
        [("evcsb", 0), ("evcsb", 1), ("evcsc", 0), ("evcsc", 1), ("evcsc", 2)],
        [40, 40, 50, 22, 22],
        None,
    )
    choices = sorted(
        itertools.product(("", "on", "off"), repeat=5), key=lambda x: np.dot(sizes, list(map(bool, x)))
    )
    for choice, (start, end) in itertools.product(choices, [("00:00", "00:30"), ("00:30", "01:00")]):
        attacks = [
            {"kind": kind, "stations": [name], "pole_numbers": [pole], "start": start, "end": end}
            for kind, (name, pole) in zip(choice, poles, strict=True)
            if kind
        ]
        attacked = cosim.load_scenario(scenario.without_attack(), {"attack": attacks})
        if cosim.simulate(attacked, controller).summary["unsafe_steps"]:
            return np.dot(sizes, list(map(bool, choice))), start
    return best


class Vars(cosim.Controller):
    def step(self, obs):
        return cosim.Setpoints(station_limit_kw={"evcsc": 30}, droop={"pvc": cosim.Droop()})


@pytest.mark.parametrize(
    ("keys", "controller"),
    [({}, "none"), ({"pv": [{"bus": "c", "kva": 80}], "limits.v_min_pu": 0.982}, Vars())],
)
def test_on_a_small_case_it_equals_exhaustive_search(small, keys, controller):
    scenario = small(**keys)
    result, (kw, start) = cosim.attack(scenario, controller), exhaustive(scenario, controller)
    summary = result.summary
    assert (summary["found"], summary["proven"], summary["breaks_unattacked"]) == (True, True, False)
    assert summary["attack_kw"] == kw > 0
    assert result.tables["margins"].set_index("minute")["attack_kw"][int(start[3:])] == kw
    assert (
        cosim.simulate(result.scenario, controller).summary["violations"][0]["first_minute"]
        == summary["minute"]
    )


def test_forcing_poles_off_can_be_the_smallest_attack(small):
    keys = {"limits.v_min_pu": 0.9, "limits.v_max_pu": 1.004, "tariff.cheap_start": "00:00", "load.error": 0}
    scenario = small(**keys, generator=[{"bus": "c", "kw": 400}], **{"station.1.fleet.0.kwh": 80})

    class Export(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(generator_kw={"dgc": 300})

    summary = cosim.attack(scenario, Export()).summary
    assert summary["limit"].startswith("v_max") and {x["kind"] for x in summary["attacks"]} == {"off"}
    assert summary["attack_kw"] == exhaustive(scenario, Export())[0]


def test_when_nothing_breaks_it_gives_the_margin_left(small):
    scenario = small(**{"limits.v_min_pu": 0.96})
    summary = cosim.attack(scenario).summary
    every = cosim.load_scenario(scenario, {"attack": [{"kind": "on", "share": 1}]})
    assert (summary["found"], summary["attack_kw"], summary["proven"]) == (False, None, True)
    assert summary["margin_left_pu"] <= cosim.simulate(every).summary["v_min_pu"] - 0.96 + 1e-6
    assert 0 < summary["margin_left_pu"] < 0.02


def test_a_limit_that_breaks_by_itself_is_reported_as_that(small):
    result = cosim.attack(small(**{"limits.v_min_pu": 0.99}))
    assert result.summary["breaks_unattacked"] and result.summary["attack_kw"] == 0
    assert result.scenario.attack == ()


def test_the_command_writes_a_scenario_that_replays_it(line_scenario, command, tmp_path):
    status, out, _ = command("attack", line_scenario(SMALL, 500, SPUR), "--out", "a", "--json")
    summary = json.loads(out)
    assert status == 0 and "all were tried" in (tmp_path / "a" / "report.html").read_text("utf-8")
    assert {x.name for x in (tmp_path / "a" / "figures").iterdir()} == {
        "security-margin.png",
        "security-map.png",
    }
    replay = json.loads(command("run", "a/scenario.toml", "--json", "--no-report")[1])
    assert replay["unsafe_steps"] == 1 and replay["violations"][0]["first_minute"] == summary["minute"]
    assert command("report", "a")[0] == 0


@pytest.mark.slow
def test_the_feeders_own_controls_answer_within_the_step(line_scenario):
    bank = """
New Capacitor.c bus1=c kv=4.16 kvar=20 states=[0]
New CapControl.c capacitor=c element=Line.bc terminal=2 type=voltage ptratio=20 on=117.9 off=125
"""
    plain_kw = cosim.attack(line_scenario(SMALL, 500, SPUR)).summary["attack_kw"]
    scenario = cosim.load_scenario(line_scenario(SMALL, 500, SPUR + bank))
    summary = cosim.attack(scenario).summary
    assert summary["proven"] and plain_kw < summary["attack_kw"] == exhaustive(scenario, "none")[0]


@pytest.fixture
def evening(line_scenario):
    return lambda attack, **keys: cosim.load_scenario(
        line_scenario(EVENING, 1200, "Edit Load.b model=2"), {"attack": [attack], **keys}
    )


def test_ambush_waits_for_the_vehicles_and_strikes_once_within_its_budget(evening):
    arrivals = {"station.0.fleet.0.arrive": "01:10"}
    taken = cosim.simulate(evening({"kind": "ambush", "share": 0.5, "end": "06:00"}, **arrivals)).devices
    struck = taken.index[taken["evcsb.attacked_poles"] > 0]
    assert len(struck) == 6 and struck[0] >= 70 and struck[-1] - struck[0] == 50
    assert taken["evcsb.attacked_poles"].max() == 25


def test_release_lets_go_once_the_controller_has_adapted(evening):
    keys = {"station.0.charging": "at-once", "station.0.fleet.0.kwh": 35}

    class Lowers(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(taps={"oltc": 0 if obs.minute < 180 else 1 if obs.minute < 240 else -3})

    scenario = evening({"kind": "release", "share": 1}, **keys, tap_changer={})
    power = cosim.simulate(scenario, Lowers()).devices["evcsb.kw"]
    assert power[power > 0].index[0] == 250


@pytest.mark.parametrize("regulated", [True, False])
def test_guard_holds_from_the_second_step_and_caps_only_as_a_last_resort(evening, regulated):
    attack = {"kind": "on", "share": 1, "start": "03:10", "end": "04:10"}
    scenario = evening(
        attack,
        **(
            {"tap_changer": {}, "limits.v_min_pu": 0.955, "load.peak": 1.15}
            if regulated
            else {"limits.v_min_pu": 0.955}
        ),
    )
    plain, guarded = (cosim.simulate(scenario, name).summary for name in ("dro", "guard"))
    own = guarded["own"]
    assert (plain["attack_hour_unsafe_steps"], guarded["attack_hour_unsafe_steps"]) == (6, 1)
    assert (own["attacks"], own["delay_minutes"], own["false_alarms"]) == (1, 10, 0)
    assert (own["capped_steps"] == 0) == regulated and own["capped_steps"] <= 7


def test_guard_counts_false_alarms_of_noisy_meters(evening):
    scenario = evening({"kind": "on", "share": 0}, **{"controller.guard.alarm_sigmas": 1})
    own = cosim.simulate(scenario, "guard").summary["own"]
    assert own["attacks"] == 0 and 5 <= own["false_alarms"] <= 20  # 32 % of 36 steps


def test_guard_counts_a_battery_once(evening):
    keys = {"limits.v_min_pu": 0.955, "station.0.storage": {"kw": 150, "kwh": 900}}
    scenario = evening({"kind": "on", "share": 1, "start": "03:10", "end": "04:10"}, **keys)
    assert cosim.simulate(scenario, "guard").summary["unsafe_steps"] == 1


def test_what_an_attacker_holds_back_is_not_the_controllers_delay(evening):
    class Wide(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(station_limit_kw={"evcsb": 500})

    scenario = evening({"kind": "off", "share": 1, "end": "04:00"}, **{"station.0.charging": "at-once"})
    assert cosim.simulate(scenario, Wide()).summary["ev_delayed_kwh"] == 0


def test_the_search_uses_empty_poles_where_the_scenarios_attacker_can(line_scenario):
    text = """load.profile = "flat"
time = { hours = 1, step_minutes = 30 }
station = [{ bus = "b", poles = [{ count = 4, kw = 50 }], vehicles_per_day = 0 }]
attack = [{ kind = "on", share = 1, needs_vehicle = false }]
"""
    path = line_scenario(text)
    all_on = cosim.simulate(path).summary["v_min_pu"]
    assert cosim.attack(path).summary["margin_left_pu"] == pytest.approx(all_on - 0.95, abs=1e-6)
    tight = cosim.attack(cosim.load_scenario(path, {"limits.v_min_pu": all_on + 0.001}))
    assert tight.summary["attack_kw"] == 200
    assert cosim.simulate(tight.scenario).summary["unsafe_steps"] == 1
