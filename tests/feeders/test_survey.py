"""The figures of `cosim feeder`, what it warns of, and what it refuses."""

import csv
import os
from pathlib import Path

import pytest

from feeders.errors import InputError, JobError
from feeders.feeder import load_feeder
from feeders.model.limits import find_limits
from feeders.opendss.engine import Engine, open_engine
from feeders.opendss.reading import as_written
from feeders.powerflow.network import Network
from feeders.survey import survey

# Substation kW, losses kW, lowest voltage in pu and its bus: EPRI's models in OpenDSS, and pandapower.
REFERENCE = {
    "ieee13": (3567.1, 112.39, 0.96084, "611.3"),
    "ieee34": (2047.1, 273.51, 0.92310, "890.3"),
    "ieee37": (2588.4, 152.34, 0.92322, "799.3.1"),
    "ieee123": (3615.3, 95.98, 0.97921, "65.1"),
    "bus33": (3917.7, 202.68, 0.91309, "18."),
    "bus69": (4027.1, 224.99, 0.90919, "65."),
    "bus141": (12577.3, 632.70, 0.92786, "87."),
}
MASTERS = {
    "ieee13": "13Bus/IEEE13Nodeckt.dss",
    "ieee34": "34Bus/ieee34Mod1.dss",
    "ieee37": "37Bus/ieee37.dss",
    "ieee123": "123Bus/IEEE123Master.dss",
}


def assert_figures(figures, substation_kw, losses_kw, v_min_pu, node=""):
    assert figures["substation_kw"] == pytest.approx(substation_kw, abs=0.06)
    assert figures["losses_kw"] == pytest.approx(losses_kw, abs=0.006)
    assert figures["v_min_pu"] == pytest.approx(v_min_pu, abs=6e-6)
    assert figures["v_min_node"].startswith(node)


def warnings_of(feeder):
    return " ".join(survey(feeder)["warnings"])


@pytest.mark.parametrize("name", REFERENCE)
def test_the_bundled_feeders_give_the_published_figures(name):
    assert_figures(survey(load_feeder(name)), *REFERENCE[name])


@pytest.mark.shared
@pytest.mark.parametrize("name", MASTERS)
def test_every_voltage_of_the_ieee_feeders_matches_the_reference(shared, name):
    with (shared / f"feeders/solutions/{name}.csv").open() as file:
        expected = {row[0]: float(row[1]) for row in list(csv.reader(file))[1:]}
    for feeder in (name, shared / "feeders/opendss" / MASTERS[name]):
        ours = survey(load_feeder(feeder))["voltage_pu"]
        if name == "ieee123":  # the reference has bus 610 to ground, though it has none
            assert {key for key in ours if key not in expected} == {"610.1.2", "610.2.3", "610.3.1"}
            ours, expected = ({k: v for k, v in x.items() if k[:4] != "610."} for x in (ours, expected))
        assert ours == pytest.approx(expected, abs=2e-6)


@pytest.mark.shared
def test_ieee_8500(shared):
    figures = survey(load_feeder(shared / "feeders/opendss/8500-Node/Master.dss"))
    assert_figures(figures, 11983.4, 1210.26, 0.92565)
    assert figures["nodes"] == 8531
    assert [line[:18] for line in figures["warnings"]] == ["No rating is given"]


@pytest.mark.parametrize(("name", "kva"), [("ieee13", 5000), ("ieee37", 2500)])
def test_the_power_base_is_the_substation_transformer(name, kva):
    assert load_feeder(name).base_kva == pytest.approx(kva, rel=1e-4)


def test_a_heavy_load_is_solved_as_written_though_it_turns_into_an_impedance(small, plain, tmp_path):
    figures = survey(small("New Load.x bus1=b kv=4.16 kw=2000 pf=0.95"))
    dss = plain(f'Redirect "{tmp_path}/small.dss"', "Set tolerance=1e-9 maxiterations=99", "Solve")
    assert figures["substation_kw"] == pytest.approx(-dss.Circuit.TotalPower()[0], rel=1e-6)
    assert figures["substation_kw"] - figures["losses_kw"] < 1800


def test_a_one_phase_load_with_the_line_to_line_kv_is_named(small):
    feeder = small("New Load.x bus1=b.1 phases=1 kv=4.16 kw=100 pf=1")
    assert feeder.as_written.substation_kw == pytest.approx(34, abs=0.5)
    assert "The kV of 1 load (load.x) does not fit" in warnings_of(feeder)


def test_only_ratings_that_were_given_are_judged(small):
    feeder = small(
        "New Line.given bus1=b bus2=c normamps=400",
        "New LineCode.code normamps=400\nNew Line.coded bus1=b bus2=d linecode=code",
        "New Line.later bus1=b bus2=e\nLine.later.normamps=400",
        "New Line.none bus1=b bus2=f",
        "New Transformer.t buses=[b g] kvs=[4.16 4.16] kvas=[720.53 720.53]",
    )
    network = Network(feeder)

    def ratings(**options):
        limits = find_limits(network, **options)
        names = [network.conductors[index][0].name for index in limits.conductors]
        return dict(zip(names, limits.rating_a.round(1), strict=True))

    given = {"line.given": 400, "line.coded": 400, "line.later": 400}
    assert ratings(transformer_loading=None) == given
    assert ratings(ratings_a={"NONE": 50}, transformer_loading=1.5) == given | {
        "line.none": 50,
        "transformer.t": 150,
    }
    assert "No rating is given for 2 lines (line.l, line.none), so" in warnings_of(feeder)
    with pytest.raises(InputError, match=r"no 'givn'. Did you mean 'line.given'"):
        ratings(ratings_a={"givn": 1})


def test_limits_leave_out_only_unserved_buses_ahead_of_the_first_regulator():
    feeder = load_feeder("ieee37")

    def exempt(**devices):
        limits = find_limits(Network(feeder, devices))
        return set(feeder.buses) - {feeder.terminals[index].bus for index in limits.terminals}

    assert exempt() == {"sourcebus", "799"}
    assert exempt(station=feeder.terminals_at("799")) == {"sourcebus"}


def test_a_misspelt_bus_phase_or_element_is_named(circuit):
    feeder = load_feeder("ieee13")
    assert [item.name for item in feeder.terminals_at("645")] == ["645.2", "645.3"]
    assert [item.name for item in load_feeder("ieee37").terminals_at("701.1.3")] == ["701.3.1"]
    with pytest.raises(InputError, match=r"no bus '6711'. Did you mean '671'"):
        feeder.terminals_at("6711")
    with pytest.raises(InputError, match=r"no connection '645.1'. It has 645.2, 645.3"):
        feeder.terminals_at("645.1")
    with pytest.raises(InputError, match=r"'d2' .* is de-energised"):
        circuit("dead_section").terminals_at("D2")
    with open_engine() as engine, pytest.raises(InputError, match=r"no element 'line.typo'"):
        engine.load(feeder.commands)
        engine.activate("line.typo")


def test_what_cannot_be_solved_is_refused_with_its_cause(small, tmp_path, monkeypatch):
    with pytest.raises(JobError, match="does not converge as the file is written"):
        small("New Load.x bus1=b kv=4.16 kw=8000 pf=1 vminpu=0 vlowpu=0 vmaxpu=9")
    with pytest.raises(InputError, match=r"small.dss:3: OpenDSS says: .*gone"):
        small("New Line.m bus1=b bus2=c linecode=gone")
    with pytest.raises(InputError, match="Did you mean 'ieee13'"):
        load_feeder("iee13")
    with pytest.raises(InputError, match=r"is a folder; give its master file.*small.dss"):
        load_feeder(tmp_path)
    monkeypatch.setattr(as_written, "MAX_NODES", 8)
    with pytest.raises(InputError, match="has 9 nodes; the limit is 8"):
        small("New Line.m bus1=b bus2=c")


def test_a_model_that_converges_slowly_is_solved_less_finely_with_a_warning(small):
    feeder = small("New Load.x bus1=b kv=4.16 kw=5347 pf=1 vminpu=0 vlowpu=0")
    assert "solved to 1e-06 pu only" in warnings_of(feeder)
    # |V|⁴ − (1 − 2rP)|V|² + |z|²P² = 0, per unit
    power = 5347e3 / 4160**2
    half = (1 - power) / 2
    assert survey(feeder)["v_min_pu"] == pytest.approx(
        (half + (half**2 - 1.25 * power**2) ** 0.5) ** 0.5, abs=2e-4
    )


def test_an_edited_file_is_read_again(small):
    assert [len(small(*loads).loads) for loads in ([], ["New Load.x bus1=b kv=4.16"])] == [0, 1]


def test_fifty_hertz_does_not_reach_the_next_feeder(circuit, small):
    with open_engine() as engine:
        engine.load(circuit("low_voltage_50hz").commands)
    assert survey(small("New Load.after_50_hz bus1=b kv=4.16 kw=1"))["v_min_pu"] == pytest.approx(1, abs=1e-4)


def test_loading_keeps_the_working_directory_and_writes_nothing(small, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr("feeders.opendss.engine._idle", [])  # so that a new context is made
    small(after=f'Solve\nShow voltages\nExport voltages "{tmp_path}/v.csv"\nSave circuit')
    assert Path.cwd() == tmp_path / "here"
    assert (sorted(os.listdir(tmp_path)), os.listdir()) == (["here", "small.dss"], [])


def test_a_closed_context_is_used_again_and_starts_empty():
    with open_engine() as engine:
        context = engine.dss
        engine.load(load_feeder("ieee13").commands)
    again = Engine()
    assert again.dss is context
    assert context.Basic.NumCircuits() == 0
    again.close()
