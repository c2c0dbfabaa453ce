"""What a job found, in one or two sentences."""

from cosim.reports.jobs import reporter
from cosim.results.result import Result


def verdict(result: Result) -> str:
    return reporter(result).verdict(result)
