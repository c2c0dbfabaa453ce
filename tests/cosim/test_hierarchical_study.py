"""The findings of the hierarchical study, on the paper's own figures and on figures that show nothing."""

import pytest

from cosim.studies.hierarchical_experiments import (
    BETAS,
    FEW_STEPS,
    LOSSES_KWH,
    OPTIMISED,
    cases,
    sunny,
    timed,
    weighted,
)
from cosim.studies.hierarchical_vvo import CLAIMS, SECONDS, STUDY
from cosim.studies.judge import Verdict

VOLTAGES_PU = {  # Table 4
    "1-4": [(0.9497, 1.0437), (0.9494, 1.0314), (0.9493, 1.0248)],
    "2-4": [(0.9501, 1.0501), (0.9502, 1.0500), (0.9499, 1.0501)],
}


def row(losses_kwh=1500.0, voltage=(0.95, 1.05), moves=5, kvar=0, stored=300, start=1.0, served=0.9, **own):
    by_period = {"oltc.tap": [0, moves], "pv.kvar": [kvar], "s.storage_kwh": [stored]}
    figures = {"gap": 0.0, "planning_cpu_seconds": 4.0, "deviation_pu_hours": 0.0, "by_period": by_period}
    figures["program"] = {"variables": 900, "integers": 200, "constraints": 800}
    figures |= {"planned_losses_kwh": losses_kwh, "curves_pu": {"pv": [0.9, start, 1.09, 1.1]}}
    return {
        **dict(zip(("v_min_pu", "v_max_pu"), voltage, strict=True)),
        "losses_kwh": losses_kwh,
        "tap_operations": moves,
        "unseen": {"served_share": served, "served_share_low": served - 0.01, "served_share_high": 1.0},
        "own": figures | own,
    }


def everywhere(**figures):
    return {x.name: row(**figures) for section in STUDY.sections for x in section.experiments}


def test_every_finding_holds_on_the_papers_figures():
    """What it shows only in charts is given here as its text describes it."""
    rows = everywhere()
    for (buses, case), losses in LOSSES_KWH.items():
        is_optimised = case[0] == "2"
        for k, (item, kwh) in enumerate(zip(cases(buses, case), losses, strict=True)):
            rows[item.name] = rows[sunny(item).name] = row(
                kwh,
                VOLTAGES_PU[f"{case[0]}-4"][k],
                moves=5 + 5 * is_optimised,
                kvar=300 * is_optimised,
                stored=450 - 50 * (k + 1) * (case[-1] in "24"),
                start=1.02,
                served=BETAS[k] + 0.02,
            )
    for k, pair in enumerate(timed()):
        for item, buses in zip(pair, SECONDS, strict=True):
            rows[item.name] = row(planning_cpu_seconds=SECONDS[buses][k % len(BETAS)])
    table_5 = [(1518.2, 0.0001), (1516.2, 0.00024), *[(1505.4, 0.02373)] * 3]
    for item, (kwh, deviation) in zip(weighted(OPTIMISED), table_5, strict=True):
        rows[item.name] = row(kwh, deviation_pu_hours=deviation)
    rows |= {x.name: row(1540.0, moves=5) for x in FEW_STEPS}
    assert [x.claim for x in CLAIMS if not x.judge(rows).verdict] == []
    rows |= {x.name: row(1516.2, moves=5) for x in FEW_STEPS}
    assert [x.judge(rows).verdict for x in CLAIMS if "tap changer" in x.claim] == [Verdict.UNTESTED]


def test_equal_figures_with_a_wide_gap_confirm_and_refute_nothing():
    found = {x.claim: x.judge(everywhere(gap=0.1)) for x in CLAIMS}
    assert {x.verdict for x in found.values()} == {Verdict.UNTESTED}
    assert all(x.why for x in found.values())


@pytest.mark.parametrize("seconds", [[4.3] * 6, [3.5, 7.0, 4.0, 6.0, 4.5, 5.0]])
def test_a_little_more_time_or_a_second_more_within_the_noise_is_not_slower(seconds):
    larger = {pair[1].name: row(planning_cpu_seconds=x) for pair, x in zip(timed(), seconds, strict=True)}
    assert CLAIMS[-1].judge(everywhere() | larger).verdict is Verdict.UNTESTED


def test_only_an_inverter_that_gives_vars_refutes_the_high_bands():
    (claim,) = (x for x in CLAIMS if "dead band" in x.claim)
    verdicts = [claim.judge(everywhere(start=0.98, kvar=kvar)).verdict for kvar in (0, 50)]
    assert verdicts == [Verdict.UNTESTED, Verdict.FAILS]


def test_equal_figures_with_no_gap_refute_the_saving():
    assert [x.judge(everywhere()).verdict for x in CLAIMS[:2]] == [Verdict.FAILS] * 2


def test_the_notes_give_each_verdict_on_the_curves_at_each_sun():
    rows = everywhere() | {sunny(x).name: row(kvar=300) for x in cases(33, "2-4")}
    assert (
        "Optimised curves inject more vars, by the PV's power at noon: untested at 80 %; untested at 90 %; "
        "holds at 100 %."
    ) in STUDY.explain(rows)
