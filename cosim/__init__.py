"""A testbed for distribution feeder controllers while EV charging is under attack.

These names are the public interface. Each is imported when it is first used, so that starting is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim.shadowing import refuse_shadowed_layers

if TYPE_CHECKING:
    from controllers.context import Context
    from controllers.interface import Controller, Droop, Fallback, Observation, Setpoints
    from controllers.uncertainty.exposure import Exposure
    from controllers.uncertainty.risk import Deterministic, Gaussian, Robust, Stochastic, Wasserstein
    from cosim.gym import AttackerEnv, FeederEnv, FeederVectorEnv
    from cosim.jobs.attack import attack
    from cosim.jobs.compare import compare, sweep
    from cosim.jobs.convert import convert
    from cosim.jobs.federate import FederationError, federate
    from cosim.jobs.hosting import hosting
    from cosim.jobs.inputs import check_data, check_feeder, list_bundled, new_scenario
    from cosim.jobs.linearity import linearity
    from cosim.jobs.montecarlo import montecarlo
    from cosim.jobs.plan import plan
    from cosim.jobs.run import simulate
    from cosim.jobs.saved import export_step, write_report
    from cosim.jobs.study import study
    from cosim.loading import load_scenario
    from cosim.results.result import Result, RunResult, load_run
    from feeders.errors import CosimError, InputError, JobError
    from scenarios.attacks.interface import Attacker, AttackView, InverterView, LinkView, MeterView, Takeover
    from scenarios.schema.inverter_tables import InverterOrder
    from scenarios.schema.scenario import Scenario

__version__ = "0.2.0"

__all__ = [
    "AttackView", "Attacker", "AttackerEnv", "Context", "Controller", "CosimError", "Deterministic", "Droop",
    "Exposure", "Fallback", "FederationError", "FeederEnv", "FeederVectorEnv", "Gaussian", "InputError",
    "InverterOrder", "InverterView", "JobError", "LinkView", "MeterView", "Observation", "Result", "Robust",
    "RunResult", "Scenario", "Setpoints", "Stochastic", "Takeover", "Wasserstein", "attack", "check_data",
    "check_feeder", "compare", "convert", "export_step", "federate", "hosting", "linearity", "list_bundled",
    "load_run", "load_scenario", "montecarlo", "new_scenario", "plan", "simulate", "study", "sweep",
    "write_report",
]  # fmt: skip

_HOMES = {
    "controllers.context": ("Context",),
    "controllers.uncertainty.exposure": ("Exposure",),
    "controllers.interface": ("Controller", "Droop", "Fallback", "Observation", "Setpoints"),
    "controllers.uncertainty.risk": ("Deterministic", "Gaussian", "Robust", "Stochastic", "Wasserstein"),
    "cosim.gym": ("AttackerEnv", "FeederEnv", "FeederVectorEnv"),
    "cosim.jobs.attack": ("attack",),
    "cosim.jobs.compare": ("compare", "sweep"),
    "cosim.jobs.convert": ("convert",),
    "cosim.jobs.federate": ("FederationError", "federate"),
    "cosim.jobs.hosting": ("hosting",),
    "cosim.jobs.inputs": ("check_data", "check_feeder", "list_bundled", "new_scenario"),
    "cosim.jobs.linearity": ("linearity",),
    "cosim.jobs.montecarlo": ("montecarlo",),
    "cosim.jobs.plan": ("plan",),
    "cosim.jobs.run": ("simulate",),
    "cosim.jobs.saved": ("export_step", "write_report"),
    "cosim.jobs.study": ("study",),
    "cosim.loading": ("load_scenario",),
    "cosim.results.result": ("Result", "RunResult", "load_run"),
    "feeders.errors": ("CosimError", "InputError", "JobError"),
    "scenarios.attacks.interface": (
        "Attacker",
        "AttackView",
        "InverterView",
        "LinkView",
        "MeterView",
        "Takeover",
    ),
    "scenarios.schema.inverter_tables": ("InverterOrder",),
    "scenarios.schema.scenario": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            refuse_shadowed_layers()
            value = globals()[name] = getattr(import_module(module), name)
            return value
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
