import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.results import csv_tables
from cosim.results.csv_tables import read_table, write_table


@pytest.fixture(scope="module")
def result():
    return cosim.simulate(cosim.load_scenario("ieee13-attack", {"time.hours": 2}), "deterministic")


def assert_same(one, other):
    assert one.summary == other.summary
    assert one.tables.keys() == other.tables.keys()
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_dtype=len(table) > 0)


def test_a_run_reads_back_whole_and_its_scenario_repeats_it(result, tmp_path):
    folder = result.save(tmp_path / "new" / "run", report=False)
    assert_same(result, cosim.load_run(folder))
    assert_same(result, pickle.loads(pickle.dumps(result)))
    assert (folder / "voltages.csv").read_text().startswith("minute,sourcebus.1,")
    assert cosim.simulate(folder / "scenario.toml").voltages.equals(result.voltages)
    assert "[[controller.threat]]" in (folder / "scenario.toml").read_text()


@pytest.mark.parametrize("job", ["montecarlo", "compare", "sweep", "linearity"])
def test_every_job_reads_back_whole_and_draws_its_report(job, tmp_path):
    scenario = cosim.load_scenario("ieee13-attack", {"time.hours": 1, "controller.name": "deterministic"})
    arguments = {
        "montecarlo": (5,),
        "compare": (["none", "dro"], 2),
        "sweep": ({"seed": [1, 2]},),
        "linearity": (),
    }
    made = getattr(cosim, job)(scenario, *arguments[job])
    assert_same(made, cosim.load_run(made.save(tmp_path / job, report=False)))
    assert cosim.write_report(tmp_path / job).stat().st_size > 10_000


def test_a_moved_run_needs_none_of_its_input_files(line_scenario, tmp_path):
    path = line_scenario("time.hours = 1")
    cosim.simulate(path).save(tmp_path / "run", report=False)
    (tmp_path / "line.dss").unlink()
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert "New Line.ab" in cosim.export_step(moved, 3, tmp_path / "step.dss").read_text()
    assert cosim.write_report(moved).is_file()


def test_an_earlier_run_is_replaced_only_by_force_and_other_files_stay(result, tmp_path):
    result.save(tmp_path, report=False)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "report.html").write_text("of the earlier run")
    with pytest.raises(cosim.InputError, match="--force"):
        result.save(tmp_path, report=False)
    result.save(tmp_path, report=False, force=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()


def test_force_never_replaces_files_that_are_no_run(result, tmp_path):
    (tmp_path / "scenario.toml").write_text("# mine")
    with pytest.raises(cosim.InputError, match="not a run folder"):
        result.save(tmp_path, force=True)
    assert (tmp_path / "scenario.toml").read_text() == "# mine"


@pytest.mark.parametrize(
    ("failure", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, cosim.JobError)]
)
def test_a_failure_while_writing_leaves_nothing_and_loses_nothing(
    result, tmp_path, monkeypatch, failure, seen
):
    result.save(tmp_path / "old", report=False)

    def fail(*_):
        raise failure

    monkeypatch.setattr(csv_tables, "write_table", fail)
    for name in ("old", "runs/new"):
        with pytest.raises(seen):
            result.save(tmp_path / name, force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert_same(result, cosim.load_run(tmp_path / "old"))


def test_a_damaged_or_newer_run_is_refused(result, tmp_path):
    folder = result.save(tmp_path / "run", report=False)
    lines = (folder / "voltages.csv").read_text().splitlines()
    (folder / "voltages.csv").write_text("\n".join(lines[:5]))
    with pytest.raises(cosim.InputError, match="4 rows for 24 steps"):
        cosim.load_run(folder)
    (folder / "summary.json").write_text(json.dumps({**result.summary, "format_version": 99}))
    with pytest.raises(cosim.InputError, match="newer release"):
        cosim.load_run(folder)


def test_names_stay_text_in_tables_and_the_report(line_scenario, tmp_path):
    extra = 'New Line.x bus1=b bus2="=1+1" length=0.01\nNew Line.y bus1=b bus2="<script>" length=0.01'
    result = cosim.simulate(line_scenario("time.hours = 1\nlimits.v_min_pu = 0.999", extra=extra))
    folder = result.save(tmp_path / "run")
    assert ",'=1+1.1," in (folder / "voltages.csv").read_text()
    assert "<script>" not in (folder / "report.html").read_text(encoding="utf-8")
    assert "=1+1.1" in cosim.load_run(folder).voltages


def test_a_run_stored_in_format_1_opens_and_its_scenario_runs():
    """The folder stands for those that users keep, so it is never made again."""
    folder = Path(__file__).parent / "stored" / "format-1-run"
    stored = cosim.load_run(folder)
    assert stored.voltages.index.tolist() == [0, 30]
    assert "Solve" in stored.opendss_text(1)
    again = cosim.simulate(folder)
    assert stored.summary.keys() <= again.summary.keys()
    # The stored run left out the first 16 minutes of a vehicle that plugs in at 00:14, at 8 kW.
    more_kw = again.devices["station_kw"] - stored.devices["station_kw"]
    assert more_kw.tolist() == pytest.approx([8 * 16 / 30, 0], abs=1e-6)
    assert again.voltages.loc[30].to_numpy() == pytest.approx(stored.voltages.loc[30].to_numpy(), abs=1e-6)


@given(st.lists(st.floats(allow_infinity=False), min_size=2, max_size=2))
@settings(max_examples=30, derandomize=True, deadline=None)
def test_a_table_of_numbers_reads_back_to_the_last_digit(tmp_path_factory, row):
    path = tmp_path_factory.mktemp("numbers") / "table.csv"
    table = pd.DataFrame([row, [float("nan"), 1e-9]], pd.Index([0, 5], name="minute"), ['=a,"b"', "NaN.1"])
    write_table(table, path)
    pd.testing.assert_frame_equal(read_table(path, "minute"), table, check_exact=True)
