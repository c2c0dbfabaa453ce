import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.studies.judge import Figure, Finding, Verdict, above, claim_row, every, falls, ordered, rises

HOLDS, FAILS, UNTESTED, IMPOSSIBLE = Verdict


def near(*values):
    return [Figure.near(x) for x in values]


@pytest.mark.parametrize(
    ("values", "as_ranking", "as_sweep"),
    [
        ((5337, 5365, 7923, 10671), HOLDS, HOLDS),  # Feizi, Khodayar and Li's own
        ((4864, 4861, 4944, 5070), UNTESTED, UNTESTED),
        ((4861, 4861, 4944, 5070), UNTESTED, HOLDS),
        ((4900, 4861, 4944, 5070), FAILS, FAILS),
        ((0, 0, 0), UNTESTED, UNTESTED),
        ((1000, 1000.5), UNTESTED, UNTESTED),
        ((1000, 999.2, 998.4, 2000), FAILS, FAILS),
        ((7,), UNTESTED, UNTESTED),
        ((), UNTESTED, UNTESTED),
    ],
)
def test_a_trend_needs_differences_beyond_the_resolution(values, as_ranking, as_sweep):
    assert (ordered(near(*values)), rises(near(*values))) == (as_ranking, as_sweep)


def test_shares_whose_intervals_overlap_show_nothing():
    calm, attacked, worse = (
        Figure.interval({"share": x, "share_low": x - 0.01, "share_high": x + 0.01}, "share")
        for x in (0.401, 0.408, 0.45)
    )
    assert (above(attacked, calm), above(worse, calm), above(calm, worse)) == (UNTESTED, HOLDS, FAILS)
    assert above(Figure.interval({"x": 1, "x_low": None, "x_high": None}, "x"), 0) == UNTESTED


def test_a_second_does_not_make_one_solve_longer():
    assert above(Figure.seconds(5.4), Figure.seconds(4.4)) == UNTESTED
    assert above(Figure.seconds(350), Figure.seconds(200)) == HOLDS


def test_a_cost_within_its_gap_of_another_is_not_above_it():
    assert above(Figure.optimum(105, 0.061), Figure.optimum(100, 0.001)) == UNTESTED
    assert above(Figure.optimum(105, 0.01), Figure.optimum(100, 0.061)) == HOLDS
    assert above(Figure.optimum(105, None), Figure.optimum(100, 0.001)) == UNTESTED


def test_only_a_finding_that_holds_is_true():
    rows = [claim_row("c", "p", Finding("ours", verdict, "cause")) for verdict in Verdict]
    assert [(x["verdict"], x["holds"]) for x in rows] == [
        ("holds", True), ("fails", False), ("untested", False), ("impossible", False)
    ]  # fmt: skip
    assert (every([HOLDS, UNTESTED]), every([UNTESTED, FAILS]), every([])) == (UNTESTED, FAILS, UNTESTED)


@given(st.lists(st.floats(-1e4, 1e4), max_size=5), st.floats(0, 100))
def test_more_uncertainty_never_decides_more_and_no_sweep_both_rises_and_falls(values, least):
    sharp, blurred = near(*values), [Figure.near(x, least) for x in values]
    assert not (rises(sharp) and falls(sharp))
    for judge in (rises, ordered):
        assert judge(blurred) in (judge(sharp), UNTESTED)
