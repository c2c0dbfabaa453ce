"""`cosim run MASTER.dss --no-baseline --no-report` against a bare OpenDSS day, in CPU time and memory.

Each side runs in a fresh process. Start-up is Python's own start and the import of the modules that the
side uses, and nothing else: reading the model, all 288 steps and, for ours, the run folder are counted.
The bare day compiles the model, switches its meters and monitors off as we do, solves yearly mode to our
tolerance of 1e-8, and keeps every voltage and current. Peak memory includes start-up.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import numpy as np
from memory import peak_mb

STEPS = 288
IMPORTS = (
    "cosim.cli.commands",
    "cosim.jobs.run",
    "cosim.results.run_tables",
    "cosim.reports.jobs.run",
    "rich.progress",
)


def bare(master: str, folder: Path) -> float:
    """Each side returns the CPU time at which its start-up ended."""
    import opendssdirect
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

    dss = OpenDSSDirect(opendssdirect.NewContext()._api_util, prefer_lists=False)
    dss.Basic.AllowEditor(False)
    start, volts, amps = time.process_time(), [], []
    dss.Text.Command(f'Redirect "{master}"')
    for kind in ("monitor", "energymeter"):
        dss.Text.Command(f"BatchEdit {kind}..* enabled=no")
    dss.Text.Command("Set mode=yearly stepsize=5m number=1")
    dss.Text.Command("Set tolerance=1e-8 maxiterations=200 maxcontroliter=100")
    for _ in range(STEPS):
        dss.Solution.Solve()
        volts.append(dss.Circuit.AllBusMagPu())
        amps.append(dss.PDElements.AllMaxCurrents())
    np.savez(folder / "bare.npz", nodes=dss.Circuit.AllNodeNames(), pu=volts)
    return start


def ours(master: str, folder: Path) -> float:
    from cosim.cli import execute
    from feeders.opendss.engine import engine_version

    for module in IMPORTS:
        import_module(module)
    engine_version()  # loads OpenDSS
    start = time.process_time()
    if execute(["run", master, "--no-baseline", "--no-report", "--force", "--out", str(folder / "run")]):
        sys.exit("The run failed.")
    return start


def measure(master: str, repeats: int) -> None:
    runs: dict[str, list[list[float]]] = {"bare": [], "ours": []}
    with tempfile.TemporaryDirectory() as folder:
        for side in [*runs] * repeats:
            command = [sys.executable, __file__, master, "--side", side, folder]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                sys.exit(done.stderr)
            runs[side].append(json.loads(done.stdout.splitlines()[-1]))
        table = import_module("cosim").load_run(Path(folder, "run")).voltages
        with np.load(Path(folder, "bare.npz")) as saved:
            shared = np.isin(saved["nodes"], table.columns)
            difference = np.abs(table[saved["nodes"][shared]].to_numpy() - saved["pu"][:, shared]).max()
    best = {side: min(figures) for side, figures in runs.items()}
    for side, (seconds, start, megabytes) in best.items():
        print(f"{side}: {seconds:.2f} s after {start:.2f} s of start-up, {megabytes:.0f} MB")
    print(
        f"ratio {best['ours'][0] / best['bare'][0]:.2f} (targets on ckt7: 2 and 200 MB at most); "
        f"{shared.sum():,} voltages within {difference:.0e} pu"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", help="a master file, such as that of EPRI's ckt7")
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts")
    parser.add_argument("--side", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    feeder = str(Path(given.feeder).resolve())
    if given.side:
        began = {"bare": bare, "ours": ours}[given.side[0]](feeder, Path(given.side[1]))
        peak = peak_mb()
        print(json.dumps([time.process_time() - began, began, peak]))
    else:
        measure(feeder, given.repeats)
