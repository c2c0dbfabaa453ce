"""`montecarlo` in closed loop, with homes, against the same days in OpenDSS; and its memory.

    python benchmarks/closed_loop.py [MASTER.dss] [--days 320] [--controllers none,droop]
    python benchmarks/closed_loop.py --memory [--dask]

Without a master file the feeder is `eulv`. Times are CPU times of whole jobs, with the feeder read and the
kernel compiled beforehand. OpenDSS runs only the first few days, since its time for a day is constant.
"""

import argparse
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import psutil

import cosim
from feeders.feeder import load_feeder

SCENARIO = """feeder = '{feeder}'
pv = [{pv}]
[[homes]]
share = 0.3
[[attack]]
kind = "surge"
start = "15:00"
strike = "22:00"
"""


def with_homes(master: str | None, folder: Path) -> cosim.Scenario:
    """With some rooftop PV, so that `droop` has inverters to move."""
    loads = load_feeder(master or "eulv").loads
    roofs = dict.fromkeys(load.bus for load in loads[:: max(len(loads) // 10, 1)])
    pv = [{"name": f"roof{k}", "bus": bus, "kva": 5} for k, bus in enumerate(roofs)]
    if master is None:
        return cosim.load_scenario("eulv-botnet", {"pv": pv, "controller.name": "none"})
    tables = ", ".join(f"{{ name = '{x['name']}', bus = '{x['bus']}', kva = 5 }}" for x in pv)
    (folder / "homes.toml").write_text(SCENARIO.format(feeder=Path(master).resolve(), pv=tables))
    return cosim.load_scenario(folder / "homes.toml")


def timed(scenario: cosim.Scenario, days: int, **options: str) -> tuple[cosim.Result, Counter[str]]:
    """With the CPU seconds of each stage."""
    seconds, last = Counter[str](), ["Start", time.process_time()]

    def note(stage: str, *_: int) -> None:
        seconds[last[0]] += time.process_time() - last[1]
        last[:] = stage, time.process_time()

    result = cosim.montecarlo(scenario, days, progress=note, **options)
    note("End")
    return result, seconds


def speed(scenario: cosim.Scenario, days: int, controllers: list[str], slow_days: int) -> None:
    cosim.montecarlo(cosim.load_scenario(scenario, {"time.hours": 1, "time.step_minutes": 60}), 3)
    for name in controllers:
        slow, theirs = timed(scenario, slow_days, controller=name, engine="opendss")
        fast, ours = timed(scenario, days, controller=name)
        same = ["unsafe_steps", "safe_hours", "broken_limits", "tap_operations", "capacitor_operations"]
        agree = fast.tables["days"][same][:slow_days].equals(slow.tables["days"][same])
        their_day = theirs["Days"] / slow_days
        print(
            f"{name}: {fast.summary['engine']}, {days} days. A day takes {their_day:.2f} s in OpenDSS and "
            f"{ours['Days'] / days:.3f} s here: {their_day * days / ours['Days']:.1f}x. With the "
            f"cross-check and the summary, {their_day * days / ours.total():.1f}x. "
            f"Counts agree: {agree}; voltages within {fast.summary['opendss_difference_pu']:.0e} pu."
        )


def memory(with_dask: bool) -> None:
    scenario = cosim.load_scenario("ieee13-attack", {"controller.name": "droop", "time.step_minutes": 60})
    with ExitStack() as stack:
        address = None
        if with_dask:
            from distributed import LocalCluster

            cluster = LocalCluster(
                n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            )
            address = stack.enter_context(cluster).scheduler_address
        for days in (1_000, 10_000):
            sizes = []

            def note(*_: object, sizes: list[int] = sizes) -> None:
                here = psutil.Process()
                sizes.append(sum(x.memory_info().rss for x in (here, *here.children(recursive=True))))

            cosim.montecarlo(scenario, days, scheduler=address, progress=note)
            note()
            print(f"{days:,} days: at most {max(sizes) / 1e6:.0f} MB resident, in all processes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("master", nargs="?")
    parser.add_argument("--days", type=int, default=320)
    parser.add_argument("--opendss-days", type=int, default=3)
    parser.add_argument("--controllers", default="none,droop")
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--dask", action="store_true")
    given = parser.parse_args()
    if given.memory:
        memory(given.dask)
    else:
        with tempfile.TemporaryDirectory() as folder:
            scenario = with_homes(given.master, Path(folder))
            speed(scenario, given.days, given.controllers.split(","), given.opendss_days)
