"""The report of the linear models' errors."""

from cosim.reports.page import Page
from cosim.reports.words import clock, counted, sentence
from cosim.result import Result


def verdict(result: Result) -> str:
    summary, used = result.summary, result.scenario.controller.linear_model
    errors = summary["models"][used]
    others = {name: item for name, item in summary["models"].items() if name != used}
    around = (
        f"around the forecast, the {used} model's voltage error is at most {errors['v_max_error_pu']:.1e} pu "
        f"(node {errors['v_worst_node']} at {clock(errors['v_worst_minute'])}) and "
        f"{errors['v_mean_error_pu']:.1e} pu on average"
    )
    around += "".join(
        f", against {item['v_max_error_pu']:.1e} and {item['v_mean_error_pu']:.1e} pu for {name}"
        for name, item in others.items()
    )
    met = f"on {counted(summary['days'], 'simulated day')} it is at most "
    met += f"{errors['simulated']['v_max_error_pu']:.1e} pu"
    met += "".join(
        f", against {item['simulated']['v_max_error_pu']:.1e} pu for {name}" for name, item in others.items()
    )
    failed = summary["nonconverged"]
    left_out = f"{counted(failed, 'case')} did not converge, left out of the errors" if failed else ""
    return f"{sentence(around)} {sentence(met, left_out)}"


def page(result: Result) -> Page:
    return Page("Linear models", "neutral", [], [])
