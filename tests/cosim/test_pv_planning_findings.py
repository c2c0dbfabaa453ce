from cosim.studies import pv_planning_claims


def test_the_papers_own_figures_confirm_its_findings():
    """Tables 3 to 6 of Prabawa and Choi, so that a finding which fails does not fail through its test."""

    def plan(energy, imbalance=0.0, capital=0, curtailment=0, buses=()):
        figures = {"substation_kwh": energy, "imbalance_pu": imbalance, "added_kva": 0, "built": ""}
        costs = {"capital_usd": capital, "curtailment_usd": curtailment, "cost_usd": capital + curtailment}
        return {**figures, **costs, "test": figures, "decisions": [{"bus": bus} for bus in buses]}

    rows = {
        "Case 3": plan(572.81, 74.46),
        "Case 4 at 633": plan(608.29, 76.07),
        "Case 4 at 645": plan(605.95, 75.79),
        "Case 6 at 633": plan(485.39, 62.78, buses=("671", "633")),
        "Case 6 at 645": plan(484.26, 62.5, buses=("671", "645")),
        "robust, set 0": plan(512.69, capital=167_599),
        "dro, set 0": plan(484.26, capital=136_223),
        "stochastic, set 0": plan(468.39, capital=125_316),
        "8 kW poles, no attack": plan(483.42, 0, 141e3, 204),
        "8 kW poles, Type A": plan(484.25, 0, 152e3, 162),
        "8 kW poles, Type B": plan(495.13, 0, 136e3, 245),
        "Mixed poles, no attack": plan(629.32, 0, 162e3, 204),
        "Mixed poles, Type A": plan(683.52, 0, 183e3, 162),
        "Mixed poles, Type B": plan(689.74, 0, 167e3, 245),
    }
    starts = ("An attack raises", "Planning lowers energy", "New PV", "Energy:", "PV cost:", "Type", "Faster")
    judged = [claim.judge(rows)[1] for claim in pv_planning_claims.CLAIMS if claim.claim.startswith(starts)]
    assert judged == [True] * 8


def test_an_infeasible_plan_confirms_nothing():
    rows = {"δ = 1": {"cost_usd": 0}, "δ = 2": {"cost_usd": 0}}
    rows["δ = 16"] = {"cost_usd": 9e5, "infeasible_limits": [{"limit": "v_min 611.3"}]}
    [claim] = [item for item in pv_planning_claims.CLAIMS if item.claim == "A larger radius costs more PV"]
    assert claim.judge(rows) == ("$0, $0; infeasible: δ = 16", False)
