"""Tables as CSV files that read back unchanged, and that a spreadsheet cannot take for formulas."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

TEXT_COLUMNS = (
    "bus",
    "claim",
    "ours",
    "paper",
    "why",
    "status",
    "built",
    "connection",
    "controller",
    "detail",
    "element",
    "kind",
    "limit",
    "load",
    "meter",
    "model",
    "nodes",
    "signal",
    "station",
    "variant",
)
"""A bus called 671 must come back as text."""
_ESCAPED = ("=", "+", "-", "@", "\t", "\r", "'")


def write_table(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """With `append`, the rows follow those of a file with the same columns."""
    if (
        not append
        and table.index.name
        and table.index.dtype.kind == "i"
        and set(table.dtypes) == {np.dtype(float)}
    ):
        _write_numbers(table, path)
        return
    texts = {name: table[name].map(_escape) for name in table.columns.intersection(list(TEXT_COLUMNS))}
    safe = table.assign(**texts).rename(columns=_escape)
    where: dict[str, Any] = {"mode": "a", "header": False} if append else {}
    safe.to_csv(path, index=table.index.name is not None, encoding="utf-8", lineterminator="\n", **where)


def _write_numbers(table: pd.DataFrame, path: Path) -> None:
    """A JSON encoder gives the same shortest digits as pandas, many times sooner."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow([table.index.name, *map(_escape, table.columns)])
        for label, row in zip(table.index, table.to_numpy(), strict=True):
            file.write(f"{label},{to_json(row.tolist())[1:-1].decode().replace('NaN', '')}\n")


def read_table(path: Path, index: str | None) -> pd.DataFrame:
    table = pd.read_csv(
        path,
        index_col=index,
        dtype=dict.fromkeys(TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    ).rename(columns=_unescape)
    for name in table.columns.intersection(list(TEXT_COLUMNS)):
        table[name] = table[name].map(_unescape).astype(table[name].dtype)
    return table


def _escape(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_ESCAPED) else value


def _unescape(value: Any) -> Any:
    return value.removeprefix("'") if isinstance(value, str) else value
