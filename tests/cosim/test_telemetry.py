"""What the controller is told and what reaches the devices, against the truth of the same run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from controllers.registry import BUILT_IN
from cosim import InputError, Setpoints

SHORT = {"time.hours": 4, "time.step_minutes": 10, "controller.name": "none"}
ON = {"kind": "on", "share": 1, "needs_vehicle": False, "start": "01:00", "end": "02:00"}
WINDOW = {"start": "01:00", "end": "02:00"}
STATIONS = ("evcs633", "evcs645", "evcs675")


class Spy(cosim.Controller):
    """It keeps what it is told, and says what `script` holds for that minute."""

    def __init__(self, script=None, commissioned=None):
        self.seen, self.script, self.commissioned = {}, script or {}, commissioned

    def commission(self):
        return self.commissioned

    def step(self, obs):
        self.seen[obs.minute] = obs
        return self.script.get(obs.minute)

    def told(self, signal, name=None):
        """By the step that was last solved, as the rows of a result's tables."""
        values = [getattr(obs, signal) for minute, obs in self.seen.items() if minute]
        return np.array([x if name is None else x[name] for x in values])


def run(*attacks, script=None, commissioned=None, scenario="ieee13-attack", **tables):
    spy = Spy(script, commissioned)
    result = cosim.simulate(cosim.load_scenario(scenario, SHORT | {"attack": list(attacks)} | tables), spy)
    return spy, result


def true(table, column):
    return table[column].to_numpy()[:-1]


def inside(result):
    minutes = result.devices.index.to_numpy()[:-1]
    return (minutes >= 60) & (minutes < 120)


def test_a_channel_with_nothing_on_it_tells_the_truth():
    script = {20: Setpoints(taps={"reg1": 3}, kvar={"pv671": 50})}
    plain, first = run(ON, script=script)
    idle, second = run(ON, {"kind": "blackout", "start": "20:00"}, script=script)
    assert first.voltages.equals(second.voltages)
    for minute, obs in plain.seen.items():
        for field in vars(obs).keys() - {"age_minutes", "load_levels"}:
            assert getattr(idle.seen[minute], field) == getattr(obs, field), field
        assert (idle.seen[minute].load_levels == obs.load_levels).all()


def test_noise_has_the_stated_spread_and_leaves_the_verdict_alone():
    spy, result = run(meters={"voltage_noise_pu": 0.05, "power_noise_share": 0.1})
    errors = [spy.told("voltage_pu", node) - true(result.voltages, node) for node in result.voltages]
    assert np.std(errors) == pytest.approx(0.05, rel=0.1)
    ratios = [spy.told("current_a", x) / true(result.currents, x) for x in list(result.currents)[:12]]
    assert np.std(ratios) == pytest.approx(0.1, rel=0.15)
    assert result.voltages.equals(run()[1].voltages)
    assert result.summary["unsafe_steps"] == run()[1].summary["unsafe_steps"]


def test_only_what_is_metered_is_told():
    spy, result = run(ON, meters={"nodes": [671, "611.3"], "lines": "line.650632", "stations": "evcs633"})
    obs = spy.seen[90]
    assert set(obs.voltage_pu) == {"671.1", "671.2", "671.3", "611.3"}
    assert set(obs.current_a) == {f"line.650632.{k}" for k in (1, 2, 3)}
    assert obs.voltage_pu["611.3"] == pytest.approx(result.voltages.loc[80, "611.3"])
    assert obs.station_kw["evcs633"] == pytest.approx(320)
    assert obs.station_kw["evcs645"] == obs.station_intended_kw["evcs645"] < 300
    with pytest.raises(InputError, match=r"meters.nodes: nothing is named '999'"):
        run(meters={"nodes": "999"})


@settings(max_examples=4)
@given(st.sampled_from([5, 10, 20, 30]))
def test_measurements_and_commands_are_late_by_the_delay(minutes):
    late = -(-minutes // 10)
    spy, result = run(script={60: Setpoints(kvar={"pv671": 80})}, communications={"delay_minutes": minutes})
    assert spy.told("substation_kw")[late:] == pytest.approx(true(result.devices, "substation_kw")[:-late])
    assert result.devices["pv671.kvar"].ne(0).idxmax() == 60 + 10 * late
    assert spy.seen[120].age_minutes["voltage_pu"]["671.1"] == 10 * late
    assert any("simulated as 10" in x for x in result.summary["warnings"]) == (minutes == 5)


def test_the_stated_share_of_messages_is_lost():
    script = {minute: Setpoints(kvar={"pv671": 1 + minute / 10}) for minute in range(0, 240, 10)}
    spy, result = run(script=script, communications={"loss_share": 0.3})
    ages = [list(obs.age_minutes["voltage_pu"].values()) for minute, obs in spy.seen.items() if minute]
    assert np.mean(np.array(ages) > 0) == pytest.approx(0.3, abs=0.07)
    kvar = result.devices["pv671.kvar"]
    lost = ~np.isclose(kvar, 1 + kvar.index / 10)
    assert lost.any() and list(kvar.index[lost]) == list(result.events.query("kind == 'lost'").minute)
    assert kvar[lost].to_numpy() == pytest.approx(kvar.shift(fill_value=0)[lost].to_numpy())


@pytest.mark.parametrize("resend", [False, True])
def test_a_blackout_freezes_measurements_and_loses_commands(resend):
    script = {30: Setpoints(kvar={"pv671": 20}), 70: Setpoints(kvar={"pv671": 90})}
    spy, result = run({"kind": "blackout", **WINDOW}, script=script, communications={"resend": resend})
    assert {spy.seen[minute].substation_kw for minute in range(50, 120, 10)} == {spy.seen[50].substation_kw}
    assert spy.seen[120].substation_kw == pytest.approx(result.devices.substation_kw[110])
    assert all(x.departure_minute > 110 for x in spy.seen[110].vehicles)
    assert result.devices["pv671.kvar"][[110, 120]].tolist() == pytest.approx([20, 90 if resend else 20])


def test_a_blackout_takes_only_its_links():
    spy, result = run(ON, {"kind": "blackout", "links": "evcs633", **WINDOW})
    assert spy.seen[90].station_kw["evcs633"] == pytest.approx(result.devices["evcs633.kw"][40])
    assert spy.seen[90].station_kw["evcs645"] == pytest.approx(320)


def test_a_device_that_hears_nothing_goes_back_to_its_own_rule():
    script = {0: Setpoints(taps={"reg1": -4}, kvar={"pv671": 20}, charger_limit_kw={"evcs633": 1})}
    links = {"fallback": "local", "timeout_minutes": 20}
    _, result = run(
        ON,
        {"kind": "blackout", **WINDOW},
        script=script,
        commissioned=Setpoints(charger_limit_kw={"evcs633": 2}),
        communications=links,
    )
    before, after = result.devices.loc[70], result.devices.loc[80]
    assert (before["reg1.tap"], before["pv671.kvar"], before["evcs633.kw"]) == pytest.approx((-4, 20, 40))
    assert (after["pv671.kvar"], after["evcs633.kw"]) == pytest.approx((0, 80))
    assert after["reg1.tap"] > 0


def test_a_cap_expires_unless_it_is_renewed():
    def cap(kw, minute):
        fallback = {"evcs633": cosim.Fallback(minute, 1)}
        return Setpoints(charger_limit_kw={"evcs633": kw}, charger_fallback=fallback)

    script = {0: cap(4, 80), 70: cap(5, 100)}
    assert run(ON, script=script)[1].devices["evcs633.kw"][[60, 80, 100]].tolist() == [160, 200, 40]
    dark = {"kind": "blackout", **WINDOW}
    assert run(ON, dark, script=script)[1].devices["evcs633.kw"][[70, 80]].tolist() == [160, 40]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"report": "intended"}, lambda kw, intended: intended),
        ({"report": "scale", "scale": 0.25}, lambda kw, intended: 0.25 * kw),
        ({"report": "bias", "bias": -30}, lambda kw, intended: kw - 30),
        ({"report": "replay", "replay_minutes": 30}, lambda kw, intended: np.tile(kw[3:6], 8)[:-1]),
    ],
)
def test_false_data_changes_what_is_told_and_not_what_flows(options, expected):
    spy, result = run(ON, {"kind": "false-data", "signals": ["station_kw"], **WINDOW, **options})
    for name in STATIONS:
        kw, intended = true(result.devices, f"{name}.kw"), true(result.devices, f"{name}.intended_kw")
        assert spy.told("station_kw", name) == pytest.approx(
            np.where(inside(result), expected(kw, intended), kw), abs=1e-5
        )
    assert result.voltages.equals(run(ON)[1].voltages)


def test_the_meters_of_homes_lie_with_their_table():
    spy, result = run(ON, {"kind": "false-data"}, scenario="eulv-botnet")
    obs = spy.seen[90]
    assert result.devices["homes.kw"][80] > 200 > obs.station_kw["homes"]
    assert obs.service_kw == obs.service_intended_kw
    assert obs.station_kw["homes"] == pytest.approx(sum(obs.service_kw))


def test_false_data_keeps_to_its_share_and_adds_no_threat():
    spy, result = run(ON, {"kind": "false-data", "share": 0.7})
    assert sum(spy.seen[90].station_kw[name] < 300 for name in STATIONS) == 2
    assert [x.kind for x in result.scenario.threat] == ["on"]


@pytest.mark.parametrize(
    ("attack", "cause"),
    [
        ({"kind": "false-data", "signals": "volts"}, r"attack.0.signals.0 = 'volts'"),
        ({"kind": "false-data", "signals": "voltage_pu"}, "no schedule to report"),
        ({"kind": "false-data", "report": "bias"}, "needs the amount"),
        ({"kind": "false-data", "scale": 2}, 'scale is for report = "scale"'),
        ({"kind": "false-data", "signal": "pv_kw"}, "unknown key 'attack.0.signal'.*signals"),
        ({"kind": "false-data", "meters": "evcs1"}, "nothing is named 'evcs1'"),
        ({"kind": "false-data", "share": 0.2}, "is none of them"),
        ({"kind": "false-data", "signals": "storage_kw", "report": "scale"}, "no meter of storage_kw"),
        ({"kind": "blackout", "links": "nowhere"}, "nothing is named 'nowhere'"),
    ],
)
def test_an_attack_that_would_do_nothing_is_refused(attack, cause):
    with pytest.raises(InputError, match=cause):
        run(attack)


PLUG_INS = """
import cosim

class Liar(cosim.Attacker):
    def falsify_meters(self, view):
        return {"voltage_pu": {"671.1": 1.2, "671.2": 1.2}}

class Tamperer(cosim.Attacker):
    def alter_commands(self, view, commands):
        return {"kvar": {name: -kvar for name, kvar in commands.get("kvar", {}).items()}}
"""


def test_a_plug_in_forges_and_tampers_within_its_budget(tmp_path):
    (file := tmp_path / "mine.py").write_text(PLUG_INS)
    attacks = [{"kind": f"{file}:{name}", "share": 0.1, **WINDOW} for name in ("Liar", "Tamperer")]
    script = {30: Setpoints(kvar={"pv671": 20}), 70: Setpoints(kvar={"pv671": 50})}
    spy, result = run(*attacks, script=script)
    assert ((spy.told("voltage_pu", "671.1") == 1.2) == inside(result)).all()
    assert result.devices["pv671.kvar"][[60, 70]].tolist() == pytest.approx([20, -50])
    with pytest.raises(InputError, match="took 2 meters of voltage_pu; its share allows 1"):
        run({**attacks[0], "share": 0.03})


def test_many_days_read_the_meters_too():
    keys = SHORT | {"attack": [ON], "controller.name": "dimming", "limits.v_min_pu": 1.0}
    dimmed, blind, free = (
        cosim.montecarlo(cosim.load_scenario("ieee13-attack", keys | more), days=2).summary["station_kwh"]
        for more in ({}, {"communications.loss_share": 1}, {"controller.name": "droop"})
    )
    assert dimmed < free - 100
    assert blind == pytest.approx(free)


@pytest.mark.parametrize("name", [x for x in BUILT_IN if x != "none"])
def test_every_controller_runs_with_hardly_a_meter_and_bad_links(name):
    keys = {"time.hours": 2, "time.step_minutes": 30, "controller": {"name": name, "samples": 2}}
    keys["controller.hierarchical.gap"] = 0.5
    keys["meters"] = {"nodes": "671", "lines": [], "loads": False, "power_noise_share": 0.02}
    keys["communications"] = {"delay_minutes": 30, "loss_share": 0.3, "fallback": "local"}
    summary = cosim.simulate(cosim.load_scenario("ieee13-attack", keys)).summary
    assert summary["converged_steps"] == 4
    is_settled_from_meters = "own" in summary and name not in ("guard", "envelope")
    assert any("from what it was told" in x for x in summary["warnings"]) == is_settled_from_meters
