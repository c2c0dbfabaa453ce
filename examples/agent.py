"""python examples/agent.py

A bandit learns one tap position for each level of load, from rewards alone. It is then judged, as a
controller, on days that it has not seen. Needs the `gym` extra.
"""

import numpy as np

import cosim

SCENARIO = cosim.load_scenario("ieee13-attack", {"time.step_minutes": 15})
CHOICES = np.linspace(-1, 1, 17)  # every second tap, the same on all three regulators
LOAD_EDGES = [0.35, 0.45, 0.55, 0.65]


class Bandit(cosim.Controller):
    def __init__(self):
        self.env = cosim.FeederEnv(SCENARIO, controls=("taps",), days="training")
        self.mean_reward, self.tries = np.zeros((2, len(LOAD_EDGES) + 1, len(CHOICES)))

    def level(self, vector):
        return np.digitize(vector[self.env.observation_names.index("load")], LOAD_EDGES)

    def action(self, choice):
        return np.full(self.env.action_space.shape, CHOICES[choice])

    def learn(self, days, rng):
        for _ in range(days):
            (vector, _), done = self.env.reset(), False
            while not done:
                level = self.level(vector)
                # Untried choices look best, since every real reward is below zero.
                choice = (
                    rng.integers(len(CHOICES)) if rng.random() < 0.1 else self.mean_reward[level].argmax()
                )
                vector, reward, done, _, _ = self.env.step(self.action(choice))
                cell = level, choice
                self.tries[cell] += 1
                self.mean_reward[cell] += (reward - self.mean_reward[cell]) / self.tries[cell]
        self.env.close()

    def dispatch(self, obs):
        return self.env.setpoints(self.action(self.mean_reward[self.level(self.env.vector(obs))].argmax()))


def main():
    agent, confidences = Bandit(), []
    for days in (0, 40):
        agent.learn(days, np.random.default_rng(0))
        confidences.append(cosim.montecarlo(SCENARIO, days=10, controller=agent).summary["confidence"])
        print(f"After {days} days of learning, {confidences[-1]:.1%} of unseen hours are safe.")
    return confidences


if __name__ == "__main__":
    main()
