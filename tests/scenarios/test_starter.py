"""The scenario of `cosim new` suits its feeder, and runs."""

import shutil
import tomllib
from pathlib import Path

import pytest

import cosim
from feeders.catalogue import bundled_feeders, locate_feeder
from feeders.errors import InputError
from feeders.feeder import load_feeder
from scenarios.starter import starter_scenario

CIRCUITS = Path(__file__).parents[1] / "feeders" / "circuits"
BRIEF = {"time.hours": 1, "controller.samples": 5}


def start(feeder, folder, overrides=None):
    path = folder / "new.toml"
    path.write_text(starter_scenario(feeder, folder), encoding="utf-8")
    return cosim.load_scenario(path, overrides)


def assert_sound(summary):
    given = summary["substation_kwh"] + summary["pv_kwh"] + summary["generator_kwh"]
    assert given == pytest.approx(
        summary["load_kwh"] + summary["station_kwh"] + summary["storage_kwh"] + summary["losses_kwh"],
        rel=1e-4,
    )
    assert (summary["converged_steps"], summary["unsettled_steps"]) == (summary["steps"], 0)
    assert summary["attacked_pole_steps"] > 0


@pytest.mark.parametrize("name", [name for name in bundled_feeders() if name != "eulv"])
def test_each_bundled_feeder_gets_three_fitting_stations_and_runs_under_dro(tmp_path, name):
    scenario, feeder = start(name, tmp_path, BRIEF), load_feeder(name)
    buses = {station.bus for station in scenario.station}
    station_kw = sum(group.count * group.kw for station in scenario.station for group in station.poles)
    assert (scenario.feeder, scenario.controller.name, scenario.attack[0].share) == (name, "dro", 0.2)
    assert [len(feeder.buses[bus]) for bus in buses] == [3, 3, 3]
    assert not buses & {feeder.sources[0].buses[0], "650", "799", "800", "814", "150"}
    assert 0.1 < station_kw / (scenario.load.peak * sum(load.kva.real for load in feeder.loads)) < 0.45
    assert_sound(cosim.simulate(scenario).summary)


@pytest.mark.parametrize("name", ["ieee37", "bus33", "bus141"])
def test_the_peak_lets_the_feeder_hold_its_band_alone(tmp_path, name):
    scenario = start(name, tmp_path).without_attack()
    summary = cosim.simulate(scenario, "none").summary
    assert 0.95 < summary["v_min_pu"] < 0.99
    assert summary["current_violation_steps"] == 0


@pytest.mark.parametrize("path", sorted(CIRCUITS.glob("*.dss")), ids=lambda path: path.stem)
def test_a_day_on_each_small_circuit_converges_and_balances(tmp_path, path):
    summary = cosim.simulate(start(path, tmp_path, {"time.step_minutes": 30}), "droop").summary
    assert_sound(summary)
    assert summary["voltage_violation_steps"] == 0


@pytest.mark.parametrize(
    ("name", "buses", "most_kw"),
    [("low_voltage_50hz", {"n6"}, 25), ("explicit_neutral", {"n2"}, 25), ("split_phase", {"home1"}, 8)],
)
def test_a_low_voltage_feeder_gets_household_poles_at_its_far_end(tmp_path, name, buses, most_kw):
    scenario = start(CIRCUITS / f"{name}.dss", tmp_path, BRIEF)
    assert {station.bus for station in scenario.station} == buses
    assert sum(group.count * group.kw for group in scenario.station[0].poles) < most_kw
    assert_sound(cosim.simulate(scenario).summary)


@pytest.mark.shared
@pytest.mark.parametrize(
    "pattern", ["13Bus/*ckt.dss", "34Bus/ieee*", "37Bus/ieee*", "123*/*Master*", "8500*/Master*"]
)
def test_the_published_models_run(shared, tmp_path, pattern):
    [master] = (path for path in (shared / "feeders/opendss").glob(pattern) if path.suffix == ".dss")
    scenario = start(master, tmp_path, BRIEF | {"time.hours": 0.25})
    assert len(scenario.station) == 3
    assert_sound(cosim.simulate(scenario, "droop" if "8500" in pattern else None).summary)


def test_a_feeder_that_idles_outside_the_usual_band_gets_a_wider_one(tmp_path):
    path = tmp_path / "high.dss"
    path.write_text((CIRCUITS / "low_voltage_50hz.dss").read_text().replace("pu=1.02", "pu=1.06"))
    scenario = start(path, tmp_path)
    assert (scenario.limits.v_min_pu, scenario.limits.v_max_pu, scenario.load.peak) == (0.9, 1.1, 1)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("models/My Feeder.dss", "../models/My Feeder.dss"),
        ("studies/ieee37", "./ieee37"),
        ("studies/~root.dss", None),
        ("studies/a'b # [é]=.dss", "a'b # [é]=.dss"),
    ],
)
def test_the_feeders_path_is_relative_and_stays_text(tmp_path, name, written):
    for folder in ("models", "studies"):
        (tmp_path / folder).mkdir()
    shutil.copy(locate_feeder("ieee13"), tmp_path / name)
    assert tomllib.loads(starter_scenario(tmp_path / name, tmp_path / "studies"))["feeder"] == (
        written or (tmp_path / name).resolve().as_posix()
    )
    assert Path(start(tmp_path / name, tmp_path / "studies").feeder) == (tmp_path / name).resolve()


def test_odd_bus_names_stay_text(tmp_path):
    buses = {station.bus for station in start(CIRCUITS / "odd_names.dss", tmp_path).station}
    assert buses > {'<b>"=1+1', "straße\\n #2"}


def test_a_feeder_with_no_load_gets_a_station_and_one_with_no_bus_a_message(tmp_path):
    path = tmp_path / "bare.dss"
    path.write_text("New Circuit.c basekv=12.47\nNew Line.l bus1=sourcebus bus2=b")
    assert [station.bus for station in start(path, tmp_path).station] == ["b"]
    path.write_text("New Circuit.c basekv=12.47")
    with pytest.raises(InputError, match="no energised bus but its source"):
        starter_scenario(path, tmp_path)
