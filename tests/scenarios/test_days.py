import numpy as np
import pytest

from scenarios.attacks.station_surges import draw_surges
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.schema.files import read_scenario
from scenarios.world import World


def world(**overrides):
    return World(read_scenario("ieee13-attack", overrides))


def test_no_two_purposes_or_training_sets_share_a_day():
    keys = [DayKey("test", 0), DayKey("test", 1), DayKey("training", 0), DayKey("training", 0, 1)]
    loads = [draw_day(world(), key).load for key in [*keys, DayKey("holdout", 0)]]
    assert len({load.tobytes() for load in loads}) == 5


def test_each_stream_is_its_own():
    base = draw_day(world(), DayKey("test", 3))
    changed = draw_day(
        world(**{"station.0.vehicles_per_day": 5, "solar.profile": "clear"}), DayKey("test", 3)
    )
    assert np.array_equal(base.load, changed.load)
    others = [day.vehicles.arrival_minute[day.vehicles.station > 0] for day in (base, changed)]
    assert np.array_equal(*others)


def test_each_load_has_its_own_noise_of_the_stated_size():
    flat = world(**{"load.profile": "flat", "load.peak": 1, "load.noise": 0.1})
    load = draw_days(flat, [DayKey("test", day) for day in range(20)], ()).load.reshape(-1, 15)
    assert (load.mean(), load.std()) == pytest.approx((1, 0.1), abs=0.005)
    assert np.abs(np.corrcoef(load.T) - np.eye(15)).max() < 0.15


def test_a_day_does_not_depend_on_the_days_drawn_with_it():
    ours = world()
    keys = [DayKey("test", day) for day in range(4)]
    together, alone = (draw_days(ours, chosen, ours.scenario.attack) for chosen in (keys, keys[2:3]))
    assert np.array_equal(together.station_kw[2], alone.station_kw[0])
    assert together.station_kw[:, 0].min() > 0, "vehicles of the evening before charge at midnight"


def test_kept_surges_of_a_drawn_fleet_do_not_stand_in_for_its_forecast(line_scenario):
    path = line_scenario("""
time = { hours = 4, step_minutes = 60 }
[[station]]
bus = "b"
poles = [{ count = 20, kw = 7 }]
fleet = [
    { arrive = "01:00", leave = "03:00", kwh = 14, probability = 0.6 },
    { arrive = "03:00", leave = "04:00", kwh = 7, probability = 0.4 },
]
""")
    drawn_kw, forecast_kw = (
        draw_surges(World(read_scenario(path, {"forecast": x})), [DayKey("test", 0)]).station_kw[0, :, 0]
        for x in (False, True)
    )
    assert drawn_kw[3] > 0
    assert forecast_kw == pytest.approx([0, 140, 140, 0])
