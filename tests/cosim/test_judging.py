"""Standards, transformers, and limits that a feeder breaks by itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from controllers.context import Context
from controllers.existing import limits_of_day
from cosim.reports.jobs.run import verdict
from feeders.errors import InputError
from feeders.model.standards import fitting_standard
from feeders.model.thermal import DISTRIBUTION, Cooling, heating
from feeders.model.transformers import real_transformers
from scenarios.days.key import DayKey
from scenarios.schema.files import scenario_text
from scenarios.world import World

HEAD = "New Circuit.c basekv=12.47 bus1=s\nNew Line.l bus1=s bus2=m r1=0.01 x1=0.01 r0=0.01 x0=0.01\n"
SPLIT = """New Transformer.t phases=1 windings=3 buses=[m.1 h.1.0 h.0.2] kvs=[7.2 0.12 0.12] kvas=[25 25 25]
~ xhl=2 xht=2 xlt=1.3 %rs=[0.01 0.01 0.01]
New Load.a phases=1 bus1=h.1.2 kv=0.24 kw=45 pf=1
Set voltagebases=[12.47 0.208]"""
DELTA = """New Transformer.t buses=[m h] conns=[delta wye] kvs=[12.47 0.416] kvas=[100 100]
~ xhl=2 %loadloss=0.01
New Load.a bus1=h kv=0.416 kw=180 pf=1
Set voltagebases=[12.47 0.416]"""
BANK = """New Transformer.t phases=1 buses=[m.1.2 h.1] conns=[delta wye] kvs=[12.47 0.277]
~ kvas=[50 50] xhl=2 %loadloss=0.01
New Transformer.u like=t buses=[m.2.3 h.2]
New Load.a phases=1 bus1=h.1 kv=0.277 kw=90 pf=1
Set voltagebases=[12.47 0.48]"""


@pytest.fixture
def scenario(tmp_path):
    def make(circuit, **keys):
        master = tmp_path / f"m{len(list(tmp_path.iterdir()))}.dss"
        master.write_text(f"{HEAD}{circuit}\nCalcvoltagebases\n")
        keys = {key.replace("__", "."): value for key, value in keys.items()}
        return cosim.load_scenario(master, {"time.hours": 1, "time.step_minutes": 30, **keys})

    return make


def test_the_step_load_example_of_iec_60076_7():
    """Its figures as the tests of Alliander's transformer-thermal-model give them, with their 1.5 K."""
    ends = np.array([190, 365, 500, 705, 730, 745])
    loading = np.repeat([1.0, 0.6, 1.5, 0.3, 2.1, 0.0], np.diff(ends, prepend=0) // 5)[:, None]
    unit = Cooling(38.3, 1.4 * 14.5, 1000, 0.8, 1.3, 0.5, 2, 2, 150, 7)
    oil, hot_spot, _ = heating(loading, 5, 25.6, np.array([[12.7], [0], [0]]), unit)
    assert hot_spot[ends // 5 - 1, 0] == pytest.approx([83.8, 54.0, 127, 37.5, 138.6, 75.3], abs=1.5)
    assert oil[ends // 5 - 1, 0] == pytest.approx([61.9, 44.4, 89.2, 35, 67.9, 60.3], abs=1.5)


def test_a_day_at_full_load_uses_a_day_of_life():
    full = np.ones((24, 1))
    _, hot_spot, ageing = heating(full, 60, 30, DISTRIBUTION.settled_k(full[0]))
    assert hot_spot == pytest.approx(110) and ageing.sum() == pytest.approx(24)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 2.5), min_size=1, max_size=4), st.sampled_from([5, 15, 60]))
def test_the_length_of_a_step_does_not_matter(loadings, step):
    loading, start = np.array(loadings)[:, None], DISTRIBUTION.settled_k(np.array([0.5]))
    coarse, fine = heating(loading, step, 20, start), heating(loading.repeat(step, axis=0), 1, 20, start)
    assert coarse[1] == pytest.approx(fine[1][step - 1 :: step])
    assert coarse[2].sum() == pytest.approx(fine[2].sum(), rel=1e-3)


@pytest.mark.parametrize("circuit", [SPLIT, DELTA, BANK])
def test_a_transformer_at_180_percent_breaks_except_in_format_1(scenario, circuit):
    result = cosim.simulate(scenario(circuit))
    summary, unit = result.summary, result.transformers.iloc[0]
    assert summary["transformer_max_percent"] == pytest.approx(180, rel=0.005)
    assert (unit["transformer"], unit["limit_percent"], summary["unsafe_steps"]) == ("transformer.t", 150, 2)
    assert summary["hot_spot_max_c"] == pytest.approx(30 + 55 * 2.8667**0.8 + 25 * 1.8**1.6, rel=0.01)
    assert cosim.simulate(scenario(circuit, format_version=1)).summary["unsafe_steps"] == 0


def test_regulators_and_source_equivalents_are_no_transformers():
    feeder = World(cosim.load_scenario("ieee13-attack")).feeder
    assert [unit.name for unit in real_transformers(feeder)] == ["transformer.xfm1"]
    assert fitting_standard(feeder) == "ansi-a"


@pytest.mark.parametrize(
    ("circuit", "standard", "home_v", "primary_pu"),
    [
        (SPLIT, "ansi-a", (114, 126), (0.975, 1.05)),
        (BANK, "ansi-b", (254, 293.3), (0.95, 1.0583)),
        (DELTA, "en50160", (207, 253), (0.9, 1.1)),
        (DELTA, "gb", (216.2, 253), (0.94, 1.06)),
    ],
)
def test_a_standard_is_in_real_volts(scenario, circuit, standard, home_v, primary_pu):
    world = World(scenario(circuit, limits__standard=standard))
    limits, terminals = world.limits, [world.feeder.terminals[k] for k in world.limits.terminals]
    bands = {x.name: np.array([limits.low_pu[k], limits.high_pu[k]]) for k, x in enumerate(terminals)}
    assert bands["h.1"] * world.feeder.buses["h"][0].base_v == pytest.approx(home_v, abs=0.05)
    assert bands["m.1"] == pytest.approx(primary_pu, abs=1e-4)
    assert fitting_standard(world.feeder) == ("en50160" if circuit == DELTA else "ansi-a")


def test_240_volt_services_at_60_hz_are_american(scenario):
    service = "New Transformer.p phases=1 buses=[m.1 g.1] kvs=[7.2 0.24] kvas=[25 25] xhl=2"
    assert fitting_standard(World(scenario(f"{service}\n{DELTA}")).feeder) == "ansi-a"


def test_a_standard_of_other_voltages_is_refused(scenario):
    with pytest.raises(InputError, match="EN 50160 has no band for this feeder's nodes at 120 V"):
        World(scenario(SPLIT, limits__standard="en50160"))


def test_a_standard_replaces_an_earlier_band_and_a_later_side_replaces_its_own(scenario, tmp_path):
    standard = cosim.load_scenario(scenario(SPLIT, limits__v_min_pu=0.8), {"limits.standard": "ansi-b"})
    assert standard.limits.band == {}
    (saved := tmp_path / "saved.toml").write_text(scenario_text(standard))
    later = World(cosim.load_scenario(saved, {"limits.v_min_pu": 0.9}))
    assert set(later.limits.low_pu) == {0.9} and later.limits.v_max_pu > 1.057
    (parent := tmp_path / "parent.toml").write_text(scenario_text(scenario(SPLIT)))
    (child := tmp_path / "child.toml").write_text(f"extends = '{parent.name}'\nlimits.standard = 'ansi-b'")
    assert cosim.load_scenario(child).limits.band == {}


def test_no_worse_counts_only_what_chargers_add(scenario, tmp_path):
    keys = {"limits__existing": "no-worse", "load__profile": "flat", "load__error": 0.05}
    alone = cosim.simulate(scenario(DELTA, **keys))
    assert alone.summary["unsafe_steps"] == 0 and alone.summary["existing_limits"] == 3
    assert alone.summary["existing_violations"][0]["worst"] == pytest.approx(
        alone.summary["max_loading_percent"]
    )
    assert "leaves aside the 3 limits broken with no charger" in verdict(alone)
    assert cosim.load_run(alone.save(tmp_path / "run", report=False)).transformers.equals(alone.transformers)

    station = {"bus": "h", "poles": [{"count": 4, "kw": 8}], "vehicles_per_day": 40, "charging": "tariff"}
    attacked = scenario(DELTA, station=[station], attack=[{"kind": "on", "share": 1.0}], **keys)
    summary = cosim.simulate(attacked).summary
    assert summary["unsafe_steps"] == 2
    assert summary["violations"][0]["worst"] == pytest.approx(summary["max_loading_percent"])


def test_both_modes_judge_each_day_by_its_own_levels(scenario):
    varied = scenario(DELTA, limits__existing="no-worse", load__profile="flat", load__error=0.1)
    varied = varied.with_controller(name="deterministic", samples=2)
    batch, loop = (cosim.montecarlo(varied, days=4, mode=x).summary for x in ("schedule", "closed-loop"))
    assert (batch["engine"], batch["unsafe_steps"], loop["unsafe_steps"]) == ("batch", 0, 0)
    assert batch["existing_limits"] == loop["existing_limits"] == 3
    for key in ("transformer_max_percent", "hot_spot_max_c", "ageing_hours"):
        assert batch[key] == pytest.approx(loop[key], rel=1e-3)

    worlds = [World(varied.model_copy(update={"day": day})) for day in (0, 1)]
    judged = [limits_of_day(x, DayKey("test", x.scenario.day)).rating_a[-1] for x in worlds]
    [aimed] = {Context(x).limits.rating_a[-1] for x in worlds}
    assert len({*judged, aimed}) == 3 and aimed > worlds[0].limits.rating_a[-1]
