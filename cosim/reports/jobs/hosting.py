"""The report of a search for hosting capacity."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.geometry import Geometry
from cosim.reports.page import ALL_ROWS, Answer, Column, Section, Table, table
from cosim.reports.words import clock, counted, interval, limit_name, percent, sentence, unrated_lines
from cosim.results.result import Result

_CALM = "_without_attack"
_SHARES: list[Column] = [
    ("Controller", "variant", ""),
    ("Attack", "attack", ""),
    ("Share", "share", lambda share: f"{100 * share:.0f} %"),
    ("Days run", "days", ","),
    ("Unsafe", "unsafe_days", ","),
    ("Safe days, 95 % interval", "interval", str),
    ("Verdict", "verdict", ""),
    ("Broke most often", "limit", ""),
]
_BUSES: list[Column] = [
    ("Bus", "bus", ""),
    ("Homes", "homes", ","),
    ("Chargers", "chargers", ","),
    ("Headroom, kW", "headroom_kw", ",.1f"),
    ("Limit", "limit", ""),
    ("With no charger, kW", "empty_headroom_kw", ",.1f"),
    ("Limit then", "empty_limit", ""),
]


def share_text(row: Mapping[str, Any], suffix: str = "") -> str:
    """For a cell of a table."""
    if (share := row[f"share{suffix}"]) is not None:
        return f"{100 * share:.0f} %"
    return "too few days" if row[f"status{suffix}"] == "too-few-days" else "unsafe with no charger"


def capacities(summary: Mapping[str, Any]) -> Table | None:
    rows = [{**row, "own": share_text(row), "calm": share_text(row, _CALM)} for row in summary["rows"]]
    columns: list[Column] = [
        ("Controller", "variant", ""),
        ("Share", "own", str),
        ("Next to break", "limit", ""),
    ]
    if summary["attacked"]:
        columns += [("Without the attack", "calm", str), ("Next to break then", f"limit{_CALM}", "")]
    return table("Homes that can have a charger", columns, rows, wraps=True)


def _finding(summary: Mapping[str, Any], suffix: str) -> str:
    status, limit = summary[f"status{suffix}"], summary[f"limit{suffix}"]
    broke = (
        "the power flow fails to converge"
        if limit == "convergence"
        else f"the {limit_name(limit or '')} breaks"
    )
    if status == "all-homes":
        return "every home can have a charger"
    if status == "unsafe-without-chargers":
        return f"too many days are unsafe even with no charger at any home: {broke} most often"
    if status == "too-few-days":
        if (seen := summary[f"observed_share{suffix}"]) is None:
            return f"too many of them were unsafe even with no charger: {broke} most often"
        return f"enough of them were safe at {100 * seen:.0f} % of the homes"
    count = f"{summary[f'chargers{suffix}']:,} of {summary['homes']:,}"
    held = f"{share_text(summary, suffix)} of the homes ({count})"
    held = f"{held} can have a charger" if status == "found" else "no share above 0 is shown to be safe"
    return f"{held}; at {100 * summary[f'failing_share{suffix}']:.0f} %, {broke} most often"


def verdict(result: Result) -> str:
    summary = result.summary
    days, target = counted(summary["days"], "unseen day"), f"{100 * (1 - summary['risk']):g} %"
    if (fewer := summary.get("days_if_all_safe", summary["days"])) < summary["days"]:
        days = f"{fewer:,} to {days}"
    text = f"Under {summary['controller']}{' and the attack' * summary['attacked']}, {_finding(summary, '')}."
    if summary["attacked"]:
        text += f" Without the attack, {_finding(summary, _CALM)}."
    if summary["status"] == "too-few-days":
        needed = f"{summary['days_needed']:,} independent days"
        text = f"No hosting capacity can be stated from {days}: showing {target} safe takes {needed}. {text}"
    else:
        text += f" A share holds if the lower bound of safe days reaches {target}, on {days} and placements."
    return f"{text} {sentence(unrated_lines(result.layout))}".rstrip()


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures.hosting import headroom_map, risk_against_share

    summary, shares, buses = result.summary, result.tables["shares"], result.tables["buses"]
    words = ("too many unsafe", "enough safe") if summary["status"] == "too-few-days" else ("fails", "holds")
    tested = [
        {
            **row,
            "attack": "yes" if row["attacked"] else "no",
            "interval": interval(row, "day_confidence"),
            "verdict": words[bool(row["holds"])],
        }
        for row in shares.to_dict("records")
    ]
    method = (
        "Every day has its own random choice of homes, and a larger share keeps the chargers of a smaller. "
        "Only the shares below were tried, by bisection: one that was skipped may fail although a larger "
        "one holds. A share is given up as soon as it cannot hold, so its risk rests on fewer days and "
        "tends to be overstated."
    )
    found = [
        Section("", [risk_against_share(shares, summary["risk"])]),
        Section(
            "Shares that were tried", [method, table("Each share", _SHARES, tested, rest_in="shares.csv")]
        ),
    ]
    if summary["headroom_minute"] is not None:
        meaning = (
            f"The power that one bus alone can add at {clock(summary['headroom_minute'])}, the peak of the "
            "scenario's day, before any tap or defence acts. The buses share their cables, so their "
            "headrooms do not add up."
        )
        geometry, least = Geometry(result.layout), buses.sort_values(["headroom_kw", "empty_headroom_kw"])
        listed = table("The least first", _BUSES, least.to_dict("records"), ALL_ROWS, "buses.csv")
        maps = [headroom_map(buses, key, geometry) for key in ("headroom_kw", "empty_headroom_kw")]
        found.append(Section("Headroom of each bus", [meaning, *maps, listed]))
    return found


def answer(result: Result) -> Answer:
    summary = result.summary
    figures = [
        ("Hosting capacity", share_text(summary), f"of {counted(summary['homes'], 'home')}"),
        *[("Without the attack", share_text(summary, _CALM), "on the same days")] * summary["attacked"],
        ("Safe days asked for", percent(1 - summary["risk"]), "by the lower confidence bound"),
    ]
    subtitle = f"Hosting capacity under {summary['controller']}"
    return Answer(subtitle, "neutral", figures, tables=[capacities(summary)])
