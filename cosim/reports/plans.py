"""What the reports of one plan and of many share."""

from cosim.reports.variants import Row

COST = "The cost is the capital and one day's curtailment. Energy and imbalance are those of the forecast."
HEADLINES = (
    "cost_usd", "reserve_usd", "reserve_kwh", "mean_usd", "worst_sample_usd", "shed_kwh", "delayed_kwh",
    "losses_kwh", "switch_operations", "support_coverage_share", "days_given_up", "worst_probability",
    "scenario_confidence", "lowest_test_confidence", "unprotected_confidence", "unseen_usd",
    "unseen_paper_usd", "unseen_feasible_share", "first_step_confidence",
)  # fmt: skip
"""Those that a plan of converters, switching or reserves may have."""


def falls_short(row: Row) -> bool:
    """Whether the row is a plan that does not hold its limits with their margins, whatever its status."""
    return row.get("status") == "infeasible" or bool(row.get("infeasible_limits"))


def status_of(plan: Row) -> str:
    says_so = plan["status"] in ("infeasible", "short-of-margin")
    return plan["status"] + ", limits not held" * (falls_short(plan) and not says_so)


def lacks_only_margin(row: Row) -> bool:
    """Whether the plan holds every limit on the forecast and the training days, but not the radius or box."""
    return row.get("status") == "short-of-margin"
