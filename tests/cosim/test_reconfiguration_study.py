import numpy as np
import pytest

from cosim.studies import reconfiguration as study
from cosim.studies.judge import Verdict

NOISE = np.random.default_rng(0).normal(size=(2, 40))


def rows_of(paper):
    """The paper's own figures, or else the same figures for every plan."""
    rows = {}
    for item in (x for section in study.STUDY.sections for x in section.experiments):
        way = item.overrides["plan.risk_model"]
        usd = float(item.paper.strip("$").replace(",", "") or 5000) if paper else 5000.0
        days = usd + (30 if paper and way == "dro" else 90) * NOISE[0] + NOISE[1]
        rows[item.name] = {
            "cost_usd": usd,
            "gap": 0.0,
            "shed_kwh": paper * study.PAPER_SHED_KWH[study.WAYS.index(way)],
            "unseen_model_days_usd": days.tolist(),
            **dict.fromkeys(("mean_usd", "worst_sample_usd", "radius_kw", "bought_kwh", "days"), 1),
        }
    for way in study.PAIR:
        rows[study.case(34, way).name]["unseen_days_usd"] = rows[study.unseen(way, 40).name][
            "unseen_model_days_usd"
        ][:16]
    return rows


def verdicts(rows):
    return [claim.judge(rows).verdict for claim in study.STUDY.claims]


def test_every_finding_holds_on_the_papers_own_figures():
    assert set(verdicts(rows_of(True))) == {Verdict.HOLDS}


def test_equal_plans_show_nothing_but_that_there_is_no_premium():
    found = verdicts(rows_of(False))
    assert found.pop(4) is Verdict.FAILS and set(found) == {Verdict.UNTESTED}


def test_costs_within_their_gaps_are_not_ranked():
    rows = rows_of(True)
    rows[study.case(34, "stochastic").name]["gap"] = 0.01
    assert verdicts(rows)[0] is Verdict.UNTESTED


def test_the_bill_with_the_model_as_control_has_a_true_and_narrower_interval():
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        modelled = rng.normal(-30, 55, 300)
        found.append(study.controlled(modelled[:16] + rng.normal(10, 13, 16), modelled))
    assert np.mean([x.low < -20 < x.high for x in found]) == pytest.approx(0.95, abs=0.03)
    assert np.mean([x.high - x.value for x in found]) < 11  # the 16 days alone give 30
