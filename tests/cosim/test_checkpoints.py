"""Neither a second job nor a refusal costs a job its progress or its result."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import cosim

WAITING = """
import pathlib, time, cosim

class Waiting(cosim.Controller):
    '''On its third day it does what the file `armed` says, once.'''

    def reset(self, context):
        here = pathlib.Path(__file__).parent
        with open(here / "days", "a") as days:
            days.write("x")
        if (here / "days").stat().st_size >= 3 and (here / "armed").exists():
            how = (here / "armed").read_text()
            (here / "armed").unlink()
            if how != "wait":
                raise {"interrupt": KeyboardInterrupt, "refuse": cosim.InputError}[how](how)
            (here / "waiting").touch()
            while (here / "waiting").exists():
                time.sleep(0.02)

    def step(self, obs):
        return None
"""
OWN = "waiting.py:Waiting"
MONTECARLO = (
    "montecarlo",
    "line.toml",
    "--controller",
    OWN,
    "--days",
    4,
    "--mode",
    "closed-loop",
    "--no-baseline",
)
JOBS = {
    "montecarlo": MONTECARLO,
    "compare": ("compare", "line.toml", "--controllers", OWN, "--days", 4, "--no-baseline"),
    "sweep": ("sweep", "line.toml", "--controller", OWN, "--vary", "seed=1,2,3,4"),
}
FIRST = "line-Waiting-montecarlo"


@pytest.fixture
def job(command, line_scenario, tmp_path):
    """Runs a command; with `stop`, only into its third day."""
    line_scenario('time = { hours = 1, step_minutes = 30 }\nload = { profile = "flat", noise = 0.1 }')
    (tmp_path / "waiting.py").write_text(WAITING)

    def run(*arguments, stop=None):
        (tmp_path / "days").write_text("")
        if stop:
            (tmp_path / "armed").write_text(stop)
        return command(*arguments, "--no-report", "--json")

    return run


@pytest.fixture
def running(job, tmp_path):
    """Starts a job in a process of its own, where it waits on its third day until the file `waiting` goes."""
    processes = []

    def start(*arguments):
        (tmp_path / "armed").write_text("wait")
        line = [sys.executable, "-m", "cosim", *map(str, arguments), "--no-report", "--json"]
        processes.append(process := subprocess.Popen(line, stdout=subprocess.PIPE))
        while not (tmp_path / "waiting").exists():
            assert process.poll() is None
            time.sleep(0.02)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()
        process.stdout.close()


def days_run():
    return Path("days").stat().st_size


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.slow
def test_a_second_job_leaves_a_running_one_alone(job, running):
    first = running(*MONTECARLO)
    status, expected, _ = job(*MONTECARLO)
    assert status == job(*MONTECARLO, "--force")[0] == 0
    for flags in (["--resume"], *(["--out", f"runs/{FIRST}", *x] for x in ([], ["--resume"], ["--force"]))):
        status, _, err = job(*MONTECARLO, *flags)
        assert (status, "still running" in err) == (2, True)
    with pytest.raises(cosim.InputError, match="still running"):
        cosim.montecarlo("line.toml", 4, controller=OWN, checkpoint=f"runs/{FIRST}.resume", resume=True)

    Path("waiting").unlink()
    assert json.loads(first.communicate()[0]) == json.loads(expected)
    assert names("runs") == [FIRST, f"{FIRST}-2", f"{FIRST}-3"]


def test_a_killed_job_holds_no_lock(job, running):
    first = running(*MONTECARLO)
    first.kill()
    first.wait()
    assert (job(*MONTECARLO, "--resume")[0], days_run(), names("runs")) == (0, 2, [FIRST])


@pytest.mark.parametrize("name", JOBS)
def test_a_refused_resume_keeps_the_progress(job, name):
    arguments = (*JOBS[name], "--out", "a")
    assert job(*arguments, stop="interrupt")[0] == 130
    kept = Path("a.resume").read_bytes()
    for flags in (
        ("--resume", "--scheduler", "tpc://127.0.0.1:1"),
        ("--resume", "--workers", 0),
        ("--resume", "--set", "load.peak=0.5"),
        ("--resume", "--force", "--set", "load.peak=0.5"),
        ("--force", "--replications", 0),
        (),
    ):
        assert job(*arguments, *flags)[0] == 2
        assert Path("a.resume").read_bytes() == kept
    assert (job(*arguments, "--resume")[0], days_run(), list(Path().glob("a.*"))) == (0, 2, [])


def test_a_job_that_is_refused_half_way_keeps_its_progress_until_force(job):
    status, _, err = job(*MONTECARLO, "--out", "a", stop="refuse")
    assert (status, "stays in a.resume" in err) == (2, True)
    assert job(*MONTECARLO, "--out", "a")[0] == 2
    assert (job(*MONTECARLO, "--out", "a", "--force", "--seed", 2)[0], days_run()) == (0, 4)
    assert not Path("a.resume").exists()


def test_without_out_each_interrupted_job_finds_its_own_progress(job):
    expected = {seed: job(*MONTECARLO, "--seed", seed, "--out", f"whole-{seed}")[1] for seed in (1, 2)}
    job(*MONTECARLO, "--seed", 1, stop="interrupt")
    assert f"{FIRST}.resume" in job(*MONTECARLO, "--seed", 2, stop="interrupt")[2]
    assert "another scenario" in job(*MONTECARLO, "--seed", 3, "--resume")[2]
    for seed in (2, 1):
        assert (job(*MONTECARLO, "--seed", seed, "--resume")[1], days_run()) == (expected[seed], 2)
    assert [cosim.load_run(f"runs/{name}").summary["seed"] for name in names("runs")] == [1, 2]


def test_in_python_a_refusal_keeps_the_progress(job):
    job(*MONTECARLO, "--out", "a", stop="interrupt")
    keys = {"controller": OWN, "mode": "closed-loop", "checkpoint": "a.resume", "resume": True}
    for wrong, cause in (
        ({"scheduler": "tpc://127.0.0.1:1"}, "no address"),
        ({"resume": False}, "interrupted"),
    ):
        with pytest.raises(cosim.InputError, match=cause):
            cosim.montecarlo("line.toml", 4, **keys | wrong)
    assert cosim.montecarlo("line.toml", 4, **keys).summary["days"] == 4
    assert days_run() == 3 + 2


def test_a_file_that_is_no_checkpoint_is_not_touched_without_force(job):
    Path("notes.resume").write_text("mine\n" * 100)
    with closing(sqlite3.connect("table.resume")) as database:
        database.execute("CREATE TABLE results (name TEXT)")
    for name in ("notes", "table"):
        before = Path(f"{name}.resume").read_bytes()
        assert "is no checkpoint" in job(*MONTECARLO, "--out", name, "--resume")[2]
        assert Path(f"{name}.resume").read_bytes() == before
        assert job(*MONTECARLO, "--out", name, "--force")[0] == 0


@pytest.mark.parametrize("arguments", [("run", "line.toml"), MONTECARLO, ("run", "line.toml", "--force")])
def test_a_default_folder_that_is_taken_while_a_job_writes_costs_neither_result(job, monkeypatch, arguments):
    save, taken = cosim.Result.save, Path("runs", FIRST if arguments == MONTECARLO else "line-none")

    def overtaken(result, folder, **options):
        save(cosim.simulate(cosim.load_scenario("line.toml", {"seed": 7})), taken, report=False)
        return save(result, folder, **options)

    monkeypatch.setattr(cosim.Result, "save", overtaken)
    assert job(*arguments)[0] == 0
    assert [cosim.load_run(f"runs/{name}").summary["seed"] for name in names("runs")] == [7, 1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX permissions, and setpriv under root")
@pytest.mark.slow
def test_a_writable_out_inside_a_read_only_folder_works(job, tmp_path):
    as_user = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)  # root ignores permissions
    if as_user and (not shutil.which("setpriv") or subprocess.run([*as_user, "true"]).returncode):
        pytest.skip("root cannot give up its right to write everywhere")
    shut = tmp_path / "shut"
    (shut / "out").mkdir(parents=True)
    (shut / "step.dss").touch()
    shut.chmod(0o555)
    (tmp_path / "armed").write_text("interrupt")
    many = f"montecarlo ../line.toml --controller ../{OWN} --days 4 --mode closed-loop --no-report --out"
    lines = [
        f"{many} new",
        f"{many} out",
        f"{many} out --resume",
        "run ../line.toml --no-report --out out/day",
    ]
    lines += ["export out/day --step 0 --out step.dss --force"]
    program = f"from cosim.cli import execute; print([execute(line.split()) for line in {lines}])"
    done = subprocess.run([*as_user, sys.executable, "-c", program], cwd=shut, capture_output=True, text=True)
    shut.chmod(0o755)
    assert done.stdout.splitlines()[-1] == "[2, 130, 0, 0, 0]", done.stderr
    assert (days_run(), cosim.load_run(shut / "out").summary["days"]) == (3 + 2, 4)
    assert "New Line.ab" in (shut / "step.dss").read_text()
    assert not list(shut.rglob("*.resume*"))


@pytest.mark.parametrize(
    "line",
    [
        "montecarlo line.toml",
        "compare line.toml --controllers none",
        "sweep line.toml --vary seed=1,2",
        "sweep line.toml --vary seed=1,2 --job plan",
        "linearity line.toml",
        "plan line.toml",
        "study leaderboard",
    ],
)
def test_every_job_has_the_limit_on_days(job, line):
    status, _, err = job(*line.split(), "--days", 10_000_001)
    assert (status, "10,000,001 days is past the limit of 10,000,000" in err) == (2, True)
    assert not Path("runs").exists()
