"""The flags that commands share, and how their text becomes values."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from feeders.errors import InputError

if TYPE_CHECKING:
    from scenarios.schema.scenario import Scenario


def _text(help: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, show_default=False)


ScenarioName = Annotated[
    str,
    Argument(help="A bundled name, a TOML file, or a feeder's file for its own day.", metavar="SCENARIO"),
]
FeederName = Annotated[
    str, Argument(help="A bundled name, or an OpenDSS, MATPOWER or pandapower file.", metavar="FEEDER")
]
RunFolder = Annotated[Path, Argument(help="A run folder.", metavar="RUN")]
Controller = Annotated[str | None, _text("A name, file.py:Class or module:Class.", "NAME")]
Seed = Annotated[int | None, _text("Fixes every random draw.", "N")]
NoAttack = Annotated[bool, Option("--no-attack", help="No attack comes. The controller still expects one.")]
NoBaseline = Annotated[
    bool, Option("--no-baseline", help="Leave out the days without the attack and without the controller.")
]
Solver = Annotated[str | None, _text("highs, cbc, or another solver that Pyomo knows.", "NAME")]
Set = Annotated[
    list[str] | None, _text("Override a key, as in attack.0.share=1. Repeatable.", "KEY=VALUE", "--set")
]
Out = Annotated[Path | None, _text("The run folder. By default a new one under runs/.", "DIR")]
Force = Annotated[bool, Option("--force", help="Replace what an earlier job wrote at --out.")]
NoReport = Annotated[bool, Option("--no-report", help="Write the tables, but no report or figures.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Days = Annotated[int, Option(help="Test days.", metavar="N")]
Mode = Annotated[str | None, _text("schedule (planned a day ahead) or closed-loop.", "MODE")]
Replications = Annotated[int, Option(help="Repeat with this many sets of training days.", metavar="R")]
Shift = Annotated[list[str] | None, _text("As --set, but for the test days only. Repeatable.", "KEY=VALUE")]
Workers = Annotated[int, Option(help="Processes on this machine.", metavar="N")]
OneWorker = Annotated[int, Option(hidden=True, min=1)]
"""Accepted by the jobs that are one piece of work, so that a script can give every job the same flags."""
Scheduler = Annotated[str | None, _text("Use the workers of this Dask scheduler.", "ADDRESS")]
Resume = Annotated[bool, Option("--resume", help="Go on with the same job, interrupted earlier.")]
MeasurementRows = Annotated[
    int | None, _text("Leave meters out of the measurements beyond so many rows a day (250,000).", "N")
]


def scenario_from(
    name: str, seed: int | None, no_attack: bool, solver: str | None, settings: list[str] | None
) -> tuple["Scenario", str | None]:
    """The scenario, and the controller that `--set` names: each job chooses its controller itself."""
    from cosim.loading import CONTROLLER_KEY, unchecked

    overrides = overrides_from(seed, solver, settings)
    controller = overrides.pop(CONTROLLER_KEY, None)
    scenario = unchecked(name, overrides)
    return scenario.without_attack() if no_attack else scenario, None if controller is None else str(
        controller
    )


def measuring(measurements: bool | str | None, rows: int | None) -> dict[str, Any]:
    return {"measurements": measurements} | ({} if rows is None else {"measurement_rows": rows})


def overrides_from(seed: int | None, solver: str | None, settings: list[str] | None) -> dict[str, Any]:
    flags = {"seed": seed, "controller.solver": solver}
    return assignments("--set", settings) | {key: value for key, value in flags.items() if value is not None}


def assignments(flag: str, items: list[str] | None) -> dict[str, Any]:
    from scenarios.schema.files import parse_value

    return {
        key: parse_value(text) for key, text in (_split(flag, item, "load.peak=1.1") for item in items or ())
    }


def variations(items: list[str]) -> dict[str, list[Any]]:
    from scenarios.schema.files import parse_value

    vary = {}
    for key, text in (_split("--vary", item, "controller.radius_kw=0,1,2") for item in items):
        if key in vary:
            raise InputError(f"--vary names {key} twice; give all its values at once.")
        values = parse_value(f"[{text}]")  # which keeps the commas inside lists and quotes
        vary[key] = values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]
    return vary


def _split(flag: str, item: str, example: str) -> tuple[str, str]:
    key, equals, text = item.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{flag} {item!r} should be a key and a value, as in {flag} {example}.")
    return key.strip(), text
