"""Rows of cells from JSON: a list of records, as in an ACN-Data export."""

import json
from typing import Any

from scenarios.readers.account import Account
from scenarios.readers.delimited import Row
from scenarios.readers.limits import MAX_CELLS, MAX_ROWS
from scenarios.readers.workbook import as_text


def parse_json(text: str, account: Account) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]  # one record a line
    except json.JSONDecodeError as error:
        raise account.error(f"the JSON is broken or cut short ({error}).") from error
    except (RecursionError, ValueError) as error:
        raise account.error("the JSON is nested too deeply, or holds a number that is too long.") from error


def record_rows(document: Any, account: Account) -> list[Row]:
    """A header as row 0, then the records from 1, of the longest list of records in the document."""
    records = _longest_list(document, depth=4)
    if not records:
        raise account.error("the JSON holds no list of records, such as the `_items` of an ACN-Data export.")
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(records) > MAX_ROWS or len(records) * len(names) > MAX_CELLS:
        raise account.error(f"has more than the limit of {MAX_ROWS:,} records or {MAX_CELLS:,} values.")
    account.taken["format"] = "ACN-Data JSON" if "kWhDelivered" in names else "JSON"
    rows = [[as_text(record.get(name)) for name in names] for record in records]
    return list(enumerate([[as_text(name) for name in names], *rows]))


def _longest_list(node: Any, depth: int) -> list[dict[str, Any]]:
    if isinstance(node, list):
        return (
            [item if isinstance(item, dict) else {} for item in node]
            if node and isinstance(node[0], dict)
            else []
        )
    if not isinstance(node, dict) or depth == 0:
        return []
    columns = {name: value for name, value in node.items() if isinstance(value, list) and value}
    lengths = {len(value) for value in columns.values()}
    if len(columns) > 1 and len(lengths) == 1 and not any(isinstance(v[0], dict) for v in columns.values()):
        return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return max((_longest_list(value, depth - 1) for value in node.values()), key=len, default=[])
