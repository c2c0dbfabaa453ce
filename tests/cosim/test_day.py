import numpy as np
import opendssdirect
import pandas as pd
import pytest

import cosim

CONTROLLERS = ["none", "droop", "deterministic", "stochastic", "robust", "dro"]


def plain_opendss_pu(path, names):
    """Each named voltage of a script, from OpenDSS alone."""
    dss = opendssdirect
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'Redirect "{path}"')
    assert dss.Solution.Converged()
    found = []
    for bus, *nodes in (name.split(".") for name in names):
        dss.Circuit.SetActiveBus(bus)
        volts = dict(zip(map(str, dss.Bus.Nodes()), np.array(dss.Bus.Voltages()).view(complex), strict=True))
        across = volts[nodes[0]] if len(nodes) == 1 else (volts[nodes[0]] - volts[nodes[1]]) / np.sqrt(3)
        found.append(abs(across) / dss.Bus.kVBase() / 1000)
    return found


@pytest.mark.parametrize("name", ["ieee13-attack", "ieee37-attack", "ieee13-fast-chargers"])
@pytest.mark.slow
def test_every_controller_converges_balances_and_meets_the_same_day(name, tmp_path):
    scenario, days = cosim.load_scenario(name, {"controller.samples": 20}), []
    for controller in CONTROLLERS:
        result = cosim.simulate(scenario, controller)
        kwh = {key.removesuffix("_kwh"): value for key, value in result.summary.items()}
        assert result.summary["converged_steps"] == 288
        assert kwh["substation"] + kwh["pv"] == pytest.approx(
            kwh["load"] + kwh["station"] + kwh["losses"], rel=1e-6
        )
        assert result.vehicles["delivered_kwh"].sum() == pytest.approx(kwh["station"], rel=1e-6)
        for step in (0, 150, 287):
            path = cosim.export_step(result, step, tmp_path / f"{controller}-{step}.dss")
            ours = result.voltages.iloc[step]
            assert plain_opendss_pu(path, ours.index) == pytest.approx(ours.tolist(), abs=1e-6)
        days.append((result.vehicles, result.devices.filter(regex=r"sun_|evcs")))
    for vehicles, devices in days[1:]:
        pd.testing.assert_frame_equal(vehicles, days[0][0])
        pd.testing.assert_frame_equal(devices, days[0][1])


def test_the_same_seed_gives_the_same_tables_whatever_ran_before():
    scenario = cosim.load_scenario("ieee13-attack", {"time.hours": 6})
    first = cosim.simulate(scenario)
    other = cosim.simulate(cosim.load_scenario(scenario, {"seed": 2}))
    again = cosim.simulate(scenario)
    assert all(first.tables[name].equals(again.tables[name]) for name in first.tables)
    assert not first.voltages.equals(other.voltages)


def test_the_attack_shows_in_station_power_and_changes_nothing_else_of_the_day():
    scenario = cosim.load_scenario(
        "ieee13-attack", {"attack.0": {"kind": "on", "start": "18:00", "end": "21:00"}}
    )
    attacked, calm = (cosim.simulate(item, "none") for item in (scenario, scenario.without_attack()))
    same = ["station", "arrival_minute", "departure_minute", "wanted_kwh", "pole"]
    pd.testing.assert_frame_equal(attacked.vehicles[same], calm.vehicles[same])
    pd.testing.assert_frame_equal(attacked.voltages.loc[:1075], calm.voltages.loc[:1075])
    assert (attacked.devices["station_kw"] - calm.devices["station_kw"]).loc[1080:1255].mean() > 40
    assert (attacked.summary["attacked_pole_steps"], calm.summary["attacked_pole_steps"]) == (36 * 24, 0)
    assert attacked.events.query("kind == 'attack-start'")["minute"].tolist() == [1080] * 3


def test_of_two_attacks_on_one_pole_the_later_wins():
    attacks = [
        {"kind": "on", "share": 1, "needs_vehicle": False},
        {"kind": "off", "share": 0.25, "stations": "evcs645"},
    ]
    devices = cosim.simulate(
        cosim.load_scenario("ieee13-attack", {"attack": attacks, "time.hours": 1}), "none"
    ).devices
    assert (set(devices["evcs633.kw"]), set(devices["evcs645.kw"])) == ({320}, {240})


def test_the_summary_equals_what_the_tables_show():
    keys = {"limits.v_min_pu": 0.992, "limits.ratings_a": {"650632": 250}}
    result = cosim.simulate(cosim.load_scenario("ieee13-attack", keys), "none")
    summary, voltages = result.summary, result.voltages[list(result.layout["nodes"])]
    assert 0 < summary["voltage_violation_steps"] < 288
    assert (
        summary["voltage_violation_steps"]
        == ((voltages < 0.992 - 1e-5) | (voltages > 1.05 + 1e-5)).any(axis=1).sum()
    )
    assert (
        0
        < summary["current_violation_steps"]
        == (result.currents.filter(like="650632") > 250.025).any(axis=1).sum()
    )
    assert summary["v_min_pu"] == pytest.approx(voltages.min().min())
    assert summary["substation_kwh"] == pytest.approx(result.devices["substation_kw"].sum() / 12)
    pairs = [(a, b) for a in voltages for b in voltages if a < b and a.split(".")[0] == b.split(".")[0]]
    assert summary["imbalance_pu"] == pytest.approx(
        sum((voltages[a] - voltages[b]).abs().mean() for a, b in pairs)
    )
    assert summary["tap_operations"] == result.devices.filter(like=".tap").diff().abs().sum().sum() > 0


def test_a_step_that_does_not_converge_is_unsafe_and_the_day_goes_on(line_scenario):
    result = cosim.simulate(
        line_scenario(
            'time.hours = 2\nload.profile = "flat"\n'
            'station = [{ bus = "b", poles = [{ count = 1, kw = 8000 }], vehicles_per_day = 0 }]\n'
            'attack = [{ kind = "on", share = 1, needs_vehicle = false, start = "00:30", end = "01:00" }]'
        )
    )
    summary = result.summary
    assert (summary["converged_steps"], summary["unsafe_steps"]) == (18, 6)
    assert result.voltages.loc[30:55].isna().all().all()
    assert result.voltages.loc[60].tolist() == pytest.approx(result.voltages.loc[0].tolist())
    assert any("6 steps did not converge" in warning for warning in summary["warnings"])
    with pytest.raises(cosim.InputError, match="did not converge"):
        result.opendss_text(6)


def test_dispatch_comes_before_step_at_every_hour_and_only_then():
    calls = []

    class Recorder(cosim.Controller):
        def dispatch(self, obs):
            calls.append((obs.minute, "dispatch"))

        def step(self, obs):
            calls.append((obs.minute, "step"))

    cosim.simulate("ieee13-attack", Recorder())
    assert calls == sorted(
        [(m, "dispatch") for m in range(0, 1440, 60)] + [(m, "step") for m in range(0, 1440, 5)]
    )


def test_droop_follows_the_curve_of_ieee_1547(line_scenario):
    path = line_scenario(
        'time.hours = 1\nload.profile = "flat"\npv = [{ bus = "b", kva = 900 }]', load_kw=1500
    )
    result = cosim.simulate(path, "droop")
    voltage, kvar = result.voltages["b.1"].iloc[-1], result.devices["pvb.kvar"].iloc[-1]
    assert 0.93 < voltage < 0.975
    assert kvar == pytest.approx(0.44 * 900 * (0.98 - voltage) / 0.06, abs=0.01)
