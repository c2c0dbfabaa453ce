"""The paper gives its results only as charts, so these rows are made up, with its trends or without."""

import numpy as np
import pytest

from cosim.studies import aggregator_reserves_cases as cases
from cosim.studies.aggregator_reserves import STUDY

# Reserves, shedding and delay along each sweep, in kWh.
AS_IN_THE_PAPER = {
    "A": ([0, 100, 400], [0, 100, 400], [0, 50, 90]),
    "B": ([500, 0], [200, 0], [0, 300]),
    "C": ([0, 200, 300, 400], [0, 100, 150, 190], [300, 90, 40, 10]),
    "D": ([900, 500, 450, 400], [220, 210, 200, 190], [0, 4, 7, 10]),
    "E": ([900, 700, 500, 250], [800, 500, 300, 100], [90, 80, 70, 60]),
    "F": ([0, 250, 500, 900], [0, 100, 400, 800], [20, 60, 90, 90]),
    "G": ([250, 400, 500, 600], [100, 130, 130, 130], [60, 30, 30, 30]),
    "H": ([900, 800, 700, 600], [500, 400, 300, 300], [100, 300, 400, 400]),
}


def row(reserve, shed, delayed, cuts=0, scatter=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(size=100)
    noise = scatter * (noise - noise.mean())
    return {
        **{"status": "optimal", "proven": False, "gap": 0.001, "plan": {"gap": 0.005}, "cost_usd": 20},
        **{"reserve_kwh": reserve, "shed_kwh": shed, "delayed_kwh": delayed, "feasibility_cuts": cuts},
        "usd_per_kwh": {"reserve": 0.005, "shed": 0.1, "delay": 0.06},
        "by_day": {"shed_kwh": shed + noise, "delayed_kwh": delayed + noise},
    }


def verdicts(change=lambda values: values, scatter=0.0, delays=None):
    """`delays` are each training set's, at the two ends of the sweeps that are repeated."""
    rows = {}
    for letter, series in AS_IN_THE_PAPER.items():
        for k, (item, *kwh) in enumerate(zip(cases.PAPER[letter], *map(change, series), strict=True)):
            rows[item.name] = row(*kwh, letter == "E" and item.x < 500, scatter, k)
    for letter, pairs in cases.REPEATED.items() if delays else ():
        for pair, ends in zip(pairs, delays, strict=True):
            for item, k, kwh in zip(pair, (0, -1), ends, strict=True):
                rows[item.name] = {**rows[cases.PAPER[letter][k].name], "delayed_kwh": kwh}
    return {claim.paper: claim.judge(rows).verdict for claim in STUDY.claims}


def test_the_papers_trends_hold():
    assert set(verdicts().values()) == {"holds"}


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda values: values[::-1], "fails"),
        (lambda values: [100] * len(values), "untested"),
        (lambda values: [100 + x / 1000 for x in values], "untested"),  # within the search's gap
    ],
)
def test_other_rows_do_not(change, verdict):
    found = verdicts(change)
    assert found.pop("Table VII") == "holds" and set(found.values()) == {verdict}


def test_means_that_differ_by_less_than_their_days_scatter_are_untested():
    found = verdicts(scatter=200)
    assert (found["Figures 22 and 23"], found["Figure 19"]) == ("untested", "holds")


@pytest.mark.parametrize(
    ("rises_kwh", "rising", "falling"),
    [
        ((9, 10, 11, 10, 10), "holds", "fails"),
        ((-9, -10, -11, -10, -10), "fails", "holds"),
        ((-20, 40, 10, 30, -10), "untested", "untested"),  # the sets disagree
        ((2, 2, 2, 2, 2), "untested", "untested"),  # within the search's gap, which is 3.3 kWh
    ],
)
def test_other_training_sets_decide_what_one_sets_scatter_hides(rises_kwh, rising, falling):
    found = verdicts(scatter=200, delays=[(50 * k, 50 * k + x) for k, x in enumerate(rises_kwh, 1)])
    assert (found["Figures 14, 15"], found["Figures 22 and 23"]) == (rising, falling)
