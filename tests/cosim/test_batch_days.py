"""Days in the batch flow, held to the same days in OpenDSS."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cosim
from cosim.ensemble import cross_check
from cosim.ensemble.trial import Trial, train
from feeders.controls.regulators import Regulators
from scenarios.world import World
from validation.batch_days import obstacle

CIRCUIT = """
New Circuit.c bus1=s basekv=12.47 pu=1.0
New Loadshape.day npts=6 interval=4 mult=[0.3 0.9 0.5 1.2 0.2 1.0]
New Transformer.r phases=3 buses=[s a] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.5
New Line.ab bus1=a bus2=b r1=1.2 x1=2.4 r0=2 x0=5 length=1
New Transformer.q phases=1 buses=[b.1 d.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.1
New Line.bc bus1=b bus2=c r1=0.8 x1=1.4 r0=1.5 x0=3 length=1
New Load.c bus1=c kv=12.47 kw=2500 kvar=1400 daily=day
New Load.b bus1=b.2 phases=1 kv=7.2 kw=400 kvar=100 model=2 daily=day
New Load.d bus1=d.1 phases=1 kv=7.2 kw=500 kvar=200 daily=day
New Capacitor.k bus1=c kv=12.47 kvar=900 numsteps={steps}
New RegControl.r transformer=r winding=2 vreg=123 band=2 ptratio=60 {regulator}
New RegControl.q transformer=q winding=2 vreg=121 band=1.5 ptratio=60 delay=30
New CapControl.k capacitor=k element=line.bc terminal=1 ptratio=60 ctratio=1 {capacitor}
{more}
Set voltagebases=[12.47]
Calcvoltagebases
"""
REGULATORS = [
    "",
    "r=3 x=6 ctprim=300 delay=45",
    "bus=c.2 delay=30",
    "ptphase=max maxtapchange=1",
    "ptphase=min ldc_z=4 ctprim=300 vlimit=125",
    "ptphase=3 inversetime=yes delay=60",
    "bus=c vlimit=126",
]
CAPACITORS = [
    "type=voltage on=118 off=120.5",
    "type=voltage on=117.5 off=120 ptphase=avg delay=40 delayoff=40",
    "type=current on=100 off=60 ctphase=max",
    "type=kvar on=500 off=-300 voltoverride=yes vmin=116 vmax=121.5 deadtime=7200",
    "type=pf on=0.93 off=-0.98",
    "type=time on=7 off=19",
    "type=time on=20 off=6",
]
SOURCES = [
    "",
    "New PVSystem.p bus1=c kv=12.47 kva=1500 pmpp=1400 pf=-0.95 vmaxpu=1.01 vminpu=0.99 daily=day",
    "New Generator.g bus1=c kv=12.47 kw=700 pf=0.9 conn=delta vmaxpu=1.0 daily=day",
    "Set maxcontroliter=4",
]
DEVICES = """
feeder = "c.dss"
time.step_minutes = 60
station = [{ bus = "c", poles = [{ count = 8, kw = 100 }] }]
pv = [{ bus = "c", kva = 900 }]
attack = [{ kind = "on", share = 0.6, needs_vehicle = false }]
"""


def small(folder, overrides=None, **parts):
    parts = {"steps": 1, "regulator": "", "capacitor": CAPACITORS[0], "more": "", **parts}
    (folder / "c.dss").write_text(CIRCUIT.format(**parts))
    (folder / "c.toml").write_text(DEVICES)
    return cosim.load_scenario(folder / "c.toml", overrides or {})


def assert_same_days(scenario, days=3, **options):
    batch, loop = (cosim.montecarlo(scenario, days, engine=x, **options) for x in ("auto", "opendss"))
    assert (batch.summary["engine"], loop.summary["engine"]) == ("batch", "opendss")
    assert batch.summary["opendss_difference_pu"] < 1e-6
    assert batch.summary["opendss_parted_days"] == batch.summary["opendss_difference_unsafe_steps"] == 0
    assert loop.summary.keys() - batch.summary.keys() == {"engine_reason"}
    assert batch.summary["unbalance_percent"] is None  # it needs angles, which only OpenDSS's days keep
    for name in ("days", "hours"):
        tables = (x.tables[name].filter(regex="^(?!.*unbalance_)") for x in (batch, loop))
        pd.testing.assert_frame_equal(*tables, rtol=1e-4, atol=1e-6)
    ours, theirs = (x.tables["limits"].set_index("limit").sort_index() for x in (batch, loop))
    exact = ["probability", "step_probability", "day_probability", "mean_minutes", "longest_minutes"]
    pd.testing.assert_frame_equal(ours[exact], theirs[exact])
    return batch.summary


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    regulator=st.sampled_from(REGULATORS),
    capacitor=st.sampled_from(CAPACITORS),
    more=st.sampled_from(SOURCES),
    steps=st.sampled_from([1, 3]),
    controller=st.sampled_from(["none", "droop"]),
    own=st.booleans(),
)
def test_taps_capacitors_and_voltages_follow_opendss(
    tmp_path, regulator, capacitor, more, steps, controller, own
):
    overrides = {"controller.name": controller} | ({"load.profile": "own"} if own else {})
    scenario = small(tmp_path, overrides, regulator=regulator, capacitor=capacitor, more=more, steps=steps)
    trial = Trial(scenario, scenario, "closed-loop", 2, 1)
    training = train(trial, 0)
    assert obstacle(World(scenario), training.setpoints) is None
    for check in cross_check.check_days(trial, training, {0: 0, 1: 0}):
        assert (check.steps, check.parted) == (24, False)
        assert check.difference_pu < 1e-6


@pytest.mark.parametrize(("name", "controller"), [("ieee13-attack", "droop"), ("ieee123-attack", "none")])
def test_every_figure_of_a_day_is_that_of_opendss(name, controller):
    overrides = {"time.step_minutes": 60, "limits.existing": "no-worse", "controller.name": controller}
    assert assert_same_days(cosim.load_scenario(name, overrides), baseline=True)["tap_operations"] > 0


@pytest.mark.slow
def test_so_is_every_figure_with_homes():
    keys = {"time.step_minutes": 60, "controller.name": "none", "pv": []}
    summary = assert_same_days(cosim.load_scenario("eulv-botnet", keys), baseline=True)
    assert summary["unsafe_steps"] > 0
    assert (summary["unholdable_limits"], summary["unholdable_search_steps"]) == ([], 0)


@pytest.mark.parametrize("more", SOURCES[1:])
def test_so_is_every_figure_with_sources_or_unsettled_controls(tmp_path, more):
    summary = assert_same_days(small(tmp_path, {"load.profile": "own"}, more=more), controller="droop")
    assert summary["capacitor_operations"] > 0


@pytest.mark.shared
@pytest.mark.slow
def test_so_is_every_figure_on_j1(tmp_path, shared):
    master = Path(shared, "feeders/opendss/J1/Master_withPV.dss")
    (tmp_path / "j1.toml").write_text(
        f"feeder = '{master}'\ntime.step_minutes = 60\ntime.hours = 10\n[[homes]]"
    )
    summary = assert_same_days(cosim.load_scenario(tmp_path / "j1.toml"), controller="none")
    assert summary["tap_operations"] > 0 and summary["pv_kwh"] > 0


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"regulator": "reversible=yes"}, "regcontrol.r is reversible"),
        ({"regulator": "delay=4000"}, "longer than a step"),
        ({"more": "New Storage.s bus1=c kv=12.47 kwrated=50"}, "storage.s"),
        ({"more": SOURCES[1] + "\nNew ExpControl.e"}, "pvsystem.p"),
    ],
)
def test_what_is_not_modelled_runs_in_opendss_and_says_why(tmp_path, parts, reason):
    summary = cosim.montecarlo(small(tmp_path, {"time.hours": 2}, **parts), 3, controller="none").summary
    assert summary["engine"] == "opendss" and reason in summary["engine_reason"]
    assert any(reason in warning for warning in summary["warnings"])


@pytest.mark.parametrize(("margin", "engine"), [(1e-3, "opendss"), (1e-8, "batch")])
def test_another_tap_is_forgiven_only_after_a_close_call(tmp_path, monkeypatch, margin, engine):
    def asleep(self, volts, positions):
        return np.full((3, len(volts), 2), [[[np.nan]], [[0]], [[margin]]])

    monkeypatch.setattr(Regulators, "sample", asleep)
    summary = cosim.montecarlo(small(tmp_path, {"time.hours": 2}), 3, controller="none").summary
    assert summary["engine"] == engine
    assert any(("other way", "differently")[engine == "opendss"] in text for text in summary["warnings"])
