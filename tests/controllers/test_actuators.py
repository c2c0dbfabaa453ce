import re

import numpy as np
import pytest

import cosim
from cosim import Setpoints


class Fixed(cosim.Controller):
    def __init__(self, setpoints, minute=0):
        self.setpoints, self.minute = setpoints, minute

    def dispatch(self, obs):
        return self.setpoints if obs.minute == self.minute else None


def run(setpoints, minute=0, **overrides):
    keys = {"time.step_minutes": 30, "solar.profile": "clear", **overrides}
    return cosim.simulate(cosim.load_scenario("ieee13-attack", keys), Fixed(setpoints, minute))


def test_setpoints_hold_and_an_unset_regulator_keeps_its_own_control():
    devices = run(Setpoints(taps={"Reg1": -3}, capacitors={"cap1": 0}, kvar={"pv671": 30})).devices
    spare_kvar = np.sqrt(200**2 - devices["pv671.kw"] ** 2)  # watts have priority
    assert set(devices["reg1.tap"]) == {-3}
    assert set(devices["cap1.steps"]) == {0}
    assert devices["pv671.kvar"].to_numpy() == pytest.approx(np.minimum(30, spare_kvar), abs=0.02)
    assert devices["reg3.tap"].nunique() > 1


def test_positive_vars_raise_the_voltage_of_their_own_phase():
    taps = dict.fromkeys(["reg1", "reg2", "reg3"], 5)
    idle, pushed = (run(Setpoints(taps=taps, kvar={"pv671": [0, q, 0]})).voltages.iloc[0] for q in (0, 50))
    assert (pushed - idle)[["671.1", "671.2", "671.3"]].idxmax() == "671.2"
    assert pushed["671.2"] > idle["671.2"] + 0.002


def test_a_setpoint_beyond_a_rating_is_clipped_and_counted():
    result = run(Setpoints(taps={"reg1": 40}, kvar={"pv671": 1e6}))
    devices = result.devices
    assert result.summary["clipped_setpoints"] == 2
    assert set(devices["reg1.tap"]) == {16}
    assert devices["pv671.kvar"].max() == pytest.approx(160)
    assert np.hypot(devices["pv671.kw"], devices["pv671.kvar"]).max() == pytest.approx(200)
    assert (result.events.kind == "clipped").sum() == 2


def test_curtailment_comes_off_the_power_available():
    result = run(Setpoints(curtail_kw={"pv671": 50}))
    available = result.devices["pv671.available_kw"]
    assert result.devices["pv671.kw"].to_numpy() == pytest.approx(np.maximum(available - 50, 0), abs=1e-5)
    assert result.summary["pv_curtailed_kwh"] == pytest.approx(np.minimum(available, 50).sum() / 2)


@pytest.mark.parametrize(("overrides_limit", "most_kw"), [(False, 20), (True, 320)])
def test_a_cap_holds_unless_the_attack_overrides_it(overrides_limit, most_kw):
    attack = {"kind": "on", "share": 1, "needs_vehicle": False, "overrides_limit": overrides_limit}
    devices = run(Setpoints(station_limit_kw={"evcs645": 20}), **{"attack.0": attack}).devices
    assert devices["evcs645.kw"].to_numpy() == pytest.approx(most_kw)


@pytest.mark.parametrize(
    ("setpoints", "words"),
    [
        (Setpoints(kvar={"pv671": float("nan")}), "kvar['pv671'] = nan is not a number"),
        (Setpoints(kvar={"pv617": 1}), "names no device. Did you mean 'pv671'"),
        (Setpoints(kvar={"pv671": [1, 2]}), "a list of 3"),
        (Setpoints(taps={"reg1": 1.5}), "= 1.5 is not a whole number"),
        (Setpoints(taps={"cap1": 1}), "names no device"),
        ({"taps": {}}, "must return cosim.Setpoints"),
    ],
)
def test_a_bad_setpoint_names_the_controller_the_minute_and_the_value(setpoints, words):
    with pytest.raises(cosim.InputError, match=f"Fixed at minute 120.*{re.escape(words)}"):
        run(setpoints, minute=120)


def test_a_controller_sees_only_the_step_before_and_cannot_change_it():
    seen = []

    class Watcher(cosim.Controller):
        def reset(self, context):
            with pytest.raises(ValueError, match="read-only"):
                context.network.nominal_kva[0] = 0

        def step(self, obs):
            seen.append(obs)
            with pytest.raises(TypeError):
                obs.voltage_pu["675.1"] = 1.0

    result = cosim.simulate(cosim.load_scenario("ieee13-attack", {"time.hours": 2}), Watcher())
    assert [obs.minute for obs in seen] == result.voltages.index.tolist()
    assert [obs.voltage_pu["675.1"] for obs in seen[1:]] == pytest.approx(
        result.voltages["675.1"][:-1].tolist()
    )


def test_training_days_hold_the_threat_and_nothing_of_the_real_attack():
    def samples(**overrides):
        class Learner(cosim.Controller):
            def reset(self, context):
                self.samples = context.outlook(0, samples=3).samples_kva

        learner = Learner()
        cosim.simulate(cosim.load_scenario("ieee13-attack", {"time.hours": 1, **overrides}), learner)
        return learner.samples

    threat = {"controller.threat": [{"kind": "mixed", "share": 0.2}]}
    assert np.array_equal(samples(), samples(**threat, **{"attack.0.share": 1, "day": 5}))
    assert not np.array_equal(samples(), samples(**{"attack.0.share": 1}))
