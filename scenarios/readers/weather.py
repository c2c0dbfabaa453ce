"""TMY3, EPW, NSRDB and PVGIS files, which pvlib parses, as plain tables of time and irradiance."""

import csv
import dataclasses
import io
import re
from collections.abc import Callable, Iterable
from itertools import islice, pairwise
from typing import Any

import pandas as pd

from feeders.errors import InputError
from scenarios.readers.account import Account, counted
from scenarios.readers.delimited import Delimited, Row
from scenarios.readers.options import setting
from scenarios.readers.table import Table, find_table
from scenarios.readers.workbook import as_text
from scenarios.readers.zones import fixed_zone

# Under pvlib's names. Hourly sums in Wh/m² are the same figures as means in W/m².
_UNITS = dict.fromkeys(("ghi", "poa_global", "dni", "dhi", "ghi_clear"), "W/m2") | {"P": "W"}
_PUBLISHED_NAMES = {
    "G(h)": "ghi",
    "G(i)": "poa_global",
    "Gb(n)": "dni",
    "Gd(h)": "dhi",
    "Clearsky GHI": "ghi_clear",
}


def weather_table(text: str, rows: Delimited | None, account: Account) -> Table | None:
    """None if the file is in none of these formats. `rows` is None for JSON."""
    is_json_export = rows is None and '"meteo_data"' in text[:2000] and '"outputs"' in text
    if is_json_export or text.startswith("Latitude (decimal degrees):"):
        name = "PVGIS"
    elif rows is not None and (found := _recognise(rows)):
        name, text = found[0], _with_commas(islice(rows, found[1], None))
    else:
        return None
    try:
        table = _READERS[name](text, account)
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise account.error(
            f"starts like a file in {name} format, but pvlib cannot read it ({cause}). Download it again, or "
            "keep only a header and the columns of time and irradiance."
        ) from error
    account.taken["format"] = name
    account.taken.pop("header_row", None)
    return table


def _recognise(rows: Delimited) -> tuple[str, int] | None:
    """The format, and how many rows of titles someone has put above it."""
    top = [[cell.strip().upper() for cell in cells] or [""] for _, cells in islice(rows, 12)]
    for skipped, (first, second) in enumerate(pairwise(top)):
        if first[0] == "LOCATION" and second[0] == "DESIGN CONDITIONS":
            return "EPW", skipped
        if second[:2] == ["DATE (MM/DD/YYYY)", "TIME (HH:MM)"] and first[0].isdigit() and len(first) >= 7:
            return "TMY3", skipped
        if first[0] == "SOURCE" and {"TIME ZONE", "LOCAL TIME ZONE"} <= set(first):
            return "NSRDB", skipped
    return None


def _with_commas(rows: Iterable[Row]) -> str:
    """As pvlib wants it, whatever a spreadsheet has made of it: commas between fields, and decimal points."""
    cleaned = ([cell.strip().replace(",", "." * cell[-1:].isdigit()) for cell in cells] for _, cells in rows)
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(cells for cells in cleaned if any(cells))
    return buffer.getvalue()


def _as_table(frame: pd.DataFrame, stamps: pd.DatetimeIndex, first_row: int, account: Account) -> Table:
    if (wanted := account.options.column) in _PUBLISHED_NAMES:
        account.options = account.options.model_copy(update={"column": _PUBLISHED_NAMES[wanted]})
    names = [name for name in _UNITS if name in frame]
    header = ["time", *(f"{name} ({_UNITS[name]})" for name in names)]
    columns = [
        [stamp.isoformat() for stamp in stamps],
        *(map(as_text, frame[name].tolist()) for name in names),
    ]
    body = [list(cells) for cells in zip(*columns, strict=True)]
    return find_table(list(enumerate([header, *body], first_row - 1)), account)


def _epw(text: str, account: Account) -> Table:
    from pvlib.iotools import read_epw

    frame, site = read_epw(io.StringIO(text))
    early_seconds = 0
    if offset := re.search(r"Irradiance Time Offset \(h\):\s*(-?[\d.]+)", text[:3000]):
        # PVGIS fills hour h with the instant h + offset in UTC; EPW means the local hour that ends at h.
        early_seconds = round((site["TZ"] + float(offset[1]) + 0.5) * 60) * 60
        account.warn(
            f"Times were moved by {early_seconds // 60:+} minutes, for the file's irradiance time offset."
        )
    table = _as_table(frame, frame.index, 9, account)
    zone = fixed_zone(site["TZ"] * 3600)
    return dataclasses.replace(table, site_zone=zone, stamp="start", early_seconds=early_seconds)


def _tmy3(text: str, account: Account) -> Table:
    from pvlib.iotools import read_tmy3

    station, header, *lines = text.splitlines()
    # pvlib wants the published letter case, and nothing but dated rows.
    header = header.upper().replace("DATE (", "Date (").replace("TIME (", "Time (").replace("/M^2", "/m^2")
    dated = [line for line in lines if line[:1].isdigit()]
    if len(dated) < len(lines):
        account.warn(f"Skipped {counted(len(lines) - len(dated), 'row')} without a date.")
    frame, site = read_tmy3(io.StringIO("\n".join([station, header, *dated])), map_variables=True)
    zone = fixed_zone(site["TZ"] * 3600)
    # pvlib's index moves the last hour of a leap year's 28 February into March, so go by the columns.
    dates = pd.to_datetime(frame["Date (MM/DD/YYYY)"], format="%m/%d/%Y")
    ends = dates + pd.to_timedelta(frame["Time (HH:MM)"].str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True))
    table = _as_table(frame, pd.DatetimeIndex(ends).tz_localize(zone), 3, account)
    return dataclasses.replace(table, site_zone=zone, stamp="end")


def _nsrdb(text: str, account: Account) -> Table:
    from pvlib.iotools import read_nsrdb_psm4

    # pvlib wants the names of the metadata in the NSRDB's own letter case.
    names, values, rest = text.split("\n", 2)
    site = dict(zip(*csv.reader([names.title(), values]), strict=False))
    written, local = (fixed_zone(float(site[key]) * 3600) for key in ("Time Zone", "Local Time Zone"))
    site |= {"Time Zone": "0", "Local Time Zone": "0"}  # pvlib takes only whole hours, and India's is 5.5
    text = _with_commas([(1, list(site)), (2, list(site.values()))]) + rest
    frame, _ = read_nsrdb_psm4(io.StringIO(text), map_variables=True)
    table = _as_table(frame, frame.index.tz_localize(None).tz_localize(written), 4, account)
    # A satellite's value is for the instant of its stamp.
    return dataclasses.replace(table, site_zone=local, stamp="middle")


def _pvgis(text: str, account: Account) -> Table:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    form = "json" if text.lstrip().startswith("{") else "csv"
    if re.search(r"^time[^,\n]*;", text, re.M):  # saved again by a spreadsheet with decimal commas
        text = re.sub(r",+$", "", text.translate(str.maketrans(",;", ".,")), flags=re.M)
    result: tuple[Any, ...]
    if "time(UTC)" in text:
        result = read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format=form, map_variables=True)
    else:
        result = read_pvgis_hourly(io.StringIO(text), pvgis_format=form, map_variables=True)
    frame, inputs = result[0], result[-1]["inputs"]
    place = inputs.get("location", inputs)
    if "poa_direct" in frame:
        frame["poa_global"] = frame["poa_direct"] + frame["poa_sky_diffuse"] + frame["poa_ground_diffuse"]
    zone = fixed_zone(round(place["longitude"] / 15) * 3600)
    if account.options.timezone is None:
        account.warn(
            f"PVGIS writes UTC. The site's clock was taken to be {zone}, from its longitude. "
            f"For another give {setting('timezone', 'Europe/Madrid')}."
        )
    offset_hours = place.get("irradiance time offset", place.get("irradiance_time_offset", 0))
    first_row = 1 if form == "json" else text[: text.index("\ntime")].count("\n") + 3
    table = _as_table(frame, frame.index, first_row, account)
    return dataclasses.replace(
        table, site_zone=zone, stamp="middle", early_seconds=round(offset_hours * 60) * 60
    )


_READERS: dict[str, Callable[[str, Account], Table]] = {
    "EPW": _epw,
    "TMY3": _tmy3,
    "NSRDB": _nsrdb,
    "PVGIS": _pvgis,
}
