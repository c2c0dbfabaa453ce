"""Attacks on inverters, and voltage unbalance, against plain OpenDSS on a small circuit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim import InputError, InverterOrder, Setpoints
from feeders.model.unbalance import unbalance_percent
from feeders.opendss.engine import open_engine

WIRES = """
New Circuit.small basekv=12.47 pu=1.0 bus1=a mvasc3=2000 mvasc1=2000
New Line.ab bus1=a bus2=b r1=1 x1=3 r0=2 x0=6 c1=0 c0=0 length=1 normamps=900
New Line.bc bus1=b bus2=c r1=1 x1=2 r0=2 x0=5 c1=0 c0=0 length=1 normamps=900
New Load.one bus1=c.1 phases=1 kv=7.2 kw=400 kvar=100 vminpu=0.7 vmaxpu=1.3
New Load.three bus1=b kv=12.47 kw=600 kvar=200 vminpu=0.7 vmaxpu=1.3
New Transformer.split phases=1 windings=3 buses=[c.2 s.1.0 s.0.2] kvs=[7.2 0.12 0.12] kvas=[100 100 100]
"""
OWN = """
New PVSystem.roof bus1=c kv=12.47 kva=500 pmpp=300 irradiance=1 kvarmax=350 kvarmaxabs=250
New PVSystem.shed bus1=s.1.2 phases=1 kv=0.24 kva=10 pmpp=6 irradiance=1
New Loadshape.out npts=1 mult=[0.5]
New Storage.bank bus1=b kv=12.47 kwrated=200 kva=200 kwhrated=2000 dispmode=follow daily=out
"""
INV_CONTROL = """
New XYCurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
New InvControl.vv mode=voltvar vvc_curve1=vv deltaq_factor=0.3 varchangetolerance=0.0001
Set maxcontroliter=300
"""
FLEET = "New StorageController.peak element=line.ab modedis=peakshave kwtarget=600 modecharge=time\n"
BASES = "Set voltagebases=[12.47 0.208] tolerance=1e-9 maxiterations=200\nCalcvoltagebases\n"
PV = {"name": "farm", "bus": "c", "kva": 1500, "kw": 900}
BATTERY = {"kw": 300, "kwh": 3000, "schedule_kw": [-150] * 24}
STATION = {"bus": "b", "poles": [{"count": 4, "kw": 50}], "storage": BATTERY}
ON = {"kind": "on", "share": 1, "needs_vehicle": False}
TAKEN, FREE = [660, 720], [540, 600, 780]


def scenario(folder, *attacks, more="", **keys):
    (folder / "small.dss").write_text(WIRES + more + BASES)
    (folder / "small.toml").write_text('feeder = "small.dss"\n')
    window = {"kind": "inverter", "start": "11:00", "end": "13:00"}
    plain = {"time.hours": 14, "time.step_minutes": 60, "load.profile": "own", "controller.name": "none"}
    plain |= {"solar.profile": "own"} if more else {}
    return cosim.load_scenario(
        folder / "small.toml", plain | {"attack": [window | x for x in attacks]} | keys
    )


def run(folder, *attacks, controller=None, **keys):
    result = cosim.simulate(scenario(folder, *attacks, **keys), controller)
    s = result.summary
    given_kwh = s["substation_kwh"] + s["pv_kwh"]
    assert given_kwh == pytest.approx(
        s["load_kwh"] + s["station_kwh"] + s["storage_kwh"] + s["losses_kwh"], 1e-5
    )
    assert s["converged_steps"] == s["steps"] and not s["unsettled_steps"]
    return result


def plain(text):
    """From OpenDSS alone: per-unit voltages by node, and each three-phase bus's two unbalances."""
    with open_engine() as engine:
        dss = engine.dss
        dss.Text.Commands(f"Clear\n{text}\nSolve")
        pu = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        unbalance = {}
        for bus in "abc":
            dss.Circuit.SetActiveBus(bus)
            (_, first, second), sides = dss.Bus.SeqVoltages(), np.hypot(*np.reshape(dss.Bus.VLL(), (3, 2)).T)
            unbalance[bus] = 100 * second / first, 100 * np.abs(sides / sides.mean() - 1).max()
        return pu, unbalance


def source(name, bus, kva, phases=3, kv=12.47):
    power = f"kw={-kva.real} kvar={-kva.imag}"
    return f"New Load.{name} bus1={bus} phases={phases} kv={kv} {power} vminpu=0.5 vmaxpu=2\n"


def assert_voltages(result, minute, text, tolerance=2e-6):
    pu, _ = plain(text)
    assert dict(result.voltages.loc[minute]) == pytest.approx(
        {x: pu[x] for x in result.voltages}, abs=tolerance
    )


class Commands(cosim.Controller):
    def dispatch(self, obs):
        return Setpoints(kvar={"farm": 200}, curtail_share={"farm": 0.5}) if obs.minute == 0 else None


@pytest.mark.parametrize("controller", ["none", "droop", Commands()])
@pytest.mark.parametrize("action", ["absorb", "inject", "trip"])
def test_it_overrides_the_controller_and_gives_the_inverter_back(tmp_path, action, controller):
    calm = run(tmp_path, pv=[PV], controller=controller)
    result = run(tmp_path, {"action": action}, pv=[PV], controller=controller)
    for minute in TAKEN:
        sun_kw = calm.devices["farm.available_kw"][minute]
        kvar = min(0.8 * 1500, (1500**2 - sun_kw**2) ** 0.5)
        kva = {"absorb": sun_kw - 1j * kvar, "inject": sun_kw + 1j * kvar, "trip": 0j}[action]
        assert_voltages(result, minute, WIRES + source("farm", "c", kva) + BASES)
        assert result.devices["pv_curtailed_kw"][minute] == pytest.approx(sun_kw - kva.real, abs=1e-5)
    assert np.allclose(result.voltages.loc[FREE], calm.voltages.loc[FREE], atol=1e-6, rtol=0)
    assert result.summary["attacked_inverter_steps"] == result.summary["altered_inverter_steps"] == 2


def test_vars_at_night_and_before_watts(tmp_path):
    attack = {"action": "inject", "priority": "vars", "level": 0.9, "start": "00:00"}
    devices = run(tmp_path, attack, pv=[PV | {"kw": 3000, "var_share": 1}]).devices
    assert devices["farm.kvar"][[0, 720]].tolist() == pytest.approx([1350, 1350])
    assert devices["farm.kw"][[0, 720]].tolist() == pytest.approx([0, (1500**2 - 1350**2) ** 0.5])


@pytest.mark.parametrize(
    "controls", ["", INV_CONTROL, FLEET], ids=["alone", "invcontrol", "storagecontroller"]
)
@pytest.mark.parametrize("action", ["absorb", "trip"])
def test_the_models_own_pv_and_storage(tmp_path, action, controls):
    calm, result = run(tmp_path, more=OWN + controls), run(tmp_path, {"action": action}, more=OWN + controls)
    standing_in = (
        source("roof", "c", 300 - 250j)
        + source("shed", "s.1.2", 6 - 8j, 1, 0.24)
        + source("bank", "b", -200j)
    )
    assert_voltages(result, 720, WIRES + standing_in * (action == "absorb") + BASES)
    cosim.export_step(result, 12, tmp_path / "step.dss")
    assert_voltages(result, 720, (tmp_path / "step.dss").read_text())
    devices = result.devices
    assert devices["pv_curtailed_kw"][720] == pytest.approx(306 * (action == "trip"), abs=1e-3)
    held = devices["storage.bank.stored_kwh"]
    assert held[600] == held[720]
    assert np.allclose(result.voltages.loc[:600], calm.voltages.loc[:600], atol=1e-7, rtol=0)
    for column in ("pvsystem.roof.kw", "pvsystem.roof.kvar", "storage.bank.kw"):
        assert devices[column][780] == pytest.approx(calm.devices[column][780], abs=3)


def test_batteries_stop_and_chargers_go_on(tmp_path):
    stations = [STATION | {"name": "plain"}, STATION | {"name": "smart", "kva": 600}]
    tables = {"station": stations, "storage": [BATTERY | {"name": "bess", "bus": "c"}]}
    result = run(tmp_path, {"action": "absorb"}, ON, **tables)
    smart_kvar = (600**2 - 200**2) ** 0.5
    drawn = source("stations", "b", -400 - 1j * (300 + smart_kvar)) + source("bess", "c", -300j)
    assert_voltages(result, 720, WIRES + drawn + BASES)
    for name in ("plain", "smart", "bess"):
        assert result.devices[f"{name}.storage_kwh"][720] == result.devices[f"{name}.storage_kwh"][600]
    early = run(tmp_path, {"action": "trip", "start": "01:00", "end": "02:00"}, **tables).devices
    assert early["bess.storage_kw"][[0, 60, 120]].tolist() == [-150, 0, -150]


@pytest.mark.parametrize("shift_pu", [(-0.1, 0.1, -0.1), (-0.07, 0.0, -0.06)])
def test_shifted_curves_are_at_their_equilibrium(tmp_path, shift_pu):
    """Plain OpenDSS creeps to the same point, and gives the same unbalance there."""
    result = run(tmp_path, {"action": "shift", "shift_pu": shift_pu}, pv=[PV | {"var_share": 1}])
    sun_kw, kva = result.devices["farm.available_kw"][720] / 3, np.zeros(3, complex)
    for _ in range(150):
        text = WIRES + "".join(source(f"p{k}", f"c.{k + 1}", x, 1, 7.2) for k, x in enumerate(kva)) + BASES
        pu, unbalance = plain(text)
        seen = np.array([pu[f"c.{k}"] for k in (1, 2, 3)]) - shift_pu
        kw = sun_kw * np.interp(seen, [1.04, 1.07], [1, 0])
        gap = kw + 1j * np.interp(seen, [0.98, 1.01, 1.04], [1, 0, -1]) * np.sqrt(500**2 - kw**2) - kva
        if np.abs(gap).max() < 0.01:
            break
        kva += 0.2 * gap
    assert_voltages(result, 720, text, 1e-5)
    row, summary = result.devices.loc[720], result.summary
    assert [row["unbalance_percent"], row["nema_unbalance_percent"]] == pytest.approx(
        unbalance["c"], abs=1e-3
    )
    assert summary["unbalance_bus"] == "c"
    by_step = result.devices["unbalance_percent"]
    assert [by_step.max(), by_step[summary["unbalance_minute"]]] == pytest.approx(
        [summary["unbalance_percent"]] * 2, abs=1e-6
    )
    assert summary["unbalance_steps"] == (result.devices["unbalance_percent"] > 2).sum()
    assert sum("Oscillations" in x for x in summary["warnings"]) == 1


def test_a_split_phase_inverter_takes_the_shift_of_the_phase_that_feeds_it(tmp_path):
    devices = run(tmp_path, {"action": "shift", "inverters": "*.shed"}, more=OWN).devices
    assert devices.loc[720, ["pvsystem.shed.kw", "pvsystem.shed.kvar"]].tolist() == pytest.approx([6, 8])
    assert devices["attacked_inverters"][720] == 1


@given(st.floats(0, 0.9), st.floats(0, 6.3), st.floats(0, 1), st.booleans())
def test_the_sequence_ratio_ignores_rotation_and_the_zero_sequence(ratio, angle, zero, reverse):
    turns = np.exp(-2j * np.pi / 3 * np.arange(3))
    volts = 230 * (turns + ratio * np.exp(1j * angle) * turns.conj() + zero)
    sequence, nema = unbalance_percent(volts[::-1] if reverse else volts)
    assert sequence == pytest.approx(100 * ratio, abs=1e-9)
    assert nema <= 1.2 * sequence + 1e-9


def test_the_report_says_that_unbalance_is_not_judged(tmp_path):
    from cosim.reports.verdict import verdict

    keys = {"pv": [PV], "limits.v_min_pu": 0.8, "limits.v_max_pu": 1.2}
    shift = {"action": "shift", "shift_pu": [-0.2, -0.2, 0.2]}
    result = run(tmp_path, shift, **keys)
    assert result.summary["unbalance_steps"] == 2 and result.summary["unsafe_steps"] == 0
    assert "above the 2 % of IEC" in verdict(result) and "does not count as unsafe" in verdict(result)
    assert "unbalance" not in verdict(run(tmp_path, **keys))
    many = cosim.montecarlo(scenario(tmp_path, shift, **keys), 1).summary
    assert many["unbalance_percent"] == result.summary["unbalance_percent"]


@pytest.mark.parametrize(
    ("attack", "pv", "message"),
    [
        ({}, [], "no inverter to attack"),
        ({"share": 0.5}, [PV], "is none of them"),
        ({"inverters": "fram"}, [PV], "farm"),
        ({"action": "melt"}, [PV], "action"),
        ({"shift_pu": [0, 0, 0]}, [PV], "shift_pu is for"),
    ],
)
def test_an_attack_that_can_do_nothing_is_refused(tmp_path, attack, pv, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, attack | {"start": "20:00", "end": "21:00"}, pv=pv)


def test_an_attack_that_changed_nothing_says_so(tmp_path):
    night = {"action": "trip", "start": "01:00", "end": "02:00"}
    [warning] = [x for x in run(tmp_path, night, {}, pv=[PV]).summary["warnings"] if "attack." in x]
    assert "attack.0 took 1 inverter (farm), and changed the power of none" in warning
    many = cosim.montecarlo(scenario(tmp_path, night, pv=[PV]), 1).summary
    assert any("changed the power of none" in x for x in many["warnings"])


class Greedy(cosim.Attacker):
    def __init__(self, count=1, order=None):
        self.count, self.order = count, order or InverterOrder(action="inject", level=0.5)

    def command_inverters(self, view):
        return dict.fromkeys(
            sorted(view.kva, key=view.available_kw.get, reverse=True)[: self.count], self.order
        )


def test_a_plug_in_is_held_to_its_budget(tmp_path):
    attack, pv = {"kind": f"{__file__}:Greedy", "share": 0.5}, [PV, PV | {"name": "small", "kw": 10}]
    devices = run(tmp_path, attack, pv=pv).devices
    assert devices.loc[720, ["farm.kvar", "small.kvar"]].tolist() == [600, 0]
    with pytest.raises(InputError, match="took 2 inverters; its share allows 1"):
        run(tmp_path, attack | {"count": 2}, pv=pv)
    with pytest.raises(InputError, match="cannot 'melt'"):
        run(tmp_path, attack | {"order": "melt"}, pv=pv)


@pytest.mark.parametrize(
    ("job", "keys"),
    [
        (cosim.attack, {}),
        (lambda x: cosim.linearity(x, cases=1, days=1), {}),
        (cosim.simulate, {"controller.name": "dro", "controller.samples": 3}),
    ],
)
def test_a_job_that_leaves_an_attack_out_says_so(tmp_path, job, keys):
    tables = {"pv": [PV], "station": [STATION], "time.hours": 1, **keys}
    attacks = [{"kind": kind, "start": "00:00"} for kind in ("inverter", "false-data", "blackout")]
    warnings = job(scenario(tmp_path, *attacks, **tables)).summary["warnings"]
    assert any("attack.0 (inverter), attack.1 (false-data), attack.2 (blackout)" in x for x in warnings)
