"""What a job says of its solvers, and how it ends when one does not work."""

import os
import sys

import pytest

import cosim
from controllers.formulation.solver import external, solver_version
from cosim.cli import execute

SHORT = {"time.hours": 4, "time.step_minutes": 60, "controller.name": "deterministic"}


def short(solver, **more):
    return cosim.load_scenario("ieee13-attack", SHORT | {"controller.solver": solver} | more)


@pytest.fixture
def faulty_cbc(tmp_path, monkeypatch):
    """Puts a `cbc` first on the PATH. It does `fault` once it has solved `sound` problems."""
    real, caches = external._cbc_binary(), (external._pyomo_solver, external.check, solver_version)

    def install(fault, sound):
        count = tmp_path / "count"
        script = f"""#!/bin/sh
            case "$*" in *-import*) echo >> "{count}"; if [ $(wc -l < "{count}") -gt {sound} ]; then {fault}; fi;; esac
            exec "{real}" "$@"
        """  # noqa: E501
        (tmp_path / "cbc").write_text("not a program" if fault is None else script)
        (tmp_path / "cbc").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        for cache in caches:
            cache.cache_clear()

    yield install
    for cache in caches:
        cache.cache_clear()


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("fault", "sound", "words"),
    [
        (None, 0, "does not work"),
        ("exit 0", 0, "does not work"),
        ("exec sleep 30", 0, "hangs"),
        ("echo out of luck; exit 3", 1, "status 3. out of luck"),
        ("exit 0", 1, "does not work"),
        ("exec sleep 30", 1, "hangs"),
        ('case "$*" in *"-seconds 0.05"*) exec sleep 30;; esac', 1, "3 calls in a row"),
    ],
)
def test_a_faulty_solver_ends_the_job(fault, sound, words, faulty_cbc, monkeypatch, tmp_path, capfd):
    faulty_cbc(fault, sound)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(external, "GRACE_SECONDS", 0.1)
    if words == "hangs":
        monkeypatch.setattr(external, "_TRIAL_SECONDS", 0.5)
    keys = [f"--set={key}={x}" for key, x in (SHORT | {"controller.time_limit_seconds": 0.05}).items()]
    assert execute(["run", "ieee13-attack", "--solver", "cbc", *keys]) == 1
    said = capfd.readouterr().err
    assert "Solver 'cbc'" in said and words in said and "Traceback" not in said


def test_a_run_names_only_the_solver_that_ran():
    assert cosim.simulate(short("CBC")).summary["solvers"] == ["cbc"]
    idle = cosim.simulate(short("cbc"), "none").summary
    assert idle["solvers"] == [] and "cbc" in idle["versions"]


@pytest.mark.slow
def test_a_solver_is_named_through_workers_and_a_checkpoint(tmp_path):
    keywords = {"mode": "closed-loop", "checkpoint": tmp_path / "kept"}
    assert cosim.montecarlo(short("highs"), days=1, workers=2, **keywords).summary["solvers"] == ["highs"]
    assert cosim.montecarlo(short("highs"), days=1, resume=True, **keywords).summary["solvers"] == ["highs"]
