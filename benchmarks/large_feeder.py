"""A whole day under `dro` against one under `none`, on the IEEE 8500-node feeder with three stations.

The feeder is read beforehand, and neither side is charged for that. The `dro` day includes drawing its
training days. The peak memory is that of the whole process.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import cosim

SHOWN = ("voltage_violation_steps", "current_violation_steps", "degraded_dispatches", "tap_operations")


def measure(feeder: str) -> None:
    scenario = cosim.load_scenario(Path(__file__).with_suffix(".toml"), {"feeder": feeder})
    cosim.check_feeder(feeder)
    seconds: dict[str, float] = {}
    for name in ("none", "dro", "none"):
        start = time.process_time()
        summary = cosim.simulate(scenario, name).summary
        spent = time.process_time() - start
        seconds[name] = min(spent, seconds.get(name, spent))
        print(
            f"{name}: {spent:.1f} s, {summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu, "
            f"{summary['substation_kwh']:,.0f} kWh, {summary['pv_curtailed_kwh']:,.0f} kWh curtailed, "
            + ", ".join(f"{key} {summary[key]}" for key in SHOWN)
        )
    peak_gb = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )
    print(
        f"ratio {seconds['dro'] / seconds['none']:.1f}, peak memory {peak_gb:.2f} GB "
        "(targets on the 8500-node feeder: 10 and 2 GB at most)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", help="the master file of the IEEE 8500-node feeder")
    with threadpool_limits(1):
        measure(parser.parse_args().feeder)
