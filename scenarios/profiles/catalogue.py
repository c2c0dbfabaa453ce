"""From the name in a scenario to a source of load, sun or vehicles."""

import datetime
import json
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from feeders.errors import InputError, suggest
from scenarios.profiles.arrivals import FittedArrivals
from scenarios.profiles.interface import Arrivals, Profile
from scenarios.profiles.load import Constant, FittedLoad
from scenarios.profiles.sun import FittedSun
from scenarios.readers import Kind, ReadOptions

FITTED = Path(__file__).parent / "fitted"

# Assumed, not fitted: the records do not say how many poles stood ready on each day.
VEHICLES_PER_POLE = {"residential": 1.0, "workplace": 1.5, "public": 2.0}

LOAD_PROFILES = ("city", "flat", "own")
SUN_PROFILES = ("golden", "clear", "none", "own")
ARRIVAL_PROFILES = tuple(VEHICLES_PER_POLE)


def open_load(name: str, options: ReadOptions | None = None, day: datetime.date | None = None) -> Profile:
    """A bundled load profile, or the file at that path scaled to a peak of 1."""
    return _open("load", LOAD_PROFILES, name, options or ReadOptions(), day)


def open_sun(name: str, options: ReadOptions | None = None, day: datetime.date | None = None) -> Profile:
    """A bundled sun, or the file at that path: irradiance, or PV output scaled to a peak of 1."""
    return _open("solar", SUN_PROFILES, name, options or ReadOptions(), day)


def open_arrivals(
    name: str, options: ReadOptions | None = None, day: datetime.date | None = None
) -> Arrivals:
    """A bundled pattern of arrivals, or the charging sessions in the file at that path."""
    return _open("sessions", ARRIVAL_PROFILES, name, options or ReadOptions(), day)


def _open(
    kind: Kind, bundled: tuple[str, ...], name: str, options: ReadOptions, day: datetime.date | None
) -> Any:
    if name.lower() in bundled:
        if unused := [*options.model_dump(exclude_none=True), *(["day"] if day else [])]:
            raise InputError(f"`{unused[0]}` is for a file, but {name!r} is a bundled profile. Leave it out.")
        # The shapes of a model multiply a flat load. Where it has none for PV, added PV needs a sun.
        return _bundled({("load", "own"): "flat", ("solar", "own"): "golden"}.get((kind, name), name.lower()))
    path = Path(name)
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        hint = "" if path.suffix else f" {suggest(path.name, bundled)}"
        raise InputError(
            f"{name!r} is neither a file nor a bundled profile ({', '.join(bundled)}).{hint}"
        ) from error
    return _from_file(kind, path.resolve(), (status.st_mtime_ns, status.st_size), options, day)


@lru_cache(maxsize=32)
def _from_file(
    kind: Kind, path: Path, version: tuple[int, int], options: ReadOptions, day: datetime.date | None
) -> Any:
    """`version` only keys the cache, so that an edited file is read again."""
    from scenarios.profiles.whole_days import measured_arrivals, measured_profile  # imports pandas

    return (
        measured_arrivals(path, options, day)
        if kind == "sessions"
        else measured_profile(path, kind, options, day)
    )


@cache
def _bundled(name: str) -> Any:
    if name in ("flat", "none"):
        return Constant(1.0 if name == "flat" else 0.0)
    if name == "clear":
        return _bundled("golden").clear_sky
    figures = json.loads((FITTED / f"{name}.json").read_text(encoding="utf-8"))
    if name in VEHICLES_PER_POLE:
        return FittedArrivals(figures, VEHICLES_PER_POLE[name])
    return FittedLoad(figures) if name == "city" else FittedSun(figures)
