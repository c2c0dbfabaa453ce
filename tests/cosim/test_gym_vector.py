"""The vector environment, in the batch flow, against the single one, in OpenDSS."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest

import cosim
from cosim.gym import ALL_CONTROLS, FeederVectorEnv, service_reward
from cosim.gym.actions import SPLITTABLE
from cosim.gym.observations import GROUPS

EVERY_DEVICE = Path(__file__).with_name("every-device.toml")
BATCHED = [x for x in ALL_CONTROLS if x not in ("droop", "curtail_kw")]
OWN_CURTAILMENT = [x for x in ALL_CONTROLS if x not in ("droop", "curtail_share", "taps", "vehicle_kw")]
HOMES = [{"share": 0.1, "kw_per_home": 10, "limit_kw": 5, "random_delay_seconds": 600, "volt_watt": True}]
SHAPED = """
New Loadshape.s npts=4 interval=6 mult=[0.3 0.6 1 0.9]
New Transformer.r phases=3 buses=[b c] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.1
New RegControl.r transformer=r winding=2 vreg=123 band=2 ptratio=20
New Load.c bus1=c kv=4.16 kw=600 daily=s
"""
STATION = '[time]\nstep_minutes = 60\n[[station]]\nbus = "b"\npoles = [{count = 4, kw = 50}]\n'


def hourly(name="ieee13-attack", **keys):
    """Dots in a key are written as two underscores."""
    return cosim.load_scenario(
        name, {"time.step_minutes": 60} | {k.replace("__", "."): keys[k] for k in keys}
    )


def random_actions(env, *shape):
    return np.random.default_rng(0).uniform(-1, 1, (*shape, len(env.action_names)))


def agree(scenario, controls, periods=24, **arguments):
    """Returns the vector environment's steps."""
    arguments |= {"controls": controls, "reward": service_reward, "observe": GROUPS}
    many, one = FeederVectorEnv(scenario, 2, **arguments), cosim.FeederEnv(scenario, **arguments)
    actions = random_actions(one, periods, 2)
    first, info = many.reset(seed=4)
    steps = [many.step(action) for action in actions]
    for k, day in enumerate(info["day"]):
        assert one.reset(seed=4, options={"day": day})[0] == pytest.approx(first[k], abs=2e-4)
        for action, (observations, rewards, ended, _, infos) in zip(actions, steps, strict=True):
            observation, reward, terminated, _, info = one.step(action[k])
            assert observation == pytest.approx(observations[k], abs=2e-4)  # 1e-5 pu of voltage
            assert (reward, terminated) == (pytest.approx(rewards[k], abs=1e-5), ended[k])
            for key, value in info.items():  # the substation's net energy may be near zero
                assert value == pytest.approx(infos[key][k], rel=1e-5, abs=1e-3 if "kwh" in key else 1e-5)
    return steps


@pytest.mark.parametrize(
    ("keys", "controls", "split"),
    [
        ({}, ("taps", "capacitors", "kvar"), ()),
        ({"name": EVERY_DEVICE}, BATCHED, ()),
        ({"name": EVERY_DEVICE}, OWN_CURTAILMENT, [x for x in SPLITTABLE if x in OWN_CURTAILMENT]),
        ({"homes": HOMES, "time.step_minutes": 30}, ("charger_limit_kw", "station_limit_kw"), ()),
        ({"limits.existing": "no-worse", "limits.v_min_pu": 0.99}, "kvar", ()),
    ],
    ids=["usual", "every device", "split", "homes", "no-worse"],
)
def test_it_agrees_with_the_single_environment(keys, controls, split):
    agree(hourly(**keys), controls, split=split)


def test_it_agrees_on_a_day_as_written_with_a_free_regulator(line_scenario):
    agree(line_scenario(STATION, extra=SHAPED), "station_limit_kw", 8, days="training")


def test_a_day_that_diverges_is_unsafe_and_leaves_the_others_alone(line_scenario):
    battery = '[[storage]]\nname = "s"\nbus = "b"\nkw = 9000\nkwh = 500000\n'
    steps = agree(line_scenario(STATION + battery), "storage_kw", 8)
    diverged = np.array([step[4]["worst_excess"] == 1 for step in steps])
    assert (diverged.sum(axis=1) == 1).any()
    assert np.array([step[4]["unsafe_steps"] for step in steps])[diverged].all()


def test_the_days_end_together_and_the_next_step_starts_the_next_ones():
    envs = gymnasium.make_vec("cosim/Feeder-v0", 3, scenario=hourly(time__hours=2), render_mode="ansi")
    assert isinstance(envs, FeederVectorEnv)
    first, info = envs.reset(seed=1)
    steps = [envs.step(envs.action_space.sample()) for _ in range(3)]
    assert [step[2].tolist() for step in steps] == [[False] * 3, [True] * 3, [False] * 3]
    assert (info["day"].tolist(), steps[2][4]["day"].tolist()) == ([0, 1, 2], [3, 4, 5])
    assert steps[2][1].tolist() == [0] * 3
    assert all(step[0] in envs.observation_space for step in steps)
    assert envs.render()[1] == "Day 4, 00:00: no step yet"
    assert np.array_equal(envs.reset(seed=1)[0], first)


def test_unseeded_it_plays_days_of_its_own():
    days = [FeederVectorEnv(hourly(), 2).reset()[1]["day"] for _ in range(2)]
    assert len(set(np.ravel(days))) == 4


def test_gymnasiums_statistics_wrapper_works():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(FeederVectorEnv(hourly(time__hours=2), 2))
    envs.reset(seed=0)
    steps = [envs.step(action) for action in random_actions(envs.unwrapped, 2, 2)]
    assert steps[1][4]["episode"]["r"] == pytest.approx(steps[0][1] + steps[1][1])


@pytest.mark.parametrize(
    ("keys", "controls", "reason"),
    [
        ({"meters.voltage_noise_pu": 0.01}, "taps", "meters and links"),
        ({"attack": [{"kind": "false-data"}]}, "taps", "attacker reacts"),
        ({}, "droop", "droop curve"),
    ],
)
def test_what_needs_opendss_is_refused_or_runs_there(keys, controls, reason):
    with pytest.raises(cosim.InputError, match=reason):
        FeederVectorEnv(hourly(**keys), 2, controls)
    with pytest.warns(UserWarning, match=reason):
        envs = gymnasium.make_vec("cosim/Feeder-v0", 2, scenario=hourly(**keys), controls=controls)
    assert len(set(envs.reset()[1]["day"])) == 2


def test_bad_input_is_named():
    with pytest.raises(cosim.InputError, match="num_envs = 0"):
        FeederVectorEnv(hourly(), 0)
    envs = FeederVectorEnv(hourly(), 2)
    with pytest.raises(cosim.InputError, match="start together"):
        envs.reset(seed=[1, 2])
    envs.reset()
    with pytest.raises(cosim.InputError, match="6 entries for each of 2 days"):
        envs.step(np.zeros(6))
