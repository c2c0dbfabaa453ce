"""The cap, the random delay, volt-watt and dimming: against hand sums, plain OpenDSS, and each other."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import opendssdirect
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from controllers.registry import make_controller
from cosim.simulation.loop import Simulation, run_day
from cosim.simulation.replay import pack_steps, step_text
from scenarios.charging.orders import FORCE_OFF, FORCE_ON, PAST_FIRMWARE, Waiting
from scenarios.charging.taper import END_SHARE, Taper
from scenarios.days.day import draw_delays
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.world import World
from validation.security import Search
from validation.snapshots import Bench

KEY = DayKey("test", 0)
STREET = """
New Circuit.c bus1=s basekv=11 pu=1.0
New Transformer.weak buses=[s n0] kvs=[11 0.416] kvas=[160 160] conns=[delta wye] xhl=4
New Transformer.strong buses=[s far] kvs=[11 0.416] kvas=[800 800] conns=[delta wye] xhl=4
New Load.far bus1=far.1 phases=1 kv=0.24 kw=1
{street}
{more}
Set voltagebases=[11 0.416]
Calcvoltagebases
"""
HOUSE = """
New Line.l{k} bus1=n{j} bus2=n{k} r1={ohm} x1=0.002 r0={ohm} x0=0.002 c1=0 c0=0 length=1 normamps=400
New Load.h{k} bus1=n{k}.1 phases=1 kv=0.24 kw=1 vminpu=0.5
"""
SCENARIO = """
feeder = "c.dss"
time = { step_minutes = 30 }
limits = { v_min_pu = 0.88, v_max_pu = 1.1, existing = "count" }
homes = [{ share = 1, sessions_per_day = 2 }]
attack = [{ kind = "surge", start = "15:00", strike = "22:00" }]
"""
EMPTY_TOO = {"attack.0.needs_vehicle": False}
STRIKE = 22 * 2 + 1


@pytest.fixture
def street(tmp_path):
    def load(overrides, ohm=0.012, more=""):
        houses = "".join(HOUSE.format(k=k, j=k - 1, ohm=ohm) for k in range(1, 17))
        (tmp_path / "c.dss").write_text(STREET.format(street=houses, more=more))
        (tmp_path / "c.toml").write_text(SCENARIO)
        return cosim.load_scenario(tmp_path / "c.toml", overrides)

    return load


def day(scenario, controller=None):
    return run_day(World(scenario), controller or make_controller(scenario.controller), KEY)


class Caps(cosim.Controller):
    def __init__(self, kw):
        self.setpoints = cosim.Setpoints(charger_limit_kw={"homes": kw})

    def dispatch(self, obs):
        return self.setpoints

    def schedule(self):
        return [self.setpoints] * 24


def test_each_charger_keeps_its_own_cap_and_the_fixed_one_unless_the_attack_overrides_them(street):
    caps = np.linspace(0, 8, 17)
    rules = {"homes.0.limit_kw": 4.2, **EMPTY_TOO}
    record = day(street(rules, 0.002), Caps(caps))
    assert record.pole_kw[1:].max(axis=0) == pytest.approx(np.minimum(caps, 4.2))
    assert record.withheld_kwh > 0
    record = day(street({**rules, "attack.0.overrides_limit": True}, 0.002), Caps(caps))
    assert record.pole_kw[STRIKE] == pytest.approx(7.4)
    assert day(street(EMPTY_TOO, 0.002), Caps(None)).pole_kw[STRIKE] == pytest.approx(7.4)
    with pytest.raises(cosim.InputError, match="must not be negative"):
        day(street({}), Caps(-1))


@settings(max_examples=25)
@given(cap=st.floats(0, 1), room=st.floats(0.1, 20))
def test_a_capped_vehicle_takes_the_lower_of_its_cap_and_its_taper(cap, room):
    left = room
    for _ in range(2000):
        left -= min(left, 10 / 2000 * min(cap, END_SHARE + (1 - END_SHARE) * left / 12))
    taper = Taper(np.array([room]), np.array([12.0])).capped(np.array([cap]))
    assert taper.taken(np.array([10 * cap]))[0] == pytest.approx(room - left, abs=5e-3)


def test_a_start_waits_across_steps_and_a_stop_does_not():
    waiting, minutes = Waiting(), []
    for order in (FORCE_OFF, FORCE_ON, FORCE_ON, FORCE_ON, FORCE_OFF, 0, FORCE_OFF, FORCE_ON + PAST_FIRMWARE):
        waiting = waiting.then(np.array([order], np.int8), np.array([7.0]), 5)
        minutes.append(waiting.minutes[0])
    assert minutes == [0, 7, 2, 0, 0, 7, 0, 0]


def test_the_delay_is_the_mean_power_of_the_step_in_simulated_and_training_days(street):
    rules = {"homes.0.random_delay_seconds": 3000, **EMPTY_TOO}
    record = day(street(rules, 0.002))
    world, late = record.world, draw_delays(record.world, KEY)
    assert 0 < late.min() < 30 < late.max() < 50
    for step in range(3):
        assert record.pole_kw[STRIKE + step] == pytest.approx(7.4 * np.clip(step + 1 - late / 30, 0, 1))
    assert draw_days(world, [KEY], world.scenario.attack).station_kw[0] == pytest.approx(record.pole_kw)
    record = day(street({**rules, "attack.0.overrides_firmware": True}, 0.002))
    assert record.pole_kw[STRIKE] == pytest.approx(7.4)


def test_the_tariff_starts_late_too(street):
    tariff = {"homes.0.charging": "tariff", "tariff.cheap_start": "22:00", "attack": []}
    tariff |= {"tariff.spread": False, "homes.0.taper_soc": 1}
    prompt, delayed = (day(street({**tariff, "homes.0.random_delay_seconds": x}, 0.002)) for x in (0, 600))
    started = np.isclose(prompt.pole_kw[STRIKE], 7.4) & (prompt.pole_kw[STRIKE - 1] == 0)
    assert started.sum() > 2
    late = draw_delays(delayed.world, KEY)[started]
    assert delayed.pole_kw[STRIKE, started] == pytest.approx(7.4 * (1 - late / 30))


@pytest.mark.parametrize(("knots_v", "ohm"), [((207, 215), 0.012), ((214, 215), 0.012), ((207, 215), 0.03)])
def test_volt_watt_lies_on_its_curve_when_plain_opendss_solves_the_exported_step(street, knots_v, ohm):
    """The weakest cable has no solution at full power."""
    record = day(street({"homes.0.volt_watt": True, "homes.0.volt_watt_v": knots_v, **EMPTY_TOO}, ohm))
    assert {state.status for state in record.states} == {"converged"}
    dss = opendssdirect.NewContext()
    dss.Text.Commands(step_text(pack_steps(record), STRIKE - 1, 48).splitlines())
    volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
    on_curve = np.interp([volts[f"{bus}.1"] for bus in record.world.poles.site_buses], knots_v, [0.2, 1])
    assert record.pole_kw[STRIKE] == pytest.approx(7.4 * on_curve, abs=2e-3)
    assert ((on_curve > 0.21) & (on_curve < 0.99)).any()


def test_an_attack_under_which_volt_watt_does_not_settle_counts_as_diverged(street, monkeypatch):
    world = World(street({"homes.0.volt_watt": True, "time.hours": 1, "attack": []}))
    with Simulation(world, make_controller(world.scenario.controller), KEY) as calm:
        calm.snapshots = []
        calm.step()
    full_kw = world.poles.kw[None]
    snapshot = replace(calm.snapshots[0], room_kw=full_kw)
    with closing(Bench(world, calm.day, [snapshot])) as bench:
        assert bench.in_batch(snapshot)
        search, every = Search(bench, calm.record.readings()), np.ones(full_kw.size, int)
        assert search.tried(snapshot, every).percent < np.inf
        monkeypatch.setattr("feeders.powerflow.volt_watt._ROUNDS", 2)
        assert search.tried(snapshot, every).percent == np.inf


def test_under_volt_watt_vehicles_take_what_flowed_and_firmware_gets_round_it(street):
    record = day(street({"homes.0.volt_watt": True}))
    flowed_kw = sum(x.demand_kva[record.world.station_ports].real.sum() for x in record.states[1:])
    assert (record.need_at_midnight_kwh - record.batteries.need_kwh).sum() == pytest.approx(flowed_kw / 2)
    assert record.withheld_kwh > 0
    record = day(street({"homes.0.volt_watt": True, "attack.0.overrides_firmware": True, **EMPTY_TOO}, 0.006))
    assert record.pole_kw[STRIKE] == pytest.approx(7.4)


@pytest.mark.parametrize("threshold", [{"voltage_margin_pu": -1, "loading": 1.3}, {"loading": 10}])
def test_dimming_comes_a_step_late_holds_and_spares_another_transformer(street, threshold):
    options = {"controller.name": "dimming", "controller.dimming": {"hold_minutes": 60, **threshold}}
    window = {**EMPTY_TOO, "attack.0.start": "01:00", "attack.0.strike": "02:00", "attack.0.end": "06:00"}
    quiet = {"homes.0.sessions_per_day": 0, "limits.v_min_pu": 0.925}
    pole_kw = day(street(options | window | quiet, 0.0035)).pole_kw[5:13]
    assert pole_kw[:, 0] == pytest.approx(7.4)
    assert pole_kw[:4, 1:] == pytest.approx(np.outer([7.4, 4.2, 4.2, 7.4], np.ones(16)))


REGULATED = "New RegControl.r transformer=weak winding=2 vreg=120 band=2 ptratio=2 r=2 ctprim=300"
DROOP = {"pv": [{"bus": "n12.1", "kva": 10}], "controller.name": "droop"}
ALL = {"homes.0.limit_kw": 6, "homes.0.random_delay_seconds": 600, "homes.0.volt_watt": True}


@pytest.mark.parametrize("name", ["dimming", "envelope"])
def test_with_no_vehicle_the_inverters_can_run_exactly_as_under_droop(street, name):
    keys = {**DROOP, "attack": [], "homes.0.sessions_per_day": 0, "time.step_minutes": 60}
    keys |= {"time.dispatch_minutes": 720, "controller.samples": 2, "controller.envelope.dispatch_pv": False}
    plain, own, off = (
        cosim.simulate(street(keys | more, 0.03)).devices.filter(regex=r"^pv.+\.(kw|kvar)$")
        for more in ({}, {"controller.name": name}, {"controller.name": name, "controller.droop": False})
    )
    assert plain.filter(like="kvar").abs().max().item() > 0.5
    pd.testing.assert_frame_equal(own, plain, atol=1e-3)
    assert not off.filter(like="kvar").any().item()


@pytest.mark.parametrize(
    ("rules", "more", "controller"),
    [
        ({**ALL, **DROOP, "controller.name": "dimming"}, "", None),
        ({**ALL, **DROOP}, REGULATED, None),
        ({"attack.0.overrides_limit": True, "attack.0.share": 0.5}, "", Caps(3)),
    ],
)
def test_days_in_a_batch_are_those_of_opendss(street, rules, more, controller):
    scenario = street({**rules, "time.step_minutes": 60}, more=more)
    batch, loop = (
        cosim.montecarlo(scenario, 3, engine=x, controller=controller) for x in ("auto", "opendss")
    )
    assert (batch.summary["engine"], loop.summary["engine"]) == ("batch", "opendss")
    assert batch.tables["days"]["ev_delayed_kwh"].min() > 0
    assert batch.summary["unbalance_percent"] is None  # it needs angles, which only OpenDSS's days keep
    tables = (x.tables["days"].filter(regex="^(?!.*unbalance_)") for x in (batch, loop))
    pd.testing.assert_frame_equal(*tables, rtol=1e-3, atol=1e-5)


def search(street, kind, rules):
    base = {"limits.v_min_pu": 0.84, "limits.transformer_loading": 5, "homes.0.sessions_per_day": 0.7}
    return cosim.attack(street(base | rules, 0.02), kind=kind).summary


@pytest.mark.slow
def test_a_botnet_outlasts_the_delay_but_not_a_cap_or_volt_watt(street):
    plain = search(street, "surge", {})["chargers"]
    assert search(street, "surge", {"homes.0.random_delay_seconds": 600})["chargers"] >= plain > 0
    assert not search(street, "surge", {"homes.0.limit_kw": 1})["found"]
    assert not search(street, "surge", {"homes.0.volt_watt": True, "homes.0.volt_watt_floor": 0})["found"]


def test_an_attack_of_one_step_meets_the_cap_and_the_delay(street):
    few = {"homes.0.loads": ["h1?"], "homes.0.sessions_per_day": 0, "time.hours": 1, **EMPTY_TOO}
    plain = search(street, "step", few)["attack_kw"]
    assert search(street, "step", few | {"homes.0.random_delay_seconds": 900})["attack_kw"] > plain > 0
    assert not search(street, "step", few | {"homes.0.limit_kw": 1})["found"]
