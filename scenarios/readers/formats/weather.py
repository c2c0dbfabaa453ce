"""TMY3, EPW, NSRDB and PVGIS files, which pvlib parses, as plain tables of time and irradiance.

pvlib refuses a file for any field of its header that is no number. So the few fields that matter are read
here, and pvlib gets the data under a header of zeros.
"""

import csv
import dataclasses
import datetime
import io
import json
import re
from collections.abc import Callable, Iterable
from itertools import islice, pairwise
from typing import Any

import pandas as pd

from feeders.errors import InputError
from scenarios.readers.account import Account, counted, quoted
from scenarios.readers.formats.delimited import Delimited, Row
from scenarios.readers.formats.table import Table, find_table
from scenarios.readers.formats.workbook import as_text
from scenarios.readers.options import setting
from scenarios.readers.times.zones import fixed_offset_seconds, fixed_zone

# Under pvlib's names. Hourly sums in Wh/m² are the same figures as means in W/m².
_UNITS = dict.fromkeys(("ghi", "poa_global", "dni", "dhi", "ghi_clear"), "W/m2") | {"P": "W"}
_PUBLISHED_NAMES = {
    "G(h)": "ghi",
    "G(i)": "poa_global",
    "Gb(n)": "dni",
    "Gd(h)": "dhi",
    "Clearsky GHI": "ghi_clear",
}
_EPW_COLUMNS = 35
_EPW_LINES = ("DESIGN CONDITIONS", "TYPICAL/EXTREME PERIODS", "GROUND TEMPERATURES", "DATA PERIODS")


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
    filled = [(number, cells) for number, cells in enumerate(top) if any(cells)]
    for (skipped, first), (_, second) in pairwise(filled):
        if first[0] == "LOCATION" and any(row[0] in _EPW_LINES for row in top[skipped:]):
            return "EPW", skipped
        is_station = len(first) >= 4 and (first[0].isdigit() or _zone(first[3]))
        if second[:2] == ["DATE (MM/DD/YYYY)", "TIME (HH:MM)"] and is_station:
            return "TMY3", skipped
        if first[0] == "SOURCE" and (
            "LOCAL TIME ZONE" in first or {"TIME ZONE", "LOCATION ID"} <= set(first)
        ):
            return "NSRDB", skipped
    return None


def _with_commas(rows: Iterable[Row]) -> str:
    """As pvlib wants it, whatever a spreadsheet has made of it: commas between fields, and decimal points."""
    cleaned = ([cell.strip().replace(",", "." * cell[-1:].isdigit()) for cell in cells] for _, cells in rows)
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(cells for cells in cleaned if any(cells))
    return buffer.getvalue()


def _number(field: object, most: float) -> float | None:
    """None for a field that is empty, no number, or beyond `most` either way, as codes for "unknown" are."""
    try:
        number = float(str(field).replace("−", "-").strip(' ,"\r\t'))
    except ValueError:
        return None
    return number if abs(number) <= most else None


def _zone(field: str) -> datetime.tzinfo | None:
    hours = _number(field, 14)
    seconds = fixed_offset_seconds(field) if hours is None else round(hours * 3600)
    return None if seconds is None else fixed_zone(seconds)


def _standard_time(field: str, account: Account) -> datetime.tzinfo | None:
    """The zone of a format whose stamps are on the site's clock, and so can do without one."""
    zone = _zone(field)
    if zone is None and account.options.file_timezone is None:
        account.warn(
            f"The header has {quoted(field)} for the time zone, so the stamps were taken as the site's "
            f"clock. If they are not, give {setting('file_timezone', 'UTC-7')}."
        )
    return zone


def _in_zone(clock: pd.DatetimeIndex | pd.Series, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(clock).tz_localize(None).tz_localize(zone)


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

    lines = text.splitlines()
    top = next((k for k in range(1, len(lines)) if _starts_epw_data(*lines[k - 1 : k + 1])), len(lines))
    site = lines[0].rstrip(",").split(",")
    field = site[-2] if len(site) > 10 else [*site, *[""] * 9][8]  # a comma in a name adds a field
    rows = [",".join(line.split(",")[:_EPW_COLUMNS]) for line in lines[top:]]
    frame, _ = read_epw(io.StringIO("\n".join([",".join("0" * 10), *"-" * 7, *rows])))
    found = re.search(r"Irradiance Time Offset \(h\):\s*(-?[\d.]+)", "\n".join(lines[:top]))
    early_seconds = 0
    if found and (offset_hours := _number(found[1], 24)) is not None:
        # PVGIS fills hour h with the instant h + offset in UTC; EPW means the local hour that ends at h.
        zone = _zone(field)
        written = zone or datetime.UTC
        ahead_hours = (written.utcoffset(None) or datetime.timedelta()) / datetime.timedelta(hours=1)
        early_seconds = round((ahead_hours + offset_hours + 0.5) * 60) * 60
        account.warn(
            f"Times were moved by {early_seconds // 60:+} minutes, for the file's irradiance time offset."
        )
        stamps = _in_zone(frame.index, written)
    else:
        zone = _standard_time(field, account)
        stamps = _in_zone(frame.index, zone)
    table = _as_table(frame, stamps, top + 1, account)
    return dataclasses.replace(table, site_zone=zone, stamp="start", early_seconds=early_seconds)


def _starts_epw_data(before: str, line: str) -> bool:
    return before.upper().startswith("DATA PERIODS") or line[:1].isdigit()


def _tmy3(text: str, account: Account) -> Table:
    from pvlib.iotools import read_tmy3

    station, header, *lines = text.splitlines()
    # pvlib wants the published letter case, and nothing but dated rows.
    header = header.upper().replace("DATE (", "Date (").replace("TIME (", "Time (").replace("/M^2", "/m^2")
    dated = [line for line in lines if line[:1].isdigit()]
    if len(dated) < len(lines):
        account.warn(f"Skipped {counted(len(lines) - len(dated), 'row')} without a date.")
    frame, _ = read_tmy3(io.StringIO("\n".join([",".join("0" * 7), header, *dated])), map_variables=True)
    site = station.rstrip(",").split(",")
    zone = _standard_time(site[-4] if len(site) > 7 else station.split(",")[3], account)
    # pvlib's index moves the last hour of a leap year's 28 February into March, so go by the columns.
    dates = pd.to_datetime(frame["Date (MM/DD/YYYY)"], format="%m/%d/%Y")
    ends = dates + pd.to_timedelta(frame["Time (HH:MM)"].str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True))
    table = _as_table(frame, _in_zone(ends, zone), 3, account)
    return dataclasses.replace(table, site_zone=zone, stamp="end")


def _nsrdb(text: str, account: Account) -> Table:
    from pvlib.iotools import read_nsrdb_psm4

    names, values, rest = text.split("\n", 2)
    site = dict(zip(*csv.reader([names.title(), values]), strict=False))
    field = site.get("Time Zone", "")
    written, local = _zone(field), _zone(site.get("Local Time Zone", ""))
    if written is None and account.options.file_timezone is None:
        raise account.error(
            f"the header has {quoted(field)} for its Time Zone, and the NSRDB writes either UTC or the "
            f"site's time. Say which, as in {setting('file_timezone', 'UTC')}."
        )
    if local is None and written != datetime.UTC:  # the NSRDB offers no third zone
        local = written
    header = "Latitude,Longitude,Elevation,Time Zone,Local Time Zone\n0,0,0,0,0\n"
    frame, _ = read_nsrdb_psm4(io.StringIO(header + rest), map_variables=True)
    table = _as_table(frame, _in_zone(frame.index, written), 4, account)
    # A satellite's value is for the instant of its stamp.
    return dataclasses.replace(table, site_zone=local, stamp="middle")


def _pvgis(text: str, account: Account) -> Table:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    form, typical = "json" if text.lstrip().startswith("{") else "csv", "time(UTC)" in text
    text, place, first_row = _pvgis_json(text) if form == "json" else _pvgis_csv(text, typical)
    if typical:
        frame = read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format=form, map_variables=True)[0]
    else:
        frame = read_pvgis_hourly(io.StringIO(text), pvgis_format=form, map_variables=True)[0]
    if "poa_direct" in frame:
        frame["poa_global"] = frame["poa_direct"] + frame["poa_sky_diffuse"] + frame["poa_ground_diffuse"]
    longitude = _number(place.get("longitude"), 180)
    zone = None if longitude is None else fixed_zone(round(longitude / 15) * 3600)
    if zone and account.options.timezone is None:
        account.warn(
            f"PVGIS writes UTC. The site's clock was taken to be {zone}, from its longitude. "
            f"For another give {setting('timezone', 'Europe/Madrid')}."
        )
    offset_hours = _number(place.get("irradiance_time_offset", 0), 24)
    if offset_hours is None:
        account.warn("The irradiance time offset is no number, so times may be early by up to an hour.")
    table = _as_table(frame, frame.index, first_row, account)
    return dataclasses.replace(
        table, site_zone=zone, stamp="middle", early_seconds=round((offset_hours or 0) * 60) * 60
    )


def _pvgis_json(text: str) -> tuple[str, dict[str, Any], int]:
    """The text for pvlib, the fields of the location, and the number of the first row."""
    document = json.loads(text)
    outputs = {"months_selected": [], **document["outputs"]}
    bare = {"inputs": {}, "outputs": outputs, "meta": {"inputs": {}}}
    return json.dumps(bare), document["inputs"].get("location") or {}, 1


def _pvgis_csv(text: str, typical: bool) -> tuple[str, dict[str, Any], int]:
    if re.search(r"^time[^,\n]*;", text, re.M):  # saved again by a spreadsheet with decimal commas
        text = re.sub(r",+$", "", text.translate(str.maketrans(",;", ".,")), flags=re.M)
    start = text.index("\ntime") + 1
    fields = re.findall(r"^([A-Za-z ]+?) \(.*\):(.*)", text[:start], re.M)
    place = {name.lower().replace(" ", "_"): value for name, value in fields}
    header = "-: 0\n" * 3 + ("month,year\n" + "0,0\n" * 12 if typical else "-: 0\n")
    # pvlib would take a blank line for the end of the data.
    names, *rows = (line.replace(" ", "").rstrip(",\r") for line in text[start:].split("\n"))
    data = "\n".join([names, *(row for row in rows if row[:1].isdigit()), ""])
    return header + data, place, text[:start].count("\n") + 2


_READERS: dict[str, Callable[[str, Account], Table]] = {
    "EPW": _epw,
    "TMY3": _tmy3,
    "NSRDB": _nsrdb,
    "PVGIS": _pvgis,
}
WEATHER_FORMATS = tuple(_READERS)
