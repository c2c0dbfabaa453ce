"""The bundled feeders, solved by plain OpenDSS with none of our code in between."""

import csv
import math
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

import feeders

BUNDLED = Path(feeders.__file__).parent / "bundled"

# Substation kW, losses kW, lowest voltage in pu, where it is, and taps. The IEEE rows come from EPRI's
# models in OpenDSS, the others from the published tables in pandapower.
REFERENCE = {
    "ieee13": (3567.1, 112.39, 0.96084, "611.3", [9, 6, 9]),
    "ieee34": (2047.1, 273.51, 0.92310, "890.3", [14, 4, 5, 13, 13, 13]),
    "ieee37": (2588.4, 152.34, 0.92322, "799.3.1", [16, 14]),
    "ieee123": (3615.3, 95.98, 0.97921, "65.1", [6, 0, 2, 0, 10, 4, 6]),
    "bus33": (3917.7, 202.68, 0.91309, "18", []),
    "bus69": (4027.1, 224.99, 0.90919, "65", []),
    "bus141": (12577.3, 632.70, 0.92786, "87", []),
}
CONDUCTOR_AMPS = {
    "ieee13": {"601": 730, "602": 340, "603": 230, "604": 230, "605": 230, "606": 260, "607": 165},
    "ieee37": {"721": 550, "722": 385, "723": 200, "724": 135},
}
FLOOR_AMPS = {"ieee34": 100, "ieee123": 200, "bus33": 100, "bus69": 100, "bus141": 100}


@pytest.fixture(scope="module")
def solve():
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()

    def solve(name, *edits):
        for command in (f'Redirect "{BUNDLED / name}.dss"', *edits, "Solve"):
            dss.Text.Command(command)
        assert dss.Solution.Converged()
        return dss

    return solve


def voltages_pu(dss, line_to_line=False):
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    phasors = dict(zip(dss.Circuit.AllNodeNames(), volts, strict=True))
    if not line_to_line:
        return dict(zip(phasors, dss.Circuit.AllBusMagPu(), strict=True))
    result = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        for a, b in ((1, 2), (2, 3), (3, 1)):
            across = phasors[f"{bus}.{a}"] - phasors[f"{bus}.{b}"]
            result[f"{bus}.{a}.{b}"] = abs(across) / (dss.Bus.kVBase() * 1000 * math.sqrt(3))
    return result


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_bundled_file_has_reference_figures():
    assert {path.stem for path in BUNDLED.glob("*.dss")} == {*REFERENCE, "eulv", "bus33lu"}  # tested apart


@pytest.mark.parametrize("name", REFERENCE)
def test_headline_figures_to_their_last_digit(solve, name):
    substation_kw, losses_kw, lowest_pu, where, taps = REFERENCE[name]
    dss = solve(name)
    voltage = voltages_pu(dss, line_to_line=name == "ieee37")
    assert -dss.Circuit.TotalPower()[0] == pytest.approx(substation_kw, abs=0.05)
    assert dss.Circuit.Losses()[0] / 1000 == pytest.approx(losses_kw, abs=0.005)
    assert min(voltage.values()) == pytest.approx(lowest_pu, abs=5e-6)
    assert voltage[where if "." in where else f"{where}.1"] == pytest.approx(lowest_pu, abs=5e-6)
    assert [control.TapNumber() for control in dss.RegControls] == taps


@pytest.mark.shared
@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee37", "ieee123"])
def test_every_node_matches_the_reference_solution(solve, shared, name):
    expected = {row["node"]: float(row["v_pu"]) for row in rows(shared / f"feeders/solutions/{name}.csv")}
    assert voltages_pu(solve(name), line_to_line=name == "ieee37") == pytest.approx(expected, abs=1e-6)


@pytest.mark.shared
@pytest.mark.parametrize(("name", "base_kv"), [("bus33", 12.66), ("bus69", 12.66), ("bus141", 12.47)])
def test_table_feeders_match_pandapower(solve, shared, name, base_kv):
    import pandapower

    loads = rows(shared / f"feeders/tables/{name}_loads.csv")
    lines = [row for row in rows(shared / f"feeders/tables/{name}_lines.csv") if row["closed"] == "1"]

    def column(table, key, kind=float):
        return np.array([kind(row[key]) for row in table])

    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, len(loads), base_kv, index=column(loads, "bus", int))
    pandapower.create_ext_grid(net, 1)
    pandapower.create_loads(net, buses, column(loads, "kw") / 1000, column(loads, "kvar") / 1000)
    ends = column(lines, "from_bus", int), column(lines, "to_bus", int)
    ohms = column(lines, "r_ohm"), column(lines, "x_ohm")
    pandapower.create_lines_from_parameters(net, *ends, 1.0, *ohms, c_nf_per_km=0.0, max_i_ka=1.0)
    pandapower.runpp(net, numba=False, tolerance_mva=1e-7)

    dss = solve(name)
    expected = {f"{bus}.{phase}": pu for bus, pu in net.res_bus.vm_pu.items() for phase in (1, 2, 3)}
    assert voltages_pu(dss) == pytest.approx(expected, abs=1e-6)
    assert dss.Circuit.Losses()[0] / 1e6 == pytest.approx(net.res_line.pl_mw.sum(), rel=1e-5)


def test_bus33_ties_give_the_published_least_loss_form(solve):
    closed = [f"Enable Line.l{ends}" for ends in ("21_8", "9_15", "12_22", "18_33")]
    opened = [f"Disable Line.l{ends}" for ends in ("7_8", "9_10", "14_15", "32_33")]
    assert solve("bus33", *closed, *opened).Circuit.Losses()[0] / 1000 == pytest.approx(139.55, abs=0.005)


def test_table_loads_keep_their_power_in_a_deep_sag(solve):
    dss = solve("bus33", "Set LoadMult=2.5")
    assert min(dss.Circuit.AllBusMagPu()) < 0.8
    served_kw = -dss.Circuit.TotalPower()[0] - dss.Circuit.Losses()[0] / 1000
    assert served_kw == pytest.approx(2.5 * 3715, rel=1e-6)


@pytest.mark.parametrize("name", REFERENCE)
def test_ratings_follow_the_stated_rule(solve, name):
    dss = solve(name)
    for line in dss.Lines:
        if line.IsSwitch() or line.Name() == "jumper":
            continue
        if name in CONDUCTOR_AMPS:
            expected = CONDUCTOR_AMPS[name][line.LineCode()]
        else:
            current_amps = max(dss.CktElement.CurrentsMagAng()[::2])
            expected = max(FLOOR_AMPS[name], 10 * math.ceil(1.5 * current_amps / 10))
        assert line.NormAmps() == expected, line.Name()


@pytest.mark.parametrize("name", [*REFERENCE, "eulv"])
def test_every_bus_has_a_base_and_a_position(solve, name):
    dss = solve(name)
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        assert dss.Bus.Coorddefined(), bus
        assert dss.Bus.kVBase() > 0, bus


def test_bus33lu_is_the_form_of_bus33_with_the_longer_line_7_8(solve):
    def lines(dss):
        return {x.Name(): (x.R1(), x.X1()) for x in dss.Lines}

    before = lines(solve("bus33"))
    changed = {name: ohms for name, ohms in lines(solve("bus33lu")).items() if ohms != before[name]}
    assert changed == {"l7_8": (1.7114, 1.2351), "l1_2": (0.0922, 0.0477), "l9_10": (1.04, 0.74)}
