"""Jobs that look at what a user brings, and that say what is bundled."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.results.folder import write_file
from feeders.errors import InputError, suggest


def check_feeder(feeder: str | Path) -> dict[str, Any]:
    """Solves a feeder as it is written, and says what is suspect in it."""
    from feeders.feeder import load_feeder
    from feeders.survey import survey

    return survey(load_feeder(feeder))


def check_data(file: str | Path, kind: str, **options: Any) -> dict[str, Any]:
    """Says how a file of `sessions`, `solar` or `load` is read. The options are those of a scenario."""
    from scenarios.readers import ReadOptions, describe

    try:
        chosen = ReadOptions(**options)
    except ValidationError as error:
        detail = error.errors()[0]
        key = str(detail["loc"][0])
        if detail["type"] == "extra_forbidden":
            raise InputError(
                f"There is no option {key!r}. {suggest(key, ReadOptions.model_fields)}"
            ) from None
        raise InputError(f"{key} = {detail['input']!r}: {detail['msg'].replace('Input', 'it')}.") from None
    named: Any = kind.strip().lower()
    return describe(Path(file).expanduser(), named, chosen)


def new_scenario(feeder: str | Path, out: str | Path, *, force: bool = False) -> Path:
    """Writes a commented scenario that runs on `feeder`."""
    from scenarios.starter import starter_scenario

    path = Path(out).expanduser()
    write_file(path, starter_scenario(feeder, path.resolve().parent), force)
    return path


def list_bundled() -> dict[str, dict[str, str]]:
    """Feeders, scenarios, controllers, attackers and studies, each by name with a description."""
    from controllers import registry
    from cosim.studies import DEFENCES, LEADERBOARD, STUDIES, defences, leaderboard
    from feeders.catalogue import bundled_feeders
    from scenarios import plug_ins
    from scenarios.attacks import registry as attacker
    from scenarios.schema.files import bundled_scenarios

    return {
        "feeders": bundled_feeders(),
        "scenarios": bundled_scenarios(),
        "controllers": {**plug_ins.installed(registry.ENTRY_POINT), **registry.BUILT_IN},
        "attackers": {**plug_ins.installed(attacker.ENTRY_POINT), **attacker.BUILT_IN},
        "studies": {name: item.title for name, item in STUDIES.items()}
        | {LEADERBOARD: leaderboard.TITLE, DEFENCES: defences.TITLE},
    }
