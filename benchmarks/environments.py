"""The Gymnasium environments against commit 44b5009, on IEEE 13 in hourly steps with random actions.

Each contestant runs in a process of its own. They take turns, so that all meet the same machine, and are
timed in CPU seconds with their resets. The earlier code is taken from this repository's history.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT, BEFORE, ROUNDS = Path(__file__).parents[1], "44b5009", 15
# A name; the days side by side; the episodes of one turn; the target.
CONTESTANTS = [(BEFORE, 0, 4, None), ("FeederEnv", 0, 12, 4), ("FeederVectorEnv, 64 days", 64, 1, 20)]


def contest(days, episodes):
    """Answers each line with the steps a CPU second of one turn."""
    import numpy as np

    import cosim.gym

    scenario = cosim.load_scenario("ieee13-attack", {"time.step_minutes": 60})
    env = cosim.gym.FeederVectorEnv(scenario, days) if days else cosim.FeederEnv(scenario)
    rng = np.random.default_rng(0)
    env.reset(seed=1)
    for _ in sys.stdin:
        actions = rng.uniform(-1, 1, (episodes, 24, *env.action_space.shape)).astype(np.float32)
        start = time.process_time()
        for day in actions:
            env.reset()
            for action in day:
                env.step(action)
        print(24 * episodes * max(days, 1) / (time.process_time() - start), flush=True)


def turn(process):
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main():
    with tempfile.TemporaryDirectory() as before:
        archive = subprocess.run(["git", "archive", BEFORE], cwd=ROOT, stdout=subprocess.PIPE, check=False)
        if archive.returncode:
            sys.exit(f"This benchmark needs a clone whose history has commit {BEFORE}.")
        subprocess.run(["tar", "-x", "-C", before], input=archive.stdout, check=True)
        processes = [
            subprocess.Popen(
                [sys.executable, __file__, str(days), str(episodes)],
                env={**os.environ, "PYTHONPATH": str(ROOT if target else before), "OMP_NUM_THREADS": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for _, days, episodes, target in CONTESTANTS
        ]
        rounds = [[turn(process) for process in processes] for _ in range(ROUNDS + 1)][1:]
        for process in processes:
            process.communicate()
    for k, (name, *_, target) in enumerate(CONTESTANTS):
        line = f"{name:26}{statistics.median(x[k] for x in rounds):8,.0f} steps a CPU second"
        low, ratio, high = statistics.quantiles(x[k] / x[0] for x in rounds)
        print(
            line + f"; {ratio:.1f} times (quartiles {low:.1f} to {high:.1f}; target {target})" * bool(target)
        )


if __name__ == "__main__":
    contest(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
