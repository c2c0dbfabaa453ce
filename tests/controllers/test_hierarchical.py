from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import cosim
from controllers.context import Context
from controllers.operation.hierarchical.controller import Hierarchical
from controllers.operation.hierarchical.curves import narrowest
from cosim.simulation.loop import run_day
from feeders.linear.losses import nominal_losses_around
from scenarios.days.key import DayKey
from scenarios.schema.method_tables import HierarchicalTable
from scenarios.world import World

TWO_BUS = """
[time]
hours = 3
step_minutes = 60
[tap_changer]
steps = 3
step_pu = 0.0125
[limits]
v_min_pu = 0.9
v_max_pu = 1.1
[load]
profile = "city"
typical = true
noise = 0
[solar]
profile = "none"
[[pv]]
bus = "b"
kva = 1200
var_share = 1
[controller]
name = "hierarchical"
[controller.hierarchical]
curve_step_pu = 0.02
quiet_band_pu = [0.99, 1.01]
deviation_weight = {weight}
max_tap_operations = {moves}
gap = 0
"""


def two_bus_cost(source_pu, band, load_kva, weight, nominal=False):
    """The exact flow of one line of 0.5 + j1 ohm, with the curve at its equilibrium."""
    z = complex(0.5, 1) / 4.16**2 / 1000

    def net_kva(v):
        return load_kva - 1200j * np.interp(v, [0.9, *band, 1.1], [1, 0, 0, -1])

    v = brentq(lambda v: abs(v + z * np.conj(net_kva(v)) / v) - source_pu, 0.7, 1.2)
    deviation = sum(max(abs(x - 1) - 0.01, 0) for x in (source_pu, v))
    return 0.7 * z.real * abs(net_kva(v) / (1 if nominal else v)) ** 2 / 1000 + weight * deviation


@pytest.mark.parametrize("weight, moves", [(0.02, 6), (0.3, 0), (0.3, 1)])
def test_the_optimum_equals_enumeration_over_taps_and_dead_bands(line_scenario, weight, moves):
    extra = "Edit Load.b kw=1500 kvar=700 vminpu=0.5 vmaxpu=1.5"
    path = line_scenario(TWO_BUS.format(weight=weight, moves=moves), extra=extra)
    result = cosim.simulate(path)
    loads = result.devices["load_kw"].to_numpy() * (1 + 700j / 1500)
    ends, taps, costs = np.arange(0.92, 1.09, 0.02), range(-3, 4), []
    for band in ((low, high) for low, high in product(ends, ends) if low <= high):
        by_tap = [{tap: two_bus_cost(1 + 0.0125 * tap, band, load, weight) for tap in taps} for load in loads]
        costs += [
            sum(period[tap] for period, tap in zip(by_tap, path, strict=True))
            for path in product(taps, repeat=3)
            if np.abs(np.diff(path)).sum() <= moves
        ]
    own = result.summary["own"]
    measured = 0.7 * result.summary["losses_kwh"] / 1000 + weight * own["deviation_pu_hours"]
    assert measured == pytest.approx(min(costs), rel=1e-4)
    assert own["objective"] == pytest.approx(min(costs), rel=2e-3)
    assert np.median(costs) > 1.05 * min(costs)
    assert result.summary["tap_operations"] <= moves


@pytest.mark.parametrize("moves", [0, 6])
def test_with_the_papers_losses_a_fixed_curve_gets_the_taps_of_enumeration(line_scenario, moves):
    extra = "Edit Load.b kw=1500 kvar=700 vminpu=0.5 vmaxpu=1.5"
    text = TWO_BUS.format(weight=0.02, moves=moves) + "curves = 'fixed'\nloss_model = 'nominal-voltage'\n"
    result = cosim.simulate(line_scenario(text, extra=extra))
    loads = result.devices["load_kw"].to_numpy() * (1 + 700j / 1500)
    costs = np.array(
        [[two_bus_cost(1 + 0.0125 * tap, (0.96, 1.04), x, 0.02, True) for tap in range(-3, 4)] for x in loads]
    )
    best = costs.min(axis=1).sum() if moves else costs.sum(axis=0).min()
    assert result.summary["own"]["objective"] == pytest.approx(best, rel=2e-3)
    assert costs.max(axis=1).sum() > 1.05 * best


def test_the_papers_losses_are_those_of_lossless_flows_at_nominal_voltage(line_scenario):
    text = "capacitor = [{ bus = 'c', kvar = 100 }]\ntap_changer = {}\n"
    extra = "New Line.bc bus1=b bus2=c r1=2 x1=1 r0=2 x0=1 c1=0 c0=0 length=1\n"
    extra += "New Load.c bus1=c kv=4.16 kw=300 kvar=200"
    context = Context(World(cosim.load_scenario(line_scenario(text, extra=extra))))
    model = context.linearise(context.network.nominal_kva, context.positions({"oltc": 8}, {"cbc": 1}))
    losses = nominal_losses_around(model, context.settings(["oltc", "cbc"]), model.demand_kva[None])
    for change, (multiple, kvar) in {
        (0, 0, 0): (1, 100),
        (-5, 0, 0): (1, 100),
        (0, -1, 0.5): (1.5, 0),
    }.items():
        far = multiple * (300 + 200j) - 1j * kvar
        by_hand = (0.5 * abs(multiple * 500 + far) ** 2 + 2 * abs(far) ** 2) / 4.16**2 / 1000
        assert losses.at(np.array(change)) == pytest.approx(by_hand, rel=5e-3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(91, 109), min_size=2, max_size=2),
    st.lists(st.floats(0.88, 1.12), min_size=1, max_size=3),
)
def test_of_equal_curves_the_narrowest_is_chosen(ends, voltages):
    def kvar(band):
        return np.interp(voltages, [0.9, *band, 1.1], [1, 0, 0, -1])

    band = tuple(x / 100 for x in sorted(ends))
    low, high = chosen = narrowest(HierarchicalTable(), band, np.array(voltages))
    assert band[0] <= low <= high <= band[1]
    assert kvar(chosen) == pytest.approx(kvar(band))
    if high - low > 0.005:
        assert min(voltages) < low + 0.01 + 1e-9 and max(voltages) > high - 0.01 - 1e-9


@pytest.fixture(scope="module")
def forecast_day():
    return cosim.simulate(cosim.load_scenario("bus33-smart-stations", {"forecast": True}))


@pytest.mark.slow
def test_the_planned_vars_and_losses_are_those_of_opendss_on_the_forecast_day(forecast_day):
    own, devices = forecast_day.summary["own"], forecast_day.devices
    assert own["gap"] <= 0.01
    assert own["planned_losses_kwh"] == pytest.approx(forecast_day.summary["losses_kwh"], rel=0.005)
    for name, knots in own["curves_pu"].items():
        kvar, voltage = devices[f"{name}.kvar"], forecast_day.voltages[f"{name.lstrip('pvecs')}.1"]
        full = 500 * np.repeat(own["by_period"][f"{name}.curve_height"], 12)
        assert kvar.to_numpy() == pytest.approx(full * np.interp(voltage, knots, [1, 0, 0, -1]), abs=0.05)
        by_hour = kvar.groupby(devices.index // 60).mean().to_numpy()
        assert by_hour == pytest.approx(own["by_period"][f"{name}.planned_kvar"], abs=0.02 * 500)
        assert by_hour.max() > 0.02 * 500


def test_vehicles_reach_their_targets_and_batteries_and_switching_keep_their_bounds(forecast_day):
    summary, devices = forecast_day.summary, forecast_day.devices
    assert (summary["vehicles_left"], summary["vehicles_short"], summary["clipped_setpoints"]) == (20, 0, 0)
    held = devices[["evcs22.storage_kwh", "evcs23.storage_kwh"]].to_numpy()
    assert 100 - 1e-6 <= held.min() < held.max() <= 500
    assert summary["tap_operations"] <= 12
    assert devices.filter(like=".steps").diff().abs().sum().max() <= 6
    assert summary["degraded_dispatches"] == 0
    assert any("evcs22 has room for only" in x for x in summary["warnings"])


SMALL_BATTERY = """
time = { hours = 17, step_minutes = 60 }
load = { profile = "flat", noise = 0 }
solar = { typical = true, error = 0.15 }
[[station]]
bus = "b"
poles = [{ count = 1, kw = 1 }]
kva = 600
pv_kw = 500
storage = { kw = 300, kwh = 200, min_soc = 0, initial_soc = 0.5, efficiency = 1 }
[controller]
name = "hierarchical"
pv_error = 0.15
samples = 100
"""


def test_a_battery_takes_the_share_of_the_error_for_which_it_has_room_at_the_stated_risk(line_scenario):
    world = World(cosim.load_scenario(line_scenario(SMALL_BATTERY)))
    days = [run_day(world, Hierarchical(), DayKey("test", day)) for day in range(40)]
    assert 0.3 < days[0].own["firm_pv_share"] < 0.7
    held = np.array([x.own["by_period"]["evcsb.storage_kwh"][-1] for x in days])
    # Each end is 1.645 standard deviations from the middle, and cuts the tail off.
    assert held.std() == pytest.approx(0.91 * 100 / 1.645, rel=0.25)
    assert not any(kind == "degraded" for _, kind, _ in days[0].events)


CLEAR_DAY = """
time = { hours = 15, step_minutes = 60 }
load = { profile = "flat", noise = 0 }
limits = { v_min_pu = 0.9 }
solar = { typical = true, error = 0.2 }
pv = [{ bus = "b", kva = 200, kw = 240, var_share = 1 }]
controller = { name = "hierarchical", samples = 60 }
"""


def test_vars_that_the_sun_takes_away_are_reported_and_no_longer_planned_since_format_2(line_scenario):
    def worst(start):
        world = World(cosim.load_scenario(line_scenario(start + CLEAR_DAY, extra="Edit Load.b kvar=400")))
        days = [run_day(world, Hierarchical(), DayKey("test", day)).own for day in range(5)]
        return max(days, key=lambda own: own["var_error_share"])

    old, new = worst("format_version = 1"), worst("")
    assert old["var_error_share"] > 0.2
    assert "its watts left no room for them" in old["warnings"][0]
    assert (new["var_error_share"] < 0.05, new["warnings"]) == (True, [])
    night, *_, noon = new["by_period"]["pvb.curve_height"][:13]
    assert (night, noon < 0.1, set(old["by_period"]["pvb.curve_height"])) == (1, True, {1})


FLEET = """
[time]
hours = 8
step_minutes = 30
[load]
profile = "flat"
[[station]]
bus = "b"
poles = [{{ count = 30, kw = 10 }}, {{ count = 20, kw = 7 }}]
charging = "{charging}"
fleet = [
    {{ arrive = "{early}", leave = "06:00", kwh = 15, probability = 0.6 }},
    {{ arrive = "{early}", leave = "04:30", kwh = 30, probability = 0.1 }},
    {{ arrive = "{late}", leave = "06:00", kwh = 24, probability = 0.2 }},
    {{ arrive = "{early}", leave = "03:00", kwh = 20, probability = 0.1 }},
]
[controller]
name = "hierarchical"
"""
NIGHT = FLEET.format(charging="at-once", early="00:00", late="00:20")
EVENING = FLEET.format(charging="tariff", early="22:45", late="23:40")


@pytest.mark.parametrize("text", [NIGHT, EVENING], ids=["night", "evening"])
def test_a_fleet_is_served_with_the_promised_probability_and_not_without_the_promise(line_scenario, text):
    def served(**keys):
        scenario = cosim.load_scenario(line_scenario(text), keys)
        summary = cosim.montecarlo(scenario, 8).summary
        return 1 - summary["vehicles_short"] / summary["vehicles_left"]

    assert served(**{"controller.risk": 0.05}) == 1
    assert 0.75 <= served(**{"controller.risk": 0.25}) < 1
    assert served(**{"controller.hierarchical.vehicles": "likeliest"}) < 0.95


def test_with_no_uncertainty_each_vehicle_gets_exactly_its_need(line_scenario):
    keys = {"controller.hierarchical.vehicles": "likeliest", "forecast": True}
    vehicles = cosim.simulate(cosim.load_scenario(line_scenario(NIGHT), keys)).vehicles
    assert vehicles["delivered_kwh"].to_numpy() == pytest.approx([15] * 50, abs=1e-4)


RANDOM = """
[time]
hours = 10
step_minutes = 30
dispatch_minutes = 120
[load]
profile = "city"
[[station]]
bus = "b"
poles = [{ count = 20, kw = 11 }]
kva = 300
pv_kw = 100
storage = { kw = 50, kwh = 200 }
[controller]
name = "hierarchical"
samples = 5
hierarchical = { horizon = "receding", horizon_hours = 6 }
"""


def test_a_receding_horizon_serves_every_vehicle_that_charging_at_once_serves_with_lower_losses(
    line_scenario,
):
    ours, plain = (cosim.simulate(line_scenario(RANDOM), name) for name in ("hierarchical", "none"))
    assert ours.summary["vehicles_left"] > 5
    assert ours.vehicles["unmet_kwh"].to_numpy() == pytest.approx(plain.vehicles["unmet_kwh"], abs=1e-3)
    assert ours.summary["losses_kwh"] < plain.summary["losses_kwh"]
    assert not np.allclose(ours.devices["evcsb.kw"], plain.devices["evcsb.kw"])


def test_the_wasserstein_model_holds_a_limit_that_an_attack_breaks_under_the_gaussian(line_scenario):
    text = NIGHT + "[tap_changer]\n[[attack]]\nkind = 'on'\nshare = 0.8\n"
    # Deviation is counted from 0.95 pu up, so the optimiser would sit on the lower limit.
    keys = {"controller.hierarchical.quiet_band_pu": [0.9, 0.95], "limits.v_min_pu": 0.96}

    def violations(model):
        keys["controller.hierarchical.risk_model"] = model
        return cosim.simulate(cosim.load_scenario(line_scenario(text), keys)).summary[
            "voltage_violation_steps"
        ]

    assert violations("gaussian") > 0
    assert violations("dro") == 0


def test_on_ieee13_each_phase_follows_the_curve_as_planned():
    keys = {"forecast": True, "time.hours": 3, "time.step_minutes": 30, "controller.hierarchical.gap": 0.05}
    world, controller = World(cosim.load_scenario("ieee13-smart-stations", keys)), Hierarchical()
    record = run_day(world, controller, DayKey("test", 0))
    kvar = -record.demand_kva[1:, world.inverters.ports].imag
    assert np.ptp(kvar.reshape(6, 4, 3), axis=2).max() > 2
    assert record.own["var_error_share"] < 0.02
    assert not record.events


def test_a_limit_that_nothing_holds_is_reported_and_the_rest_is_still_planned(line_scenario):
    scenario = cosim.load_scenario(line_scenario(NIGHT), {"limits.v_min_pu": 0.99})
    controller = Hierarchical()
    controller.reset(Context(World(scenario)))
    assert all("no setpoint holds the forecast at 3 limits" in x.degraded for x in controller.schedule())
    assert cosim.simulate(scenario).summary["vehicles_short"] == 0


@pytest.mark.parametrize(
    "options, words",
    [
        ({"curves": "fixed", "dead_band_pu": [1.04, 0.96]}, "dead_band_pu"),
        ({"curve_ends_pu": [1.0, 1.005]}, "curve_ends_pu"),
        ({"lowest_dead_band_pu": 1.095}, "lowest_dead_band_pu"),
        ({"loss_model": "paper"}, "nominal-voltage"),
        ({"risk_model": "normal"}, "gaussian"),
        ({"horizons": 3}, "Did you mean 'horizon"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(cosim.InputError, match=words):
        cosim.load_scenario("bus33-smart-stations", {"controller.hierarchical": options})


BATTERY_ALONE = """
time = { hours = 2, step_minutes = 60 }
limits = { v_min_pu = 0.8, v_max_pu = 1.1 }
load = { profile = "flat", noise = 0 }
storage = [{ name = "bess", bus = "b", kw = 90, kwh = 100, initial_soc = 0.9, min_soc = 0.1, efficiency = 1 }]
controller = { name = "hierarchical", hierarchical = { gap = 0 } }
"""


def test_a_battery_on_its_own_gives_all_its_energy_to_cut_the_losses(line_scenario):
    controller = Hierarchical()
    controller.reset(Context(World(cosim.load_scenario(line_scenario(BATTERY_ALONE)))))
    kw = [setpoints.storage_kw["bess"] for setpoints in controller.schedule()]
    assert sum(kw) == pytest.approx(-80)
    assert max(kw) < 0


@pytest.mark.parametrize("kw, is_paid_for", [(10, False), (90, True)])
def test_a_limit_that_falls_short_anyway_buys_no_negligible_gain(line_scenario, kw, is_paid_for):
    """The voltage is too high whatever is done. Charging lowers it by 0.003 % a kW, and raises the losses."""
    keys = {"limits.v_max_pu": 0.95, "storage.0.kw": kw, "storage.0.kwh": 1000, "storage.0.initial_soc": 0.1}
    controller = Hierarchical()
    controller.reset(Context(World(cosim.load_scenario(line_scenario(BATTERY_ALONE), keys))))
    first, _ = controller.schedule()
    z, given_kw = complex(0.5, 1) / 4.16**2 / 1000, first.storage_kw["bess"]
    chosen, best = (brentq(lambda v, p: abs(v + z * p / v) - 1, 0.7, 1.2, 500 + x) for x in (given_kw, kw))
    assert chosen - best == pytest.approx(0.0005, rel=0.02) if is_paid_for else abs(given_kw) < 1e-3
    assert f"no decision helps {3 if is_paid_for else 6} limits" in first.degraded


@pytest.mark.slow
def test_where_the_sun_fills_the_inverters_the_tap_rises_at_noon_so_that_the_dead_bands_stay_high():
    """With every band lowered instead, the losses were 7 % above the bound."""
    own = "controller.hierarchical"
    keys = {key: 625 for k in (0, 1) for key in (f"pv.{k}.kw", f"station.{k}.pv_kw")}
    keys |= {f"{own}.loss_model": "nominal-voltage", f"{own}.max_tap_operations": 99, f"{own}.gap": 0.1}
    keys |= {f"{own}.risk_model": "deterministic", "forecast": True, "controller.samples": 200}
    keys |= {"time.step_minutes": 60, "time.dispatch_minutes": 120}
    summary = cosim.simulate(cosim.load_scenario("bus33-smart-stations", keys)).summary
    taps = summary["own"]["by_period"]["oltc.tap"]
    assert summary["own"]["gap"] < 0.035 and taps[5] >= max(taps[4], taps[6]) + 3
    assert summary["degraded_dispatches"] == 0 and summary["own"]["var_error_share"] < 0.02
