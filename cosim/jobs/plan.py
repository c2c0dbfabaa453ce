"""Solves a scenario's `[plan]`, and judges the plan on unseen days of the nonlinear feeder."""

from importlib import import_module
from pathlib import Path

from controllers.progress import Progress
from cosim.ensemble.campaign import Machines, check_days
from cosim.jobs.heading import naming_solvers
from cosim.loading import ScenarioLike, unchecked
from cosim.results.result import Result
from feeders.errors import at_least
from scenarios.schema.plan_table import RISK_MODELS


@naming_solvers
def plan(
    scenario: ScenarioLike,
    days: int | None = None,
    *,
    controller: str | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve the scenario's planning problem, and test the plan on unseen days of the nonlinear feeder.

    ``plan.kind`` chooses the problem: PV, charging stations, soft open points, switching or reserves.

    Parameters
    ----------
    scenario : Scenario, str or Path
        As for `load_scenario`. The run folder of a plan stands for the problem that it solved.
    days : int, optional
        The number of test days, or 0 for no test. By default, ``plan.test_days``.
    controller : str, optional
        The risk model to plan under, such as ``"deterministic"``, ``"stochastic"``, ``"robust"`` or
        ``"dro"``. Each kind of plan takes its own set of them.
    workers : int
        The number of processes on this machine. The figures do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the work.
    progress : callable, optional
        Called now and then as ``progress(what, done, total)``.

    Returns
    -------
    Result
        Its ``scenario`` has the plan in place, ready for `simulate`. Read the summary's ``status`` first: a
        plan that is infeasible or out of time is a result, and no error. ``confidence`` is the share of safe
        hours on the test days. The tables are ``sites``, ``schedule``, ``shortfalls``, ``limits`` and
        ``hours``.

    Raises
    ------
    InputError
        If the scenario is wrong, or the kind of plan does not take this risk model or this feeder.
    JobError
        If the job cannot finish, as when a solver fails.

    Examples
    --------
    The switch positions with the least losses on Baran and Wu's 33-bus feeder:

    >>> planned = cosim.plan("bus33-least-losses", days=0).scenario
    >>> round(cosim.simulate(planned).summary["losses_kwh"], 1)
    139.6
    """
    loaded = unchecked(problem_of(scenario))
    at_least(1, workers=workers)
    kind = loaded.plan.kind if loaded.plan and loaded.plan.kind in RISK_MODELS else "assets"
    tests = loaded.plan.tests if loaded.plan and kind == "soft-open-points" else 1
    check_days((loaded.plan.test_days if loaded.plan else 0) if days is None else days, tests, least=0)
    solve = import_module(f"cosim.jobs.plans.{kind.replace('-', '_')}").solve
    result: Result = solve(loaded, controller, days, Machines(workers, scheduler, progress=progress))
    return result


def problem_of(scenario: ScenarioLike) -> ScenarioLike:
    """A plan's folder stands for its problem, since its `scenario.toml` is already built."""
    if isinstance(scenario, str | Path) and (problem := Path(scenario) / "problem.toml").is_file():
        return problem
    return scenario
