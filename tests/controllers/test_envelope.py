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


def town(folder, amps, works_by_day, keys=""):
    """A works and six chargers behind a main. The rest of the town, before it, peaks on the test day."""
    by_day = {"works": works_by_day, "rest": [1.0] + [0.2 + 0.01 * day for day in range(1, 12)]}
    lines = [
        "Clear",
        "New Circuit.town basekv=0.416 pu=1.02 bus1=s r1=0.0001 x1=0.0001 r0=0.0001 x0=0.0001",
        f"New Line.a bus1=s bus2=a r1=0.03 x1=0.01 r0=0.03 x0=0.01 c1=0 c0=0 length=1 normamps={amps}",
        *(
            f"New Loadshape.{x} npts=288 interval=1 mult={np.repeat(y, 24).tolist()}"
            for x, y in by_day.items()
        ),
        "New Load.rest bus1=s kv=0.416 kw=3000 pf=1 yearly=rest",
        "New Load.works bus1=a kv=0.416 kw=200 pf=1 yearly=works vminpu=0.01 vlowpu=0.001",
        *(f"New Load.h{k} bus1=a.{k % 3 + 1} phases=1 kv=0.24 kw=1 pf=1 vminpu=0.6" for k in range(6)),
        "Set voltagebases=[0.416]",
        "Calcvoltagebases",
    ]
    (folder / "town.dss").write_text("\n".join(lines))
    (folder / "town.toml").write_text(f"""
        feeder = "town.dss"
        time = {{ hours = 3, step_minutes = 60 }}
        load = {{ profile = "own", day = 0, noise = 0.0 }}
        limits = {{ v_min_pu = 0.9, v_max_pu = 1.1, existing = "no-worse" }}
        homes = [{{ name = "homes", loads = ["h*"], share = 1.0, charger_kw = 11, sessions_per_day = 1e-6 }}]
        controller = {{ name = "envelope", samples = 6, radius_kw = 0{keys} }}""")
    caps_kw = np.array(cosim.simulate(cosim.load_scenario(folder / "town.toml")).summary["own"]["caps_kw"])

    def main_a(works, caps_kw):
        dss = opendssdirect.NewContext()
        for line in [*lines, f"Edit Load.works kw={200 * works}", "Set tolerance=1e-9 maxiterations=100"]:
            dss.Text.Command(line)
        for k, kw in enumerate(caps_kw):
            dss.Text.Command(f"Edit Load.h{k} kw={1 + kw} pf=1")
        dss.Solution.Solve()
        dss.Circuit.SetActiveElement("Line.a")
        return np.array(dss.CktElement.CurrentsMagAng()[:6:2])

    return caps_kw, main_a


def test_the_room_on_a_main_does_not_depend_on_the_load_before_it(tmp_path):
    caps_kw, main_a = town(tmp_path, 330, [1.0] + [0.9, 0.9, 1.1, 1.1] * 2 + [1.0] * 3)
    assert main_a(1, 0 * caps_kw[1]).max() < 295
    assert ((main_a(1, caps_kw[1]) > 325) & (main_a(1, caps_kw[1]) <= 330.03)).all()


@pytest.mark.parametrize(
    ("worst_day", "keys", "least"), [(1.1, "", 0.018), (9.0, ", feedback = false", 0.005)]
)
def test_a_main_that_households_overload_leaves_chargers_the_allowance(tmp_path, worst_day, keys, least):
    """Also where the worst training day has no power flow. Near that, a kW counts about double."""
    caps_kw, main_a = town(tmp_path, 280, [1.0, worst_day] + [1.0] * 10, keys)
    added = main_a(1, caps_kw[1]) / main_a(1, 0 * caps_kw[1]) - 1
    assert ((added > least) & (added <= 0.02)).all()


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


@pytest.mark.parametrize(("amps", "floor_fits"), [(400, True), (35, False)])
@pytest.mark.parametrize("start", ["00:00", "01:00"])
def test_chargers_that_hear_nothing_fall_back_to_caps_that_keep_every_limit(
    tmp_path, amps, floor_fits, start
):
    attacks = [{"kind": "on", "share": 1, "needs_vehicle": False}, {"kind": "blackout", "start": start}]
    result = cosim.simulate(
        cosim.load_scenario(street(tmp_path, amps, 0.9, 1.1), {"time.hours": 2, "attack": attacks})
    )
    assert result.summary["unsafe_steps"] == 0
    drawn_kw = result.devices["homes.kw"].iloc[-1]
    assert (
        drawn_kw == pytest.approx(1.4 * len(HOMES)) if floor_fits else 0 < drawn_kw < 1.4 * len(HOMES) - 0.5
    )
    if start == "00:00":
        low, _, current = extremes(amps, result.tables["chargers"].peak_kw)
        assert low > 0.9 and current < amps * 1.0001
