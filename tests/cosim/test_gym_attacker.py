"""An agent as the attacker, against the built-in attacks that do the same."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.gym import AttackerEnv
from cosim.gym.attacker_actions import TARGETS

EVERY_DEVICE = Path(__file__).with_name("every-device.toml")
EVENING = {"share": 1.0, "start": "17:00", "end": "23:00"}
POLICY = {}


def hourly(name="ieee13-attack", **keys):
    """Dots in a key are written as two underscores."""
    return cosim.load_scenario(
        name, {"time.step_minutes": 60} | {k.replace("__", "."): keys[k] for k in keys}
    )


def random_actions(env, *shape):
    return np.random.default_rng(0).uniform(-1, 1, (*shape, len(env.action_names)))


class Follower(cosim.Controller):
    """What it does depends on each kind of meter, and on what it remembers."""

    def __init__(self):
        self.calls = 0

    def step(self, obs):
        self.calls += 1
        tap = np.clip(obs.taps["reg1"] + np.sign(1 - obs.voltage_pu["675.1"]), -16, 16)
        return cosim.Setpoints({"reg1": tap}, kvar={"pv671": sum(obs.station_kw.values()) / 20 + self.calls})


class Trained(cosim.Attacker):
    action = None

    def step(self, view):
        env, actions, seen = POLICY.values()
        self.actions, self.action = env.actions, actions[view.minute // 60]
        seen.append(env.vector(view))
        return self.actions.step(self.action, view)

    def command_inverters(self, view):
        return self.actions.command_inverters(self.action, view)

    def falsify_meters(self, view):
        return self.actions.falsify_meters(self.action, view)

    def block_links(self, view):
        return None if self.action is None else self.actions.block_links(self.action, view)


def play(env, policy):
    """`policy` gives the action of each hour."""
    observations = [env.reset(options={"day": 0})[0]]
    for hour in range(24):
        observations.append(env.step(np.broadcast_to(policy(hour), env.action_space.shape))[0])
    return observations


@pytest.mark.parametrize(
    ("attack", "control", "policy"),
    [
        ({"kind": "surge", "strike": "21:00"}, "chargers", lambda hour: 1 if hour >= 21 else -1),
        ({"kind": "inverter", "action": "absorb"}, "inverters", lambda _: [-1, 0]),
        ({"kind": "inverter", "action": "trip"}, "inverters", lambda _: [0, 1]),
    ],
)
def test_the_agent_can_play_a_built_in_attack(attack, control, policy):
    scenario = hourly(attack=[{**EVENING, **attack}])
    env = AttackerEnv(scenario, Follower(), controls=control)
    play(env, lambda _: 0)
    assert env.result().voltages.equals(cosim.simulate(scenario.without_attack(), Follower()).voltages)
    idle = env.result().voltages
    play(env, policy)
    assert env.result().voltages.equals(cosim.simulate(scenario, Follower()).voltages)
    assert not env.result().voltages.equals(idle)


def test_a_policy_sees_and_does_the_same_as_an_attacker():
    keys = {**EVENING, "share": 0.5}
    scenario = hourly(EVERY_DEVICE, attack=[])
    env = AttackerEnv(scenario, Follower(), keys, TARGETS, each_charger=True)
    POLICY.update(env=env, actions=(actions := random_actions(env, 24)), seen=(seen := []))
    observations = play(env, actions.__getitem__)
    deployed = cosim.load_scenario(scenario, {"attack": [{**keys, "kind": f"{__name__}:Trained"}]})
    simulated = cosim.simulate(deployed, Follower())
    assert env.result().voltages.equals(simulated.voltages)
    assert np.array_equal(seen, observations[17:23])
    assert set(simulated.measurements.query("forged").signal) == {"voltage_pu", "station_kw"}
    assert simulated.summary["lost_commands"] > 0


@settings(max_examples=4, derandomize=True, deadline=None)
@given(share=st.floats(0.05, 1), each=st.booleans())
def test_no_action_passes_the_budget_or_the_window(share, each):
    keys = {"share": share, "start": "01:00", "end": "03:00", "stations": ["evcs675"]}
    env = AttackerEnv(hourly(attack=[], time__hours=4), "none", keys, each_charger=each)
    env.reset()
    for _ in range(4):
        env.step(np.full(env.action_space.shape, 5))
    devices, most = env.result().devices, int(40 * share + 1e-9)
    assert devices["evcs675.attacked_poles"].tolist() == [0, most, most, 0]
    assert not devices["evcs633.attacked_poles"].any()


def test_an_optimiser_defends_and_the_reward_is_the_true_harm():
    env = AttackerEnv(hourly(time__hours=2, controller__samples=3), "dro")
    env.reset()
    steps = [env.step(np.ones(3)) for _ in range(2)]
    result = env.result()
    assert (result.summary["controller"], result.summary["dispatches"]) == ("dro", 2)
    limited = [x.removeprefix("voltage.") for x in env.observation_names if x.startswith("voltage.")]
    worst = (result.voltages[limited] - 1).abs().max(axis=1) - 0.05
    assert [step[1] for step in steps] == pytest.approx((worst + (worst > 1e-5)).tolist())


def test_the_other_attacks_stay():
    others = [{"kind": "surge", "strike": "21:00", "share": 0.5}, {"kind": "false-data", "report": "scale"}]
    env = AttackerEnv(hourly(attack=others), Follower(), {"share": 1})
    play(env, lambda _: 0)
    assert env.result().voltages.equals(cosim.simulate(hourly(attack=others), Follower()).voltages)


def test_the_scenario_of_a_played_day_does_not_run_without_its_agent():
    env = AttackerEnv(hourly(), "none")
    play(env, lambda _: 1)
    with pytest.raises(cosim.InputError, match="played by an agent"):
        cosim.simulate(env.result().scenario)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"attack": 1}, "has 1 ..attack"),
        ({"attack": {"strike": "22:00"}}, "no 'strike'"),
        ({"attack": {"share": 0.01}}, "can take no chargers"),
        ({"attack": {"stations": ["nowhere"]}}, "nowhere"),
        ({"controls": "inverters"}, "can take no inverters"),
        ({"controls": "taps"}, "no control 'taps'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cosim.InputError, match=message):
        AttackerEnv(hourly(), "none", **arguments)
