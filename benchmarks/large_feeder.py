"""A day under `dro` against one under `none`, on the scenario with homes that `cosim new` writes.

Each runs in a fresh process, whose peak memory is shown. Neither is charged for reading the feeder, or for
compiling loops that are not cached yet. Both run their day again with no charger, to be judged `no-worse`.
`dro` also draws its training days, and runs five of them with no charger to find the limits it aims for.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from memory import peak_mb
from threadpoolctl import threadpool_limits

import cosim
from controllers import existing
from controllers.formulation.program import Program
from controllers.operation.hourly.volt_var import VoltVar

SHOWN = ("voltage_violation_steps", "current_violation_steps", "degraded_dispatches", "tap_operations")
PARTS = {
    "dispatches": (VoltVar, "plan"),
    "of which the five days with no charger": (existing, "limits_in_training"),
    "of which the solver": (Program, "solve"),
}


def run_side(path: str, controller: str, hours: float) -> dict[str, object]:
    parts: Counter[str] = Counter()

    def time_part(label: str, owner: object, name: str) -> None:
        function = getattr(owner, name)

        def timed(*arguments: object, **options: object) -> object:
            start = time.process_time()
            result = function(*arguments, **options)
            parts[label] += time.process_time() - start
            return result

        setattr(owner, name, timed)

    for label, place in PARTS.items():
        time_part(label, *place)
    scenario = cosim.load_scenario(path, {"time.hours": hours} | ({} if hours == 24 else {"attack": []}))
    cosim.check_feeder(scenario.feeder)
    start = time.process_time()
    summary = cosim.simulate(scenario, controller).summary
    peak = peak_mb()
    return {
        "seconds": time.process_time() - start,
        "megabytes": peak,
        "parts": parts,
        "shown": ", ".join(f"{key} {summary[key]}" for key in SHOWN),
    }


def measure(feeder: str) -> None:
    def side(controller: str, hours: float) -> dict:
        command = [sys.executable, __file__, str(path), "--side", controller, str(hours)]
        return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])

    with tempfile.TemporaryDirectory() as folder:
        path = cosim.new_scenario(feeder, Path(folder, "homes.toml"))
        side("deterministic", 1 / 12)  # fills the cache of compiled loops
        days = {name: side(name, 24) for name in ("none", "dro")}
    for name, day in days.items():
        print(f"{name}: {day['seconds']:.1f} s, {day['megabytes']:.0f} MB, {day['shown']}")
        for label in (label for label in PARTS if label in day["parts"]):
            print(f"  {label}: {day['parts'][label]:.1f} s")
    print(
        f"ratio {days['dro']['seconds'] / days['none']['seconds']:.1f} "
        "(targets on the 8500-node feeder: 3 and 600 MB at most)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", help="a master file, such as that of the IEEE 8500-node feeder")
    parser.add_argument("--side", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    with threadpool_limits(1):
        if given.side:
            print(json.dumps(run_side(given.feeder, given.side[0], float(given.side[1]))))
        else:
            measure(given.feeder)
