"""What every job's summary begins with."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import cosim
from controllers.registry import OPTIMISERS, sample_count, short_name
from controllers.solver import solver_version
from cosim.result import FORMAT_VERSION
from feeders.engine import engine_version
from scenarios.schema import Scenario


def heading(job: str, scenario: Scenario, variants: Iterable[Scenario] = ()) -> dict[str, Any]:
    """Call it first: it refuses a solver that is not installed."""
    solvers = sorted({item.controller.solver.lower() for item in (scenario, *variants)})
    return {
        "format_version": FORMAT_VERSION,
        "job": job,
        "scenario": scenario.name,
        "feeder": short_name(scenario.feeder),
        "seed": scenario.seed,
        "versions": {
            "feeder-cosim": cosim.__version__,
            **{name: _version(name) for name in ("numpy", "opendss", "pyomo")},
            **{name: _solver_version(name) for name in solvers},
        },
    }


def resolved(scenario: Scenario) -> Scenario:
    """With the defaults that depend on other keys written out."""
    table = scenario.controller
    samples = sample_count(table) if table.name in OPTIMISERS else table.samples
    return scenario.with_controller(threat=scenario.threat, samples=samples)


_solver_version = cache(solver_version)


@cache
def _version(name: str) -> str:
    from importlib.metadata import version

    return engine_version() if name == "opendss" else version(name)
