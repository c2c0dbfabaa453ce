"""Writes scenario-keys.md from the schema: python docs/update_keys.py

Defaults that depend on another key, or on the job, are read from the code too.
"""

import inspect
import json
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from controllers.context import DEFAULT_SAMPLES
from controllers.uncertainty.risk import Stochastic
from cosim.jobs.plans import reserves, soft_open_points, switching
from scenarios.readers import ReadOptions
from scenarios.schema import plan_table
from scenarios.schema.attack_table import Attack
from scenarios.schema.checks import table_type
from scenarios.schema.controller_table import ControllerTable
from scenarios.schema.day_tables import Load
from scenarios.schema.plan_table import Kind, PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.schema.telemetry_tables import ATTACK_OPTIONS

PAGE = Path(__file__).with_name("scenario-keys.md")
INTRODUCTION = """\
This page lists every key of a [scenario file](scenario.md), table by table. A key's name ends in its unit,
and a share runs from 0 to 1. Where no default is shown, the key is optional, and its meaning says what
happens without it. Some defaults [depend on the job](#defaults-that-depend-on-the-job).

`python docs/update_keys.py` writes this page from the schema in `scenarios/schema/`."""

VARIANTS: dict[type[BaseModel], dict[str, tuple[BaseModel, set[str]]]] = {
    Load: {"`city`": (Load.model_validate({"profile": "city"}), {"profile"})},
    Attack: {
        "`surge`": (Attack.model_validate({"kind": "surge", "strike": "22:00"}), {"kind", "strike"}),
        **{f"`{kind}`": (Attack.model_validate({"kind": kind}), {"kind"}) for kind in ATTACK_OPTIONS},
    },
    ControllerTable: {
        "format 1": (Scenario.model_validate({"feeder": "ieee13", "format_version": 1}).controller, set())
    },
    PlanTable: {f"`{kind}`": (PlanTable.model_validate({"kind": kind}), {"kind"}) for kind in get_args(Kind)},
}
"""Tables whose defaults follow another key, each with the keys that were given to make it."""

LARGE_PLAN = "A plan of PV or stations on a large feeder"
BY_JOB = [
    ("controller.samples", DEFAULT_SAMPLES, "Any job that is not named below"),
    ("controller.samples", Stochastic.default_samples, "The risk model `stochastic`"),
    ("controller.samples", plan_table.LARGE_FEEDER_SAMPLES, f"{LARGE_PLAN}, under `stochastic`"),
    ("controller.samples", soft_open_points.DEFAULT_SAMPLES, "A plan of `soft-open-points`"),
    ("controller.samples", switching.DEFAULT_SAMPLES, "A plan of `switching`, under any risk model"),
    ("controller.samples", reserves.DEFAULT_SAMPLES, "A plan of `reserves`"),
    ("plan.time_limit_seconds", plan_table.LARGE_FEEDER_SECONDS, LARGE_PLAN),
    ("plan.test_days", plan_table.LARGE_FEEDER_OPENDSS_DAYS, f"{LARGE_PLAN}, if its days need OpenDSS"),
]


def shown(value: Any) -> str:
    return f"`{json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)}`"


def default(table: type[BaseModel], key: str) -> str:
    field = table.model_fields[key]
    if field.is_required():
        return "" if key == "name" else "Required"  # a name is made from the bus
    others: dict[str, list[str]] = {}
    for label, (variant, given) in VARIANTS.get(table, {}).items():
        if key not in given and (value := getattr(variant, key)) != field.default:
            others.setdefault(shown(value), []).append(label)
    usual = [] if field.default is None else [shown(field.default)]
    return "; ".join(usual + [f"{value} for {', '.join(labels)}" for value, labels in others.items()])


def section(title: str, table: type[BaseModel], seen: set[type], skipped: tuple[str, ...]) -> list[str]:
    seen.add(table)
    rows, nested = [], []
    for key, field in table.model_fields.items():
        inner = table_type(table, key)
        if inner and inner not in seen:
            nested += section(key if table is Scenario else f"{title}.{key}", inner, seen, skipped)
        if field.description and key not in skipped:
            rows.append(f"| `{key}` | {default(table, key)} | {field.description} |")
    about = inspect.cleandoc(table.__doc__ or "")
    return [
        f"## {title}",
        "",
        about,
        "",
        "| Key | Default | Meaning |",
        "| --- | --- | --- |",
        *rows,
        "",
        *nested,
    ]


def page() -> str:
    lines = ["# Scenario keys", "", INTRODUCTION, ""]
    lines += section("Top level", Scenario, set(), tuple(ReadOptions.model_fields))
    for kind, table in ATTACK_OPTIONS.items():
        lines += section(f"attack, of the kind {kind}", table, set(), ())
    lines += section("Reading a file, in load, solar or station", ReadOptions, set(), ())
    lines += ["## Defaults that depend on the job", "", "| Key | Default | For |", "| --- | --- | --- |"]
    return "\n".join([*lines, *(f"| `{key}` | {shown(value)} | {job} |" for key, value, job in BY_JOB), ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
