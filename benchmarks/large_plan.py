"""A whole `cosim plan` on a utility's feeder, against one day of that feeder under `none`.

The scenario is the one that `cosim new` writes, with a `[plan]` table. Each plan has a process of its own,
whose peak memory is given. The feeder is read beforehand, and neither side is charged for that.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from memory import peak_mb
from threadpoolctl import threadpool_limits

import cosim
from scenarios.schema.plan_table import LARGE_FEEDER_SECONDS

TARGET_SECONDS, TARGET_MB = 600, 2000


def measure(feeder: str, kind: str, days: int, limit: float) -> str:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        cosim.new_scenario(feeder, path := Path(folder) / "scenario.toml")
        scenario = cosim.load_scenario(path, {"plan.kind": kind, "plan.time_limit_seconds": limit})
        marks = {"": time.process_time()}

        def note(stage: str, *_: int) -> None:
            if stage == "Planning rounds":
                marks.pop("tested", None)
            else:
                marks.setdefault("tested", time.process_time())

        summary = cosim.plan(scenario, days, progress=note).summary
        planned = time.process_time()
        peak = peak_mb()
        cosim.simulate(scenario, "none")
        day, seconds = time.process_time() - planned, planned - marks[""]
    return "\n  ".join(
        [
            f"{feeder}, {kind}: {seconds:.0f} s (target {TARGET_SECONDS}), {peak:,.0f} MB (target "
            f"{TARGET_MB:,}), {seconds / day:.0f} days under none of {day:.1f} s",
            f"{planned - marks.get('tested', planned):.0f} s of that for {days} test days; the search took "
            f"{summary['planning_seconds']:.0f} s by the clock, of {limit:g}",
            f"{summary['status']}, gap {summary['gap']}, confidence {summary['confidence']}, at most "
            f"{summary['most_watched']} voltages and currents watched; built {summary['built']}",
            *summary["warnings"],
        ]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("feeders", nargs="*", help="master files, such as those of EPRI's ckt7 and J1")
    parser.add_argument("--kinds", nargs="+", choices=["pv", "stations"], default=["pv", "stations"])
    parser.add_argument("--days", type=int, default=200, help="unseen days on which each plan is judged")
    parser.add_argument("--limit", type=float, default=LARGE_FEEDER_SECONDS, help="plan.time_limit_seconds")
    given = parser.parse_args()
    if not given.feeders:
        print("Skipped: give the master file of a large feeder.")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for master in given.feeders:
            for each in given.kinds:
                print(pool.submit(measure, master, each, given.days, given.limit).result(), flush=True)
