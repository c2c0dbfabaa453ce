"""From the name in a scenario to a source of load, sun or vehicles."""

import datetime
import json
from functools import cache
from pathlib import Path
from typing import Any

from feeders.errors import InputError, suggest
from scenarios.profiles.arrivals import FittedArrivals
from scenarios.profiles.interface import Arrivals, Profile
from scenarios.profiles.load import Constant, FittedLoad
from scenarios.profiles.sun import FittedSun
from scenarios.readers.options import ReadOptions

FITTED = Path(__file__).parent / "fitted"

# Assumed, not fitted: the records do not say how many poles stood ready on each day.
VEHICLES_PER_POLE = {"residential": 1.0, "workplace": 1.5, "public": 2.0}

LOAD_PROFILES = ("city", "flat")
SUN_PROFILES = ("golden", "clear", "none")
ARRIVAL_PROFILES = tuple(VEHICLES_PER_POLE)


def open_load(name: str, options: ReadOptions | None = None, day: datetime.date | None = None) -> Profile:
    """A bundled load profile, or the file at that path scaled to a peak of 1."""
    raise_unless(name, LOAD_PROFILES)
    return _bundled(name)


def open_sun(name: str, options: ReadOptions | None = None, day: datetime.date | None = None) -> Profile:
    """A bundled sun, or the file at that path: irradiance, or PV output scaled to a peak of 1."""
    raise_unless(name, SUN_PROFILES)
    return _bundled(name)


def open_arrivals(
    name: str, options: ReadOptions | None = None, day: datetime.date | None = None
) -> Arrivals:
    """A bundled pattern of arrivals, or the charging sessions in the file at that path."""
    raise_unless(name, ARRIVAL_PROFILES)
    return _bundled(name)


def raise_unless(name: str, names: tuple[str, ...]) -> None:
    if name not in names:
        raise InputError(f"No profile {name!r}. {suggest(name, names)}")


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
