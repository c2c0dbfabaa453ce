"""Imported networks against pandapower's own power flows."""

import copy
import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cosim
from feeders.errors import InputError
from feeders.feeder import load_feeder
from feeders.survey import survey

pytestmark = pytest.mark.filterwarnings("ignore")
CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "c_nf_per_km": 260, "max_i_ka": 0.27}
UNIT = {"sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.41, "vk_percent": 6, "vkr_percent": 1.3, "pfe_kw": 1.5,
        "i0_percent": 1.2}  # fmt: skip
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -3, "tap_max": 3, "tap_pos": -2,
       "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}  # fmt: skip


@pytest.fixture(scope="module")
def base():
    """The grid at bus 0, a cable to 1, a transformer to 2, and cables on to 3 and 4."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 5, [20, 20, 0.4, 0.4, 0.4], geodata=[(k, 2.0 * k) for k in range(5)])
    pp.create_ext_grid(net, 0, vm_pu=1.02, va_degree=10)
    pp.create_lines_from_parameters(net, [0, 2, 3], [1, 3, 4], [8, 0.1, 0.15], **CABLE)
    pp.create_transformer_from_parameters(net, 1, 2, **UNIT, **TAP, shift_degree=150)
    pp.create_loads(net, [3, 4], [0.04, 0.03], q_mvar=[0.01, 0.012])
    return net


@pytest.fixture
def net(base):
    return copy.deepcopy(base)


def saved(net, folder):
    """Without the empty tables, which take most of the time to write."""
    lean = copy.copy(net)
    for key in [key for key, x in net.items() if isinstance(x, pd.DataFrame) and x.empty]:
        del lean[key]
    pp.to_json(lean, folder / "net.json")
    return folder / "net.json"


def matches(net, folder, unbalanced=False):
    """The warnings, once the voltages and the power of the external grids are pandapower's."""
    figures = survey(load_feeder(saved(net, folder)))
    if unbalanced:
        pp.runpp_3ph(net, numba=False, max_iteration=100)
        expected = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]]
    else:
        pp.runpp(net, numba=False, max_iteration=30)
        expected = net.res_bus[["vm_pu"] * 3]
        assert figures["substation_kw"] == pytest.approx(1000 * net.res_ext_grid.p_mw.sum(), abs=0.01)
    ours = [[figures["voltage_pu"].get(f"{bus}.{k}", np.nan) for k in (1, 2, 3)] for bus in expected.index]
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-6)
    return " ".join(figures["warnings"])


def edited(path, table, change):
    """Rewrites one table of a file as plain data."""
    document = json.loads(path.read_text())
    frame = json.loads(document["_object"][table]["_object"])
    change(frame)
    document["_object"][table]["_object"] = json.dumps(frame)
    path.write_text(json.dumps(document))
    return path


def grow(net, draw):
    """Adds a few buses and elements of every kind, at random."""

    def between(low, high):
        return low + (high - low) * draw(st.integers(0, 20)) / 20

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    def at_level(kv):
        return one_of(*net.bus.index[net.bus.vn_kv == kv])

    def line(first, second):
        number = pp.create_line_from_parameters(
            net, first, second, between(0.01, 0.1) * (40 if net.bus.vn_kv[first] > 1 else 1), **CABLE,
            g_us_per_km=one_of(0, 5), parallel=one_of(1, 2), in_service=one_of(True, True, True, False),
        )  # fmt: skip
        pp.create_switch(net, one_of(first, second), number, "l", closed=one_of(True, True, False))

    def transformer(high, low, shift):
        kind = one_of("Ratio", "Ideal", "Symmetrical", None)
        number = pp.create_transformer_from_parameters(
            net, high, low, **UNIT, shift_degree=shift, parallel=one_of(1, 2), tap_side=one_of("hv", "lv"),
            tap_neutral=1, tap_pos=one_of(-1, 1, 2), tap_changer_type=kind,
            tap_step_percent=0 if kind == "Ideal" else 1.5, tap_step_degree=one_of(0, 1, 2),
        )  # fmt: skip
        pp.create_switch(net, one_of(high, low), number, "t", closed=one_of(True, True, False))

    net.f_hz = one_of(50, 60)
    for _ in range(draw(st.integers(1, 3))):
        kv, kind = one_of(20, 0.4), one_of("line", "switch", "transformer", "impedance")
        old = at_level(20 if kind == "transformer" else kv)
        new = pp.create_bus(net, 0.4 if kind == "transformer" else kv, in_service=one_of(*[True] * 5, False))
        if kind == "line":
            line(old, new)
        elif kind == "switch":
            pp.create_switch(net, old, new, "b", closed=one_of(True, True, False), z_ohm=one_of(0, 0.01))
        elif kind == "impedance":
            pp.create_impedance(net, old, new, 0.01, 0.02, 0.5, gf_pu=0.001, bf_pu=0.002)
        else:
            transformer(old, new, one_of(0, 30, 150, 180, 330, -17))
        pp.create_load(net, new, between(0, 0.03), between(-0.01, 0.01), scaling=between(0, 1.5))
    if draw(st.booleans()):
        transformer(at_level(20), one_of(2, 3, 4), one_of(150, 148.5))
    if draw(st.booleans()):
        line(2, 4)
    if draw(st.booleans()):
        pp.create_ext_grid(net, 1, vm_pu=1.019, va_degree=9.98)
    for kind in draw(st.sets(st.sampled_from(["sgen", "storage", "shunt", "ward", "gen", "motor"]))):
        bus, p, q = at_level(0.4), between(-0.02, 0.02), between(-0.01, 0.01)
        if kind == "sgen":
            pp.create_sgen(net, bus, p, q, scaling=between(0, 1.5), type=one_of("PV", "WP"), sn_mva=0.015)
        elif kind == "storage":
            pp.create_storage(net, bus, p, 0.05, q, soc_percent=one_of(0, 40, 100, np.nan))
        elif kind == "shunt":
            pp.create_shunt(net, bus, q, abs(p) / 10, vn_kv=0.42, step=one_of(0, 1, 2), max_step=3)
        elif kind == "ward":
            pp.create_ward(net, bus, p, q, abs(q), p)
        elif kind == "motor":
            pp.create_motor(net, bus, abs(p), 0.85, efficiency_percent=90, loading_percent=80)
        else:
            pp.create_gen(net, 2, p, vm_pu=between(1.05, 1.08))


@settings(max_examples=12, phases=[Phase.generate])  # shrinking would take minutes
@given(st.data())
@pytest.mark.slow
def test_random_networks_match(base, tmp_path_factory, data):
    net = copy.deepcopy(base)
    grow(net, data.draw)
    matches(net, tmp_path_factory.mktemp("net"))


@pytest.mark.parametrize(("group", "shift"), [("Dyn", 150), ("Dyn", 330), ("YNyn", 0)])
def test_unbalanced_loads_meet_the_zero_sequence(net, tmp_path, group, shift):
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 30, 0.2, 1.5, 0.3
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.3, 150
    columns = ["vector_group", "shift_degree", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx"]
    net.trafo[[*columns, "si0_hv_partial", "xn_ohm"]] = group, shift, 5, 1.1, 300, 0.1, 0.8, 0.01
    pp.create_asymmetric_load(net, 4, p_a_mw=0.02, q_a_mvar=0.004, p_c_mw=0.003, scaling=0.8)
    pp.create_asymmetric_load(net, 3, p_b_mw=0.015, type="delta")
    pp.create_shunt(net, 4, -0.005, 0.0001, step=2, max_step=3)
    pp.create_ward(net, 3, 0, 0, 0.002, 0.001)
    pp.create_asymmetric_sgen(net, 3, p_b_mw=0.01, q_b_mvar=-0.002)
    assert "zero-sequence" not in matches(net, tmp_path, unbalanced=True)


@pytest.mark.parametrize(("side", "at_star"), [("hv", False), ("mv", True), ("lv", False)])
def test_three_windings(net, tmp_path, side, at_star):
    middle, low = pp.create_buses(net, 2, [10, 0.4])
    pp.create_transformer3w_from_parameters(
        net, 1, middle, low, 20, 10.5, 0.4, 2, 1.5, 0.6, 8, 5, 7, 0.6, 0.5, 0.7, 3, 0.9, 0, 150,
        **TAP | {"tap_side": side}, tap_step_degree=0, tap_at_star_point=at_star,
    )  # fmt: skip
    pp.create_loads(net, [middle, low], [0.9, 0.3], q_mvar=0.1)
    assert "bus star0" in matches(net, tmp_path)


def test_voltage_dependent_loads_and_stored_options(net, tmp_path):
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30, 50, 100
    net.line["temperature_degree_celsius"] = 70
    pp.set_user_pf_options(net, trafo_model="pi", consider_line_temperature=True)
    pp.create_xward(net, 1, 0.1, 0.02, 0.05, 0.01, 2, 30, 1.01)
    pp.create_dcline(net, 0, 2, 0.05, 2, 0.001, 1.02, 1.07)
    net.load.scaling = 1.5
    figures = survey(load_feeder(saved(net, tmp_path)))
    pp.runpp(net, numba=False, max_iteration=30)
    np.testing.assert_allclose([figures["voltage_pu"][f"{k}.1"] for k in range(5)], net.res_bus.vm_pu, 1e-6)

    pp.create_sgen(net, 4, 0.01)
    assert "so its voltages differ. This concerns the buses 4." in " ".join(
        load_feeder(saved(net, tmp_path)).warnings
    )


def test_characteristic_tables_give_the_figures_at_a_step(net, tmp_path):
    net.trafo[["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [-2, 0], "voltage_ratio": [0.97, 1], "angle_deg": 0.0,
         "vk_percent": [8.0, 6], "vkr_percent": [2, 1.3]}
    )  # fmt: skip
    pp.create_shunt(net, 4, -0.01, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.01, -0.013], "p_mw": 0.0002}
    )
    matches(net, tmp_path)


def test_ratings_positions_frequency_and_names(net, tmp_path):
    net.line.loc[1, ["parallel", "df"]] = 2, 0.8
    net.line["name"] = ["Straße 1\nNew Load.x bus1=4 kw=1e3", "a.b", "a.b"]
    net.bus["name"] = 'x"\rClear'
    net.trafo["max_loading_percent"] = 120
    assert "uncoupled" in matches(net, tmp_path)
    feeder = load_feeder(tmp_path / "net.json")
    ratings = {x.name: x.rating_a for x in feeder.branches if x.rating_a}
    assert ratings == pytest.approx(
        {"line.strasse_1_new_load_x_bus1_4_kw_1e3": 270, "line.a_b_1": 432, "line.a_b_2": 270,
         "transformer.trafo_0": 1.2 * 400 / 20 / 3**0.5}
    )  # fmt: skip
    assert (feeder.coordinates["3"], feeder.frequency_hz, len(feeder.loads)) == ((3, 6), 50, 2)


def test_what_is_left_out_is_named_and_nothing_is_imported(net, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("class Control: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    pp.create_svc(net, 1, 1, -10, 1.0, 145)
    pp.create_load(net, pp.create_bus(net, 0.4), 0.01, name="Far")
    pp.create_sgen(net, 3, 0.01, in_service=False)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    path = saved(net, tmp_path)
    text = path.read_text()
    for module in ("pandapower.control.controller.trafo.DiscreteTapControl", "pandas.core.frame"):
        assert module in text
        text = text.replace(module, "named_in_a_file")
    path.write_text(text)
    warnings = " ".join(load_feeder(path).warnings)
    for name in ("svc (1)", "controller 0 (DiscreteTapControl)", "buses 5.", "load far", "sgen 0"):
        assert name in warnings
    assert "named_in_a_file" not in sys.modules


def test_version_1_counts_in_kw_with_generation_negative(net, tmp_path):
    pp.create_sgen(net, 4, 0.02, 0.005)
    pp.runpp(net, numba=False)
    old = {
        "bus": net.bus[["vn_kv"]],
        "bus_geodata": pd.DataFrame({"x": [7.0], "y": [9.0]}, index=[3]),
        "ext_grid": net.ext_grid[["bus", "vm_pu"]],
        "line": net.line[["from_bus", "to_bus", "length_km", *CABLE]].rename(columns={"max_i_ka": "imax_ka"}),
        "trafo": pd.DataFrame(
            [{"hv_bus": 1, "lv_bus": 2, "sn_kva": 400, "vn_hv_kv": 20, "vn_lv_kv": 0.41, "vsc_percent": 6,
              "vscr_percent": 1.3, "pfe_kw": 1.5, "i0_percent": 1.2, "tp_side": "hv", "tp_mid": 0,
              "tp_pos": -2, "tp_st_percent": 2.5}]
        ),
        "load": pd.DataFrame({"bus": [3, 4], "p_kw": [40, 30], "q_kvar": [10, 12]}),
        "sgen": pd.DataFrame({"bus": [4], "p_kw": [-20], "q_kvar": [-5]}),
    }  # fmt: skip
    path = tmp_path / "old.json"
    path.write_text(json.dumps({key: json.loads(x.to_json()) for key, x in old.items()} | {"version": 1.4}))
    feeder = load_feeder(path)
    assert feeder.voltage_pu(feeder.as_written.volts).max() == pytest.approx(
        net.res_bus.vm_pu.max(), abs=1e-6
    )
    assert survey(feeder)["voltage_pu"]["4.2"] == pytest.approx(net.res_bus.vm_pu[4], abs=1e-6)
    assert feeder.coordinates == {"3": (7, 9)}


def test_a_day_follows_simbench_profiles(net, tmp_path):
    """Step k is row k of the profiles, and only households get chargers."""
    rng, rows = np.random.default_rng(0), 48
    times = {"time": pd.date_range("2016-01-01", periods=rows, freq="h").strftime("%d.%m.%Y %H:%M")}
    loads = {f"{name}_{part}load": rng.random(rows) for name in ("H0-A", "G1-B") for part in "pq"}
    others = {name: rng.random(rows).round(1) for name in ("PV3", "WP1", "Store")}
    net["profiles"] = {
        "load": pd.DataFrame(times | loads),
        "renewables": pd.DataFrame(times | {name: others[name] for name in ("PV3", "WP1")}),
        "storage": pd.DataFrame(times | {"Store": others["Store"] - 0.5}),
    }
    net.load["profile"] = ["H0-A", "G1-B"]
    pp.create_sgens(
        net, [4, 3], [0.05, 0.02], q_mvar=[-0.01, 0.004], type=["PV", "Wind"], profile=["PV3", "WP1"]
    )
    pp.create_storage(net, 4, -0.02, 0.04, soc_percent=0, profile="Store")
    path = saved(net, tmp_path)
    day = cosim.simulate(cosim.load_scenario(path, {"time.step_minutes": 60, "load.day": 1}))
    written = copy.deepcopy(net)
    for step in (0, 9, int(others["WP1"][24:].argmin()), 23):
        row = 24 + step
        for column, part in (("p_mw", "p"), ("q_mvar", "q")):
            net.load[column] = written.load[column] * [
                loads[f"{x}_{part}load"][row] for x in net.load.profile
            ]
        net.sgen.p_mw = written.sgen.p_mw * [others[x][row] for x in net.sgen.profile]
        net.storage.p_mw = written.storage.p_mw * (others["Store"][row] - 0.5)
        pp.runpp(net, numba=False)
        assert day.voltages["4.1"].iloc[step] == pytest.approx(net.res_bus.vm_pu[4], abs=1e-6)

    starter = cosim.new_scenario(path, tmp_path / "s.toml")
    homes = cosim.simulate(cosim.load_scenario(starter, {"time.step_minutes": 60}))
    assert 'standard = "en50160"' in starter.read_text()
    assert set(homes.tables["chargers"]["load"]) == {"load_0"}


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "bus", 77, "load 0 has bus = 77, which should be the index of a bus"),
        ("load", "p_mw", None, "load 0 has no p_mw"),
        ("line", "length_km", "1,5", "line 0 has length_km = 1,5, which should be a number"),
        ("trafo", "vkr_percent", 9, "trafo 0 has vk_percent = 6.0, which should be .* at least vkr_percent"),
        ("bus", "vn_kv", 0, "bus 0 has vn_kv = 0, which should be above zero"),
        ("ext_grid", "in_service", False, "nothing energises"),
    ],
)
def test_a_wrong_figure_is_named(base, tmp_path, table, column, value, message):
    def change(frame):
        frame["data"][0][frame["columns"].index(column)] = value

    with pytest.raises(InputError, match=f"net.json: .*{message}"):
        load_feeder(edited(saved(base, tmp_path), table, change))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"bus": ', "a.json:1: it is not valid JSON"),
        ("a.json", "[1, 2]", "no pandapower network"),
        ("a.json", '{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "table bus is damaged"),
        ("a.p", "", "pickle"),
    ],
)
def test_other_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_feeder(tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["create_kerber_dorfnetz", "create_dickert_lv_network", "create_cigre_network_lv",
     "create_cigre_network_mv", "mv_oberrhein", "lv_schutterwald", "ieee_european_lv_asymmetric"],
)  # fmt: skip
def test_bundled_networks(tmp_path, name):
    import pandapower.networks

    net = getattr(pandapower.networks, name)()
    net.sn_mva = 1  # on which pandapower's three-phase tolerance depends
    matches(net, tmp_path, unbalanced=not net.asymmetric_load.empty)
