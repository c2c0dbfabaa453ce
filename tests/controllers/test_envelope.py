"""The envelope's guarantee, by every on/off combination of the chargers in plain OpenDSS."""

from itertools import product

import numpy as np
import opendssdirect
import pytest

import cosim

HOMES = [("a", 1, 2), ("a", 2, 3), ("b", 1, 3), ("b", 2, 1), ("b", 3, 1), ("c", 1, 2)]
"""Bus, phase and kW."""


def circuit(amps):
    code = f"r1=0.5 x1=0.1 r0=1.8 x0=0.4 c1=0 c0=0 units=km length=0.2 normamps={amps}"
    return [
        "Clear",
        "New Circuit.street basekv=0.416 pu=1.02 bus1=s r1=0.005 x1=0.01 r0=0.005 x0=0.01",
        *(f"New Line.{to} bus1={start} bus2={to} {code}" for start, to in ("sa", "ab", "bc")),
        *(
            f"New Load.h{k} bus1={bus}.{phase} phases=1 kv=0.24 kw={kw} pf=0.95 vminpu=0.6 vmaxpu=1.4"
            for k, (bus, phase, kw) in enumerate(HOMES)
        ),
        "Set voltagebases=[0.416]",
        "Calcvoltagebases",
    ]


def street(folder, amps, v_min_pu, v_max_pu):
    (folder / "street.dss").write_text("\n".join(circuit(amps)))
    (folder / "street.toml").write_text(f"""
        feeder = "street.dss"
        time = {{ hours = 1, step_minutes = 60 }}
        load = {{ profile = "flat", noise = 0.0 }}
        limits = {{ v_min_pu = {v_min_pu}, v_max_pu = {v_max_pu} }}
        homes = [{{ name = "homes", share = 1.0, charger_kw = 11, sessions_per_day = 1e-6 }}]
        controller = {{ name = "envelope", samples = 2, envelope = {{ risk_model = "deterministic" }} }}""")
    return cosim.load_scenario(folder / "street.toml")


def extremes(amps, caps_kw):
    """The lowest and highest voltage and the highest current over all combinations."""
    dss, seen = opendssdirect.NewContext(), []
    for line in circuit(amps):
        dss.Text.Command(line)
    for k, (bus, phase, _) in enumerate(HOMES):
        dss.Text.Command(f"New Load.ev{k} bus1={bus}.{phase} phases=1 kv=0.24 pf=1 vminpu=0.6 vmaxpu=1.4")
    dss.Text.Command("Set tolerance=1e-9 maxiterations=100")
    for on in product((0, 1), repeat=len(HOMES)):
        for k, kw in enumerate(np.multiply(on, caps_kw)):
            dss.Text.Command(f"Edit Load.ev{k} kw={kw} kvar=0")
        dss.Solution.Solve()
        dss.Circuit.SetActiveElement("Line.a")
        volts = dss.Circuit.AllBusMagPu()
        seen.append((min(volts), max(volts), max(dss.CktElement.CurrentsMagAng()[:6:2])))
    low, high, current = np.transpose(seen)
    return low.min(), high.max(), current.max()


def dispatched(scenario):
    result = cosim.simulate(scenario)
    return np.array(result.summary["own"]["caps_kw"][0]), result


@pytest.mark.parametrize(
    ("amps", "v_min_pu", "v_max_pu", "binds"), [(400, 0.9, 1.1, 0), (400, 0.8, 1.05, 1), (60, 0.8, 1.1, 2)]
)
def test_no_combination_breaks_a_limit_and_one_comes_close(tmp_path, amps, v_min_pu, v_max_pu, binds):
    caps_kw, _ = dispatched(street(tmp_path, amps, v_min_pu, v_max_pu))
    low, high, current = extremes(amps, caps_kw)
    spare = np.array([low - v_min_pu, v_max_pu - high, 1 - current / amps])
    assert (spare > [-1e-5, -1e-5, -1e-4]).all()
    assert spare[binds] < (0.005, 0.002, 0.03)[binds]
    assert caps_kw.min() > 1.39  # also at the end of the line


def test_a_limit_that_the_households_all_but_reach_is_kept(tmp_path):
    caps_kw, _ = dispatched(street(tmp_path, 400, 0.8, 1.03))
    assert 1.0295 < extremes(400, 0 * caps_kw)[1] < extremes(400, caps_kw)[1] < 1.03 + 1e-5


def test_where_the_floor_does_not_fit_it_says_so_and_stays_safe(tmp_path):
    caps_kw, result = dispatched(street(tmp_path, 40, 0.8, 1.1))
    assert extremes(40, caps_kw)[2] <= 40
    events = result.tables["events"].to_csv()
    assert "the floor does not fit at 3 chargers (homes[0], homes[2], homes[5])" in events
    assert "rating line.a.1" in events


def test_its_default_radius_is_a_share_and_one_in_kw_is_kept():
    for keys, expected in (
        ({}, ("radius_share", 0.005)),
        ({"controller.radius_kw": 1.0}, ("radius_kw", 1.0)),
    ):
        table = cosim.load_scenario("eulv", {"controller.name": "envelope", **keys}).controller
        assert (table.radius_key, table.wasserstein_radius) == expected


def test_it_refuses_a_feeder_with_no_charger():
    with pytest.raises(cosim.InputError, match="there is none"):
        cosim.simulate("eulv", "envelope")
