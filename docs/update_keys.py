"""Writes scenario-keys.md from the schema: python docs/update_keys.py"""

import json
from pathlib import Path

from pydantic import BaseModel

from scenarios.readers import ReadOptions
from scenarios.schema.checks import table_type
from scenarios.schema.scenario import Scenario
from scenarios.schema.telemetry_tables import ATTACK_OPTIONS

PAGE = Path(__file__).with_name("scenario-keys.md")


def section(title: str, table: type[BaseModel], seen: set[type], skipped: tuple[str, ...]) -> list[str]:
    seen.add(table)
    rows, nested = [], []
    for key, field in table.model_fields.items():
        inner = table_type(table, key)
        if inner and inner not in seen:
            nested += section(key if table is Scenario else f"{title}.{key}", inner, seen, skipped)
        if field.description and key not in skipped:
            unset = field.is_required() or field.default is None
            default = "" if unset else f"`{json.dumps(field.default)}`"
            rows.append(f"| `{key}` | {default} | {field.description} |")
    about = (table.__doc__ or "").strip()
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
    lines = ["# Scenario keys", "", "Made from the schema by `python docs/update_keys.py`.", ""]
    lines += section("Top level", Scenario, set(), tuple(ReadOptions.model_fields))
    for kind, table in ATTACK_OPTIONS.items():
        lines += section(f"attack, of the kind {kind}", table, set(), ())
    return "\n".join(lines + section("Reading a file, in load, solar or station", ReadOptions, set(), ()))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
