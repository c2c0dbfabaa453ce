"""ChargingSessions shorter than a step, through the whole loop."""

from contextlib import closing

import numpy as np
import pytest

import cosim
from cosim.simulation.loop import Simulation
from scenarios.attacks.station_surges import draw_surges
from scenarios.charging.sessions import draw_sessions
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.world import World
from validation.security import Search
from validation.snapshots import Bench

TODAY = DayKey("test", 0)
# The second waits until 01:17. The last is there at 03:00, and is the only one that a dispatch finds.
VISITS = [("01:02", "01:17", 26), ("01:09", "01:31", 40), ("01:44", "01:53", 12), ("02:51", "03:20", 50)]
DELIVERED_KWH = [26, 28, 12, 50]


@pytest.fixture
def stops(line_scenario, tmp_path):
    rows = [f"2023-03-{d:02} {a},2023-03-{d:02} {b},{kwh}" for d in range(1, 15) for a, b, kwh in VISITS]
    (tmp_path / "stops.csv").write_text("\n".join(["arrival,departure,energy_kwh", *rows]), encoding="utf-8")
    path = line_scenario(
        'load.profile = "flat"\nsolar.profile = "none"\ntime.hours = 4\n'
        '[[station]]\nname = "hub"\nbus = "b"\n'
        'poles = [{ count = 1, kw = 120 }]\narrivals = "stops.csv"\nday = 2023-03-07\n'
    )
    return lambda step, **keys: cosim.load_scenario(path, {"time.step_minutes": step, **keys})


class Cap(cosim.Controller):
    def __init__(self, kw):
        self.kw = kw

    def dispatch(self, obs):
        return cosim.Setpoints(station_limit_kw={"hub": self.kw})


@pytest.mark.parametrize("step", [1, 5, 60])
def test_each_vehicle_gets_its_minutes(stops, step):
    run = cosim.simulate(stops(step), "none")
    assert run.vehicles["plug_minute"].tolist() == [62, 77, 104, 171]
    assert run.vehicles["delivered_kwh"].tolist() == pytest.approx(DELIVERED_KWH)
    assert (run.summary["station_kwh"], run.summary["ev_unmet_kwh"]) == pytest.approx((116, 12))
    assert (run.devices["hub.kw"] <= 120 * run.devices["hub.plugged"]).all()
    assert run.devices.index[run.devices["hub.queued"] > 0].tolist() == [
        x for x in range(69, 77) if not x % step
    ]


@pytest.mark.parametrize("step", [1, 5, 60])
def test_a_cap_limits_a_short_stay_at_any_step(stops, step):
    run = cosim.simulate(stops(step), Cap(30))
    assert run.vehicles["delivered_kwh"].tolist() == pytest.approx([7.5, 7, 4.5, 14.5])
    assert run.summary["station_kwh"] == pytest.approx(33.5)


def test_the_backlog_counts_those_who_came_inside_the_step(stops):
    delayed_kwh = cosim.simulate(stops(60), Cap(30)).devices["hub.delayed_kwh"]
    assert delayed_kwh.tolist() == pytest.approx([0, 66 - 19, 18 - 4.5, 50 - 14.5])


def test_a_controller_neither_sees_nor_commands_a_vehicle_that_has_yet_to_come(stops):
    seen = {}

    class Halt(cosim.Controller):
        def step(self, obs):
            seen[obs.minute] = [x.need_kwh for x in obs.vehicles]
            return cosim.Setpoints(vehicle_kw={"hub": 0})

    run = cosim.simulate(stops(60), Halt())
    assert seen == {0: [], 60: [], 120: [], 180: [pytest.approx(32)]}
    assert run.vehicles["delivered_kwh"].tolist() == pytest.approx([26, 28, 12, 18])


@pytest.mark.parametrize("step", [5, 60])
def test_days_run_ahead_equal_the_loop(stops, step):
    keys = {"station.0.charging": "tariff", "tariff.cheap_start": "01:12", "tariff.cheap_end": "02:56"}
    scenario = stops(step, attack=[{"kind": "mixed", "share": 0.5}], **keys)
    ahead = draw_days(World(scenario), [DayKey("training", 0), TODAY], scenario.attack).station_kw[1, 1:, 0]
    assert ahead.sum() > 0
    assert ahead == pytest.approx(cosim.simulate(scenario, "none").devices["hub.kw"].to_numpy(), abs=1e-6)


def test_planners_count_what_flows_before_a_dispatch(stops):
    world = World(stops(60))
    stays = draw_sessions(world, [TODAY])
    assert (stays.since.tolist(), stays.until.tolist()) == ([180], [200])
    assert stays.need_kwh == pytest.approx([32])
    surges = draw_surges(world, [TODAY])
    assert surges.station_kw[0, :, 0] == pytest.approx([0, 66, 18, 32])
    assert surges.forced_kw[0, :, 0] == pytest.approx([0, 30 + 28 + 18, 18, 40])


@pytest.mark.parametrize("cap_kw", [None, 150])
def test_the_attack_search_expects_what_the_loop_then_draws(stops, cap_kw):
    keys, ways = {"station.0.poles.0.count": 2}, {"on": 1, "off": -1}
    world = World(stops(60, **keys))
    with Simulation(world, Cap(cap_kw), TODAY) as calm, closing(Bench(world, calm.day, [])) as bench:
        calm.snapshots = []
        calm.step()
        calm.step()
        snapshot, drawn_kw = calm.snapshots[1], []
        for kind, poles in [("on", [0]), ("on", [0, 1]), ("off", [1])]:
            attack = {"kind": kind, "pole_numbers": poles, "start": "01:00", "end": "02:00"}
            run = cosim.simulate(stops(60, attack=[attack], **keys), Cap(cap_kw))
            drawn_kw.append(run.devices["hub.kw"].loc[60])
            assert bench.site_kw(snapshot, ways[kind] * np.isin([0, 1], poles)) == pytest.approx(drawn_kw[-1])
        search = Search(bench, calm.record.readings())
        options_kw = np.array([kw for _, kw, _ in search._options(snapshot, slice(0, 2), np.inf)])
    assert len(set(drawn_kw)) == 3
    assert all(np.isclose(options_kw, kw).any() for kw in drawn_kw)
