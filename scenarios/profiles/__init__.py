"""Load, sun and vehicles for a day: from bundled models fitted to measurements, or from a user's file."""

from scenarios.profiles.catalogue import (
    ARRIVAL_PROFILES,
    LOAD_PROFILES,
    SUN_PROFILES,
    open_arrivals,
    open_load,
    open_sun,
)
from scenarios.profiles.interface import Arrivals, Profile, Role, Sessions

__all__ = [
    "ARRIVAL_PROFILES",
    "LOAD_PROFILES",
    "SUN_PROFILES",
    "Arrivals",
    "Profile",
    "Role",
    "Sessions",
    "open_arrivals",
    "open_load",
    "open_sun",
]
