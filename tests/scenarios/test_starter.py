"""The scenario of `cosim new` suits its feeder, and runs."""

import shutil
import tomllib
from pathlib import Path

import pytest

import cosim
from feeders.catalogue import bundled_feeders, locate_feeder
from feeders.errors import InputError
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


@pytest.mark.parametrize("name", bundled_feeders())
def test_each_bundled_feeder_gets_homes_and_a_surge_and_keeps_its_load(tmp_path, name):
    scenario = start(name, tmp_path, {"time.step_minutes": 60})
    assert (scenario.feeder, scenario.controller.name, scenario.attack[0].kind) == (name, "none", "surge")
    assert (scenario.load.peak, scenario.pv, scenario.station) == (1, (), ())
    expected = ("own", "en50160") if name == "eulv" else ("city", "ansi-a")
    assert (scenario.load.profile, scenario.limits.standard) == expected
    assert (scenario.limits.existing, scenario.limits.band) == ("no-worse", {})
    assert ("lumped" in (tmp_path / "new.toml").read_text()) == (name != "eulv")
    summary = cosim.simulate(scenario).summary
    assert_sound(summary)
    assert summary["attacked_pole_steps"] > 0


def test_the_controller_that_the_file_prepares_for_runs(tmp_path):
    assert_sound(cosim.simulate(start("ieee13", tmp_path, BRIEF), "dro").summary)


@pytest.mark.parametrize("path", sorted(CIRCUITS.glob("*.dss")), ids=lambda path: path.stem)
def test_a_day_on_each_small_circuit_converges_and_balances(tmp_path, path):
    summary = cosim.simulate(start(path, tmp_path, {"time.step_minutes": 60}), "droop").summary
    assert_sound(summary)
    assert summary["attacked_pole_steps"] > 0


@pytest.mark.parametrize("name", ["bus33", "bus69"])
def test_with_no_charger_a_feeder_that_breaks_its_band_raises_no_alarm(tmp_path, name):
    bare = {"time.step_minutes": 60, "homes.0.share": 0}
    judged, counted = (
        cosim.simulate(start(name, tmp_path, bare | more)).summary["voltage_violation_steps"]
        for more in ({}, {"limits.existing": "count"})
    )
    assert judged == 0 < counted


def test_the_surge_comes_at_the_evening_peak_of_the_peak_day(tmp_path):
    shape = [1] * 96
    shape[2 * 18 - 1], shape[48 + 2 * 9 - 1], shape[48 + 2 * 20 - 1] = 4, 5, 3  # half hours; each one's end
    path = tmp_path / "shaped.dss"
    path.write_text(
        "New Circuit.c basekv=0.4\nNew Line.l bus1=sourcebus bus2=b length=0.01\n"
        f"New LoadShape.s npts=96 interval=0.5 mult={shape}\n"
        "New Load.home bus1=b.1 phases=1 kv=0.23 kw=1 yearly=s\nSet VoltageBases=[0.4]\nCalcVoltageBases"
    )
    scenario = start(path, tmp_path)
    assert (scenario.load.day, scenario.homes[0].share) == (1, 1)
    # OpenDSS holds the point of 20:00 from 19:45 to 20:15, and a step reads it at its end.
    assert tomllib.loads(starter_scenario(path, tmp_path))["attack"][0]["strike"] in ("19:40", "19:45")


@pytest.mark.shared
@pytest.mark.parametrize(
    "pattern", ["13Bus/*ckt.dss", "34Bus/ieee*", "37Bus/ieee*", "123*/*Master*", "8500*/Master*"]
)
@pytest.mark.slow
def test_the_published_models_run(shared, tmp_path, pattern):
    [master] = (path for path in (shared / "feeders/opendss").glob(pattern) if path.suffix == ".dss")
    scenario = start(master, tmp_path, {"time.hours": 0.25})
    assert ("lumped" in (tmp_path / "new.toml").read_text()) == ("8500" not in pattern)
    assert_sound(cosim.simulate(scenario).summary)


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


def test_a_feeder_with_no_load_gets_a_station_and_one_with_no_bus_a_message(tmp_path):
    path = tmp_path / "bare.dss"
    path.write_text("New Circuit.c basekv=12.47\nNew Line.l bus1=sourcebus bus2=<b>")
    assert [station.bus for station in start(path, tmp_path).station] == ["<b>"]
    path.write_text("New Circuit.c basekv=12.47")
    with pytest.raises(InputError, match="no energised bus but its source"):
        starter_scenario(path, tmp_path)
