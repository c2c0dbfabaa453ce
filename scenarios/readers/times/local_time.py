"""Which zone a file's stamps are in, and what the clock at the site showed."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scenarios.readers.account import Account, quoted
from scenarios.readers.formats.table import Table
from scenarios.readers.options import setting
from scenarios.readers.times.zones import (
    fixed_zone,
    offsets_at,
    offsets_of_clock,
    option_zone,
    zone_in,
    zone_named,
)
from scenarios.readers.vocabulary import ZONE


@dataclass(frozen=True)
class Zones:
    """`written` is the zone of stamps that state none, and `site` the one whose clock a run follows."""

    written: datetime.tzinfo | None
    site: datetime.tzinfo | None

    def instants(self, clock: np.ndarray, offset_seconds: np.ndarray, in_order: bool = True) -> np.ndarray:
        """Seconds since 1970 in UTC, or on the file's own clock if no zone is known.

        Among stamps `in_order`, the second of two alike lies after the end of summer time.
        """
        offsets = np.nan_to_num(offset_seconds).astype(np.int64)
        bare = np.isnan(offset_seconds)
        if self.written is not None and bare.any():
            seen_before = pd.Series(clock[bare]).duplicated().to_numpy() & in_order
            offsets[bare] = offsets_of_clock(clock[bare], self.written, seen_before)
        return clock - offsets

    def local(self, instants: np.ndarray, clock: np.ndarray, offset_seconds: np.ndarray) -> np.ndarray:
        """The site's clock at `instants`, which the file shows as `clock`."""
        if self.site is None:
            return clock
        unchanged = np.isnan(offset_seconds) & (self.written == self.site)
        return np.where(unchanged, clock, instants + offsets_at(instants, self.site))


def find_zones(table: Table, time_name: str, offset_seconds: np.ndarray, account: Account) -> Zones:
    """From the options, else from what the header, the titles or a column of zones say."""
    bare = np.isnan(offset_seconds)
    site = option_zone("timezone", account) or table.site_zone
    written = option_zone("file_timezone", account) or table.written_zone or zone_in(time_name)
    if written is None and bare.any() and "local" not in time_name.lower():
        written = _zone_in_titles(table.titles, account)
    beside = _zone_column(table)
    if written is None and bare.any():
        written = (beside[1] if beside else None) or site
        if written is None and not bare.all():
            raise account.error(
                "some time stamps state their zone and others do not. Name the zone of the others, as in "
                f"{setting('file_timezone', 'Europe/Berlin')}."
            )
    if bare.all():
        in_utc = written is not None and written.utcoffset(None) == datetime.timedelta(0)
    else:
        in_utc = not np.nan_to_num(offset_seconds).any()
    if site is None and in_utc and beside and beside[1].utcoffset(None) != datetime.timedelta(0):
        site = beside[1]
        account.warn(
            f"The stamps are in UTC and were converted to {site}, going by the column {beside[0]!r}. "
            f"For another zone give {setting('timezone', 'Area/City')}."
        )
    elif site is None and in_utc:
        account.warn(
            "The stamps are in UTC and were left so: times of day are wrong unless the site's clock is UTC. "
            f"Give the site's zone, as in {setting('timezone', 'Europe/Berlin')}."
        )

    stated = [str(fixed_zone(seconds)) for seconds in np.unique(offset_seconds[~bare])[:3]]
    account.taken["file_timezone"] = str(written) if written and bare.any() else " and ".join(stated) or None
    account.taken["timezone"] = str(site or account.taken["file_timezone"] or "local clock time, as written")
    return Zones(written, site)


def _zone_in_titles(titles: Sequence[str], account: Account) -> datetime.tzinfo | None:
    # "Exported at 10:00 UTC" says nothing about the table, so a title must speak of its times.
    for title in titles:
        about_stamps = ZONE.found_in(title) or re.search(r"times|time in|time ref|zeiten|tijd", title, re.I)
        # Windows names a zone by its winter offset, all year: (UTC-08:00) Pacific Time.
        misleads = re.search(r"\d{4}[ ,T]+\d\d?:\d\d|\d-\d\d[ T]\d\d:|\((?:UTC|GMT)[-+:\d]*\) \w", title)
        if about_stamps and not misleads and (zone := zone_in(title)):
            if not ZONE.found_in(title):
                account.warn(
                    f"Took the zone {zone} from the title {quoted(title)}. If the stamps are in another, "
                    f"give {setting('file_timezone', 'Area/City')}."
                )
            return zone
    return None


# A column that alternates between two abbreviations follows a region's summer time.
_REGIONS = {
    "America/New_York": {"EST", "EDT"},
    "America/Chicago": {"CST", "CDT"},
    "America/Denver": {"MST", "MDT"},
    "America/Los_Angeles": {"PST", "PDT"},
    "Europe/London": {"GMT", "BST"},
    "Europe/Berlin": {"CET", "CEST"},
    "Europe/Athens": {"EET", "EEST"},
    "Australia/Sydney": {"AEST", "AEDT"},
}


def _zone_column(table: Table) -> tuple[str, datetime.tzinfo] | None:
    for column in table.columns:
        if ZONE.found_in(column.name):
            names = {cell for cell in column.sample if cell}
            region = next((region for region, pair in _REGIONS.items() if names == pair), None)
            if (region or len(names) == 1) and (zone := zone_named(region or names.pop())):
                return column.name, zone
    return None
