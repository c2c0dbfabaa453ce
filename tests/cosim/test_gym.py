import copy
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.gym import ALL_CONTROLS, CONTROLS, service_reward
from cosim.gym.actions import SPLITTABLE
from cosim.gym.observations import GROUPS

EVERY_DEVICE = Path(__file__).with_name("every-device.toml")
LINKS = {"meters.voltage_noise_pu": 0.01, "communications.delay_minutes": 60}


def hourly(name="ieee13-attack", **keys):
    """Dots in a key are written as two underscores."""
    return cosim.load_scenario(
        name, {"time.step_minutes": 60} | {k.replace("__", "."): keys[k] for k in keys}
    )


def random_actions(env, *shape):
    return np.random.default_rng(0).uniform(-1, 1, (*shape, len(env.action_names)))


@pytest.fixture(scope="module")
def everything():
    with closing(cosim.FeederEnv(hourly(EVERY_DEVICE), "all", service_reward, observe=GROUPS)) as env:
        yield env


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["cosim/Feeder-v0", "cosim/Attacker-v0"])
def test_the_registered_environments_pass_check_env(name):
    check_env(gymnasium.make(name, scenario=hourly(controller__name="none"), render_mode="ansi").unwrapped)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["cosim/Feeder-v0", "cosim/Attacker-v0"])
def test_they_pass_the_checker_of_stable_baselines3(name):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    env = gymnasium.make(name, scenario=hourly(controller__name="none"), render_mode="rgb_array")
    checker.check_env(env, skip_render_check=False)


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


def test_the_released_spaces_stay_where_the_scenario_has_other_devices():
    env = cosim.FeederEnv(hourly(EVERY_DEVICE))
    taps, banks = [f"taps.reg{k}" for k in "123"], ["capacitors.cap1", "capacitors.cap2"]
    assert env.action_names == [*taps, *banks, "kvar.pv671", "kvar.smart"]
    assert env.observation_names[-4:] == ["pv.pv671", "pv.smart", "station.smart", "station.plain"]


def test_every_setpoint_can_be_an_action(everything):
    set_by = [everything, cosim.FeederEnv(hourly(), "curtail_kw")]
    made = [env.setpoints(np.ones(len(env.action_names)), 0) for env in set_by]
    assert {x.name for x in fields(cosim.Setpoints) if not any(getattr(y, x.name) for y in made)} == {
        "degraded"
    }
    assert {name.partition(".")[0] for env in set_by for name in env.action_names} == set(ALL_CONTROLS)


def test_the_ends_of_an_action_are_the_devices_ratings(everything):
    low, high = (everything.setpoints(np.full(len(everything.action_names), x), 120) for x in (-1, 1))
    for field, device, ends in [
        ("storage_kw", "bess", (-100, 100)),
        ("generator_kw", "gen", (0, 300)),
        ("kvar", "gen", (-150, 150)),
        ("converter_kw", "sop", (-200, 200)),
        ("shed_kw", "671", (0, 1155)),
        ("charger_limit_kw", "plain", ([0] * 6, [22] * 6)),
        ("vehicle_kw", "smart", ([-50] * 3 + [-11] * 2, [50] * 3 + [11] * 2)),
    ]:
        assert np.allclose([getattr(x, field)[device] for x in (low, high)], ends)
    assert high.charger_fallback["plain"].minute == 180
    assert (low.switches, "cut off" in low.degraded) == ({}, True)
    assert (list(high.switches.values()), high.degraded) == ([1, 1], "")


@pytest.mark.parametrize("keys", [{}, LINKS], ids=["perfect", "noisy and late"])
def test_a_policy_sees_and_does_the_same_as_a_controller(keys):
    scenario = hourly(EVERY_DEVICE, **keys, time__step_minutes=30)
    split = [x for x in SPLITTABLE if x != "curtail_kw"]
    env = cosim.FeederEnv(scenario, "all", service_reward, split=split, observe=GROUPS)
    actions, seen = random_actions(env, 24), []
    env.reset()
    first, steps = env.reset(options={"day": 0})[0], [env.step(action) for action in actions]

    class Replay(cosim.Controller):
        def dispatch(self, obs):
            seen.append(env.vector(obs))
            return env.setpoints(actions[obs.minute // 60], obs.minute)

    simulated = cosim.simulate(scenario, Replay())
    assert env.result().voltages.equals(simulated.voltages)
    assert np.allclose(seen, [first, *(step[0] for step in steps[:-1])], atol=1e-6)
    total = {key: sum(step[4][key] for step in steps) for key in steps[0][4]}
    for key in ("unsafe_steps", "substation_kwh", "shed_kwh", "generator_kwh"):
        assert total[key] == pytest.approx(simulated.summary[key])
        assert total[key] > 0


def test_the_agent_is_told_lies_and_rewarded_by_the_truth():
    lie = {"kind": "false-data", "signals": ["voltage_pu"], "report": "bias", "bias": 0.03}
    days = []
    for attack in ([], [lie]):
        env = cosim.FeederEnv(hourly(attack=attack))
        env.reset()
        days.append([env.step(action) for action in random_actions(env, 6)])
    node = env.observation_names.index("voltage.675.1")
    for honest, forged in zip(*days, strict=True):
        assert forged[1:] == honest[1:]
        assert forged[0][node] - honest[0][node] == pytest.approx(0.03 / 0.05, abs=1e-5)


def test_what_is_held_back_is_what_the_vehicles_did_not_get():
    drawn_kwh, env = [], cosim.FeederEnv(hourly(attack=[]), "charger_limit_kw", service_reward)
    for cap in (1, -0.9):
        env.reset(options={"day": 0})
        held_kwh = sum(env.step([cap] * 3)[4]["held_back_kwh"] for _ in range(24))
        drawn_kwh.append((env.result().summary["station_kwh"], held_kwh))
    assert drawn_kwh[0][1] == 0 < drawn_kwh[1][1]
    assert sum(drawn_kwh[1]) == pytest.approx(drawn_kwh[0][0])


@pytest.mark.parametrize("name", ["ieee13-attack", "ieee37-botnet", "ieee34-switching"])
@pytest.mark.parametrize("controls", [("taps", "capacitors", "switches"), "kvar"])
def test_a_day_does_not_depend_on_the_day_before(name, controls):
    scenario = hourly(name, time__hours=4, controller__name="none")
    used, new = (cosim.FeederEnv(scenario, controls) for _ in range(2))
    actions, days = random_actions(used, 2, 4), []
    used.reset(options={"day": 7})
    plant = used._simulation.plant
    for action in actions[0]:
        used.step(action)
    for env in (used, new):
        env.reset(options={"day": 3})
        for action in actions[1]:
            env.step(action)
        days.append(env.result())
    assert used._simulation.plant is plant
    assert days[0].voltages.equals(days[1].voltages)
    assert days[0].devices.equals(days[1].devices)
    assert days[0].summary["day"] == 3


def test_a_feeder_that_remembers_is_built_anew(line_scenario):
    control = (
        "New Capacitor.c bus1=b kv=4.16 kvar=100\nNew CapControl.c capacitor=c element=line.ab type=kvar"
    )
    env = cosim.FeederEnv(line_scenario("[time]\nstep_minutes = 60", extra=control), "capacitors")
    env.reset()
    plant = env._simulation.plant
    env.reset()
    assert env._simulation.plant is not plant
    assert env.step([1])[4]["substation_kwh"] > 0


@settings(max_examples=10, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), size=st.sampled_from([1, 3]))
def test_any_action_is_carried_out_and_any_observation_lies_in_its_space(everything, seed, size):
    rng = np.random.default_rng(seed)
    everything.reset(options={"day": seed % 100})
    for _ in range(3):
        observation, reward, *_ = everything.step(rng.uniform(-size, size, everything.action_space.shape))
        assert observation in everything.observation_space
        assert np.isfinite(reward)


def test_unseeded_copies_play_different_days_and_seeded_ones_repeat():
    def days(seed):
        copies = gymnasium.vector.SyncVectorEnv([lambda: cosim.FeederEnv(scenario)] * 3)
        return [row.tobytes() for row in copies.reset(seed=seed)[0]]

    scenario = hourly()
    assert len({*days(None), *days(None)}) == 6
    assert days(5) == days(5)
    assert len(set(days(5))) == 3
    assert cosim.FeederEnv(scenario).reset()[1] == {"day": 0}
    assert cosim.FeederEnv(scenario, shuffle=True).reset()[1] != {"day": 0}


def test_a_rendering_shows_the_true_day_so_far():
    text, picture = (cosim.FeederEnv(hourly(time__hours=2), render_mode=x) for x in ("ansi", "rgb_array"))
    text.reset(), picture.reset()
    blank, unsafe = picture.render(), 0
    for action in random_actions(text, 2):
        picture.step(action)
        info = text.step(action)[4]
        unsafe += info["unsafe_steps"]
    assert text.render().startswith("Day 0, 02:00: ")
    assert text.render().endswith(f"{info['substation_kwh']:,.0f} kW; {unsafe} of 2 steps unsafe")
    assert (blank.shape, blank.dtype) == ((400, 640, 3), np.uint8)
    assert (picture.render() != blank).any()


def test_a_copy_has_no_day_running(everything):
    everything.reset()
    with pytest.raises(gymnasium.error.ResetNeeded):
        copy.deepcopy(everything).step(everything.action_space.sample())


def test_the_default_reward_warns_where_serving_less_would_raise_it():
    with pytest.warns(UserWarning, match="shed_kw can lower at no cost"):
        cosim.FeederEnv(hourly(), "shed_kw")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controls": "tap"}, "no control 'tap'"),
        ({"controls": "switches"}, "nothing to set among switches"),
        ({"controls": ("curtail_kw", "curtail_share")}, "replaces the other"),
        ({"controls": "charger_fallback"}, "nothing without charger_limit_kw"),
        ({"split": "taps"}, "no split control"),
        ({"split": "vehicle_kw"}, "not among the controls"),
        ({"observe": "storage"}, "nothing to observe"),
        ({"render_mode": "human"}, "render_mode"),
        ({"days": "all"}, "days"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.FeederEnv(hourly(), **arguments)


def test_bad_actions_and_days_are_named():
    env = cosim.FeederEnv(hourly(), "taps")
    env.reset()
    for action, message in [([0, 0], "3 entries"), ([0, np.nan, 0], "taps.reg2 is not"), ("up", "numbers")]:
        with pytest.raises(cosim.InputError, match=message):
            env.step(action)
    with pytest.raises(cosim.InputError, match="day = -1"):
        env.reset(options={"day": -1})
