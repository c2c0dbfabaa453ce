"""Runs whole jobs as tasks: the plans of a sweep, or the experiments of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from cosim.ensemble.campaign import Machines
from cosim.ensemble.journal import Journal
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Trial
from scenarios.schema.scenario import Scenario

_HEADING = ("format_version", "versions", "solvers", "job")


@dataclass(frozen=True)
class Job:
    function: str
    """Its name in `cosim`, or `module:function`."""
    scenario: Scenario
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Done:
    figures: dict[str, Any]
    """The job's summary, without its heading."""
    broken_limits: list[dict[str, Any]]


def run_jobs(jobs: Sequence[Job], machines: Machines) -> list[Done]:
    """A job that is asked for twice runs once."""
    distinct = {_key(job): job for job in jobs}
    trials = [Trial(job.scenario, job.scenario, None, 0, 1) for job in distinct.values()]
    done: dict[str, Done] = {}
    report = machines.progress or (lambda *_: None)
    pool, tasks = Pool(machines.workers, machines.scheduler), [Task(run_job, (x,)) for x in distinct.values()]
    with pool, Journal(machines.checkpoint, trials, machines.resume, repr(list(distinct))) as journal:
        report("Jobs", 0, len(tasks))
        for key, result in zip(distinct, journal.map(pool, "job", tasks), strict=True):
            done[key] = result
            report("Jobs", len(done), len(tasks))
    return [done[_key(job)] for job in jobs]


def _key(job: Job) -> str:
    """A sweep's base case is the same job, whether or not it names its default values."""
    return repr((job.function, job.scenario.model_dump_json(), dict(job.arguments)))


def run_job(job: Job) -> Done:
    result = resolve_name(job.function if ":" in job.function else f"cosim:{job.function}")(
        job.scenario, **job.arguments
    )
    limits = result.tables.get("limits")
    broken = (
        []
        if limits is None or "probability" not in limits
        else limits[limits["probability"] > 0].to_dict("records")
    )
    return Done({key: value for key, value in result.summary.items() if key not in _HEADING}, broken)
