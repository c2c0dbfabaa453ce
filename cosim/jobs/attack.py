"""Finds the smallest attack that breaks a limit under a controller."""

from controllers.progress import Progress
from controllers.registry import short_name
from cosim.jobs.heading import doubts, heading, naming_solvers, resolved
from cosim.jobs.run import ControllerLike, with_controller
from cosim.jobs.searches.botnet import smallest_botnet
from cosim.jobs.searches.one_step import smallest_step
from cosim.jobs.searches.target import Target
from cosim.loading import ScenarioLike
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from feeders.errors import InputError, suggest
from scenarios.attacks.left_out import left_out
from scenarios.world import World
from validation.radius import resolve_radius

KINDS = ("step", "surge")


@naming_solvers
def attack(
    scenario: ScenarioLike,
    controller: ControllerLike = None,
    *,
    kind: str = "step",
    progress: Progress | None = None,
) -> Result:
    """Find the smallest attack on chargers that breaks a limit on the scenario's day.

    The scenario's own attacks are left out of what happens, but the controller still expects them.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A bundled name, a TOML file, a run folder, an OpenDSS master file, or what `load_scenario` returned.
    controller : str or Controller, optional
        A built-in name, ``"file.py:Class"``, ``"module:Class"`` or an object. By default, the scenario's own.
    kind : {"step", "surge"}
        ``"step"`` finds the fewest kW of chargers that, taken over for one step, break a limit in that step.
        ``"surge"`` finds the fewest chargers that do so when they are held off and then started together.
    progress : callable, optional
        Called now and then as ``progress(what, done, total)``.

    Returns
    -------
    Result
        Its summary has ``found``, ``attack_kw``, the ``minute`` after midnight and the ``limit``. ``proven``
        says whether every smaller attack was tried. A surge adds ``chargers`` and their ``share``. The
        result's ``scenario`` replays the attack. The tables are ``margins``, by step, and ``limits``.

    Raises
    ------
    InputError
        If the scenario is wrong or has no charger, or `kind` is unknown.
    JobError
        If the search cannot finish, as when a solver fails.

    Examples
    --------
    >>> night = cosim.load_scenario("ieee13-attack", {"time.hours": 1, "time.step_minutes": 30})
    >>> cosim.attack(night, "none").summary["found"]
    False
    """
    if kind not in KINDS:
        raise InputError(f"There is no search of kind {kind!r}. {suggest(str(kind), KINDS)}")
    loaded, own = with_controller(scenario, controller)
    head, world = heading("attack", loaded), World(resolved(loaded).without_attack())
    if not len(world.poles.kw):
        raise InputError(f"{loaded.name} has no station to attack, and no home with a charger.")
    if own is None:
        world, _ = resolve_radius(world, closed_loop=True, progress=progress)
    target = Target(world, own, progress)
    written = [x for x in loaded.attack if x.takes_chargers]
    found = smallest_botnet(target, written) if kind == "surge" else smallest_step(target, written)
    summary = {
        **head,
        "controller": short_name(loaded.controller.name),
        "day": loaded.day,
        "kind": kind,
        **found.figures,
        "poles_kw": float(world.poles.kw.sum()),
        "steps": target.steps,
        "warnings": [*world.warnings, *doubts(world.scenario, own), *found.warnings],
    }
    then = "With those under way, a smaller attack may break a limit: add them to the replay to try one."
    summary["warnings"] += left_out(loaded, "The search's day has", then)
    summary["warnings"] += ["Only the first day was searched."] * (target.steps < world.scenario.time.steps)
    replay = world.scenario.model_copy(update={"attack": found.attacks})
    return Result(summary, replay, found.tables, {"layout": layout_of(world)})
