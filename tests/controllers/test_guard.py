"""The state estimator of guard, against OpenDSS's own flow and against plain least squares."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import chi2

import cosim
from controllers.operation.guard.residuals import residual_test
from controllers.operation.guard.watch import Watch
from scenarios.schema.method_tables import GuardTable

FORK = """
New Line.bc bus1=b bus2=c r1=1 x1=1 r0=2 x0=2 c1=10 c0=10 length=1
New Line.bd bus1=b bus2=d r1=0.5 x1=0.5 r0=1 x0=1 c1=0 c0=0 length=1
New Load.d bus1=d.1 phases=1 kv=2.4 kw=60 kvar=20
"""
TEXT = """
time = { hours = 2, step_minutes = 10 }
load = { profile = "flat", error = 0.05, noise = 0.05 }
tariff = { cheap_start = "01:00", cheap_end = "12:00" }
limits = { v_min_pu = 0.95 }
controller = { samples = 3, threat = [] }
tap_changer = {}
pv = [{ bus = "d", kva = 100 }]
[[station]]
bus = "c"
poles = [{ count = 20, kw = 10 }]
charging = "tariff"
battery_kwh = 200
fleet = [{ arrive = "00:00", leave = "12:00", kwh = 60 }]
[[station]]
bus = "d"
poles = [{ count = 20, kw = 10 }]
battery_kwh = 200
fleet = [{ arrive = "00:00", leave = "12:00", kwh = 60 }]
"""
NOISY = {"voltage_noise_pu": 0.005, "power_noise_share": 0.005, "loads": False}
ON = {"kind": "on", "share": 1, "start": "00:10", "end": "00:50"}
LIE = {"kind": "false-data"}


class Watcher(cosim.Controller):
    """Moves the tap and the phases' vars at each step, and hides from the detector what it must not read."""

    def reset(self, context):
        self.context, self.watch = context, Watch(context, context.options.guard or GuardTable())
        self.seen, self.suspect_kw = {}, {}

    def step(self, obs):
        obs = replace(obs, load_kw=None, load_levels=None, vehicles=None, delayed_kwh=None, unmet_kwh=None)
        self.seen[obs.minute], self.suspect_kw[obs.minute] = obs, self.watch.suspect_kw(obs)
        turn = obs.minute // 10 % 3 - 1
        return cosim.Setpoints(taps={"oltc": 4 + 3 * turn}, kvar={"pvd": [20 * turn, 10, -30 * turn]})

    def finish(self, obs):
        return self.watch.figures()


@pytest.fixture
def fork(line_scenario):
    return lambda **keys: cosim.load_scenario(line_scenario(TEXT, 500, FORK), keys)


def watched(scenario):
    watcher = Watcher()
    return watcher, cosim.simulate(scenario, watcher, baseline=False).summary["own"]


def test_an_injected_hidden_load_is_recovered_from_the_flow_of_opendss(fork):
    watcher, _ = watched(fork(attack=[ON | {"stations": ["evcsc"]}]))
    hidden_kw = st.floats(40, 200) | st.floats(-200, -40)

    @settings(max_examples=25, deadline=None, derandomize=True)
    @given(st.sampled_from([10, 30, 40, 90]), hidden_kw, hidden_kw | st.just(0.0))
    def recovered(minute, at_c, at_d):
        obs = watcher.seen[minute]
        told = {"evcsc": obs.station_kw["evcsc"] - at_c, "evcsd": obs.station_kw["evcsd"] - at_d}
        watch = Watch(watcher.context, GuardTable())
        watch.suspect_kw(replace(obs, station_kw=told))
        assert watch.estimate.test.fails
        assert watch.estimate.hidden_kw[0] == pytest.approx(at_c, abs=2)
        # This one shares its bus with a load, whose own deviation it takes up in part.
        assert watch.estimate.hidden_kw[1] == pytest.approx(at_d, abs=20)

    recovered()


def linear_case(seed, sensors=6, sites=3):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(sensors, 4)), rng.normal(size=(sensors, sites)) * 10 ** rng.uniform(-2, 1), rng


def test_the_statistic_is_the_fall_of_the_least_squares_and_keeps_its_stated_rate():
    loads, sites, rng = linear_case(0)
    covariance, residuals = loads @ loads.T + np.eye(6), rng.normal(size=(2000, 10))
    residuals = residuals[:, :4] @ loads.T + residuals[:, 4:]
    tests = [residual_test(x, covariance, sites, 100 * np.eye(3), 0.1) for x in residuals]
    free = np.block([[loads, sites], [np.eye(4), np.zeros((4, 3))]])
    held, freed = (
        np.linalg.lstsq(x, np.append(residuals[0], np.zeros(4)))[1][0] for x in (free[:, :4], free)
    )
    assert tests[0].statistic == pytest.approx(held - freed)
    assert tests[0].threshold == pytest.approx(chi2.isf(0.1, 3))
    assert np.mean([x.fails for x in tests]) == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 2000))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.integers(1, 6), st.booleans())
def test_the_largest_hidden_attack_is_that_of_a_general_optimiser(seed, count, lumped):
    loads, sites, rng = linear_case(seed, sites=count)
    rating_kw = rng.uniform(5, 300, count)
    groups_kw = rating_kw[None] if lumped else np.diag(rating_kw)
    test = residual_test(np.zeros(6), loads @ loads.T + np.eye(6), sites, groups_kw, 1e-6)
    room = {"type": "ineq", "fun": lambda kw: np.sqrt(test.threshold) - np.linalg.norm(test.per_kw @ kw)}
    if lumped:
        room["fun"] = lambda kw: np.sqrt(test.threshold) + np.outer([1, -1], test.per_kw @ kw)[:, 0]
    bounds = [(0, x) for x in rating_kw]
    best = minimize(lambda kw: -kw.sum(), np.full(count, 1e-3), bounds=bounds, constraints=room)
    found_kw = test.largest_hidden_kw(rating_kw)
    assert found_kw.sum() == pytest.approx(-best.fun, rel=0.01)
    assert np.min(room["fun"](found_kw)) > -1e-6 and (found_kw >= 0).all() and (found_kw <= rating_kw).all()


@pytest.mark.parametrize(
    "meters", [{}, NOISY, NOISY | {"stations": []}, NOISY | {"nodes": ["c"], "lines": ["line.bc"]}]
)
def test_a_lying_or_missing_meter_hides_no_attack(fork, meters):
    lie = [] if "stations" in meters else [LIE]
    watcher, own = watched(fork(attack=[ON, *lie], meters=meters))
    assert own["alarm_minutes"] == [20, 30, 40, 50] and own["misfit_steps"] == 0
    assert (own["attacks"], own["delay_minutes"], own["false_alarms"]) == (1, 10, 0)
    assert watcher.suspect_kw[30][0] == pytest.approx(200, rel=0.03)


def test_an_attack_that_holds_charging_off_is_found_with_its_sign(fork):
    watcher, _ = watched(fork(attack=[ON | {"kind": "off"}, LIE], meters=NOISY))
    assert watcher.suspect_kw[30] == pytest.approx([0, -200], abs=20)


@pytest.mark.parametrize(
    "keys",
    [
        {"communications": {"delay_minutes": 20}},
        {"communications": {"delay_minutes": 10, "loss_share": 0.4}},
        {"communications": {"loss_share": 0.4}, "meters": NOISY | {"stations": []}},
        {"attack": [{"kind": "blackout", "share": 1, "links": ["evcsc", "pvd"], "start": "00:30"}]},
        {"attack": [{"kind": "blackout", "share": 1, "start": "00:30"}]},
    ],
)
def test_stale_readings_raise_no_alarm(fork, keys):
    _, own = watched(fork(**{"meters": NOISY | {"voltage_noise_pu": 1e-4}} | keys))
    assert own["alarm_minutes"] == [] and own["misfit_steps"] == 0


@pytest.mark.parametrize("action", ["absorb", "trip", "shift"])
def test_an_attack_on_inverters_is_not_laid_on_the_chargers_and_does_not_hide_them(fork, action):
    keys = {"storage": [{"bus": "b", "kw": 300, "kwh": 900}], "station.0.storage": {"kw": 100, "kwh": 300}}
    attacks = [{"kind": "inverter", "share": 1, "action": action}, ON, LIE]
    watcher, own = watched(fork(attack=attacks, **keys))
    assert own["alarm_minutes"] == [20, 30, 40, 50] and own["misfit_steps"] == 0
    assert watcher.suspect_kw[30][0] == pytest.approx(200, rel=0.03)


def test_hidden_load_is_found_at_homes_and_the_stated_attack_passes(line_scenario):
    homes = [f"New Load.h{k} bus1=h{k}.{k % 3 + 1} phases=1 kv=2.4 kw=5" for k in range(9)]
    lines = [f"New Line.h{k} bus1=b bus2=h{k} r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=1" for k in range(9)]
    text = 'time = { hours = 1, step_minutes = 30 }\n[[homes]]\nloads = ["h*"]\nshare = 1\ncharger_kw = 22'
    keys = {"attack": [{"kind": "on", "share": 1, "needs_vehicle": False}], "time.dispatch_minutes": 30}
    scenario = cosim.load_scenario(line_scenario(text, 50, "\n".join(lines + homes)), keys)

    class Still(Watcher):
        def step(self, obs):
            super().step(obs)

    cosim.simulate(scenario, still := Still())
    obs, hideable_kw = still.seen[30], still.watch.hideable_kw[30]

    def found(hidden_kw):
        still.watch.suspect_kw(replace(obs, service_kw=obs.service_kw - hidden_kw))
        return still.watch.estimate

    assert found(22.0 * (np.arange(9) < 4)).hidden_kw == pytest.approx(22 * (np.arange(9) < 4), abs=2)
    assert not found(0.5 * hideable_kw).test.fails and found(1.5 * hideable_kw).test.fails


def test_a_blackout_is_counted_and_all_may_hide_in_it(fork):
    _, own = watched(fork(attack=[{"kind": "blackout", "share": 1, "start": "00:30", "end": "01:00"}]))
    assert (own["unchecked_steps"], own["largest_hidden_kw"]) == (3, 400)


def test_the_load_of_a_silent_station_is_placed_without_an_alarm(fork):
    watcher, own = watched(
        fork(attack=[ON, {"kind": "blackout", "share": 1, "links": ["evcsc"]}], meters=NOISY)
    )
    assert watcher.suspect_kw[30] == pytest.approx([200, 0], abs=6) and own["alarm_minutes"] == []


def test_forged_voltages_are_a_misfit_and_no_hidden_load(fork):
    forged = {"kind": "false-data", "share": 1, "signals": ["voltage_pu"], "meters": ["c"], "report": "bias"}
    _, own = watched(fork(attack=[forged | {"start": "01:00"}]))
    assert own["misfit_steps"] == 5 and own["hidden_load_steps"] == 0


def test_guard_dispatches_against_what_the_meters_hide(fork):
    keys = {"load.peak": 1.3, "limits.v_min_pu": 0.96, "station.0.poles": [{"count": 40, "kw": 10}]}
    keys |= {"tariff.cheap_start": "09:00", "attack": [ON, LIE]}
    blind, seeing = (
        cosim.simulate(fork(**keys, **{"controller.guard.state_estimation": x}), "guard").summary
        for x in (False, True)
    )
    assert (blind["unsafe_steps"], seeing["unsafe_steps"]) == (4, 1)
    assert (blind["own"]["missed_attacks"], seeing["own"]["missed_attacks"]) == (1, 0)


class Alarms(cosim.Controller):
    def __init__(self, minutes):
        self.minutes = minutes

    def finish(self, obs):
        return {"alarm_minutes": self.minutes}


def test_any_controllers_alarms_are_scored_against_the_truth(fork):
    def scores(minutes, **keys):
        own = cosim.simulate(fork(**{"attack": [ON]} | keys), Alarms(minutes), baseline=False).summary["own"]
        return [
            own.get(x) for x in ("attacks", "missed_attacks", "delay_minutes", "false_alarms", "other_alarms")
        ]

    assert scores([]) == [1, 1, None, 0, None]
    assert scores(np.array([10, 40, 50, 60])) == [1, 0, 30, 2, None]
    assert scores([60, 70], communications={"delay_minutes": 10}) == [1, 0, 50, 1, None]
    assert scores([0, 100], attack=[LIE | {"start": "01:00"}]) == [0, 0, None, 1, 1]


@pytest.mark.parametrize("minutes", [5, [5], [-10], [130], ["10"], [True]])
def test_alarms_at_no_step_are_refused(fork, minutes):
    with pytest.raises(cosim.InputError, match="alarm_minutes must be a list"):
        cosim.simulate(fork(), Alarms(minutes))


@pytest.mark.slow
def test_a_surge_at_stations_is_capped_before_it_strikes_and_the_hold_raises_no_voltage():
    keys = {"time.step_minutes": 15, "controller.threat": [{"kind": "mixed"}]}
    scenario = cosim.load_scenario("ieee37-botnet", keys)
    assert cosim.simulate(scenario, "dro").summary["v_min_pu"] < 0.9
    assert cosim.simulate(scenario, "guard").summary["unsafe_steps"] == 0
