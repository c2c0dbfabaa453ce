from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq

import cosim
from controllers.context import Context
from controllers.operation.hierarchical.controller import Hierarchical
from cosim.simulation.loop import run_day
from scenarios.days.key import DayKey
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


def two_bus_cost(source_pu, band, load_kva, weight):
    """The exact flow of one line of 0.5 + j1 ohm, with the curve at its equilibrium."""
    z = complex(0.5, 1) / 4.16**2 / 1000

    def net_kva(v):
        return load_kva - 1200j * np.interp(v, [0.9, *band, 1.1], [1, 0, 0, -1])

    v = brentq(lambda v: abs(v + z * np.conj(net_kva(v)) / v) - source_pu, 0.7, 1.2)
    deviation = sum(max(abs(x - 1) - 0.01, 0) for x in (source_pu, v))
    return 0.7 * z.real * abs(net_kva(v) / v) ** 2 / 1000 + weight * deviation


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


@pytest.fixture(scope="module")
def forecast_day():
    return cosim.simulate(cosim.load_scenario("bus33-smart-stations", {"forecast": True}))


def test_the_planned_vars_and_losses_are_those_of_opendss_on_the_forecast_day(forecast_day):
    own, devices = forecast_day.summary["own"], forecast_day.devices
    assert own["gap"] <= 0.01
    assert own["planned_losses_kwh"] == pytest.approx(forecast_day.summary["losses_kwh"], rel=0.005)
    for name, knots in own["curves_pu"].items():
        kvar, voltage = devices[f"{name}.kvar"], forecast_day.voltages[f"{name.lstrip('pvecs')}.1"]
        assert kvar.to_numpy() == pytest.approx(500 * np.interp(voltage, knots, [1, 0, 0, -1]), abs=0.05)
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
    assert "does not fit in the battery" in forecast_day.events["detail"].str.cat()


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
