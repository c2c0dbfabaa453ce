"""Simulates one day."""

import copy
import json
from functools import partial
from importlib import import_module
from typing import Any

from controllers.interface import Controller
from controllers.progress import Progress
from controllers.registry import keys_of, make_controller, short_name
from cosim.jobs.heading import doubts, heading, naming_solvers, resolved, told_of_attack
from cosim.loading import CONTROLLER_KEY, ScenarioLike, load_scenario, unchecked
from cosim.results.data_set import FILES
from cosim.results.frames import MAP_FILE, chargers_of, frames_of
from cosim.results.measurements import DEFAULT_ROWS, Selection, measurements_table
from cosim.results.result import TABLES, Lazy, RunResult
from cosim.simulation.comparison import Failures, attack_effect, undefended
from cosim.simulation.early_surge import early_surges
from cosim.simulation.layout import layout_of
from cosim.simulation.loop import run_day
from cosim.simulation.record import Record
from cosim.simulation.replay import pack_steps
from cosim.simulation.summary import never_converged, still_withheld, summarise, troubles
from feeders.errors import InputError, at_least
from feeders.powerflow.network import Readings
from scenarios.days.key import DayKey
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.radius import resolve_radius

ControllerLike = Controller | str | None


@naming_solvers
def simulate(
    scenario: ScenarioLike,
    controller: ControllerLike = None,
    *,
    baseline: bool = False,
    measurements: bool | None = None,
    measurement_rows: int = DEFAULT_ROWS,
    progress: Progress | None = None,
) -> RunResult:
    """Simulates the scenario's day in OpenDSS, with its vehicles, its attack and a controller in the loop.

    Parameters
    ----------
    scenario : Scenario, str or pathlib.Path
        A loaded scenario, a bundled name, a TOML file, a run folder or an OpenDSS master file.
    controller : str or Controller, optional
        In place of the scenario's own: a built-in name, `"file.py:Class"`, or an object.
    baseline : bool, default False
        Whether to run two comparison days too: the same day without the attack, and the attack without
        the controller. Their figures become `summary["baseline"]` and `summary["undefended"]`.
    measurements : bool, optional
        Whether to keep the table of what each meter reported. By default it is kept where measurement and
        truth can differ.
    measurement_rows : int, optional
        The most rows of that table. Beyond them it leaves meters out, with a warning.
    progress : callable, optional
        Called as the work goes on, with what is being done, how much is done, and how much there is.

    Returns
    -------
    RunResult
        Its `summary` has the day's figures and `warnings`. Nothing is written until its `save` is called.

    Raises
    ------
    InputError
        If the scenario, a file that it names, or an argument is not valid.
    JobError
        If the power flow converges in no step, or the controller fails.

    Examples
    --------
    >>> day = cosim.simulate("eulv-botnet", baseline=True)  # doctest: +SKIP
    >>> day.summary["undefended"]["unsafe_steps"], day.summary["unsafe_steps"]  # doctest: +SKIP
    >>> day.save("runs/botnet")  # doctest: +SKIP
    """
    at_least(1, measurement_rows=measurement_rows)
    if not isinstance(measurements, bool | None):
        raise InputError(f"measurements = {measurements!r:.60} must be True, False or None for one day.")
    scenario, own = with_controller(scenario, controller)
    head = heading("run", scenario)
    world, radius = World(scenario), None
    if own is None:
        world, radius = resolve_radius(world, closed_loop=True, progress=progress)
    more = {"radius": radius.summary()} if radius else {}
    key, chosen = DayKey("test", scenario.day), world.scenario

    def day(variant: Scenario, given: Controller | None, measured: bool = False) -> Record:
        made = make_controller(variant.controller) if given is None else given
        where = world if variant is chosen else World(variant, world.feeder)
        return run_day(where, made, key, progress=progress, measured=measured)

    unused = fresh_copy(own) if baseline and chosen.attack else None
    record = day(chosen, own, bool(measurements))
    frames: dict[str, Any] = {}
    result = result_of(record, head, more, None if measurements is False else measurement_rows, frames)
    record.drop_phasors()
    if not baseline:
        return result
    summary, readings = result.summary, record.readings()
    same = {key: x for key, x in summary.items() if key != "measurements"}
    days = {"baseline": copy.deepcopy(same), "undefended": copy.deepcopy(same)}
    if chosen.attack:
        unattacked = day(chosen.without_attack(), unused)
        days["baseline"], calm = _judged(unattacked, head, more)
        record.baseline_kw, frames["baseline"] = unattacked.flowed_kw(), frames_of(unattacked)
        del unattacked
    else:
        calm = Failures.of(record, readings)
    if chosen.controller.name != "none":
        bare = day(undefended(chosen), None)
        days["undefended"], frames["undefended"] = _summary(bare, bare.readings(), head, {}), frames_of(bare)
    summary |= attack_effect(record, readings, calm) | days
    summary["warnings"] += [
        f"{name}, {warning}"
        for name, other, is_run in (
            ("Without the attack", days["baseline"], bool(chosen.attack)),
            ("Without the controller", days["undefended"], chosen.controller.name != "none"),
        )
        if is_run
        for warning in troubles({x: other[x] for x in ("steps", "converged_steps", "degraded_dispatches")})
    ]
    return result


def fresh_copy(controller: Controller | None) -> Controller | None:
    """Of a controller that came as an object, so that it brings nothing from one day to another."""
    try:
        return copy.deepcopy(controller)
    except (TypeError, copy.Error) as error:
        raise InputError(
            f"Each day needs its own copy of {type(controller).__name__}, which cannot be copied: {error}. "
            "Open files and connections in `reset`, or give the controller by name."
        ) from None


def _judged(record: Record, head: dict[str, Any], more: dict[str, Any]) -> tuple[dict[str, Any], Failures]:
    readings = record.readings()
    return _summary(record, readings, head, more), Failures.of(record, readings)


def _summary(
    record: Record, readings: Readings, head: dict[str, Any], more: dict[str, Any]
) -> dict[str, Any]:
    world = record.world
    scenario, figures = world.scenario, summarise(record, readings)
    own_warnings = given if isinstance(given := record.own.get("warnings"), list) else []
    own_shapes = world.own.loads or world.own.sun
    return {
        **head,
        "controller": short_name(scenario.controller.name),
        "day": record.day.key.number,
        "date": record.day.date.isoformat(),
        **(
            {"shape_day": record.day.shape_day, "shape_mode": world.feeder.timetable.mode}
            if own_shapes
            else {}
        ),
        **figures,
        **({"own": record.own} if record.own else {}),
        **more,
        "told_of_attack": told_of_attack(scenario, record.controller),
        "warnings": [
            *world.warnings,
            *doubts(scenario, record.controller),
            *troubles(figures),
            *still_withheld(record),
            *early_surges(record),
            *(x for x in own_warnings if isinstance(x, str)),
            *(note for note in record.notes if note not in world.warnings),
            *more.get("radius", {}).get("warnings", ()),
        ],
    }


def result_of(
    record: Record,
    head: dict[str, Any],
    more: dict[str, Any],
    measurement_rows: int | None = DEFAULT_ROWS,
    frames: dict[str, Any] | None = None,
) -> RunResult:
    """`frames` are those of the comparison days, and may be filled until the result is saved or drawn."""
    world, readings = record.world, record.readings()
    scenario, summary = world.scenario, _summary(record, readings, head, more)
    if not summary["converged_steps"]:
        raise never_converged(scenario)

    def table(name: str) -> Any:
        return getattr(import_module("cosim.results.run_tables"), name)(
            record, readings
        )  # which imports pandas

    tables = {name: partial(table, name) for name in TABLES["run"] if name != "measurements"}
    if record.measurements and measurement_rows:
        selection = Selection(world, measurement_rows)
        tables["measurements"] = partial(measurements_table, record, selection)
        summary["measurements"] = selection.summary(FILES["csv"])
        summary["warnings"] += selection.warnings(FILES["csv"])
    extras = Lazy({
        "layout": partial(layout_of, world, record.limits),
        "opendss.zip": partial(pack_steps, record),
        MAP_FILE: lambda: json.dumps({"run": {"chargers": chargers_of(record)}, **(frames or {})}).encode(),
    })  # fmt: skip
    return RunResult(summary, resolved(scenario), Lazy(tables), extras)


def with_controller(scenario: ScenarioLike, controller: ControllerLike) -> tuple[Scenario, Controller | None]:
    """The scenario with `controller` named in it, and the controller itself if it came as an object."""
    if controller is None or isinstance(controller, str):
        return load_scenario(scenario, {CONTROLLER_KEY: controller} if controller else None), None
    if isinstance(controller, type) and issubclass(controller, Controller):
        raise InputError(f"Give a controller object, not its class: {controller.__name__}().")
    if not isinstance(controller, Controller):
        raise InputError(
            f"controller = {controller!r:.60} must be a name, or an object of a cosim.Controller."
        )
    return unchecked(scenario).with_controller(**keys_of(controller)), controller
