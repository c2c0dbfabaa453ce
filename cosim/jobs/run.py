"""Simulates one day."""

from functools import partial
from importlib import import_module
from typing import Any

from controllers.interface import Controller
from controllers.progress import Progress
from controllers.registry import keys_of, make_controller, short_name
from cosim.jobs.heading import doubts, heading, naming_solvers, resolved
from cosim.loading import CONTROLLER_KEY, ScenarioLike, load_scenario, unchecked
from cosim.results.result import TABLES, Lazy, RunResult
from cosim.simulation.layout import layout_of
from cosim.simulation.loop import run_day
from cosim.simulation.record import Record
from cosim.simulation.replay import pack_steps
from cosim.simulation.summary import never_converged, summarise, troubles
from feeders.errors import InputError
from scenarios.days.key import DayKey
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.radius import resolve_radius

ControllerLike = Controller | str | None


@naming_solvers
def simulate(
    scenario: ScenarioLike, controller: ControllerLike = None, *, progress: Progress | None = None
) -> RunResult:
    """Runs the scenario's day, under its own controller or under `controller`: a name or an object."""
    scenario, own = with_controller(scenario, controller)
    head = heading("run", scenario)
    world, radius = World(scenario), None
    if own is None:
        world, radius = resolve_radius(world, closed_loop=True, progress=progress)
    record = run_day(
        world,
        make_controller(world.scenario.controller) if own is None else own,
        DayKey("test", scenario.day),
        progress=progress,
    )
    return result_of(record, head, {"radius": radius.summary()} if radius else {})


def result_of(record: Record, head: dict[str, Any], more: dict[str, Any]) -> RunResult:
    world, readings = record.world, record.readings()
    scenario, figures = world.scenario, summarise(record, readings)
    if not figures["converged_steps"]:
        raise never_converged(scenario)
    own_shapes = world.own.loads or world.own.sun
    summary = {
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
        "warnings": [
            *world.warnings,
            *doubts(scenario, record.controller),
            *troubles(figures),
            *more.get("radius", {}).get("warnings", ()),
        ],
    }

    def table(name: str) -> Any:
        return getattr(import_module("cosim.results.run_tables"), name)(
            record, readings
        )  # which imports pandas

    tables = Lazy({name: partial(table, name) for name in TABLES["run"]})
    extras = Lazy({"layout": partial(layout_of, world), "opendss.zip": partial(pack_steps, record)})
    return RunResult(summary, resolved(scenario), tables, extras)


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
