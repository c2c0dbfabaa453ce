"""The sections on transformers, and on the limits that a feeder breaks by itself."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.reports.page import ALL_ROWS, Column, Section, table
from cosim.reports.words import clock, counted, per_unit
from cosim.results.result import Result

_UNITS: list[Column] = [
    ("Transformer", "transformer", ""),
    ("kVA", "kva", ",g"),
    ("Limit, %", "limit_percent", ".0f"),
    ("Peak, %", "max_percent", ".1f"),
    ("At", "max_minute", clock),
    ("Above 100 %, min", "minutes_above_nameplate", ","),
    ("Top oil, °C", "top_oil_max_c", ".1f"),
    ("Hot spot, °C", "hot_spot_max_c", ".1f"),
    ("Ageing, h", "ageing_hours", ",.2f"),
]
_OVER_DAYS: list[Column] = [
    ("Row", "variant", ""),
    ("Highest loading, % of nameplate", "transformer_max_percent", ".1f"),
    ("Highest hot spot, °C", "hot_spot_max_c", ".1f"),
    ("Mean of each day's largest ageing, h", "ageing_hours", ",.2f"),
]
_EXISTING: list[Column] = [
    ("Limit", "limit", ""),
    ("Stated", "stated", str),
    ("Worst with no charger", "worst", str),
    ("Judged at", "judged_at", str),
]


def transformers_section(result: Result) -> Section:
    summary = result.summary
    if "transformers" in result.tables:
        caption, rows = "The hottest first", result.tables["transformers"].to_dict("records")
        rows = [row | {"place": ("run", row["transformer"], row["max_minute"])} for row in rows]
        shown = table(f"{caption}; percent of nameplate", _UNITS, rows, ALL_ROWS, "transformers.csv")
    else:
        rows = [row for row in summary.get("rows", [summary]) if row.get("hot_spot_max_c") is not None]
        shown = table("The worst transformer", _OVER_DAYS, rows)
    method = (
        "Temperatures follow IEC 60076-7 for a typical oil-filled distribution transformer, in air of "
        f"{result.scenario.limits.ambient_c:g} °C. An hour with the hot spot at 110 °C uses one hour of a "
        "normal life of 180,000. The loading is judged; the temperatures are only reported."
    )
    return Section("Transformers", [shown, method if shown else None])


def existing_in_words(summary: Mapping[str, Any]) -> str:
    """What a verdict under `no-worse` leaves out."""
    if not (count := summary.get("existing_limits")):
        return ""
    return f"That leaves aside the {counted(count, 'limit')} broken with no charger, unless made worse."


def existing_section(result: Result) -> Section:
    """The rows of a comparison meet the same days, so the first speaks for all."""
    figures, limits = result.summary.get("rows", [result.summary])[0], result.scenario.limits
    rows: Sequence[Mapping[str, Any]] = figures.get("existing_violations", ())
    listed = [
        {
            "limit": row["limit"],
            **{
                key: f"{row[key]:.1f} %" if row["limit"].startswith("rating") else per_unit(row[key])
                for key in ("stated", "worst", "judged_at")
            },
        }
        for row in rows
    ]
    rule = (
        "These break with no charger, no attack and no controller. Each counts only where it goes more than "
        f"{limits.allowance_pu:g} pu, or {limits.allowance_percent:g} % of its current, beyond the worst "
        "level that it then reaches on the same day."
    )
    caption = f"The furthest passed first: {len(rows)} of {figures.get('existing_limits', 0):,}"
    return Section(
        "Limits that the feeder breaks by itself", [rule, table(caption, _EXISTING, listed)] if rows else []
    )
