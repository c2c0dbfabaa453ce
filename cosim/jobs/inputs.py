"""Jobs that look at what a user brings, and that say what is bundled."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.results.folder import write_file
from feeders.errors import InputError, suggest


def check_feeder(feeder: str | Path) -> dict[str, Any]:
    """Solve a feeder as it is written, and say what is suspect in it.

    Parameters
    ----------
    feeder : str or Path
        A bundled name, an OpenDSS master file, or a MATPOWER or pandapower file.

    Returns
    -------
    dict
        What ``cosim feeder --json`` prints: the numbers of ``buses``, ``nodes`` and ``loads``; ``load_kw``,
        ``substation_kw`` and ``losses_kw``; each node's ``voltage_pu``, with ``v_min_pu`` and ``v_max_pu``;
        the positions of ``taps`` and ``capacitors``; and ``warnings``.

    Raises
    ------
    InputError
        If the model cannot be found, read or solved. The message gives the cause.

    Examples
    --------
    >>> figures = cosim.check_feeder("bus33")
    >>> figures["buses"], round(figures["losses_kw"], 2), round(figures["v_min_pu"], 4)
    (33, 202.68, 0.9131)
    """
    from feeders.feeder import load_feeder
    from feeders.survey import survey

    return survey(load_feeder(feeder))


def check_data(file: str | Path, kind: str, **options: Any) -> dict[str, Any]:
    """Show how a data file is read, before a scenario uses it.

    Parameters
    ----------
    file : str or Path
        A table, a workbook or a weather file.
    kind : {"sessions", "solar", "load"}
        What it holds.
    **options
        The keys for reading a file that a scenario's ``[load]``, ``[solar]`` and ``[[station]]`` take.

    Returns
    -------
    dict
        What ``cosim data --json`` prints: the numbers of ``rows`` and ``usable_rows``, the ``total`` energy
        in its ``unit``, each choice that was made in reading, the rows that were ``dropped``, and
        ``warnings``.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message then names the option that
        settles it.
    """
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
    """Write a commented scenario that asks whether a botnet of home chargers can harm a feeder.

    Parameters
    ----------
    feeder : str or Path
        As for `check_feeder`.
    out : str or Path
        The TOML file to write.
    force : bool
        Replace that file if it exists.

    Returns
    -------
    Path
        The file, which every job takes as its scenario.

    Raises
    ------
    InputError
        If the feeder cannot be read, or `out` exists and `force` is false.

    Examples
    --------
    >>> scenario = cosim.load_scenario(cosim.new_scenario("ieee13", "mine.toml"))
    >>> scenario.attack[0].kind, scenario.homes[0].charger_kw
    ('surge', 7.4)
    """
    from scenarios.starter import starter_scenario

    path = Path(out).expanduser()
    write_file(path, starter_scenario(feeder, path.resolve().parent), force)
    return path


def list_bundled() -> dict[str, dict[str, str]]:
    """List what can be named in place of a file.

    Returns
    -------
    dict
        Under ``feeders``, ``scenarios``, ``controllers``, ``attackers`` and ``studies``, a description by
        name. Controllers and attackers include those that installed packages register.

    Examples
    --------
    >>> "eulv-botnet" in cosim.list_bundled()["scenarios"]
    True
    """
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
