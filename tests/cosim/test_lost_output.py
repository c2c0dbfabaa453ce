"""What goes missing around a job gives one line, and no traceback."""

import os
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import cosim

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell and signals")
COSIM = f'"{sys.executable}" -m cosim'
FULL = pytest.param(
    ">/dev/full", "no space", marks=pytest.mark.skipif(not Path("/dev/full").exists(), reason="none")
)
KILLER = """
import os, signal, cosim

class Killer(cosim.Controller):
    def __init__(self, pid):
        self.pid = pid

    def step(self, obs):
        if self.pid:
            self.pid = os.kill(self.pid, signal.SIGKILL)
"""
SCHEDULER = """
import asyncio, distributed

async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        async with distributed.Worker(scheduler.address, nthreads=1, host="127.0.0.1"):
            print(scheduler.address, flush=True)
            await scheduler.finished()

asyncio.run(serve())
"""


def shell(line, folder):
    done = subprocess.run(
        f"{COSIM} {line}", shell=True, cwd=folder, capture_output=True, text=True, timeout=300
    )
    return done.returncode, done.stderr.splitlines()


@pytest.mark.parametrize(("redirect", "cause"), [(">&-", "closed"), FULL])
def test_output_that_cannot_be_written(tmp_path, redirect, cause):
    status, [line] = shell(f"--help {redirect}", tmp_path)
    assert status == 1 and line.startswith("Error: Standard output") and cause in line


@pytest.mark.slow
def test_a_job_whose_output_is_closed_keeps_its_results(tmp_path):
    flags = "--controller none --set time.hours=1 --no-report --json --out day"
    status, [line] = shell(f"run ieee13-attack {flags} >&-", tmp_path)
    assert status == 1 and line.endswith("Results: day")
    assert cosim.load_run(tmp_path / "day").summary["steps"] == 12


@pytest.mark.slow
def test_a_scheduler_that_dies_during_a_job(tmp_path):
    (tmp_path / "killer.py").write_text(KILLER)
    serving = [sys.executable, "-c", SCHEDULER]
    with subprocess.Popen(serving, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as cluster:
        try:
            flags = f"--controller killer.py --set controller.pid={cluster.pid} --set time.hours=1"
            flags += f" --days 4 --mode closed-loop --scheduler {cluster.stdout.readline().strip()}"
            status, lines = shell(f"montecarlo ieee13-attack {flags}", tmp_path)
        finally:
            cluster.kill()
    assert status == 1 and len(lines) == 1 and "was lost. The progress stays" in lines[0]


def test_a_package_that_the_small_install_lacks_is_named(command, monkeypatch, tmp_path):
    openpyxl.Workbook().save(tmp_path / "load.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    status, _, errors = command("data", "load.xlsx", "--kind", "load")
    assert status == 2 and errors.splitlines() == [
        "Error: this job needs openpyxl. Install it, or all of feeder-cosim."
    ]
