"""The report of a comparison or a sweep."""

from typing import Any

from cosim.reports.page import Page
from cosim.reports.words import counted, energy_unit, interval, listed, percent, sentence
from cosim.result import Result


def verdict(result: Result) -> str:
    summary, rows = result.summary, result.summary["rows"]
    best, worst = (pick(row["confidence"] for row in rows) for pick in (max, min))

    def safe(confidence: float) -> str:
        tied = [row for row in rows if row["confidence"] == confidence]
        return listed([row["variant"] for row in tied])

    def share(confidence: float) -> str:
        tied = [row for row in rows if row["confidence"] == confidence]
        level = f"{100 * tied[0]['interval_level']:g} % interval {interval(tied[0], 'confidence')}"
        return percent(confidence) + (f" ({level})" if len(tied) == 1 else "")

    safety = f"over {counted(summary['days'], 'day')}, the share of safe hours was "
    if best == worst:
        safety += f"{share(best)} with {safe(best)}"
    else:
        safety += (
            f"highest with {safe(best)}, at {share(best)}, and lowest with {safe(worst)}, at {share(worst)}"
        )
    unrated = "" if result.layout["ratings_a"] else "no line has a rating, so currents were not judged"
    if any(key.startswith(("limits.", "feeder")) for key in summary.get("vary", ())):
        unrated = ""  # the layout is that of the first row only
    return f"{sentence(safety)} {sentence(_energy(rows, energy_unit(result.scenario)), unrated)}"


def _energy(rows: list[dict[str, Any]], unit: str) -> str:
    if failed := [row["variant"] for row in rows if row["nonconverged"]]:
        return (
            f"some steps did not converge with {listed(failed)}: they count as unsafe and are left out of the "
            "energies, which therefore cannot be compared"
        )
    least, most = (pick(rows, key=lambda row: row["substation_kwh"]) for pick in (min, max))
    low, high = (f"{row['substation_kwh']:,.1f}" for row in (least, most))
    if low == high:
        return f"substation energy was {low} {unit}"
    return f"substation energy ran from {low} {unit} with {least['variant']} to {high} with {most['variant']}"


def page(result: Result) -> Page:
    return Page("Side by side", "neutral", [], [])
