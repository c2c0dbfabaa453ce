"""What a report says of voltage unbalance, and of inverters that an attacker took."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cosim.reports.page import Column, Section, table
from cosim.reports.words import clock, counted, sentence
from feeders.model.unbalance import DEFINITIONS

if TYPE_CHECKING:
    from cosim.reports.day import Day

_NOT_JUDGED = "Unbalance does not count as unsafe."
_COLUMNS: list[Column] = [
    ("Definition", "words", ""),
    ("Level of", "standard", ""),
    ("Level, %", "level_percent", ".0f"),
    ("Worst, %", "percent", ".2f"),
    ("At bus", "bus", ""),
    ("At", "minute", clock),
    ("Steps above", "steps", ","),
    ("Worst without the attack, %", "baseline", ".2f"),
]


def _is_notable(summary: Mapping[str, Any]) -> bool:
    is_passed = any(summary.get(f"{x.key}_steps") for x in DEFINITIONS)
    return summary.get("unbalance_percent") is not None and (
        is_passed or "attacked_inverter_steps" in summary
    )


def unbalance_in_words(summary: Mapping[str, Any], is_paired: bool = False) -> str:
    """Of one day or of many. Nothing, unless a standard's level is passed or inverters are attacked."""
    if not _is_notable(summary):
        return ""
    told = f"voltage unbalance reached {summary['unbalance_percent']:.2f} %"
    if "unbalance_bus" in summary:
        told += f" at bus {summary['unbalance_bus']} at {clock(summary['unbalance_minute'])}"
    if is_paired and (calm := summary["baseline"].get("unbalance_percent")) is not None:
        told += f" ({calm:.2f} % without the attack)"
    passed = [
        f"the {x.level_percent:g} % of {x.standard} in {counted(steps, 'step')}"
        for x in DEFINITIONS
        if (steps := summary[f"{x.key}_steps"])
    ]
    told += f", above {' and '.join(passed)}" if passed else ", within the standards' levels"
    return f"{sentence(told)} {_NOT_JUDGED}"


def inverter_section(summary: Mapping[str, Any], day: "Day", is_paired: bool) -> Section:
    from cosim.reports.figures.unbalance import unbalance

    title, parts = "Voltage unbalance", list[Any]()
    if "attacked_inverter_steps" in summary:
        title = "Attacked inverters and voltage unbalance"
        parts.append(
            f"The attack took {counted(summary['attacked_inverter_steps'], 'inverter-step')}, "
            f"and changed the power in {summary['altered_inverter_steps']:,} of them."
        )
    if _is_notable(summary):
        rows = [
            vars(x)
            | {part: summary[f"{x.key}_{part}"] for part in ("percent", "bus", "minute", "steps")}
            | {"baseline": summary.get("baseline", {}).get(f"{x.key}_percent")}
            for x in DEFINITIONS
        ]
        caption = f"The worst bus with three phases. {_NOT_JUDGED}"
        parts += [unbalance(day), table(caption, _COLUMNS if is_paired else _COLUMNS[:-1], rows)]
    return Section(title, parts)
