"""What some publishers' tables leave to their manuals: the unit, the zone, or the interval of a stamp."""

import dataclasses
import datetime
import re
from collections.abc import Mapping
from itertools import islice, pairwise

from scenarios.readers.account import Account
from scenarios.readers.formats.delimited import Row
from scenarios.readers.formats.table import Rows, Table
from scenarios.readers.options import setting
from scenarios.readers.times.zones import fixed_zone, zone_named

_DWD_COLUMNS = {"GS_10": "global radiation, J/cm2", "FG_LBERG": "global radiation, J/cm2"}
_OFFSET = "utc_offset_seconds"
_PVGIS_COLUMNS = {"G(h)": "GHI, W/m2", "G(i)": "plane of array, W/m2"}


def with_conventions(table: Table, account: Account) -> Table:
    names = {column.name for column in table.columns}
    if "MESS_DATUM" in names and not names.isdisjoint(_DWD_COLUMNS):
        table = dataclasses.replace(_explained(table, _DWD_COLUMNS), written_zone=datetime.UTC, stamp="end")
        return _said(table, "DWD", "sums in J/cm2, stamped at their end in UTC", account)
    if not names.isdisjoint(_PVGIS_COLUMNS):
        table = dataclasses.replace(
            _explained(table, _PVGIS_COLUMNS), written_zone=datetime.UTC, stamp="middle"
        )
        return _said(table, "PVGIS", "instants in W/m2, stamped in UTC", account)
    if (zones := _open_meteo_zones(table)) is not None:
        if zones[0] is None and account.options.file_timezone is None:
            account.warn(
                f"{_OFFSET} is no number, so the stamps were taken as the site's clock. If they are not, "
                f"give {setting('file_timezone', 'UTC')}."
            )
        stamp = "middle" if any("_instant" in name for name in names) else "end"
        table = dataclasses.replace(table, written_zone=zones[0], site_zone=zones[1], stamp=stamp)
        return _said(table, "Open-Meteo", f"stamped at the {stamp} of each interval", account)
    return table


def _explained(table: Table, meanings: Mapping[str, str]) -> Table:
    columns = tuple(
        dataclasses.replace(column, name=f"{column.name} [{meanings[column.name]}]")
        if column.name in meanings
        else column
        for column in table.columns
    )
    return dataclasses.replace(table, columns=columns)


def _said(table: Table, publisher: str, convention: str, account: Account) -> Table:
    account.taken["layout"] = f"{publisher}: {convention}"
    return table


def _open_meteo_zones(table: Table) -> tuple[datetime.tzinfo | None, datetime.tzinfo | None] | None:
    """Of the stamps and of the site, from a row of names above a row of values. None for any other file."""
    for names, values in pairwise(title.lower().split(" ") for title in table.titles):
        if _OFFSET not in names:
            continue
        if len(names) != len(values):
            # A field is empty or has several words, so go by looks: the offset is in quarters of an hour.
            places = [k for k, x in enumerate(values) if re.fullmatch(r"-?\d{1,5}", x) and int(x) % 900 == 0]
            names, values = names[names.index(_OFFSET) :], values[places[-1] :] if places else []
        fields = dict(zip(names, values, strict=False))
        match = re.fullmatch(
            r"(-?[0-5]?\d{1,4})(?:[.,]0)?", re.sub(r"[.,](?=\d{3})", "", fields.get(_OFFSET, ""))
        )
        if match is None:
            return None, None
        return fixed_zone(int(match[1])), zone_named(fields.get("timezone", "")) if int(match[1]) else None
    return None


def nem12_rows(rows: Rows, account: Account) -> list[Row] | None:
    """Australia's meter data format as a table with a row for each day. None for any other file."""
    top = [[cell.strip().upper() for cell in cells[:2]] for _, cells in islice(rows, 2)]
    if ["100", "NEM12"] not in top and [cells[:1] for cells in top] != [["200"], ["300"]]:
        return None
    days: list[Row] = []
    channel, counts = ["", "", ""], set()
    for row, cells in rows:
        if cells[:1] == ["200"]:
            if len(cells) < 9 or not re.fullmatch("5|15|30", cells[8].strip()):
                raise account.error("this NEM12 record gives no interval of 5, 15 or 30 minutes.", row)
            channel = [cells[1], cells[4], cells[7]]
            counts.add(1440 // int(cells[8]))
        elif cells[:1] == ["300"] and counts:
            days.append((row, [*channel, *cells[1 : 2 + max(counts)]]))
    if len(counts) != 1:
        raise account.error("this NEM12 file has no single length of interval. Keep one meter's records.")
    account.taken["format"] = "NEM12"
    return [(0, ["NMI", "suffix", "unit", "date", *map(str, range(1, max(counts) + 1))]), *days]
