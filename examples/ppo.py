"""python examples/ppo.py

Trains Stable-Baselines3's PPO to cap the chargers, once for each of the leaderboard's feeders, and compares
it with no controller on days that it has not seen. It needs the `gym` extra and `stable-baselines3`. Then:

cosim study leaderboard --controller examples/ppo.py:Agent
"""

import argparse
from functools import cache
from itertools import cycle
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import cosim

SCENARIOS = {"ieee37": "ieee37-botnet", "eulv": "eulv-botnet"}  # by feeder
STEPS = {"time.step_minutes": 15}  # as on the leaderboard
DAYS_AT_ONCE = 32
# Nobody on the leaderboard is told when the attack comes, so the agent meets surges at many hours.
SURGES = [{"kind": "surge", "start": f"{hour - 6}:00", "strike": f"{hour}:00"} for hour in range(17, 24)]


def reward(info):
    """An hour with an unsafe step costs 1, and charging that is held back costs until it is made up."""
    return -(info["unsafe_steps"] > 0) - 0.5 * info["held_back_kwh"] / info["base_kwh"]


def environment(feeder, attack=()):
    return cosim.FeederVectorEnv(
        cosim.load_scenario(SCENARIOS[feeder], {**STEPS, "attack": list(attack)}),
        DAYS_AT_ONCE,
        controls="charger_limit_kw",
        observe=("time", "load", "voltage_range", "loading", "station", "vehicles"),
        reward=reward,
        days="training",
    )


class InTurn(VecEnv):
    """Gymnasium's vector environments as Stable-Baselines3 wants one. Each episode is of the next one."""

    def __init__(self, envs):
        self.env, self.envs, self.day = envs[0], cycle(envs), 0
        super().__init__(self.env.num_envs, self.env.single_observation_space, self.env.single_action_space)

    def reset(self):
        self.env, self.day = next(self.envs), self.day + self.num_envs
        return self.env.reset(options={"day": self.day})[0]

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        observations, rewards, ended, _, _ = self.env.step(self.actions)
        if not ended.all():
            return observations, rewards, ended, [{} for _ in ended]
        return self.reset(), rewards, ended, [{"terminal_observation": last} for last in observations]

    def get_attr(self, attr_name, indices=None):
        return [getattr(self.env, attr_name)] * self.num_envs

    def set_attr(self, attr_name, value, indices=None):
        setattr(self.env, attr_name, value)

    def env_method(self, method_name, *args, indices=None, **kwargs):
        return [getattr(self.env, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        self.env.close()


def train(feeder, days, folder):
    envs = InTurn([environment(feeder, [surge]) for surge in SURGES])
    model = PPO("MlpPolicy", envs, 1e-3, n_steps=24, batch_size=192, gamma=0.9, seed=0, device="cpu")
    model.learn(24 * days).save(Path(folder, feeder))


@cache
def trained(feeder, folder):
    if not (path := Path(folder, f"{feeder}.zip")).is_file():
        raise cosim.InputError(f"There is no agent {path}. Train it with `python examples/ppo.py`.")
    return environment(feeder), PPO.load(path, device="cpu")


class Agent(cosim.Controller):
    """The policy that was trained for the feeder that it meets."""

    def __init__(self, folder="agents"):
        self.folder = folder

    def reset(self, context):
        self.env, self.model = trained(context.network.feeder.name, self.folder)

    def dispatch(self, obs):
        action, _ = self.model.predict(self.env.vector(obs), deterministic=True)
        return self.env.setpoints(action)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--days", type=int, default=800, help="of training, for each feeder")
    parser.add_argument("--test-days", type=int, default=20)
    parser.add_argument("--folder", default="agents", help="where the agents are saved")
    given = parser.parse_args(arguments)
    torch.set_num_threads(1)  # the network is too small to gain from more
    Path(given.folder).mkdir(parents=True, exist_ok=True)
    for feeder in given.feeders:
        train(feeder, given.days, given.folder)
        for name, controller in (("none", "none"), ("PPO", Agent(given.folder))):
            scenario = cosim.load_scenario(SCENARIOS[feeder], STEPS)
            summary = cosim.montecarlo(scenario, days=given.test_days, controller=controller).summary
            safe, waiting = summary["confidence"], summary["ev_waiting_kwh_h"] / given.test_days
            print(f"{feeder}, {name}: {safe:.1%} of unseen hours safe, {waiting:,.0f} kWh·h of waiting a day")


if __name__ == "__main__":
    main()
