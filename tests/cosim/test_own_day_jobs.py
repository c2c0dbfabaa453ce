"""Delays, defaults and the jobs on a model's own day, against plain OpenDSS where it can tell."""

import runpy
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

import cosim
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.world import World

CONTRACT = runpy.run_path(str(Path(__file__).with_name("test_own_day.py")))  # tests are no package
GRID, END, plain_day, assert_is_the_plain_day = (
    CONTRACT[name] for name in ("GRID", "END", "plain_day", "assert_is_the_plain_day")
)
SHAPES = """New Loadshape.d npts=6 interval=4 mult=[.4 .5 .8 1 .9 .6] qmult=[.3 .5 .7 1 .8 .5]
New Loadshape.sun npts=8 interval=3 mult=[0 .1 .5 1.2 .8 .1 .02 0]
New Loadshape.v npts=3 interval=8 mult=[1 1.02 .99]
"""
LOAD = "New Load.x bus1=b kv=12.47 kw=500 daily=d\n"
PV = "New PVSystem.p bus1=b kv=12.47 kva=500 pmpp=500 daily=sun "
REGULATOR = "New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 "
CAPACITOR = (
    "New Capacitor.k bus1=b kv=12.47 kvar=900 states=[0]\n"
    "New CapControl.k capacitor=k element=Line.two type=voltage ptratio=60 on=117 off=126 "
)
BATTERY = """New Storage.b bus1=b kv=12.47 kwrated=400 kva=400 kwhrated=1200 %stored=50
New StorageController.c element=Line.one modedischarge=peakshave kwtarget=1200 timechargetrigger=2
"""
HOURLY = {"time.step_minutes": 60}


def write(folder, text, end="", name="master.dss"):
    (folder / name).write_text(f"{GRID}{SHAPES}{text}\n{END}{end}")
    return folder / name


def year(days):
    values = np.random.default_rng(0).uniform(0.2, 1, 24 * days).round(3)
    table = f"New Loadshape.y npts={len(values)} mult=[{' '.join(map(str, values))}]"
    return f"{table}\nNew Load.y bus1=b kv=12.47 kw=700 yearly=y"


def surge(minutes):
    """2.5 MW more from minute 10."""
    values = " ".join("1" if 10 <= minute < 10 + minutes else "0" for minute in range(1, 61))
    table = f"New Loadshape.s npts=60 minterval=1 mult=[{values}]"
    return f"{table}\nNew Load.s bus1=b kv=12.47 kw=2500 vminpu=0.7 daily=s\n"


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("control", [REGULATOR, CAPACITOR], ids=["tap", "capacitor"])
@pytest.mark.parametrize(("delay", "waits"), [(120, 2), (150, 3)])
def test_a_control_waits_out_its_delay(tmp_path, control, delay, waits):
    keys = {"time.step_minutes": 1, "time.hours": 0.5}
    master = write(tmp_path, f"{surge(30)}{control}delay={delay}")
    volts = cosim.simulate(cosim.load_scenario(master, keys)).voltages["b.1"].to_numpy()
    timed = [x["b.1"] for x in plain_day(master, "daily", 1, 30, options="controlmode=time")[0]]
    assert np.flatnonzero(np.abs(np.diff(volts)) > 1e-4).tolist() == [8, 8 + waits]
    assert np.flatnonzero(np.diff(timed)[8:] > 1e-4)[0] == waits

    brief = cosim.simulate(cosim.load_scenario(write(tmp_path, f"{surge(1)}{control}delay={delay}"), keys))
    assert brief.summary["tap_operations"] == brief.summary["capacitor_operations"] == 0


def test_the_onset_is_plain_opendss_with_the_tap_held(tmp_path):
    master = write(tmp_path, f"{surge(30)}{REGULATOR}delay=45")
    result = cosim.simulate(cosim.load_scenario(master, {"time.hours": 0.5, "limits.v_min_pu": 0.96}))
    dss = opendssdirect.NewContext()
    for command in (f'Redirect "{master}"', "Set mode=daily stepsize=5m number=1 tolerance=1e-8", "Solve"):
        dss.Text.Command(command)
    dss.Text.Command("Set controlmode=off")
    dss.Text.Command("Solve")
    assert result.summary["v_min_onset_pu"] == pytest.approx(min(dss.Circuit.AllBusMagPu()), abs=1e-5)
    assert result.summary["v_min_onset_pu"] < 0.96 < result.summary["v_min_pu"]
    assert result.summary["onset_violation_steps"] == 1
    assert warned(result, "at the onset")


@pytest.mark.parametrize(
    "more",
    [
        *(
            "",
            "%pmpp=70",
            "%cutin=30 %cutout=5",
            "pf=0.8",
            "pf=-0.8 wattpriority=yes",
            "pf=0.8 pfpriority=yes",
        ),
        *("kvar=200", "kvar=200 pf=0.9", "pf=0.9 kvar=-200", "pf=0.8 kvarmax=100"),
    ],
)
def test_uncontrolled_pv_gives_its_forecast_and_is_not_curtailed(tmp_path, more):
    scenario = cosim.load_scenario(write(tmp_path, PV + more), HOURLY)
    result, forecast = cosim.simulate(scenario), draw_day(World(scenario), DayKey("training", 0))
    assert -forecast.sources_kva[1:, 0].real == pytest.approx(result.devices.pv_kw.to_numpy(), abs=0.01)
    assert result.summary["pv_curtailed_kwh"] == pytest.approx(0, abs=1e-3)


def test_own_is_the_default_only_where_a_load_follows_a_shape_that_varies(tmp_path):
    def load(text, **keys):
        return cosim.Scenario(feeder=str(write(tmp_path, text)), **keys).load

    assert (load(LOAD).profile, load(LOAD).noise) == ("own", 0)
    assert load(LOAD, load={"peak": 0.5}).profile == "own"
    assert load(LOAD, format_version=1).profile == "city"
    for undone in ("Disable Load.x", "Edit Load.x status=fixed", "Edit Load.x enabled=no"):
        assert load(LOAD + undone).profile == "city"


@pytest.mark.parametrize("name", ["Master.txt", "MASTER.DSS", "master"])
def test_a_master_file_may_have_any_name(tmp_path, name):
    assert cosim.load_scenario(write(tmp_path, LOAD, name=name)).load.profile == "own"


@pytest.mark.parametrize(
    ("text", "end", "keys", "words"),
    [
        (LOAD, "Set hour=7", {}, "starts at midnight"),
        (LOAD, "Solve mode=daily", {}, "without the stored energy"),
        (LOAD, "", {"load.profile": "flat"}, "replaces the model's own shapes"),
        (LOAD, "", {"time.months": [7]}, "time.months does not move"),
        (year(7), "", {"load.day": 9}, "start again"),
    ],
    ids=range(5),
)
def test_what_a_day_does_not_honour_is_a_warning(tmp_path, text, end, keys, words):
    keys = {**HOURLY, "time.hours": 1, **keys}
    assert warned(cosim.simulate(cosim.load_scenario(write(tmp_path, text, end), keys)), words)


def test_unseen_days_are_other_calendar_days(tmp_path):
    master = write(tmp_path, year(60))
    keys = {**HOURLY, "time.months": [2], "load.day": 40}
    world = World(cosim.load_scenario(master, keys))
    tests, trainings = (
        {draw_day(world, DayKey(purpose, k)).shape_day for k in range(20)} for purpose in ("test", "training")
    )
    assert not tests & trainings
    assert tests | trainings == set(range(31, 59))

    result = cosim.simulate(cosim.load_scenario(master, {**keys, "day": 3, "time.hours": 48}))
    assert result.summary["shape_day"] != 40
    assert warned(result, "other calendar days")
    assert_is_the_plain_day(result, master, "yearly", result.summary["shape_day"])
    with pytest.raises(cosim.InputError, match="0 to 59"):
        cosim.simulate(cosim.load_scenario(master, {"load.day": 60}))


def test_an_edited_shape_file_reaches_the_training_days(tmp_path):
    master = write(tmp_path, "New Loadshape.f npts=2 csvfile=f.csv\nNew Load.f bus1=b kv=12.47 daily=f")
    peaks = []
    for text in ("0.1\n0.2", "0.1\n0.4"):
        (tmp_path / "f.csv").write_text(text)
        world = World(cosim.load_scenario(master, HOURLY))
        peaks.append(draw_day(world, DayKey("training", 0)).load[2, 1])
    assert peaks[1] == pytest.approx(2 * peaks[0])


@pytest.fixture
def attacked(tmp_path):
    others = "Edit Vsource.source daily=v\nNew Isource.i bus1=a amps=5 daily=d\n"
    fixed_vars = "New Load.y bus1=a kv=12.47 kw=300 daily=d model=6 vminpu=0.7 vmaxpu=1.3\n"
    control = "\nNew InvControl.i mode=voltvar vvc_curve1=vv\n"
    keys = {
        **HOURLY,
        "time.hours": 14,
        "station": [{"bus": "b", "poles": [{"count": 20, "kw": 100}]}],
        "attack": [{"kind": "on", "needs_vehicle": False}],
    }
    return cosim.load_scenario(write(tmp_path, LOAD + fixed_vars + others + BATTERY + PV + control), keys)


def test_a_saved_day_repeats_and_its_steps_solve_in_plain_opendss(attacked, tmp_path):
    result = cosim.simulate(attacked)
    result.save(tmp_path / "run", report=False)
    assert cosim.simulate(tmp_path / "run").voltages.equals(result.voltages)
    dss = opendssdirect.NewContext()
    for step in (2, 13):
        cosim.export_step(tmp_path / "run", step, tmp_path / f"{step}.dss")
        dss.Text.Command(f'Redirect "{tmp_path / f"{step}.dss"}"')
        theirs = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        assert result.voltages.iloc[step].to_dict() == pytest.approx(theirs, abs=1e-6)


def test_other_jobs_meet_the_same_day(attacked):
    day = cosim.simulate(attacked).summary
    tested = cosim.montecarlo(attacked, 1, mode="closed-loop").summary
    assert tested["substation_kwh"] == pytest.approx(day["substation_kwh"])
    assert tested["unseen_days"] == "noise"


def test_the_smallest_attack_is_confirmed_with_storage_and_controls(attacked):
    keys = {"attack": [], "station.0.charging": "tariff", "time.hours": 22}
    calm = cosim.simulate(cosim.load_scenario(attacked, keys)).summary
    tight = cosim.load_scenario(attacked, {**keys, "limits.v_min_pu": calm["v_min_pu"] - 0.001})
    found = cosim.attack(tight)
    assert found.summary["attack_kw"] > 0
    assert cosim.simulate(found.scenario).summary["unsafe_steps"] > calm["unsafe_steps"] == 0
