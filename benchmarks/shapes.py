"""Peak memory and CPU time of a model with 1,000 load shapes of 35,040 points, in each way of writing them.

Each command runs in a process of its own. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from memory import peak_mb

SHAPES, POINTS, DISTINCT = 1_000, 35_040, 8
TABLES = {
    "files": "mult=(file={file})",
    "qmult": "mult=(file={file}) qmult=(file={file})",
    "useactual": "mult=(file={file}) useactual=yes",
    "useactual-qmult": "mult=(file={file}) qmult=(file={file}) useactual=yes",
    "inline": "mult=[{numbers}]",
}


def write_model(folder: Path, table: str) -> Path:
    rows = np.random.default_rng(0).uniform(0.1, 1, (DISTINCT, POINTS))
    texts = [" ".join(f"{value:.3f}" for value in row) for row in rows]
    for index, text in enumerate(texts):
        (folder / f"distinct{index}.csv").write_text(text.replace(" ", "\n"))
    with (folder / "master.dss").open("w") as master:
        master.write("New Circuit.c basekv=12.47 bus1=s\nNew Line.l bus1=s bus2=a normamps=400\n")
        for index in range(SHAPES):
            os.link(folder / f"distinct{index % DISTINCT}.csv", folder / f"{index}.csv")
            written = table.format(file=f"{index}.csv", numbers=texts[index % DISTINCT])
            master.write(f"New Loadshape.s{index} npts={POINTS} minterval=15 {written}\n")
            master.write(f"New Load.l{index} bus1=a kv=12.47 kw=2 yearly=s{index}\n")
        master.write("Set voltagebases=[12.47]\nCalcvoltagebases\n")
    for path in (*folder.iterdir(), folder):  # a file written this instant is read again at each use
        os.utime(path, (1e9, 1e9))
    return folder / "master.dss"


def measure(*arguments: str | Path) -> str:
    process = subprocess.Popen([sys.executable, "-m", "cosim", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"cosim {arguments[0]} failed.")
    peak_gb = peak_mb(usage) / 1000
    return f"{arguments[0]} {peak_gb:.2f} GB, {usage.ru_utime + usage.ru_stime:.1f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    for form in parser.parse_args().forms or TABLES:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as out:
            master = write_model(Path(folder), TABLES[form])
            figures = measure("feeder", master), measure("run", master, "--no-report", "--out", f"{out}/run")
            print(f"{form}: {'; '.join(figures)} (target: 1 GB at most)", flush=True)
