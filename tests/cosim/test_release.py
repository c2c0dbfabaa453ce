"""What was released keeps working. Additions pass; removals, renames and changed defaults fail.

`stored/record.py` made the files from release 0.1.0 (commit 7f39cc4). Only the public interface is used.
"""

import json
import runpy
import shutil
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import cosim

RELEASE = Path(__file__).parent / "stored" / "release-0.1.0"
PROMISES = json.loads((RELEASE / "promises.json").read_text(encoding="utf-8"))
JOBS = PROMISES["jobs"]
record = SimpleNamespace(**runpy.run_path(str(RELEASE.parent / "record.py")))


@pytest.fixture
def copied(tmp_path):
    """Copies recorded entries to where `command` runs."""

    def copy(*names):
        for name in names:
            (shutil.copytree if (RELEASE / name).is_dir() else shutil.copy)(RELEASE / name, tmp_path / name)

    return copy


def stored_summary(name):
    return json.loads((RELEASE / name / "summary.json").read_text(encoding="utf-8"))


def broken_calls(released, now):
    """Why a call that fitted the `released` arguments may not mean the same with those of `now`."""

    def kept(old, new):  # an argument may gain a default
        return new == old or (" = " not in old and new.startswith(f"{old} = "))

    before, after = ([x for x in arguments if ": POSITIONAL" in x] for arguments in (released, now))
    names = {item.partition(":")[0] for item in released}
    by_name = [item.replace("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY") for item in now]
    return [
        *(f"moved or changed: {x}" for k, x in enumerate(before) if k >= len(after) or not kept(x, after[k])),
        *(
            f"gone or changed: {x}"
            for x in released
            if x not in before and not any(kept(x, y) for y in by_name)
        ),
        *(
            f"now required: {x}"
            for x in now
            if x.partition(":")[0] not in names and not (" = " in x or "VAR_" in x)
        ),
    ]


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, c=2, d=3, *more, e=4, **options: 0, False),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_only_additions_keep_a_call_working(now, breaks):
    released = record.arguments_of(lambda a, b=1, *, c=2: 0)
    assert bool(broken_calls(released, record.arguments_of(now))) is breaks


@pytest.mark.parametrize("name", PROMISES["names"])
def test_a_public_name_keeps_its_arguments_and_members(name):
    promised, item = PROMISES["names"][name], getattr(cosim, name)
    assert name in cosim.__all__
    if "arguments" in promised:
        assert broken_calls(promised["arguments"], record.arguments_of(item)) == []
    if "members" in promised:
        members = record.members_of(item)
        assert set(promised["bases"]) <= {base.__name__ for base in item.__mro__}
        assert promised["members"].keys() - members.keys() == set()
        for member, arguments in promised["members"].items():
            if arguments is not None:
                assert broken_calls(arguments, members[member] or []) == [], member


def test_the_objects_that_a_program_is_handed_keep_their_attributes():
    met = record.objects_met(RELEASE / "inputs" / "day.toml")
    promised = [(name, key) for name, keys in PROMISES["attributes"].items() for key in keys]
    assert [(name, key) for name, key in promised if not hasattr(met[name], key)] == []


@pytest.mark.parametrize("name", PROMISES["flags"])
def test_a_command_keeps_its_flags(command, name):
    promised = PROMISES["flags"][name]
    hidden = ["--workers=1"] * (name in ("run", "attack", "linearity"))
    status, out, _ = command(name, *hidden, "--help")
    flags = record.flags_in(out)
    assert status == 0
    assert {flag: flags.get(flag) for flag in promised} == promised
    assert [flag for flag in flags.keys() - promised.keys() if flags[flag]["required"]] == []


@pytest.mark.parametrize("name", PROMISES["scenarios"])
def test_a_scenario_in_format_1_keeps_its_keys_and_their_defaults(name):
    promised, values = (
        PROMISES["scenarios"][name],
        record.scenario_values(RELEASE / "inputs" / f"{name}.toml"),
    )
    assert {key: values.get(key, "no such key") for key in promised} == promised


@pytest.mark.parametrize("name", JOBS)
def test_a_stored_folder_opens_whole_without_its_inputs_and_gets_a_report(command, copied, tmp_path, name):
    copied(name)
    result = cosim.load_run(name)
    assert result.summary == stored_summary(name)
    assert json.loads((RELEASE / name / "layout.json").read_bytes()).keys() <= result.layout.keys()
    for file in (RELEASE / name).glob("*.csv"):
        written, table = pd.read_csv(file), result.tables[file.stem]
        table = table.reset_index(drop=table.index.name is None)
        assert (len(table), set(written) - set(table)) == (len(written), set())
        numbers = written.select_dtypes("number").columns
        pd.testing.assert_frame_equal(table[numbers].astype(float), written[numbers].astype(float))

    (tmp_path / name / "report.html").write_text("of the release")
    assert command("report", name)[0] == 0
    assert result.summary["scenario"] in (tmp_path / name / "report.html").read_text(encoding="utf-8")
    assert any((tmp_path / name / "figures").iterdir())
    assert all(
        file.read_bytes() == (tmp_path / name / file.name).read_bytes() for file in (RELEASE / name).iterdir()
    )


@pytest.mark.parametrize(
    "file", sorted(RELEASE.glob("[!i]*/*.toml")), ids=lambda x: f"{x.parent.name}/{x.name}"
)
def test_a_stored_scenario_loads_with_the_values_that_it_states(file):
    stated = record.leaves(tomllib.loads(file.read_text(encoding="utf-8")))
    del stated["feeder"], stated["format_version"]
    stated = {key: value for key, value in stated.items() if not str(value).startswith("../")}
    values = record.scenario_values(file)
    assert {key: values.get(key, "no such key") for key in stated} == stated


@pytest.mark.parametrize("name", ["run", "run-of-plug-ins"])
def test_a_stored_run_repeats_to_the_same_day(command, copied, name):
    copied("inputs", name)
    stored, again = cosim.load_run(name), cosim.simulate(name)
    for table in ("voltages", "currents", "devices"):
        before = stored.tables[table]
        assert again.tables[table][before.columns].to_numpy() == pytest.approx(before.to_numpy(), 1e-4, 1e-5)
    for key in ("unsafe_steps", "attacked_pole_steps", "own"):
        assert again.summary.get(key) == stored.summary.get(key)


def test_a_stored_run_exports_the_step_that_it_solved(command, copied):
    copied("run")
    assert command("export", "run", "--step", 1, "--out", "step.dss")[0] == 0
    solved = json.loads(command("feeder", "step.dss", "--json")[1])["voltage_pu"]
    assert solved == pytest.approx(cosim.load_run("run").voltages.loc[30].to_dict(), abs=1e-5)


@pytest.mark.parametrize("name", JOBS)
def test_a_job_keeps_its_json_keys_files_and_columns(command, copied, tmp_path, name):
    copied("inputs")
    status, out, err = command(*JOBS[name].split(), "--no-report", "--out", "new", "--json")
    assert status == 0, err
    assert record.keys_of(stored_summary(name)) - record.keys_of(json.loads(out)) == set()
    for file in (RELEASE / name).iterdir():
        assert (tmp_path / "new" / file.name).is_file()
        if file.suffix == ".csv":
            assert set(pd.read_csv(file)) - set(pd.read_csv(tmp_path / "new" / file.name)) == set(), file.name


@pytest.mark.parametrize("line", PROMISES["answers"])
def test_the_other_commands_keep_their_json_keys(command, copied, line):
    copied("inputs", "run")
    answer = json.loads(command(*line.split(), "--json")[1])
    assert set(PROMISES["answers"][line]) - record.keys_of(answer) == set()


def test_an_unfinished_job_goes_on_to_the_right_answer_or_keeps_its_progress(command, copied, tmp_path):
    """Progress belongs to the code that made it, so a later release may refuse it."""
    copied("unfinished.resume")
    job = (*PROMISES["unfinished"].split(), "--no-report", "--json")
    status, out, err = command(*job, "--out", "unfinished", "--resume")
    if status == 0:
        assert "from nothing" not in err
        assert json.loads(out) == json.loads(command(*job)[1])
    else:
        assert (status, "another release" in err) == (2, True)
        assert (tmp_path / "unfinished.resume").read_bytes() == (RELEASE / "unfinished.resume").read_bytes()
