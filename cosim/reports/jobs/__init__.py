"""One module for each job, named after it, with `verdict(result)` and `page(result)`."""

from importlib import import_module
from typing import Protocol, cast

from cosim.reports.page import Page
from cosim.results.result import Result
from scenarios.schema.plan_table import RISK_MODELS

_SHARED = {"sweep": "compare"}


class Reporter(Protocol):
    def verdict(self, result: Result) -> str: ...

    def page(self, result: Result) -> Page:
        """Imports its figures itself, so that a verdict costs no Matplotlib."""


def reporter(result: Result) -> Reporter:
    job = "plan_sweep" if result.summary.get("repeats") == "plan" else result.summary["job"]
    if job == "plan" and result.summary["kind"] in RISK_MODELS:
        job = "staged_plan"
    if result.summary.get("study") == "defences":
        job = "defences"
    return cast(Reporter, import_module(f"{__name__}.{_SHARED.get(job, job)}"))
