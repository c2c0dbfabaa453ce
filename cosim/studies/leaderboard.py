"""Every operating controller against every attacker, on the same days of three feeders."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.registry import BUILT_IN
from cosim.ensemble.campaign import Machines
from cosim.ensemble.whole_jobs import Job, run_jobs
from cosim.loading import load_scenario, unchecked, with_controllers
from cosim.studies.declaration import Section
from scenarios.schema.scenario import Scenario

TITLE = "Every controller against every attacker, on IEEE 13, 37 and 123"
DEFAULT_DAYS = 10
FEEDERS = ("ieee13", "ieee37", "ieee123")
CONTROLLERS = ("dro", *(name for name in BUILT_IN if name != "dro"))
ATTACKS = {"on": 0.2, "off": 0.2, "mixed": 0.2, "ambush": 1.0, "release": 1.0}
"""Each with its share of the poles."""
NOTES = [
    "Every controller expects the scenario's own threat: 20 % of the poles, mixed. The first three attackers "
    "take 20 % at random, all day. ambush and release strike once a day, and may take every pole.",
    "The security margin is the smallest attack on the first day: 0 where a limit breaks with no attack, "
    "and a dash where all the poles together were not found to break anything.",
    "Differences are from dro, day by day. These feeders have no converters, switches or reserves, so the "
    "controllers that need them have little or nothing to move.",
]
_OVERRIDES = {
    "controller.hierarchical": {"risk_model": "dro", "gap": 0.05},
    "controller.time_limit_seconds": 20,
}
_QUICK = {"time.hours": 3, "time.step_minutes": 30, "controller.samples": 4}
_ENERGIES = ("substation_kwh", "ev_unmet_kwh", "shed_kwh")
"""Their sum is the cost, so that a controller gains nothing by leaving demand unserved."""
_SUMS = ("tap_operations", "solver_seconds")
_TOTALS = (*_ENERGIES, *_SUMS)
_BY_ATTACKER = ("confidence", "safer_share", "attack_hour_unsafe_steps", "more_kwh", "ev_unmet_kwh")
_GUARD = ("delay_minutes", "missed_attacks", "false_alarms", "extra_dispatches", "capped_steps")


@dataclass(frozen=True)
class Board:
    base: Scenario
    days: int
    sections: list[Section]
    rows: list[dict[str, Any]]
    claims: list[dict[str, Any]]


def leaderboard(
    quick: bool, overrides: Mapping[str, Any], own: Sequence[str], days: int | None, machines: Machines
) -> Board:
    names, feeders = list(dict.fromkeys([*CONTROLLERS, *own])), FEEDERS[: 1 if quick else None]
    keys = {**_OVERRIDES, **(_QUICK if quick else {}), **overrides}
    bases = {x: unchecked(f"{x}-attack", keys).without_attack() for x in feeders}
    days = days or (2 if quick else DEFAULT_DAYS)
    arguments = {"controllers": names, "days": days}
    jobs = [
        job
        for base in bases.values()
        for job in (
            *(
                Job("compare", unchecked(base, {"attack": [{"kind": x, "share": share}]}), arguments)
                for x, share in ATTACKS.items()
            ),
            *(Job("attack", scenario) for scenario in with_controllers(base, names)),
        )
    ]
    done, sections, rows = iter(run_jobs(jobs, machines)), [], []
    for feeder in feeders:
        results = {kind: [_row(x, days) for x in next(done).figures["rows"]] for kind in ATTACKS}
        margins = [next(done).figures for _ in names]
        for section, its_rows in _sections(feeder, results, margins):
            sections.append(section)
            rows += [{**row, "feeder": feeder, "section": section.title, "paper": None} for row in its_rows]
    first = load_scenario(bases[feeders[0]], {"controller.name": "dro"})
    claims = [_guard_claim(rows, x, kind) for x in feeders for kind in ("ambush", "release")]
    return Board(first, days, sections, rows, claims)


def _row(figures: Mapping[str, Any], days: int) -> dict[str, Any]:
    """Operations and time become daily means, as the energies are."""
    paired, names = figures["against_first"], {"confidence": "safer_share", "substation_kwh": "more_kwh"}
    kept = ("variant", "days", "attack_hour_unsafe_steps", "unsafe_steps", "ev_delayed_kwh", *_TOTALS)
    return {
        **{key: figures[key] for key in (*kept, "confidence", "confidence_low", "confidence_high")},
        "warnings": [text for text in figures["warnings"] if "controller.threat" not in text],
        **{key: figures[key] / days for key in _SUMS},
        **{new + end: paired[old + end] for old, new in names.items() for end in ("", "_low", "_high")},
        **{key: figures["own"][key] for key in _GUARD if figures["variant"] == "guard"},
    }


def _sections(
    feeder: str, results: Mapping[str, list[dict[str, Any]]], margins: list[dict[str, Any]]
) -> Iterator[tuple[Section, list[dict[str, Any]]]]:
    overall = [
        {
            "variant": its[0]["variant"],
            **{key: float(np.mean([x[key] for x in its])) for key in ("confidence", "more_kwh", *_TOTALS)},
            "cost_kwh": float(np.mean([sum(x[key] for key in _ENERGIES) for x in its])),
            "attack_kw": margin["attack_kw"],
            **{key: margin[key] for key in ("margin_left_pu", "margin_left_percent", "proven")},
            "warnings": [],
        }
        for *its, margin in zip(*results.values(), margins, strict=True)
    ]
    for row in overall:
        row["more_cost_kwh"] = row["cost_kwh"] - overall[0]["cost_kwh"]
    overall.sort(key=lambda row: (-round(row["confidence"], 9), round(row["cost_kwh"], 6)))
    margin_keys = ("attack_kw", "margin_left_pu", "margin_left_percent", "proven")
    columns = ("confidence", *margin_keys, "cost_kwh", *_TOTALS[1:])
    note = (
        "Daily means over the attackers; the safest first, then the cheapest. "
        "The cost is the substation's energy, plus unmet charging and shed load."
    )
    yield (
        Section(f"{feeder}: the ranking", note, (), columns, "front"),
        [{**x, "rank": k + 1} for k, x in enumerate(overall)],
    )
    for kind, rows in results.items():
        yield (
            Section(f"{feeder}: against {kind}", "", (), _BY_ATTACKER),
            [{**x, "attacker": kind} for x in rows],
        )
    guard = [
        {**x, "variant": f"guard against {kind}"}
        for kind, rows in results.items()
        for x in rows
        if x["variant"] == "guard"
    ]
    yield Section(f"{feeder}: what guard saw", "Daily means.", (), (*_GUARD, "ev_delayed_kwh")), guard


def _guard_claim(rows: list[dict[str, Any]], feeder: str, kind: str) -> dict[str, Any]:
    steps = {
        x["variant"]: x["attack_hour_unsafe_steps"]
        for x in rows
        if (x["feeder"], x.get("attacker")) == (feeder, kind)
    }
    return {
        "claim": f"On {feeder}, in the first hour of {kind}, guard has at most half the unsafe steps of dro",
        "paper": "Our own target",
        "ours": f"{steps['guard']} against {steps['dro']}" + ", so nothing is shown" * (not steps["dro"]),
        "holds": 0 < steps["dro"] >= 2 * steps["guard"],
    }
