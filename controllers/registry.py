"""Controllers by name."""

from controllers.interface import Controller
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
        from feeders.errors import InputError, suggest

        for key in table.model_extra or ():
            raise InputError(f"Unknown key 'controller.{key}'. {suggest(key, ControllerTable.model_fields)}")
    else:
        _plug_in(table)


def make_controller(table: ControllerTable) -> Controller:
    check_controller(table)
    if table.name in OPTIMISERS:
        from controllers.optimiser.volt_var import VoltVar

        return VoltVar(table.name)
    if table.name in BUILT_IN:
        from controllers.droop import LocalDroop, NoControl

        return LocalDroop() if table.name == "droop" else NoControl()
    kind, arguments = _plug_in(table)
    return kind(**arguments)


def controller_class(name: str) -> type[Controller]:
    return plug_ins.find_class(name, Controller, ENTRY_POINT, BUILT_IN)


def _plug_in(table: ControllerTable) -> tuple[type[Controller], dict[str, object]]:
    kind = controller_class(table.name)
    common = {
        key: value for key in ControllerTable.model_fields if (value := getattr(table, key)) is not None
    }
    del common["name"]
    return kind, plug_ins.arguments(kind, table.model_extra or {}, common, "controller")
