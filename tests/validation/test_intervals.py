import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from validation import intervals
from validation.intervals import clopper_pearson, paired_interval, share_interval


@pytest.mark.parametrize(("successes", "trials"), [(0, 10), (7, 10), (990, 1000), (50, 50)])
def test_clopper_pearson_equals_scipys(successes, trials):
    assert clopper_pearson(successes, trials) == pytest.approx(
        stats.binomtest(successes, trials).proportion_ci()
    )


def test_with_no_failure_the_lower_bound_is_below_one():
    assert share_interval(np.ones(100)) == pytest.approx((0.025**0.01, 1))
    assert share_interval(np.ones((10, 100))) == pytest.approx((0.025**0.01, 1), abs=1e-3)


def test_resampling_agrees_with_the_exact_interval_where_whole_days_fail():
    shares = np.array([1.0] * 89 + [1 - 1e-9] + [0.0] * 10)
    assert share_interval(shares) == pytest.approx(clopper_pearson(90, 100), abs=3e-3)


@pytest.mark.parametrize(("days", "bad_day", "bad_hour"), [(30, 0.03, 0.8), (200, 0.1, 0.5), (300, 1.0, 0.2)])
def test_coverage_where_failures_come_in_bad_days(monkeypatch, days, bad_day, bad_hour):
    monkeypatch.setattr(intervals, "_DRAWS", 2000)
    rng, truth = np.random.default_rng(1), 1 - bad_day * bad_hour
    failures = rng.binomial(24, bad_hour, (400, days)) * (rng.random((400, days)) < bad_day)
    low, high = np.array([share_interval(1 - row / 24) for row in failures]).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95
    # No wider than it must be: the normal interval, and the weight of the one unseen day at each end.
    normal = 2 * 1.96 * (failures / 24).std() / np.sqrt(days)
    assert np.mean(high - low) < normal + 2 * 3.7 / days


def test_unlike_training_sets_widen_the_interval():
    alike, unlike = np.full((4, 500), 0.9), np.repeat([[0.8], [0.85], [0.95], [1.0]], 500, axis=1)
    assert np.diff(share_interval(unlike)) > 5 * np.diff(share_interval(alike))


@settings(max_examples=15)
@given(st.lists(st.integers(0, 24), min_size=1, max_size=40))
def test_an_interval_holds_its_estimate_and_has_width(hours):
    low, high = share_interval(np.array(hours) / 24)
    assert 0 <= low <= np.mean(np.array(hours) / 24) <= high <= 1
    assert low < high


def test_the_paired_interval_is_students():
    differences = np.array([1.0, 3.0, -0.5, 2.0])
    assert paired_interval(differences) == pytest.approx(
        stats.ttest_1samp(differences, 0).confidence_interval()
    )
