"""Time and memory of an attacked day against the number of home chargers, each at a service of its own.

The feeder stays the same, and is read beforehand. Each figure is what the chargers add to the day with none,
which includes two training days and the tables of vehicles and chargers.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

from threadpoolctl import threadpool_limits

import cosim
from controllers.context import training_days
from scenarios.world import World

HOMES, STREETS = 5_000, 100
SCENARIO = """feeder = "town.dss"
[time]
step_minutes = 60
[[homes]]
[[attack]]
kind = "surge"
start = "15:00"
strike = "22:00"
"""


def town() -> str:
    lines = ["New Circuit.town bus1=sub basekv=12.47"]
    for k in range(STREETS):
        lines.append(f"New Transformer.t{k} buses=[sub s{k}] kvs=[12.47 0.416] kvas=[630 630]")
    for k in range(HOMES):
        lines.append(f"New Load.h{k} bus1=s{k % STREETS}.{k % 3 + 1} phases=1 kv=0.24 kw=2")
    return "\n".join([*lines, "Set voltagebases=[12.47 0.416]", "Calcvoltagebases"])


def work(path: Path, chargers: int, seed: int) -> None:
    scenario = cosim.load_scenario(path, {"homes.0.share": chargers / HOMES, "seed": seed})
    run = cosim.simulate(scenario)
    assert len(run.tables["chargers"]) == chargers <= 2 * len(run.vehicles)
    training_days(World(scenario), 2, True)


def cost(path: Path, chargers: int) -> tuple[float, float]:
    """CPU seconds, and the peak of Python's and NumPy's memory in MB."""
    start = time.process_time()
    work(path, chargers, 1)
    seconds = time.process_time() - start
    tracemalloc.start()
    work(path, chargers, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        Path(folder, "town.dss").write_text(town(), encoding="utf-8")
        path = Path(folder, "town.toml")
        path.write_text(SCENARIO, encoding="utf-8")
        work(path, 0, 0)
        base_s, base_mb = cost(path, 0)
        print(f"no charger: {base_s:.2f} s, {base_mb:.0f} MB", flush=True)
        for count in (1_250, 2_500, 5_000):
            seconds, mb = cost(path, count)
            print(
                f"{count:,} chargers: {seconds:.2f} s, {mb:.0f} MB; each adds "
                f"{1e3 * (seconds - base_s) / count:.2f} ms and {1e3 * (mb - base_mb) / count:.1f} kB",
                flush=True,
            )
