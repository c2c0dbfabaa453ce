"""Dead, shorted and misrated models give a right figure with a warning, or one line that names the cause."""

import json

import pytest

from cosim.cli import execute
from feeders.feeder import load_feeder
from feeders.survey import survey

SOUND = """\
New Circuit.t basekv=12.47 pu=1.02 bus1=src mvasc3=200 mvasc1=200
New Line.l bus1=src bus2=b r1=1.8 x1=2.4 r0=3.6 x0=7.2 c1=0 c0=0 normamps=400
New Load.b bus1=b kv=12.47 kw=900 pf=0.95
"""
BASES = "Set voltagebases=[12.47 0.48]"
STEP_DOWN = "New Transformer.x buses=[b c] kvs=[12.47 0.433] kvas=[500 500]"


@pytest.fixture
def model(tmp_path):
    def write(change, bases=BASES):
        path = tmp_path / "model.dss"
        path.write_text(f"{SOUND}{change}\n{bases}\nCalcv\n")
        return path

    return write


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ("Edit Vsource.source frequency=50", 2, "50 Hz"),
        ("Set frequency=50", 2, "50 Hz"),
        ("Edit Vsource.source pu=0", 2, "at 0 pu"),
        ("Edit Vsource.source pu=0.1", 2, "near 0 pu"),
        ("Disable Vsource.source", 2, "disabled"),
        ("Edit Load.b bus1=bb", 2, "1 bus (bb)"),
        ("Edit Load.b kv=0", 2, "load.b has kv=0"),
        ("Edit Load.b kw=nan", 2, "load.b has kw=nan"),
        ("Edit Load.b kw=1e12", 2, "collapses at 1 bus (b)"),
        ("Edit Load.b kw=1e5 vminpu=0 vlowpu=0", 1, "too heavy"),
        ("Edit Line.l length=0", 2, 'Line "l"'),
        (f"{STEP_DOWN} kvas=[0 0]", 2, "transformer.x has kvas=0"),
    ],
)
def test_a_broken_model_is_refused_in_one_line(model, tmp_path, capsys, change, status, cause):
    assert execute(["run", str(model(change)), "--out", str(tmp_path / "out")]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("where", ["bus1=b phases=3", "bus1=b.2 phases=1", "bus1=src phases=3"])
def test_a_faulted_phase_is_not_taken_for_a_dead_one(model, where):
    figures = survey(load_feeder(model(f"New Fault.f {where} r=1e-4")))
    assert len(figures["voltage_pu"]) == 6
    assert figures["v_min_pu"] < 1e-3


@pytest.mark.parametrize(
    ("element", "right", "wrong"),
    [
        ("load.x bus1=b.1 phases=1 kw=10 kv={}", 7.2, 12.47),
        ("pvsystem.x bus1=b kva=50 pmpp=50 kv={}", 12.47, 7.2),
        ("generator.x bus1=b kw=50 conn=delta kv={}", 12.47, 7.2),
        ("storage.x bus1=b kv={}", 12.47, 7.2),
        ("capacitor.x bus1=b kvar=100 kv={}", 13.8, 7.2),
        ("capacitor.x bus1=b.1.2 phases=1 conn=delta kvar=100 kv={}", 12.47, 7.2),
        ("reactor.x bus1=b kvar=100 kv={}", 12.47, 7.2),
        ("indmach012.x bus1=b kw=10 kva=60 kv={}", 12.47, 21.6),
        ("transformer.x buses=[b c] kvs=[{} 0.48]", 12.47, 7.2),
        ("transformer.x phases=1 buses=[b.1 c.1] kvs=[{} 0.277]", 7.2, 12.47),
        ("vsource.x bus1=b mvasc3=1 mvasc1=1 basekv={}", 12.47, 7.2),
    ],
)
def test_a_wrong_kv_is_named_on_every_kind_of_element(model, element, right, wrong):
    def alarms(kv):
        warnings = survey(load_feeder(model(f"New {element.format(kv)}")))["warnings"]
        return [line for line in warnings if line.startswith("The kV of")]

    assert not alarms(right)
    (alarm,) = alarms(wrong)
    assert f"({element.split()[0]})" in alarm


def test_the_kv_of_an_element_given_by_its_impedance_does_not_matter(model):
    change = "New Reactor.r bus1=b r=0 x=5000 kv=1\nNew Capacitor.c bus1=b cuf=1 kv=1"
    assert load_feeder(model(change)).misrated == ()


@pytest.mark.parametrize(
    ("bases", "base_v"), [("", 433), (BASES, 433), ("Set voltagebases=[12.47 0.4]", 400)]
)
def test_a_base_counts_only_if_the_file_names_it_and_it_fits(model, bases, base_v):
    feeder = load_feeder(model(STEP_DOWN, bases))
    assert feeder.buses["c"][0].base_v * 3**0.5 == pytest.approx(base_v)
    assert any("no fitting voltage base" in line for line in feeder.warnings) == (base_v == 433)


def test_a_default_base_near_the_rating_is_not_taken_for_it(model):
    feeder = load_feeder(model(f"{STEP_DOWN} kvs=[12.47 0.5]", ""))
    assert feeder.buses["c"][0].base_v * 3**0.5 == pytest.approx(500)


@pytest.mark.parametrize("change", ["MakePosSeq", "Set cktmodel=positive"])
def test_a_positive_sequence_model_shows_the_powers_of_three_phases(model, change):
    whole, reduced = (survey(load_feeder(model(text))) for text in ("", change))
    for key in ("load_kw", "substation_kw", "losses_kw", "v_min_pu"):
        assert reduced[key] == pytest.approx(whole[key], rel=1e-6)
    assert any("simulations refuse" in line for line in reduced["warnings"])


def test_a_model_with_no_load_and_no_device_has_a_day_of_no_energy(tmp_path, command):
    (tmp_path / "bare.dss").write_text(
        "New Circuit.c basekv=12.47\nNew Line.l bus1=sourcebus bus2=b c1=0 c0=0\n"
    )
    for job in (["run"], ["montecarlo", "--days", 2]):
        status, out, _ = command(*job, "bare.dss", "--set", "time.hours=1", "--json", "--no-report")
        assert (status, json.loads(out)["substation_kwh"]) == (0, pytest.approx(0, abs=1e-3))
