import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from cosim.ensemble.worker import ONE_THREAD

# As the command line does, and before NumPy loads: the tests' processes would otherwise fight for the cores.
for name, count in ONE_THREAD.items():
    os.environ.setdefault(name, count)

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Every library is loaded by now. The collector need not walk through them again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_setup(item):
    if item.get_closest_marker("shared") and not (SHARED / "feeders").is_dir():
        pytest.skip("the reference files are not beside this checkout")


@pytest.fixture(scope="session")
def shared():
    return SHARED


@pytest.fixture
def line_scenario(tmp_path):
    """Makes a scenario on a stiff 4.16 kV source, a line of 0.5 + j1 ohm and one bus, `b`."""

    def make(text="", load_kw=500, extra=""):
        (tmp_path / "line.dss").write_text(
            "New Circuit.line bus1=a basekv=4.16 pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
            "New Line.ab bus1=a bus2=b r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0 length=1\n"
            f"New Load.b bus1=b kv=4.16 kw={load_kw} kvar=0\n{extra}\n"
            "Set voltagebases=[4.16]\nCalcvoltagebases\n",
            encoding="utf-8",
        )
        path = tmp_path / "line.toml"
        path.write_text(f'feeder = "line.dss"\n{text}', encoding="utf-8")
        return path

    return make


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs the command line in this process and in `tmp_path`; returns its status and both streams."""
    from cosim.cli import execute

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        status = execute([str(argument) for argument in arguments])
        return status, *capfd.readouterr()

    return run
