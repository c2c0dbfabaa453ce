"""What a user can say about a data file where the file does not say it."""

import json
import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

_DATE_ORDERS = {
    "day-first": ("dmy", "day", "dayfirst", "ddmm", "ddmmyyyy"),
    "month-first": ("mdy", "month", "monthfirst", "mmdd", "mmddyyyy"),
    "year-first": ("ymd", "year", "yearfirst", "iso", "yyyymmdd"),
}


class ReadOptions(BaseModel):
    """How to read a file of load, sun or charging sessions. An option left out is taken from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    column: str | None = Field(
        None,
        description="Column of the values (for sessions, the energy): its name, or its number from 1. "
        "L1+L2+L3 is a sum, and 'import - export' a difference.",
    )
    unit: str | None = Field(
        None, description="Unit of that column: W, kW, MW, Wh, kWh, MWh, W/m2, kW/m2, Wh/m2, J/cm2, pu, ..."
    )
    timezone: str | None = Field(
        None,
        description="Time zone of the site, such as America/Denver or UTC+1. Stamps that state a zone are "
        "converted to it; others are taken to be in it.",
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read 01/02/03: day-first, month-first or year-first."
    )
    file_timezone: str | None = Field(
        None, description="Time zone of stamps that state none, where it is not the site's (often UTC)."
    )
    time_column: str | None = Field(
        None, description="Column of the time stamps. Join a date and a time column with +, as in Date+Time."
    )
    arrival_column: str | None = Field(None, description="Column of the plug-in times (or Date+Time).")
    departure_column: str | None = Field(None, description="Column of the plug-out times (or Date+Time).")
    duration_column: str | None = Field(
        None, description="Column of the time plugged in, for sessions that have no departure."
    )
    duration_unit: Literal["h", "min", "s"] | None = Field(
        None, description="Unit of durations that are plain numbers: h, min or s."
    )
    stamp: Literal["start", "middle", "end"] | None = Field(
        None, description="Where a time stamp lies in its interval: start, middle or end."
    )
    readings: Literal["interval", "cumulative"] | None = Field(
        None, description="Whether each value covers its own interval, or is a meter's cumulative reading."
    )
    where: str | None = Field(
        None,
        description="Keep only the rows with this value in this column, as in meter=A12. Join conditions "
        "with a semicolon; a final * stands for any ending.",
    )
    first_stamp: str | None = Field(
        None, description="For a file with no dates: when its first row starts, as in 2024-01-01 00:00."
    )
    interval_minutes: float | None = Field(
        None, gt=0, le=1440, description="For a file with no time stamps: the minutes that each row covers."
    )
    decimal: Literal[".", ","] | None = Field(None, description="Decimal mark: . (point) or , (comma).")
    separator: str | None = Field(None, description="Character between the fields, or tab, or space.")
    encoding: str | None = Field(None, description="Text encoding, such as cp1252, cp1251 or shift_jis.")
    sheet: str | None = Field(None, description="Sheet of a workbook: its name, or its number from 1.")

    @field_validator(
        "column",
        "time_column",
        "arrival_column",
        "departure_column",
        "duration_column",
        "sheet",
        "first_stamp",
        mode="before",
    )
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        # TOML turns `column = 3` and an unquoted date into other types.
        return str(value) if type(value) is int or hasattr(value, "isoformat") else value

    @field_validator("date_order", mode="before")
    @classmethod
    def _any_spelling_of_order(cls, value: Any) -> Any:
        word = re.sub(r"[^a-z]", "", str(value).lower())
        return next((order for order, words in _DATE_ORDERS.items() if word in words), value)

    @field_validator("stamp", "readings", "duration_unit", "decimal", mode="before")
    @classmethod
    def _any_spelling_of_word(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        words = {"point": ".", "dot": ".", "comma": ",", "hours": "h", "minutes": "min", "seconds": "s"}
        return words.get(value.lower(), value.lower())


def setting(key: str, value: str | int) -> str:
    """An option as a message offers it: for the command line and for a scenario file."""
    in_toml = json.dumps(value, ensure_ascii=False)
    in_shell = value if re.fullmatch(r"[\w./+-]+", str(value)) else in_toml
    return f"--{key.replace('_', '-')} {in_shell} (in a scenario: {key} = {in_toml})"
