"""Time zones: their names, and the local clock time of a stamp."""

import datetime
import re
import zoneinfo
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from feeders.errors import suggest
from scenarios.readers.account import Account
from scenarios.readers.options import setting

# Where an abbreviation has several meanings, this is the North American or European one.
_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET", "SAST"), 2),
    **{"EEST": 3, "MSK": 3, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7},
    **{"MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4},
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]) ?(\d{1,2})(?::?(\d\d))?(?: [A-Z]{3,4}| ?\(.*\)|\[.*\])?")
_UTC_IN_TEXT = re.compile(
    r"(?<![A-Z])(?:UTC|GMT|(?<=[ (])UT)(?![ _]OFFSET)(?: ?[+-] ?\d{1,2}(?::?\d\d)?)?(?![A-Z])"
)


@lru_cache(maxsize=1000)
def fixed_offset_seconds(text: str) -> int | None:
    """Seconds ahead of UTC, from '+01:00', 'UTC-7', 'Z' or 'MDT'."""
    text = text.strip(" ()").upper() if text.startswith("(") else text.strip().upper()
    if text in _HOURS:
        return round(_HOURS[text] * 3600)
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14:
        return None
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (1 if match[1] == "+" else -1)


def fixed_zone(seconds: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(seconds=seconds))


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def zone_named(text: str) -> datetime.tzinfo | None:
    """A region such as Europe/Oslo, in any letter case, or a fixed offset."""
    # People use these abbreviations all year round, summer time included.
    text = "CET" if text.upper() == "MEZ" else text
    if text.upper() not in ("CET", "EET") and (seconds := fixed_offset_seconds(text)) is not None:
        return fixed_zone(seconds)
    name = _regions().get(text.strip().lower().replace(" ", "_"))
    return zoneinfo.ZoneInfo(name) if name else None


def option_zone(key: str, account: Account) -> datetime.tzinfo | None:
    text = getattr(account.options, key)
    if text is None:
        return None
    if (zone := zone_named(text)) is None:
        cities = [name for lower, name in _regions().items() if lower.endswith("/" + text.lower())]
        raise account.error(
            f"{text!r} is no time zone. "
            f"{suggest(cities[0] if cities else text, sorted(_regions().values()))} An offset also does, as "
            f"in {setting(key, 'UTC+1')}."
        )
    return zone


def zone_in(text: str) -> datetime.tzinfo | None:
    """The zone that a header or a title mentions, as in 'Time (UTC+1)', 'utcTime' or 'Zone: Europe/Oslo'."""
    if match := _UTC_IN_TEXT.search(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Z][a-z])", " ", text).upper()):
        return zone_named(match[0])
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][\w/]+|\b[CE]ET\b|\bMEZ\b|\b(?:[ECMPJ]|AE)ST\b", text):
        if zone := zone_named(name):
            return zone
    return None


def offsets_at(instants: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """Seconds that the zone's clock is ahead of UTC, at `instants` in seconds since 1970."""
    local = pd.to_datetime(instants, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return local.to_numpy().astype("datetime64[s]").astype(np.int64) - instants


def offsets_of_clock(clock: np.ndarray, zone: datetime.tzinfo, second_time: np.ndarray) -> np.ndarray:
    """The same from the zone's own clock; `second_time` picks the later of two hours that it shows alike.

    A time that the clock skipped gets the offset from before the change.
    """
    before, after = offsets_at(clock - 86400, zone), offsets_at(clock + 86400, zone)
    before_fits, after_fits = (
        offsets_at(clock - before, zone) == before,
        offsets_at(clock - after, zone) == after,
    )
    return np.where(after_fits & (second_time | ~before_fits), after, before)
