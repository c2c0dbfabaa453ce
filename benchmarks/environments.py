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
PLANT, VECTOR = "OpenDSS and the day's draw", "FeederVectorEnv, 64 days"
EPISODES_A_TURN = {BEFORE: 4, "FeederEnv": 12, PLANT: 20, VECTOR: 1}
TARGETS = {"FeederEnv": 4, VECTOR: 20}


class PlantAlone:
    """What no single environment can leave out: no vehicle charges, and nothing is measured or judged."""

    def __init__(self, scenario, action_space):
        from scenarios.world import World

        self.world, self.action_space, self.plant, self.number = World(scenario), action_space, None, 0

    def reset(self, seed=None):
        from scenarios.days.day import draw_attack, draw_day, open_plant
        from scenarios.days.key import DayKey

        world, self.number = self.world, self.number + 1
        day = draw_day(world, DayKey("test", self.number))
        draw_attack(world, day.key, world.scenario.attack[0], 0)
        if not (self.plant and self.plant.start_again(day.shape_day)):
            self.plant = open_plant(world, day)
        self.rows = iter(world.demand_kva(day.load, day.sources_kva, day.sun))
        self.plant.before_midnight(next(self.rows))

    def step(self, action):
        for k, (x, entry) in enumerate(zip(self.world.feeder.settings, action.tolist(), strict=False)):
            self.plant.hold(k, round(x.lowest + (entry + 1) / 2 * (x.highest - x.lowest)))
        self.plant.step(next(self.rows))


def contest(name):
    """Answers each line with the steps a CPU second of one turn."""
    import numpy as np

    import cosim

    scenario = cosim.load_scenario("ieee13-attack", {"time.step_minutes": 60})
    episodes, days = EPISODES_A_TURN[name], 64 if name == VECTOR else 1
    env = cosim.FeederVectorEnv(scenario, days) if name == VECTOR else cosim.FeederEnv(scenario)
    if name == PLANT:
        env = PlantAlone(scenario, env.action_space)
    rng = np.random.default_rng(0)
    env.reset(seed=1)
    for _ in sys.stdin:
        actions = rng.uniform(-1, 1, (episodes, 24, *env.action_space.shape)).astype(np.float32)
        start = time.process_time()
        for day in actions:
            env.reset()
            for action in day:
                env.step(action)
        print(24 * episodes * days / (time.process_time() - start), flush=True)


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
                [sys.executable, __file__, name],
                env={
                    **os.environ,
                    "PYTHONPATH": str(before if name == BEFORE else ROOT),
                    "OMP_NUM_THREADS": "1",
                },
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for name in EPISODES_A_TURN
        ]
        rounds = [[turn(process) for process in processes] for _ in range(ROUNDS + 1)][1:]
        for process in processes:
            process.communicate()
    for k, name in enumerate(EPISODES_A_TURN):
        low, ratio, high = statistics.quantiles(x[k] / x[0] for x in rounds)
        print(
            f"{name:28}{statistics.median(x[k] for x in rounds):7,.0f} steps a CPU second"
            + f"; {ratio:.1f} times (quartiles {low:.1f} to {high:.1f})" * (name != BEFORE)
            + f"; target {TARGETS.get(name)}" * (name in TARGETS)
        )


if __name__ == "__main__":
    contest(sys.argv[1]) if sys.argv[1:] else main()
