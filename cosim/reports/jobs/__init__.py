"""One module for each job, named after it, with its `verdict`, `answer` and `sections`."""

from importlib import import_module
from typing import Protocol, cast

from cosim.reports.page import Answer, Section
from cosim.results.result import Result
from scenarios.schema.plan_table import RISK_MODELS

_SHARED = {"sweep": "compare"}


class Reporter(Protocol):
    def verdict(self, result: Result) -> str: ...

    def answer(self, result: Result) -> Answer: ...

    def sections(self, result: Result) -> list[Section]:
        """Imports its figures itself, so that a verdict and an answer cost no Matplotlib."""


def reporter(result: Result) -> Reporter:
    job = "plan_sweep" if result.summary.get("repeats") == "plan" else result.summary["job"]
    if job == "plan" and result.summary["kind"] in RISK_MODELS:
        job = "staged_plan"
    if result.summary.get("study") == "defences":
        job = "defences"
    return cast(Reporter, import_module(f"{__name__}.{_SHARED.get(job, job)}"))
