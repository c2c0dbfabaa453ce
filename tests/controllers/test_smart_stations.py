import numpy as np
import opendssdirect
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cosim
from controllers.context import Context
from controllers.uncertainty.exposure import Exposure
from scenarios.world import World

STATION = """
[time]
hours = 14
step_minutes = 60
[load]
profile = "flat"
[solar]
profile = "clear"
typical = true
[[station]]
name = "s"
bus = "b"
poles = [{ count = 4, kw = 25 }]
kva = 200
pv_kw = 200
fleet = [{ arrive = "01:00", leave = "09:00", kwh = 30 }]
storage = { kw = 100, kwh = 300, efficiency = 0.9, discharge_efficiency = 0.8, min_soc = 0.1, max_soc = 0.9 }
"""


class Scripted(cosim.Controller):
    def __init__(self, *setpoints):
        self.setpoints, self.seen = setpoints, []

    def dispatch(self, obs):
        self.seen.append(obs)
        return self.setpoints[min(obs.minute // 60, len(self.setpoints) - 1)]


@pytest.fixture
def run(line_scenario):
    return lambda controller, **keys: cosim.simulate(
        cosim.load_scenario(line_scenario(STATION), keys), controller
    )


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(-200, 200)), min_size=14, max_size=14))
def test_whatever_is_asked_the_battery_and_the_inverter_keep_their_bounds(run, asked):
    result = run(Scripted(*(cosim.Setpoints(storage_kw={"s": kw}, kvar={"s": kvar}) for kw, kvar in asked)))
    table, summary = result.devices, result.summary
    kw, held = table["s.storage_kw"], table["s.storage_kwh"]
    assert 30 - 1e-6 <= held.min() <= held.max() <= 270 + 1e-6
    assert np.diff(held, prepend=150) == pytest.approx(np.where(kw > 0, 0.9 * kw, kw / 0.8), abs=1e-5)
    assert np.hypot(table["s.kw"] + kw - table["s.pv_kw"], table["s.kvar"]).max() <= 200 + 1e-4
    supplied = summary["substation_kwh"] + summary["pv_kwh"]
    assert supplied == pytest.approx(
        summary["load_kwh"] + summary["station_kwh"] + summary["losses_kwh"], rel=1e-6
    )


def test_a_station_is_in_opendss_what_one_load_of_its_net_power_is(run):
    result = run(Scripted(cosim.Setpoints(storage_kw={"s": -5}, kvar={"s": 60})), **{"station.0.pv_kw": 170})
    row, dss = result.devices.loc[600], opendssdirect.NewContext()
    dss.Text.Commands(
        "New Circuit.c bus1=a basekv=4.16 pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
        "New Line.ab bus1=a bus2=b r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0 length=1\n"
        f"New Load.b bus1=b kv=4.16 kw={500 - 5 - row['s.pv_kw']} kvar=-60\n"
        "Set voltagebases=[4.16] tolerance=1e-10\nCalcvoltagebases\nSolve"
    )
    assert row["s.pv_kw"] > 150
    assert result.voltages.loc[600, "b.1"] == pytest.approx(dss.Circuit.AllBusMagPu()[3], abs=1e-6)


def test_a_firming_battery_keeps_the_station_at_its_planned_power(run):
    firm = cosim.Setpoints(storage_kw={"s": 0}, firm_pv_kw={"s": 180})
    table = run(Scripted(*[cosim.Setpoints()] * 10, firm), **{"solar.error": 0.1}).devices.loc[600:720]
    assert (table["s.pv_kw"] - table["s.storage_kw"]).to_numpy() == pytest.approx([180] * 3)
    assert table["s.storage_kw"].abs().min() > 0.1


def test_a_power_holds_for_its_vehicle_alone_and_none_gives_it_back(run):
    script = [{}, {"s": [2, None, 0, 25]}, {}, {"s": [None, None, None, 25]}, {}]
    controller = Scripted(*(cosim.Setpoints(vehicle_kw=x) for x in script))
    result = run(controller)
    # The last pole goes past its driver's target, to a full battery: 12 kWh more.
    assert result.devices["s.kw"].to_numpy()[:6] == pytest.approx([0, 52, 2 + 5 + 17, 50, 1 + 5, 0])
    assert [(x.pole, round(x.need_kwh, 6), x.departure_minute) for x in controller.seen[2].vehicles] == [
        (0, 28, 540),
        (1, 5, 540),
        (2, 30, 540),
        (3, 5, 540),
    ]
    assert not controller.seen[0].vehicles


@pytest.mark.parametrize("name", ["deterministic", "gaussian", "robust", "dro"])
def test_every_hourly_optimiser_holds_a_limit_with_a_stations_vars_and_battery(run, name):
    # The vehicles overload the line for an hour, which only the battery can prevent.
    keys = {"limits.ratings_a.ab": 77, "controller.samples": 3, "controller.radius_kw": 0.01}
    assert run("none", **keys).summary["current_violation_steps"] == 1
    result = run(name, **keys)
    assert result.summary["unsafe_steps"] == result.summary["degraded_dispatches"] == 0
    assert result.devices.loc[60, "s.storage_kw"] < -40
    assert result.devices["s.storage_kwh"].iloc[-1] == pytest.approx(150)
    keys = {"limits.v_min_pu": 0.985, "controller.samples": 3, "controller.radius_kw": 0.01}
    assert run("none", **keys).summary["voltage_violation_steps"] > 0
    assert run(name, **keys).summary["voltage_violation_steps"] == 0


def test_a_schedule_that_runs_a_battery_is_the_closed_loop_on_a_certain_day(line_scenario):
    scenario = cosim.load_scenario(line_scenario(STATION), {"limits.ratings_a.ab": 77})
    scheduled, live = (
        cosim.montecarlo(scenario, 1, controller="deterministic", mode=mode).summary
        for mode in ("schedule", "closed-loop")
    )
    assert (scheduled["engine"], scheduled["confidence"]) == ("opendss", 1)
    assert scheduled["substation_kwh"] == pytest.approx(live["substation_kwh"])


@pytest.mark.parametrize("given_error", [0.15, None])
def test_the_gaussian_margin_is_passed_with_the_stated_risk(line_scenario, given_error):
    text = "[time]\nstep_minutes = 60\n[load]\nprofile = 'flat'\n[solar]\ntypical = true\nerror = 0.15\n"
    text += "".join(f"[[pv]]\nname = '{x}'\nbus = 'b'\nkva = 600\nkw = 200\n" for x in "pq")
    context = Context(World(cosim.load_scenario(line_scenario(text))))
    outlook = context.outlook(720, samples=1000)
    model = context.linearise(outlook.mean_kva)
    exposure = Exposure(model, outlook, lambda effects: effects.voltage_pu[-1:])
    ceiling = model.point.voltage_pu[-1, 0] + cosim.Gaussian(0.15, given_error).margin(exposure)
    passed = context.power_flow(outlook.samples_kva[:, 0]).voltage_pu[:, -1] > ceiling
    assert passed.mean() == pytest.approx(0.15, abs=3 * (0.15 * 0.85 / 1000) ** 0.5)


def test_a_plan_under_the_gaussian_model_builds_less_as_the_error_grows(line_scenario):
    text = "[time]\nstep_minutes = 60\ndispatch_minutes = 240\n"
    text += "[load]\nprofile = 'flat'\n[solar]\ntypical = true\n"
    text += "[limits]\nv_max_pu = 1.01\n[controller]\nname = 'gaussian'\nmax_curtailment = 0\nsamples = 2\n"
    text += "[plan]\nvar_share = 0\nmax_kva = 1000\ncapital_weight = 0.001\ncandidates = ['b']\n"
    sure, unsure = (
        cosim.plan(cosim.load_scenario(line_scenario(text), {"controller.pv_error": error}), 0).summary[
            "added_kva"
        ]
        for error in (0, 0.2)
    )
    assert sure / unsure == pytest.approx(1 + 0.2 * 1.645, rel=0.02)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"station.0.kva": 150}, "can draw 200 kW, more than kva = 150"),
        ({"station.0.storage.initial_soc": 0.05}, "must lie from min_soc"),
        ({"station.0.fleet.1": {"arrive": "22:00", "leave": "02:00", "kwh": 1}}, "due again at 01:00"),
        ({"feeder": "ieee37", "station": [], "capacitor": {"bus": 741, "kvar": 9, "steps": 2}}, "one step"),
        ({"station.0.arrivals": "public"}, "a fleet has its own vehicles"),
        ({"capacitor": [{"bus": "c", "kvar": 50}]}, "capacitor.0: Feeder line has no bus 'c'"),
        ({"capacitor": [{"bus": "b", "kvar": 50}] * 2}, "'cbb' is taken"),
        ({"capacitor": [{"name": "a b", "bus": "b", "kvar": 50}]}, "goes to OpenDSS"),
    ],
)
def test_a_wrong_device_is_named(run, keys, words):
    with pytest.raises(cosim.InputError, match=words):
        run("none", **keys)


@pytest.mark.parametrize(
    "feeder, bus", [("bus33", "18"), ("ieee13", "611"), ("ieee13", "645"), ("ieee37", "741")]
)
def test_an_added_capacitor_gives_its_vars_and_a_tap_changer_its_voltage(tmp_path, feeder, bus):
    path = tmp_path / "added.toml"
    path.write_text(
        f"feeder = '{feeder}'\n[tap_changer]\n[[capacitor]]\nname = 'c'\nbus = '{bus}'\n"
        + ("kvar = 60" if feeder == "ieee37" else "kvar = 90\nsteps = 3")
    )
    world = World(cosim.load_scenario(path))
    context, feeder = Context(world), world.feeder
    [bank] = [item for item in feeder.settings if item.name == "c"]
    volts = np.append(feeder.as_written.volts, 0)[bank.branch.nodes]
    kvar = -(volts * (bank.admittances[:3][-1] @ volts).conj()).sum().imag / 1000
    at_bus = [k for k, x in enumerate(feeder.terminals) if x.bus == bus]
    assert kvar == pytest.approx(
        60 * np.mean(feeder.voltage_pu(feeder.as_written.volts)[at_bus] ** 2), rel=1e-3
    )
    head = next(
        k
        for k, x in enumerate(feeder.terminals)
        if x.bus == feeder.settings[context.settings(["oltc"])[0]].branch.buses[1]
    )
    low, high = (
        context.power_flow(0 * world.network.nominal_kva, context.positions({"oltc": tap})) for tap in (0, 8)
    )
    assert high.voltage_pu[0, head] / low.voltage_pu[0, head] == pytest.approx(1.05, abs=1e-4)
    assert not [warning for warning in feeder.warnings if "base" in warning]
