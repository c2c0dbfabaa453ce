"""The report of the study `defences`."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.jobs.hosting import share_text
from cosim.reports.jobs.study import changes_table, claims_table
from cosim.reports.page import Answer, Column, Section, Table, table
from cosim.reports.words import counted
from cosim.results.result import Result

_SAFETY = [
    "Every defence meets the same days, each with its own random choice of homes. Hosting capacity is the "
    "largest share of homes with a charger that holds under the attack, as cosim hosting finds it, and its "
    "limit is the one that broke on most days at the next share. The other columns are at the scenario's own "
    "share.",
    "A day is unsafe by the attack if it is safe without it. The others are unsafe anyway, with "
    "ordinary charging, although the attack may make them worse.",
    "The smallest botnet is searched on the scenario's own day and placement alone. Where none was found, "
    "one may exist on another day. The attacker owns the chargers' commands, and cannot get round a rule.",
]
_COSTS = [
    "The transformer's ageing is under the attack. The rest are daily means with no attack: what the defence "
    "costs on an ordinary day. Waiting is the energy that plugged vehicles still need, summed over time.",
    "The random delay holds back only a start that the attacker or a tariff orders. The British rule also "
    "delays a stop, and may delay a driver who plugs in, which would add waiting.",
]
_COST_COLUMNS: list[Column] = [
    ("Defence", "variant", ""),
    ("Waiting, kWh·h a day", "ev_waiting_kwh_h", ",.0f"),
    ("At the mean charger", "ev_waiting_mean_kwh_h", ".1f"),
    ("At the worst-served", "ev_waiting_worst_kwh_h", ".0f"),
    ("Unmet, kWh a day", "ev_unmet_kwh", ".1f"),
    ("PV curtailed, kWh a day", "pv_curtailed_kwh", ".1f"),
    ("Ageing, h a day", "ageing_hours", ".3f"),
]


def safety_table(summary: Mapping[str, Any]) -> Table | None:
    columns: list[Column] = [
        ("Defence", "variant", ""),
        (f"Hosting capacity, {100 * (1 - summary['risk']):g} % of days safe", "hosted", str),
        ("Its limit", "limit", ""),
        ("Safe days, % (95 % interval)", "safe", str),
        ("Days unsafe by the attack", "days_unsafe_by_attack", ","),
        ("Days unsafe anyway", "days_unsafe_anyway", ","),
        ("Smallest botnet", "botnet", str),
    ]
    rows = [
        {
            **row,
            "hosted": share_text(row) if summary["judged"] else None,
            "safe": "{:.0f} ({:.0f} to {:.0f})".format(
                *(100 * row[f"day_confidence{end}"] for end in ("", "_low", "_high"))
            ),
            "botnet": (
                f"{count} of {row['all_chargers']}" if (count := row["botnet_chargers"]) else "none found"
            )
            + "*" * row["botnet_day_unsafe_anyway"],
        }
        for row in summary["rows"]
    ]
    caption = f"{counted(summary['days'], 'unseen day')}, in steps of {summary['step_minutes']} minutes"
    if any(row["botnet_day_unsafe_anyway"] for row in rows):
        caption += ". *The botnet's day has unsafe steps with no attack, so it needs to add little"
    return table(caption, columns, rows, wraps=True)


def cost_table(summary: Mapping[str, Any]) -> Table | None:
    return table("Means over the same days", _COST_COLUMNS, summary["rows"], wraps=True)


def verdict(result: Result) -> str:
    summary = result.summary
    size = (
        "This is the quick version, which is" if summary["quick"] else f"{counted(summary['days'], 'day')}:"
    )
    text = summary["finding"] or f"{size} too small to rank the defences or to state a hosting capacity."
    if confounds := summary.get("confounds"):
        text += f" This is not a comparison of the charging rules alone. {' '.join(confounds)}"
    elif confounds is not None:
        text += " Any PV follows the same law in every row."
    return text + f" The study was changed: {', '.join(summary['overrides'])}." * bool(summary["overrides"])


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures.defences import safety_and_waiting

    summary = result.summary
    return [
        Section("", [safety_and_waiting(summary["rows"], summary["risk"])]),
        Section("What the columns mean", _SAFETY),
        Section("What each costs", [cost_table(summary), *_COSTS]),
        Section("Targets", [claims_table(summary["claims"], has_paper=False)]),
    ]


def answer(result: Result) -> Answer:
    summary = result.summary
    subtitle = f"Study defences{', quick version' * summary['quick']}"
    tables = [safety_table(summary), changes_table(summary)]
    return Answer(subtitle, "neutral", tables=tables, title=summary["title"])
