"""Reads and writes scenario files: `extends`, paths relative to the file, and overrides."""

import codecs
import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from feeders.catalogue import is_bundled_feeder, shapes_that_vary
from feeders.errors import InputError, suggest
from feeders.importers import FORMATS
from scenarios.schema.checks import validate
from scenarios.schema.controller_table import without_replaced
from scenarios.schema.day_tables import BAND_KEYS, OWN
from scenarios.schema.scenario import Scenario

MAX_BYTES = 5_000_000
MAX_EXTENDS = 20
_DSS_COMMAND = re.compile(
    rb"(?im)^[ \t\x80-\xff]*(?:new[ \t]+(?:object=)?\W?circuit\.|(?:redirect|compile)[ \t]+[^=\s])"
)
_FOLDER = Path(__file__).parents[1] / "bundled"

Tables = dict[str, Any]


def bundled_scenarios() -> dict[str, str]:
    """Each name with its description."""
    return {path.stem: _parse(path).get("description", "") for path in sorted(_FOLDER.glob("*.toml"))}


def read_scenario(scenario: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A bundled name, a TOML file or a feeder's file, with dotted keys overridden."""
    if (master := _path(str(scenario), Path.cwd())).is_file() and _is_feeder(master):
        own = {"profile": OWN}
        tables = {"name": master.stem, "feeder": str(master), "load": own, "solar": dict(own)}
        return _override(tables, overrides or {}, str(scenario))
    if is_bundled_feeder(name := str(scenario).lower()) and shapes_that_vary(name) and not master.exists():
        return _override({"name": name, "feeder": name}, overrides or {}, name)
    path = _locate(str(scenario), Path.cwd())
    tables = {**_read_with_parents(path, ()), "name": _parse(path).get("name", path.stem)}
    return _override(tables, overrides or {}, str(scenario))


def override_scenario(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    tables = _dump(scenario, only_written=True)
    if scenario.load == type(scenario.load)(**{k: v for k, v in tables["load"].items() if k != "noise"}):
        del tables["load"]["noise"]  # a default, which should follow a new profile
    for key in ("load", "solar"):  # as should a default profile a new feeder
        if "profile" not in getattr(scenario, key).model_fields_set:
            del tables[key]["profile"]
    if scenario.plan:  # and these defaults the feeder's size
        for key in {"time_limit_seconds", "test_days"} - scenario.plan.model_fields_set:
            del tables["plan"][key]
    return _override(tables, overrides, scenario.name)


def scenario_text(scenario: Scenario, every_key: bool = True) -> str:
    """TOML with the threat and every default written out; without `every_key`, not the controller's."""
    return tomli_w.dumps(_dump(scenario.with_controller(threat=scenario.threat), only_written=not every_key))


def _dump(scenario: Scenario, only_written: bool) -> Tables:
    tables = scenario.model_dump(mode="json", exclude_none=True)
    if only_written:
        tables["controller"] = {
            k: v for k, v in tables["controller"].items() if k in scenario.controller.written
        }
    return tables


def parse_value(text: str) -> Any:
    """The value after the = of `--set`: TOML if it is valid as that, else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def _override(tables: Tables, overrides: Mapping[str, Any], source: str) -> Scenario:
    if "limits.standard" in overrides and isinstance(tables.get("limits"), dict):
        tables["limits"] = _without_band(tables["limits"], overrides["limits.standard"])
    for key, value in overrides.items():
        match, attacks = re.fullmatch(r"attack\.(\d+)\..+", key), tables.get("attack", [])
        adds = match and isinstance(attacks, list) and int(match[1]) == len(attacks)
        if match and adds and f"attack.{match[1]}.kind" not in overrides:
            raise InputError(
                f"Cannot set {key}: there are {len(attacks)} attacks, numbered from 0. To add one, set "
                f"attack.{match[1]}.kind too."
            )
        if key.startswith("controller.") and isinstance(tables.get("controller"), dict):
            tables["controller"] = without_replaced(tables["controller"], [key.removeprefix("controller.")])
        _set(tables, key, copy.deepcopy(value))
    _anchor_paths(tables, Path.cwd())  # those from files are absolute by now
    return validate(tables, source)


def _locate(name: str, folder: Path) -> Path:
    if re.fullmatch(r"[\w-]{1,60}", name) and (bundled := _FOLDER / f"{name.lower()}.toml").is_file():
        return bundled
    path = _path(name, folder)
    if path.is_dir():
        path /= "scenario.toml"  # a run folder
    if not path.is_file():
        if is_bundled_feeder(name):
            raise InputError(f"{name!r} is a feeder, not a scenario. `cosim new {name}` writes one for it.")
        hint = suggest(Path(name).stem, bundled_scenarios())
        raise InputError(f"Scenario {name!r} is neither a file nor a bundled name. {hint}")
    if _is_feeder(path):
        raise InputError(f"{name} is a feeder, not a scenario. Name it as `feeder`.")
    return path


def _is_feeder(path: Path) -> bool:
    """By its ending or, since some models call their master file `Master.txt`, by its first commands."""
    if path.suffix.lower() in (".dss", ".toml", *FORMATS):
        return path.suffix.lower() != ".toml"
    with path.open("rb") as file:
        return bool(_DSS_COMMAND.search(file.read(100_000).replace(b"\0", b"")))


def _parse(path: Path) -> Tables:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB, the limit for a scenario file.")
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # as Notepad's "ANSI" saves it
    # A scenario pasted from a web page has no-break spaces, and may have kept its code fence.
    lines = [re.sub(r"^```\w*\s*$", "", line) for line in re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))]
    lines = [re.sub(r"""("[^"]*"|'[^']*')|\xa0""", lambda match: match[1] or " ", line) for line in lines]
    try:
        return tomllib.loads("\n".join(map(_keep_backslashes, lines)))
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply to be a scenario.") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = f"\n    {lines[int(number[1]) - 1].strip()[:120]}" if number else ""
        hint = "\nText needs straight quotes, and numbers a decimal point."
        raise InputError(f"{path} is not valid TOML: {error}{line}{hint}") from None


def _keep_backslashes(line: str) -> str:
    r"""TOML would read the \n and \t of a pasted Windows path, "data\new.csv", as escapes."""
    keys = "feeder|extends|profile|arrivals"
    match = re.fullmatch(rf'(\s*(?:\w+\.)?(?:{keys})\s*=\s*)"([^"]*\\[^"]*)"(.*)', line)
    if not match or "\\\\" in match[2] or re.search(r"\\u[0-9a-fA-F]{4}", match[2]):
        return line
    return '{}"{}"{}'.format(match[1], match[2].replace("\\", "\\\\"), match[3])


def _read_with_parents(path: Path, children: tuple[Path, ...]) -> Tables:
    if path in children:
        raise InputError(
            f"`extends` goes in a circle: {' -> '.join(item.name for item in (*children, path))}."
        )
    if len(children) > MAX_EXTENDS:
        raise InputError(f"{children[0]}: `extends` goes more than {MAX_EXTENDS} files deep, the limit.")
    tables = _parse(path)
    _anchor_paths(tables, path.parent)
    parent = tables.pop("extends", None)
    if parent is None:
        return tables
    if not isinstance(parent, str):
        raise InputError(f"{path}: extends = {parent!r} should be one scenario's name or path, in quotes.")
    inherited = _read_with_parents(_locate(parent, path.parent), (*children, path))
    inherited.pop("description", None)
    return _merge(inherited, tables)


def _merge(base: Tables, new: Tables) -> Tables:
    """Tables merge key by key. A list replaces the whole list."""
    merged = _without_band(without_replaced(base, new), new.get("standard"))
    for key, value in new.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both_tables else value
    return merged


def _without_band(limits: Tables, standard: Any) -> Tables:
    """A standard takes the place of a band that was given before it."""
    if standard is None or str(standard).strip().lower() == "none":
        return limits
    return {key: value for key, value in limits.items() if key not in BAND_KEYS}


def _set(tables: Tables, key: str, value: Any) -> None:
    parts = key.split(".", 2) if key.startswith("limits.ratings_a.") else key.split(".")
    place: Any = tables
    for depth, part in enumerate(parts):
        walked, last = ".".join(parts[:depth]), depth == len(parts) - 1
        empty: Any = None if last else [] if parts[depth + 1].isdecimal() and part != "ratings_a" else {}
        slot: int | str = part
        if isinstance(place, list):
            if not part.isdecimal() or int(part) > len(place):
                raise InputError(
                    f"Cannot set {key}: {walked} is a list of {len(place)}. Give an item's index from 0, "
                    f"as in {walked}.0.{parts[-1]}."
                )
            slot = int(part)
            if slot == len(place):
                place.append(empty)
        elif isinstance(place, dict):
            place.setdefault(part, empty)
        else:
            raise InputError(f"Cannot set {key}: {walked} is a value, not a table.")
        if last:
            both_tables = isinstance(value, dict) and isinstance(place[slot], dict)
            place[slot] = _merge(place[slot], value) if both_tables else value
        place = place[slot]


def _anchor_paths(tables: Tables, folder: Path) -> None:
    """Makes every path absolute, and every bundled name lower case."""
    from scenarios.profiles import ARRIVAL_PROFILES, LOAD_PROFILES, SUN_PROFILES

    if isinstance(feeder := tables.get("feeder"), str | Path):
        tables["feeder"] = str(feeder).lower() if is_bundled_feeder(str(feeder)) else _file(feeder, folder)
    for kind, key, names in (
        ("load", "profile", LOAD_PROFILES),
        ("solar", "profile", SUN_PROFILES),
        ("station", "arrivals", ARRIVAL_PROFILES),
        ("homes", "arrivals", ARRIVAL_PROFILES),
    ):
        for table in _tables_under(tables, kind):
            if isinstance(value := table.get(key), str | Path):
                word = str(value).strip().lower()
                table[key] = word if word in names else _file(value, folder)
    for kind, key in (("controller", "name"), ("attack", "kind")):
        for table in _tables_under(tables, kind):
            if isinstance(value := table.get(key), str) and (
                match := re.fullmatch(r"(.+\.py)(:\w+)?", value)
            ):
                table[key] = f"{_path(match[1], folder)}{match[2] or ''}"


def _tables_under(tables: Tables, key: str) -> Iterator[Tables]:
    value = tables.get(key)
    yield from (item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict))


def _file(name: str | Path, folder: Path) -> str:
    """A bare word that is no file stays as it is, so that the error can suggest a bundled name."""
    path = _path(str(name), folder)
    return str(name) if re.fullmatch(r"[\w-]*", str(name)) and not path.is_file() else str(path)


def _path(name: str, folder: Path) -> Path:
    try:
        if (folder / name).exists():  # also a file whose name begins with ~
            return (folder / name).resolve()
        path = (folder / Path(name).expanduser()).resolve()
        return path if path.exists() else (folder / Path(name.replace("\\", "/")).expanduser()).resolve()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{name[:80]!r} is not a usable path: {error}") from None
