"""The report of the study `defences`."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.jobs.hosting import share_text
from cosim.reports.jobs.study import changes_table, claims_table
from cosim.reports.page import Column, Page, Section, Table, table
from cosim.reports.words import counted
from cosim.results.result import Result

_NOTES = [
    "Every defence meets the same days, each with its own random choice of homes. Hosting capacity is the "
    "largest share of homes with a charger that holds under the attack, as `cosim hosting` finds it. The "
    "other columns are at the scenario's own share.",
    "Safe days and the transformer's ageing are under the attack. Waiting and unmet energy are daily means "
    "with no attack: what the defence costs on an ordinary day. Waiting is the energy that plugged vehicles "
    "still need, summed over time.",
    "The smallest botnet is searched on the scenario's own day and placement alone. Where none was found, "
    "one may exist on another day. The attacker owns the chargers' commands, and cannot get round a rule.",
]


def defences_table(summary: Mapping[str, Any]) -> Table | None:
    columns: list[Column] = [
        ("Defence", "variant", ""),
        (f"Hosting capacity, {100 * (1 - summary['risk']):g} % of days safe", "hosted", str),
        ("Safe days, % (95 % interval)", "safe", str),
        ("Smallest botnet", "botnet", str),
        ("Ageing, h a day", "ageing_hours", ".3f"),
        ("Waiting, kWh·h a charger", "ev_waiting_mean_kwh_h", ".1f"),
        ("Worst-served home, kWh·h", "ev_waiting_worst_kwh_h", ".0f"),
        ("Unmet, kWh a day", "ev_unmet_kwh", ".1f"),
    ]
    rows = [
        {
            **row,
            "hosted": share_text(row) if summary["judged"] else None,
            "safe": "{:.0f} ({:.0f} to {:.0f})".format(
                *(100 * row[f"day_confidence{end}"] for end in ("", "_low", "_high"))
            ),
            "botnet": f"{count} of {row['all_chargers']}"
            if (count := row["botnet_chargers"])
            else "none found",
        }
        for row in summary["rows"]
    ]
    caption = f"{counted(summary['days'], 'unseen day')}, in steps of {summary['step_minutes']} minutes"
    return table(caption, columns, rows, wraps=True)


def verdict(result: Result) -> str:
    summary = result.summary
    size = (
        "This is the quick version, which is" if summary["quick"] else f"{counted(summary['days'], 'day')}:"
    )
    text = summary["finding"] or f"{size} too small to rank the defences or to state a hosting capacity."
    return text + f" The study was changed: {', '.join(summary['overrides'])}." * bool(summary["overrides"])


def page(result: Result) -> Page:
    summary = result.summary
    sections = [
        Section("Changes", [changes_table(summary)]),
        Section("The defences side by side", [defences_table(summary), *_NOTES]),
        Section("Targets", [claims_table(summary["claims"], has_paper=False)]),
    ]
    return Page(
        f"Study defences{', quick version' * summary['quick']}", "neutral", [], sections, summary["title"]
    )
