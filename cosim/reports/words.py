"""Numbers, times and limits as a reader would say them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.schema.scenario import Scenario

MISSING = "–"
_LIMITS = {
    "v_min": "lower voltage limit at node",
    "v_max": "upper voltage limit at node",
    "rating": "rating of",
}


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 3) -> str:
    shown = [*names[: most - 1], counted(len(names) - most + 1, "other")] if len(names) > most else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def sentence(*clauses: str) -> str:
    """Joins the clauses that are not empty. The first must not begin with a name."""
    text = "; ".join(filter(None, clauses))
    return f"{text[0].upper()}{text[1:]}." if text else ""


def clock(minute: float) -> str:
    """The time of day, and from the second day of a run its day too."""
    day, rest = divmod(round(minute), MINUTES_A_DAY)
    return f"{rest // 60:02}:{rest % 60:02}" + (f" on day {day + 1}" if day else "")


def duration(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{rest} min" if not hours else f"{hours:,} h" + (f" {rest} min" if rest else "")


def percent(share: float) -> str:
    """Never rounds to 0 % or 100 %, which would read as never or always."""
    gap = min(abs(share), abs(1 - share))
    digits = 2 if gap < 1e-12 else max(2, -math.floor(math.log10(100 * gap)))
    return f"{100 * share + 0.0:.{digits if gap >= 1e-12 else 0}f} %"


def gap(share: float) -> str:
    return "under 0.001 %" if 0 < share < 1e-5 else percent(share)


def interval(row: Mapping[str, Any], key: str) -> str:
    return f"{percent(row[f'{key}_low'])} to {percent(row[f'{key}_high'])}"


def per_unit(voltage_pu: float) -> str:
    """Five decimals where four would make a broken limit look just met."""
    return f"{voltage_pu:.{5 if 5e-6 < abs(voltage_pu - round(voltage_pu, 3)) < 5e-5 else 4}f} pu"


def loading(percent: float) -> str:
    """Two decimals where one would make an overload look like a rating that is just met."""
    return f"{percent:.{2 if 100 < percent < 100.05 else 1}f} %"


def dollars(usd: float) -> str:
    return f"${usd:,.{0 if usd >= 100 or not usd else 2}f}"


def limit_name(limit: str) -> str:
    kind, _, element = limit.partition(" ")
    return f"{_LIMITS.get(kind, kind)} {element}"


def reading(limit: str, value: float) -> str:
    return f"{value:.2f} %" if limit.startswith("rating ") else f"{value:.5f} pu"


def unrated_lines(layout: Mapping[str, Any]) -> str:
    """A clause for a verdict, where most lines have no rating."""
    if not layout["ratings_a"]:
        return "no line has a rating, so currents were not judged"
    lines = {name for name, *_ in layout["branches"] if name.startswith("line.")}
    unrated = len(lines - {conductor.rpartition(".")[0] for conductor in layout["ratings_a"]})
    if 2 * unrated <= len(lines):
        return ""
    if unrated == len(lines):
        return "no line has a rating, so only the transformers' currents were judged"
    return f"of {len(lines):,} lines, {unrated:,} have no rating and were not judged"


def energy_unit(scenario: Scenario) -> str:
    """Of a mean over test days, each of which lasts as long as the scenario."""
    return "kWh a day" if scenario.time.hours == 24 else "kWh a run"
