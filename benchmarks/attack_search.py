"""Both kinds of `cosim attack` against one day under `none`, in CPU time and without their reports.

It takes `eulv-botnet`, or the master file of a feeder with homes, such as EPRI's ckt7.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

import cosim

UNDEFENDED = {"controller.name": "none", "pv": []}
HOMES = {"homes": [{"share": 0.6}], "limits.existing": "no-worse"}


def timed(job: Callable[[], cosim.Result]) -> tuple[float, dict]:
    start = time.process_time()
    summary = job().summary
    return time.process_time() - start, summary


if __name__ == "__main__":
    scenario = cosim.load_scenario(*((sys.argv[1], HOMES) if sys.argv[1:] else ("eulv-botnet", UNDEFENDED)))
    with threadpool_limits(1):
        cosim.simulate(scenario, "none")  # reads the feeder, for every side alike
        day, _ = timed(partial(cosim.simulate, scenario, "none"))
        for kind in ("step", "surge"):
            seconds, summary = timed(partial(cosim.attack, scenario, "none", kind=kind))
            found = summary.get("further", summary)
            print(
                f"{kind}: {seconds:.1f} s, {seconds / day:.1f} days of {day:.1f} s (target: 5 at most); "
                f"{found['attack_kw']} kW at {found['limit']}"
            )
