"""A move is weighed against the hours that it will serve."""

import numpy as np
import pytest

import cosim

FLAT = {"load.profile": "flat", "time.step_minutes": 30, "attack": []}


def steps_moved(solved):
    return np.abs(np.subtract(solved.decision.positions, solved.decision.devices.standing)).sum()


def test_a_move_that_one_hour_cannot_pay_for_is_made_if_later_hours_do(dispatch):
    alone, ahead, last = (
        dispatch(hour, overrides=FLAT, move_usd=2, lookahead_hours=hours, samples=4)
        for hour, hours in ((0, 0), (0, 12), (23, 12))
    )
    assert steps_moved(ahead) > max(steps_moved(alone), steps_moved(last))
    assert last.problem.later is None


def test_a_schedule_moves_less_and_keeps_its_margins(optimiser):
    moves = []
    for options in ({}, {"lookahead_hours": 12, "move_usd": 0.5}):
        schedule = optimiser(overrides={"time.step_minutes": 60}, samples=4, **options).schedule()
        assert not any(period.degraded for period in schedule)
        moves.append(np.abs(np.diff([list(period.taps.values()) for period in schedule], axis=0)).sum())
    assert 0 < moves[1] < 0.6 * moves[0]


@pytest.mark.parametrize(("version", "hours", "usd"), [(1, 0, 0.05), (2, 12, 0.5)])
def test_each_format_has_its_own_defaults(tmp_path, version, hours, usd):
    (tmp_path / "s.toml").write_text(f'format_version = {version}\nfeeder = "ieee13"')
    read = cosim.load_scenario(tmp_path / "s.toml")
    changed = (
        read.with_controller(name="dro"),
        read.without_options(set()),
        cosim.load_scenario(read, {"day": 1}),
    )
    for table in (x.controller for x in (read, *changed)):
        assert (table.lookahead_hours, table.move_usd) == (hours, usd)
        assert "move_usd" not in table.written
    assert read.with_controller(move_usd=1).controller.move_usd == 1
