"""What every job's summary begins with."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import cosim
from controllers.formulation.solver import recording_solvers, solver_version
from controllers.interface import Controller, overrides
from controllers.registry import BUILT_IN, OPTIMISERS, sample_count, short_name, trains_on_threat
from cosim.simulation.telemetry.figures import idle_attacks
from feeders.opendss.engine import engine_version
from scenarios.attacks.registry import parts_truth_from_telemetry
from scenarios.schema.scenario import FORMAT_VERSION, Scenario

if TYPE_CHECKING:
    from cosim.results.result import Result

_FEW_SAMPLES = 100
_WHEN_AND_WHERE = {"start", "strike", "end", "stations", "pole_numbers"}
_P = ParamSpec("_P")
_R = TypeVar("_R", bound="Result")


def heading(job: str, scenario: Scenario, variants: Iterable[Scenario] = ()) -> dict[str, Any]:
    """Call it first: it refuses a solver that is not installed, or does not work."""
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
            **{name: solver_version(name) for name in solvers},
        },
        "solvers": [],
    }


def naming_solvers(job: Callable[_P, _R]) -> Callable[_P, _R]:
    """Has a job's summary name the solvers that ran, here or in a worker, and give their versions."""

    @wraps(job)
    def named(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with recording_solvers() as names:
            result = job(*arguments, **keywords)
        result.summary["solvers"] = sorted(names)
        for name in sorted(names):
            result.summary["versions"][name] = _version(name) if name == "clarabel" else solver_version(name)
        if result.summary["job"] == "run" and "baseline" in result.summary:
            result.summary["baseline"] |= {key: result.summary[key] for key in ("solvers", "versions")}
        return result

    return named


def resolved(scenario: Scenario) -> Scenario:
    """With the defaults that depend on other keys written out."""
    table = scenario.controller
    samples = {"samples": sample_count(table)} if table.name in OPTIMISERS else {}
    return scenario.with_controller(threat=scenario.threat, **samples)


def told_of_attack(
    scenario: Scenario, controller: Controller | None, actual: Scenario | None = None
) -> bool | None:
    """Whether the controller trains on the window and the stations of an attack that comes in `actual`.

    None if a user's controller is given such days. The threats are compared, since a stored run has the
    default written out.
    """
    coming = (actual or scenario).with_controller(threat=None).threat
    expected = [item.model_dump(include=_WHEN_AND_WHERE) for item in scenario.threat]
    is_copy = any(item.model_dump(include=_WHEN_AND_WHERE) in expected for item in coming)
    return is_copy and trains_on_threat(scenario.controller, controller)


def doubts(
    scenario: Scenario, controller: Controller | None, scheduled: bool = False, actual: Scenario | None = None
) -> Iterator[str]:
    """Warnings of a controller that may not be run as its user thinks."""
    name = short_name(scenario.controller.name)
    if (told := told_of_attack(scenario, controller, actual)) is not False:
        yield (
            f"{name} {'trains on' if told else 'is given training days with'} the real attack's window and "
            "stations, which an operator would not know. To withhold them, set another [[controller.threat]]."
        )
    if name in OPTIMISERS and name not in ("deterministic", "gaussian") and scenario.attack:
        default = scenario.with_controller(threat=None).threat
        if [item.model_dump() for item in scenario.threat] != [item.model_dump() for item in default]:
            yield f"{name} trains on [[controller.threat]], which differs from the attack that comes."
    if scheduled and parts_truth_from_telemetry(scenario):
        yield "A day-ahead schedule reads no meter. For noise, delay and false data, use --mode closed-loop."
    settles = controller is not None and overrides(controller, "finish") and name not in ("guard", "envelope")
    if settles and parts_truth_from_telemetry(scenario):
        yield f"The figures that {name} gives under `own`, any bill included, are from what it was told."
    yield from idle_attacks(scenario, controller, scheduled)
    if name == "stochastic" and (samples := sample_count(scenario.controller)) < _FEW_SAMPLES:
        yield f"stochastic has only controller.samples = {samples}. Its default is 1,000."
    if name == "two-stage":
        from controllers.operation.two_stage.margins import margin_doubts

        yield from margin_doubts(scenario.controller, scenario.format_version)
    if controller is not None and name not in BUILT_IN:
        if not any(overrides(controller, method) for method in ("dispatch", "step")) and not scheduled:
            yield f"Controller {name} has no method `dispatch` or `step`, so it sets nothing."
        if scheduled and overrides(controller, "step"):
            yield f"Only the schedule of {name} is tested, not its `step`. Use --mode closed-loop for that."
        if scheduled and overrides(controller, "commission"):
            yield f"The schedule of {name} is tested without its `commission`. Use --mode closed-loop."


@cache
def _version(name: str) -> str:
    from importlib.metadata import version

    return engine_version() if name == "opendss" else version(name)
