"""Loads a scenario, and checks the controller and the attackers that it names."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from controllers.registry import accepts_option, check_controller
from scenarios.attacks.registry import attacker_arguments
from scenarios.schema.files import override_scenario, read_scenario
from scenarios.schema.scenario import Scenario

ScenarioLike = Scenario | str | Path
CONTROLLER_KEY = "controller.name"


def load_scenario(scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario, change some of its keys, and check it.

    Every job takes a name or a path too. Call this when you want to change keys, or to look at them.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A bundled name, a TOML file, a run folder, an OpenDSS master file, or what `load_scenario` returned.
    overrides : mapping, optional
        Values by dotted key, as for ``--set``: ``{"attack.0.share": 0.5}``. An index counts from 0, and the
        one after the last adds an item. A relative path starts at the working directory.

    Returns
    -------
    Scenario
        With every default filled in. It cannot be changed; pass it here again for a variant.

    Raises
    ------
    InputError
        If the file cannot be found or read, a key is unknown, a value is out of range, or the controller or
        an attacker does not exist or does not take one of its options.

    Examples
    --------
    >>> scenario = cosim.load_scenario("ieee13-attack", {"time.hours": 6, "attack.0.share": 0.5})
    >>> scenario.time.steps, scenario.attack[0].share
    (72, 0.5)
    >>> cosim.load_scenario(scenario, {"controller.name": "droop"}).controller.name
    'droop'
    """
    others = dict(overrides or {})
    name = others.pop(CONTROLLER_KEY, None)
    loaded = unchecked(scenario, others)
    [chosen] = with_controllers(loaded, [loaded.controller.name if name is None else name])
    return chosen


def unchecked(scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """For a job that chooses the controller later."""
    if isinstance(scenario, Scenario):
        return override_scenario(scenario, overrides) if overrides else scenario
    return read_scenario(scenario, overrides)


def with_controllers(scenario: Scenario, names: Sequence[str]) -> list[Scenario]:
    """The scenario under each of `names`.

    Each gets those options of the `[controller]` table that it takes. An option that neither one of them
    nor the table's own controller takes is an error.
    """
    for position, attack in enumerate(scenario.attack):
        if attack.is_plug_in:
            attacker_arguments(attack, position)
    own = scenario.controller
    renamed = [
        scenario if name == own.name else unchecked(scenario, {CONTROLLER_KEY: name}) for name in names
    ]
    owners = [*(item.controller.name for item in renamed), own.name]
    known = {key for key in own.model_extra or () if any(accepts_option(name, key) for name in owners)}
    chosen = [
        item.without_options({key for key in known if not accepts_option(item.controller.name, key)})
        for item in renamed
    ]
    for item in chosen:
        check_controller(item.controller)
    return chosen
