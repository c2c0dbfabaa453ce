"""CPU time of a `dro` day against a `none` day, side by side. Each `dro` day draws its training days."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import cosim

TARGETS = {"ieee13-attack": 6, "ieee123-attack": 15}
REPEATS = 5


def seconds(name: str, controller: str, seed: int) -> float:
    """A seed that has not been run shares no training day with an earlier run."""
    start = time.process_time()
    cosim.simulate(cosim.load_scenario(name, {"seed": seed}), controller)
    return time.process_time() - start


if __name__ == "__main__":
    with threadpool_limits(1):
        for scenario, target in TARGETS.items():
            days = [[seconds(scenario, x, seed) for x in ("none", "dro")] for seed in range(REPEATS + 1)]
            none, dro = np.mean(days[1:], axis=0)  # the first pays for imports, and for reading the feeder
            print(
                f"{scenario}: none {none:.2f} s, dro {dro:.2f} s, ratio {dro / none:.1f} (target: {target})"
            )
