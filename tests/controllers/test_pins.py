"""What each controller and planner achieves and decides on a small case, against recorded values.

These catch a change of results that was not meant; the other tests say whether the results are right.
Optima can tie (in which hour a battery charges, say), so decisions are compared as totals over the run.
After a change that is meant, record the cases that it concerns again, and say why in the commit:

    python tests/controllers/test_pins.py [case ...]
"""

import json
import sys
import tempfile
from pathlib import Path

import pytest

import cosim

RECORDED = Path(__file__).with_name("pins.json")
OBJECTIVE_TOLERANCE = 1e-3  # the default gap of a plan
DECISION_TOLERANCE = 1e-2  # an optimum is flat, so decisions move more than their objective

FORK = """
New Circuit.fork bus1=a basekv=4.16 pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.ab bus1=a bus2=b r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0
New Line.bc bus1=b bus2=c r1=0.3 x1=0.9 r0=0.3 x0=0.9 c1=0 c0=0
New Line.bd bus1=b bus2=d r1=0.6 x1=0.3 r0=0.6 x0=0.3 c1=0 c0=0
New Load.b bus1=b kv=4.16 kw=300 kvar=30 vminpu=0.5
New Load.c bus1=c kv=4.16 kw=500 kvar=50 vminpu=0.5
New Load.d bus1=d kv=4.16 kw=450 kvar=20 vminpu=0.5
Set voltagebases=[4.16]
Calcvoltagebases
"""
IEEE13 = """
extends = "ieee13-attack"
time = { hours = 2, step_minutes = 30 }
load = { profile = "flat", peak = 0.8 }
"""
DEVICES = """
feeder = "fork.dss"
time = { hours = 3, step_minutes = 60 }
load = { profile = "flat", noise = 0.03 }
tap_changer = { steps = 4 }
capacitor = [{ bus = "d", kvar = 300, steps = 2 }]
pv = [{ bus = "c", kva = 200 }]
[[station]]
name = "s"
bus = "c"
poles = [{ count = 6, kw = 20 }]
kva = 250
fleet = [{ arrive = "00:00", leave = "03:00", kwh = 25 }]
storage = { kw = 80, kwh = 200 }
"""
RESOURCES = {
    "generator": [{"bus": "d", "kw": 120, "kvar": 40, "usd_per_kwh": [0.05, 0.5]}],
    "converter": [{"buses": ["c", "d"], "kva": 100}],
}
SUNNY = """
feeder = "fork.dss"
time = { hours = 14, step_minutes = 60, dispatch_minutes = 420 }
load = { profile = "flat", noise = 0.03 }
solar = { profile = "clear", error = 0.1 }
tap_changer = { steps = 4 }
pv = [{ bus = "c", kva = 1500 }]
"""
ATTACKED = """
feeder = "fork.dss"
time = { hours = 1, step_minutes = 10 }
load = { profile = "flat", peak = 0.7 }
station = [{ bus = "c", poles = [{ count = 50, kw = 10 }] }]
attack = [{ kind = "on", share = 1, start = "00:20", end = "00:50", needs_vehicle = false }]
"""
RING = """
feeder = "fork.dss"
time = { hours = 3, step_minutes = 60 }
load = { profile = "flat", peak = 0.6, error = 0.15 }
limits.ratings_a = { ab = 95 }
switch = [{ line = "*" }, { buses = ["a", "c"], r_ohm = 1.2, rating_a = 50 }]
generator = [{ bus = "c", kw = 60, kvar = 20, usd_per_kwh = [0.3, 0.6] }]
controller = { name = "two-stage", samples = 4, two_stage = { energy_usd_per_kwh = [0.1, 0.4, 0.15] } }
[[station]]
bus = "c"
poles = [{ count = 10, kw = 12 }]
fleet = [{ arrive = "00:00", leave = "03:00", kwh = 12 }]
error = 0.3
v2g = true
"""
DEPOT = """
feeder = "fork.dss"
time = { hours = 2, step_minutes = 60 }
load = { profile = "flat", peak = 0.7 }
compensator = [{ bus = "d", kvar = 50 }]
controller = { name = "reserves", samples = 10, reserves = { max_delay = 0.1, delay_usd_per_kwh = 0.04 } }
[[station]]
bus = "c"
poles = [{ count = 40, kw = 7 }]
fleet = [{ arrive = "00:00", leave = "02:00", kwh = 12 }]
error = 0.1
"""
BUILDING = """
feeder = "fork.dss"
time = { hours = 10, step_minutes = 60, dispatch_minutes = 300 }
load = { profile = "flat", peak = 0.85, noise = 0.03 }
solar = { profile = "clear", typical = true, error = 0.05 }
controller = { name = "dro", samples = 10 }
plan = { max_kva = 250, max_sites = 1, candidates = ["c", "d"], gap = 1e-5 }
"""
STATIONS = """
feeder = "fork.dss"
time = { step_minutes = 60, dispatch_minutes = 720 }
load = { profile = "flat", peak = 0.5 }
limits.ratings_a = { ab = 140 }
attack = [{ kind = "on", share = 1, start = "18:00", end = "20:00", needs_vehicle = false }]
controller = { name = "robust", samples = 5, droop = false }
[plan]
kind = "stations"
candidates = ["b"]
poles = 40
pole_kw = 10
max_kva = 0
arrivals = "workplace"
gap = 1e-5
"""
SWITCHING = {"plan.kind": "switching", "plan.gap": 1e-6, "plan.switch_usd": 0.2}
RESERVES = {"plan.kind": "reserves", "plan.gap": 1e-4, "plan.support_sigmas": 2, "plan.starts": 4}
MOMENTS = {"plan.mean_kw": [[210, 170]], "plan.covariance": [[900, 300], [300, 400]]}
NAME = "controller.name"
ONE_PERIOD = {"controller.lookahead_hours": 0, "controller.move_usd": 0.05}
LOOKING_AHEAD = {"controller.lookahead_hours": 12, "controller.move_usd": 0.5}

RUNS = {
    "run_deterministic": (IEEE13, {NAME: "deterministic"}),
    "run_stochastic": (IEEE13, {NAME: "stochastic", "controller.samples": 60}),
    "run_robust": (IEEE13, {NAME: "robust"}),
    "run_dro": (IEEE13, {NAME: "dro"}),
    "run_dro_looking_ahead": (IEEE13, {**LOOKING_AHEAD, "load.profile": "city", "time.hours": 10}),
    "run_dro_relaxed": (IEEE13, {NAME: "dro", "controller.radius_kw": 100, "time.hours": 1}),
    "run_dro_devices": (DEVICES, {NAME: "dro", **RESOURCES}),
    "run_gaussian": (SUNNY, {NAME: "gaussian", "controller.gaussian_errors": "sun"}),
    "run_guard": (ATTACKED, {NAME: "guard", "controller.threat": [], "pv": [{"bus": "c", "kva": 150}]}),
    "run_hierarchical": (DEVICES, {NAME: "hierarchical", "controller.hierarchical.gap": 1e-5}),
    # Optima tie in vars that no limit needs, and in the hour of charging if the generator supplies two.
    "run_two_stage": (
        RING,
        {"generator.0.kvar": 0, "load.peak": 0.52, "controller.two_stage.error_margin": False},
    ),
    "run_reserves": (DEPOT, {"controller.reserves.reserve_kw": {"c": [150, 150]}}),
    "run_soft_open_points": (ATTACKED, {NAME: "soft-open-points", "converter": RESOURCES["converter"]}),
}
PLANS = {
    "plan_pv": (BUILDING, {}),
    "plan_pv_with_taps": (
        BUILDING,
        {"tap_changer.steps": 1, "capacitor": [{"bus": "d", "kvar": 100}], "load.peak": 0.95},
    ),
    "plan_pv_relaxed": (BUILDING, {"plan.max_kva": 30}),
    "plan_stations": (STATIONS, {}),
    "plan_switching_dro": (RING, SWITCHING | {"controller.radius_kw": 10}),
    "plan_switching_robust": (RING, SWITCHING | {"plan.risk_model": "robust"}),
    "plan_reserves": (DEPOT, RESERVES | MOMENTS),
    "plan_reserves_dro": (DEPOT, RESERVES | {"plan.risk_model": "dro"}),
}


OF_A_RUN = (
    "degraded_dispatches", "losses_kwh", "pv_curtailed_kwh", "generator_kwh", "station_kwh", "storage_kwh",
    "shed_kwh", "unsafe_steps", "tap_operations", "capacitor_operations",
)  # fmt: skip


def of_a_run(scenario):
    """The objective is the controller's own if it reports one, and else the energy that was bought."""
    result = cosim.simulate(scenario)
    summary, own, means = result.summary, result.summary.get("own", {}), result.devices.mean()
    decisions = {key: summary[key] for key in OF_A_RUN} | means.filter(regex=r"\.(tap|steps)$").to_dict()
    decisions["kvar"] = means.filter(regex=r"\.kvar$").sum()
    objective = own.get("objective", own.get("cost_usd", summary["substation_kwh"]))
    return {"objective": objective, "decisions": decisions}


def of_a_plan(scenario):
    summary = cosim.plan(scenario, days=0).summary
    decisions = {"status": summary["status"]}
    for item in summary["decisions"]:
        place = item.get("bus", item.get("name"))
        sizes = ("kva", "poles", "storage_kw", "storage_kwh", "open", "reserve_kwh")
        decisions |= {f"{place}: {key}": item[key] for key in sizes if key in item}
    return {"objective": summary["objective"], "decisions": decisions}


def measure(case, folder):
    text, keys = (RUNS | PLANS)[case]
    (folder / "fork.dss").write_text(FORK, encoding="utf-8")
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return (of_a_run if case in RUNS else of_a_plan)(
        cosim.load_scenario(folder / "case.toml", ONE_PERIOD | keys)
    )


@pytest.mark.parametrize("case", RUNS | PLANS)
def test_the_result_is_the_recorded_one(case, tmp_path):
    found, recorded = measure(case, tmp_path), json.loads(RECORDED.read_text(encoding="utf-8"))[case]
    assert found["objective"] == pytest.approx(recorded["objective"], rel=OBJECTIVE_TOLERANCE)
    assert found["decisions"] == {
        key: value if isinstance(value, str) else pytest.approx(value, rel=DECISION_TOLERANCE, abs=0.05)
        for key, value in recorded["decisions"].items()
    }


if __name__ == "__main__":
    pins = json.loads(RECORDED.read_text(encoding="utf-8")) if sys.argv[1:] else {}
    for name in sys.argv[1:] or RUNS | PLANS:
        with tempfile.TemporaryDirectory() as scratch:
            pins[name] = json.loads(
                json.dumps(measure(name, Path(scratch))), parse_float=lambda x: round(float(x), 6)
            )
    RECORDED.write_text(json.dumps(pins, indent=1) + "\n", encoding="utf-8")
