import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cosim
from cosim.gym import CONTROLS


@pytest.mark.filterwarnings("error")
def test_the_environment_passes_check_env():
    check_env(cosim.FeederEnv("ieee13-attack"), skip_render_check=True)


def test_the_same_actions_give_the_same_voltages_as_simulate():
    env = cosim.FeederEnv("ieee13-attack", controls=CONTROLS)
    actions = np.random.default_rng(0).uniform(-1, 1, (24, len(env.action_names)))
    env.reset(seed=3)
    steps = [env.step(action) for action in actions]

    class Replay(cosim.Controller):
        def dispatch(self, obs):
            return env.setpoints(actions[obs.minute // 60])

    simulated = cosim.simulate(cosim.load_scenario("ieee13-attack", {"seed": 3}), Replay())
    assert env.result().voltages.equals(simulated.voltages)
    assert [step[2] for step in steps] == [False] * 23 + [True]
    assert sum(step[4]["unsafe_steps"] for step in steps) == simulated.summary["unsafe_steps"] > 0
    assert simulated.devices["reg1.tap"].iloc[::12].tolist() == np.rint(16 * actions[:, 0]).tolist()


def test_episodes_move_through_days_and_training_days_are_not_test_days():
    test, training = (cosim.FeederEnv("ieee13-attack", days=days) for days in ("test", "training"))
    openings = [env.reset()[0].tobytes() for env in (test, test, training)]
    assert len(set(openings)) == 3
    assert test.reset(options={"day": 0})[0].tobytes() == openings[0]
