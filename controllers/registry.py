"""Controllers by name."""

import inspect
from pathlib import Path

from controllers.context import DEFAULT_SAMPLES
from controllers.droop import LocalDroop, NoControl
from controllers.interface import Controller
from controllers.risk import risk_model
from feeders.errors import InputError, suggest
from scenarios import plug_ins
from scenarios.schema import ControllerTable

ENTRY_POINT = "cosim.controllers"
OPTIMISERS = {
    "deterministic": "Hourly Volt/VAR optimisation on the forecast, expecting no attack",
    "stochastic": "The same, holding each limit at a quantile of 1,000 samples",
    "robust": "The same, holding each limit over the box that the samples span",
    "dro": "The same, holding each limit under every distribution near the samples",
}
BUILT_IN = {
    "none": "The feeder's own regulators and capacitor controls",
    "droop": "Those, and IEEE 1547 Q-V droop at every PV system",
    **OPTIMISERS,
}


def check_controller(table: ControllerTable) -> None:
    """Refuses an unknown name or option, without importing the optimisers."""
    if table.name in BUILT_IN:
        for key in table.model_extra or ():
            raise InputError(f"Unknown key 'controller.{key}'. {suggest(key, ControllerTable.model_fields)}")
    else:
        _plug_in(table)


def accepts_option(name: str, key: str) -> bool:
    """Whether a controller takes `key`, which is none of the common keys of `[controller]`."""
    if name in BUILT_IN:
        return False
    parameters = inspect.signature(_controller_class(name)).parameters
    return key in parameters or any(item.kind is item.VAR_KEYWORD for item in parameters.values())


def make_controller(table: ControllerTable) -> Controller:
    check_controller(table)
    if table.name in OPTIMISERS:
        from controllers.optimiser.volt_var import VoltVar

        return VoltVar(table.name)
    if table.name in BUILT_IN:
        return LocalDroop() if table.name == "droop" else NoControl()
    kind, arguments = _plug_in(table)
    return kind(**arguments)


def sample_count(table: ControllerTable) -> int:
    """The training days that a controller learns from."""
    if table.samples or table.name not in OPTIMISERS or table.name == "dro":
        return table.samples or DEFAULT_SAMPLES
    return risk_model(table.name, table).default_samples


def name_of(controller: Controller) -> str:
    """How a scenario file would name this object's class."""
    kind = type(controller)
    source = getattr(inspect.getmodule(kind), "__file__", None)
    alone = source and "." not in kind.__module__ and kind.__module__ != "__main__"
    return f"{Path(str(source)).resolve() if alone else kind.__module__}:{kind.__name__}"


def short_name(name: str) -> str:
    """A controller's name for titles and tables: a file without its folder."""
    return name.replace("\\", "/").rpartition("/")[2].removeprefix("__main__:")


def _controller_class(name: str) -> type[Controller]:
    return plug_ins.find_class(name, Controller, ENTRY_POINT, BUILT_IN)


def _plug_in(table: ControllerTable) -> tuple[type[Controller], dict[str, object]]:
    kind = _controller_class(table.name)
    common = {key: getattr(table, key) for key in ControllerTable.model_fields if key != "name"}
    given = {key: value for key, value in common.items() if value is not None}
    return kind, plug_ins.arguments(kind, table.model_extra or {}, given, "controller")
