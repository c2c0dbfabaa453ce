"""Controllers by name."""

import inspect
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from controllers.context import DEFAULT_SAMPLES
from controllers.interface import Controller, overrides
from controllers.uncertainty.risk import Stochastic
from feeders.errors import InputError, suggest
from scenarios import plug_ins
from scenarios.schema.controller_table import ControllerTable

if TYPE_CHECKING:
    from scenarios.world import World

ENTRY_POINT = "cosim.controllers"
OPTIMISERS = {
    "deterministic": "Hourly Volt/VAR optimisation on the forecast, expecting no attack",
    "gaussian": "The same, holding each limit against Gaussian errors of the forecast",
    "stochastic": "The same, holding each limit at a quantile of 1,000 samples",
    "robust": "The same, holding each limit over the box that the samples span",
    "dro": "The same, holding each limit under every distribution near the samples",
}
BUILT_IN = {
    "none": "The feeder's own regulators and capacitor controls",
    "droop": "Those, and IEEE 1547 Q-V droop at every inverter",
    "dimming": "Caps chargers at 4.2 kW while a transformer or feeder is measured beyond a threshold",
    **OPTIMISERS,
    "guard": "dro, dispatched again as soon as meters or state estimation show an attack",
    "envelope": "Hourly caps beneath which any use of the chargers keeps every limit",
    "hierarchical": "A day's taps, capacitors, storage, charging and Q-V curves from one MILP",
    "soft-open-points": "Converters, dispatched at each step by a cone program",
    "reconfiguration": "Switches alone, moved when a limit has broken",
    "two-stage": "A switching schedule, and hourly dispatch of generators, vehicles and shedding",
    "reserves": "Delays charging, runs compensators, and sheds load within its reserves",
}
_CLASSES = {
    "none": "controllers.operation.droop:NoControl",
    "droop": "controllers.operation.droop:LocalDroop",
    "dimming": "controllers.operation.dimming:Dimming",
    "guard": "controllers.operation.guard:Guard",
    "envelope": "controllers.operation.envelope.controller:OperatingEnvelope",
    "hierarchical": "controllers.operation.hierarchical.controller:Hierarchical",
    "soft-open-points": "controllers.operation.soft_open_points.controller:SoftOpenPoints",
    "reconfiguration": "controllers.operation.reconfiguration:Reconfiguration",
    "two-stage": "controllers.operation.two_stage.controller:TwoStage",
    "reserves": "controllers.operation.reserves.controller:ReservesController",
}
_VOLT_VAR = ("regulator", "capacitor", "inverter", "battery", "generator", "compensator", "converter")
_MOVES = {
    "droop": ("inverter",),
    "dimming": ("charger",),
    **dict.fromkeys(OPTIMISERS, _VOLT_VAR),
    "guard": (*_VOLT_VAR, "charger"),
    "envelope": ("charger",),
    "hierarchical": ("regulator", "capacitor", "inverter", "battery", "station"),
    "soft-open-points": ("converter",),
    "reconfiguration": ("switch",),
    "two-stage": ("switch", "generator", "charger"),
    "reserves": ("compensator", "generator", "charger"),
}
"""Each controller needs at least one of these. A user's class may name its own, in `moves`."""


def nothing_to_move(world: "World") -> str | None:
    """Why the scenario's controller can do nothing on this feeder, if that is so."""
    scenario, table = world.scenario, world.scenario.controller
    free = [x.kind for x in world.feeder.settings if x.name not in table.fixed_settings]
    present = {
        "regulator": "tap" in free,
        "capacitor": "capacitor" in free,
        "switch": "switch" in free,
        "inverter": len(world.inverters.ports),
        "battery": len(world.storage),
        "charger": len(world.poles.kw),
        **{kind: getattr(scenario, kind) for kind in ("station", "generator", "compensator", "converter")},
    }
    own = () if table.name in BUILT_IN else getattr(_controller_class(table.name), "moves", ())
    kinds = _MOVES.get(table.name, (own,) if isinstance(own, str) else own)
    for kind in kinds:
        if kind not in present:
            raise InputError(f"{short_name(table.name)}.moves has {kind!r}. {suggest(str(kind), present)}")
    if not kinds or any(present[kind] for kind in kinds):
        return None
    return f"it has nothing to move: there is no {' or '.join(kinds)}"


def trains_on_threat(table: ControllerTable, controller: Controller | None = None) -> bool | None:
    """None for a user's `controller` that is given the training days, and may or may not use them."""
    if table.name not in BUILT_IN:
        return None if controller is None or overrides(controller, "reset") else False
    name = (
        table.hierarchical.risk_model if table.name == "hierarchical" and table.hierarchical else table.name
    )
    return name in ("stochastic", "robust", "dro", "guard", "reserves")


def plans_a_day_ahead(table: ControllerTable) -> bool:
    """Whether it carries out its `schedule` in closed loop too, whatever it measures."""
    return table.name == "hierarchical" and not (
        table.hierarchical and table.hierarchical.horizon == "receding"
    )


def dispatch_has_no_memory(table: ControllerTable) -> bool:
    """Whether all its setpoints come from `dispatch`, and follow from that call's observation alone."""
    return table.name == "two-stage"


def check_controller(table: ControllerTable) -> None:
    """Refuses an unknown name or option, without importing the optimisers."""
    if table.name in BUILT_IN:
        for key in table.model_extra or ():
            raise InputError(f"Unknown key 'controller.{key}'. {suggest(key, ControllerTable.model_fields)}")
    else:
        _plug_in(table)


def accepts_option(name: str, key: str) -> bool:
    """Whether a controller takes `key`, which is none of the common keys of `[controller]`."""
    if name in BUILT_IN or name.startswith(f"{plug_ins.OBJECT}:"):
        return False
    parameters = inspect.signature(_controller_class(name)).parameters
    return key in parameters or any(item.kind is item.VAR_KEYWORD for item in parameters.values())


def make_controller(table: ControllerTable) -> Controller:
    if table.name not in BUILT_IN:
        kind, arguments = _plug_in(table)
        return kind(**arguments)
    check_controller(table)
    if table.name in OPTIMISERS:
        from controllers.operation.hourly.volt_var import VoltVar

        return VoltVar(table.name)
    made: Controller = resolve_name(_CLASSES[table.name])()
    return made


def sample_count(table: ControllerTable) -> int:
    """The training days that a controller learns from."""
    name = (
        table.hierarchical.risk_model if table.name == "hierarchical" and table.hierarchical else table.name
    )
    if table.name == "envelope" and table.envelope:
        name = table.envelope.risk_model
    return table.samples or (Stochastic.default_samples if name == "stochastic" else DEFAULT_SAMPLES)


def keys_of(controller: Controller) -> dict[str, Any]:
    """The `[controller]` keys that would make this object again or, if none would, a name that says so."""
    kind, state = type(controller), dict(getattr(controller, "__dict__", {}))
    source = getattr(inspect.getmodule(kind), "__file__", None)
    plain = all(type(value) in (bool, int, float, str) for value in state.values())
    own = state.keys() == inspect.signature(kind).parameters.keys() - ControllerTable.model_fields.keys()
    if source and plain and own and kind.__module__ != "__main__" and kind.__qualname__ == kind.__name__:
        place = kind.__module__ if "." in kind.__module__ else Path(source).resolve()
        with suppress(Exception):  # the arguments need not be stored as they were given
            if vars(kind(**state)) == state:
                return {**state, "name": f"{place}:{kind.__name__}"}
    return {"name": f"{plug_ins.OBJECT}:{kind.__name__}"}


def short_name(name: str, folders: int = 0) -> str:
    """A controller's name for titles and tables: a file with only its nearest `folders`."""
    return "/".join(name.replace("\\", "/").split("/")[-1 - folders :]).removeprefix(f"{plug_ins.OBJECT}:")


def _controller_class(name: str) -> type[Controller]:
    return plug_ins.find_class(name, Controller, ENTRY_POINT, BUILT_IN)


def _plug_in(table: ControllerTable) -> tuple[type[Controller], dict[str, object]]:
    kind = _controller_class(table.name)
    needed = [key for key, item in inspect.signature(kind).parameters.items() if item.default is item.empty]
    keys = ControllerTable.model_fields.keys() & {*table.written, *needed} - {"name"}
    given = {key: value for key in keys if (value := getattr(table, key)) is not None}
    return kind, plug_ins.arguments(kind, table.model_extra or {}, given, "controller")
