"""A table from JSON: records as in an ACN-Data export, or columns, or any of the layouts of pandas."""

import dataclasses
import json
from collections.abc import Iterator
from typing import Any

from scenarios.readers.account import Account, quoted
from scenarios.readers.formats.table import Table, find_table
from scenarios.readers.formats.workbook import as_text
from scenarios.readers.limits import MAX_CELLS, MAX_ROWS
from scenarios.readers.times.stamps import from_serial, is_stamp

Record = dict[str, Any]
_DEPTH = 5


def json_table(text: str, account: Account) -> Table:
    """Of the longest list of records in the document. The header counts as row 0, and the records from 1."""
    document = _parse(text, account)
    found = sorted(_record_lists(document, "", _DEPTH), key=lambda item: -len(item[1]))
    if not found:
        raise account.error("the JSON holds no list of records, such as the `_items` of an ACN-Data export.")
    place, records = found[0]
    if others := [other for other, items in found[1:] if 2 * len(items) >= len(records)]:
        account.warn(f"Took the records under {quoted(place)}, not those under {quoted(others[0])}.")
    records = [_flat(record, _DEPTH) for record in records[: MAX_ROWS + 1]]
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(records) > MAX_ROWS or len(records) * len(names) > MAX_CELLS:
        raise account.error(f"has more than the limit of {MAX_ROWS:,} records or {MAX_CELLS:,} values.")
    account.taken["format"] = "ACN-Data JSON" if "kWhDelivered" in names else "JSON"

    top = document if isinstance(document, dict) else {}
    units = top.get(f"{place}_units")
    header = [
        f"{name} ({units[name]})" if isinstance(units, dict) and name in units else name for name in names
    ]
    rows: list[list[Any]] = [header, *([record.get(name) for name in names] for record in records)]
    table = find_table([(row, list(map(as_text, cells))) for row, cells in enumerate(rows)], account)
    account.taken.pop("header_row", None)
    # As a CSV has them: the names of the metadata, their values, and then each pair, for a unit or a zone.
    facts = {
        name.replace(" ", "_"): as_text(value).replace(" ", "_")
        for name, value in top.items()
        if as_text(value)
    }
    titles = (
        " ".join(facts),
        " ".join(facts.values()),
        *(f"{name}: {value}" for name, value in facts.items()),
    )
    return dataclasses.replace(table, titles=titles)


def _parse(text: str, account: Account) -> Any:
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


def _record_lists(node: Any, place: str, depth: int) -> Iterator[tuple[str, list[Record]]]:
    """Each table in `node`, with the keys that lead to it."""
    if not node or depth == 0:
        return
    if isinstance(node, list):
        if isinstance(node[0], dict):
            yield place, _from_pages(node, depth) or [item if isinstance(item, dict) else {} for item in node]
        elif all(isinstance(item, list) for item in node):
            yield place, [dict(zip(_pair_names(item), item, strict=False)) for item in node]
    elif isinstance(node, dict):
        if records := _from_columns(node) or _from_stamp_keys(node):
            yield place, records
        else:
            for name, value in node.items():
                yield from _record_lists(value, f"{place}.{name}".lstrip("."), depth - 1)


def _pair_names(item: list[Any]) -> list[str]:
    return (
        ["time", "value"] if len(item) == 2 else ["time", *(f"column {n + 1}" for n in range(1, len(item)))]
    )


def _from_pages(pages: list[Any], depth: int) -> list[Record]:
    """The records of several pages of an API, or of several meters, each with what its page says of it."""
    records = []
    for page in pages:
        if not isinstance(page, dict) or any(isinstance(v, str) and is_stamp(v) for v in page.values()):
            return []
        lists = [value for value in page.values() if isinstance(value, list)]
        inner = max(
            (items for value in lists for _, items in _record_lists(value, "", depth - 1)),
            key=len,
            default=None,
        )
        if inner is None and not lists:
            return []
        records += [{k: v for k, v in page.items() if isinstance(v, str)} | record for record in inner or ()]
    return records


def _from_columns(node: Record) -> list[Record]:
    if all(isinstance(node.get(key), list) for key in ("columns", "data")):
        index = node["index"] if isinstance(node.get("index"), list) else [None] * len(node["data"])
        return [
            {"time index": key} | dict(zip(map(as_text, node["columns"]), row, strict=False))
            for key, row in zip(index, node["data"], strict=False)
            if isinstance(row, list)
        ]
    columns = {name: value for name, value in node.items() if isinstance(value, list) and value}
    plain = not any(isinstance(value[0], dict | list) for value in columns.values())
    if len(columns) > 1 and plain and len({len(value) for value in columns.values()}) == 1:
        return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return []


def _from_stamp_keys(node: Record) -> list[Record]:
    """{stamp: value}, {stamp: record}, or {column: {stamp or row: value}}."""

    def has_row_keys(value: Any, counted: bool) -> bool:
        key = next(iter(value), "") if isinstance(value, dict) else ""
        return is_stamp(key) or bool(from_serial(key)) or (counted and key == "0")

    if has_row_keys(node, counted=False) and not any(isinstance(value, list) for value in node.values()):
        return [{"time": key} | (v if isinstance(v, dict) else {"value": v}) for key, v in node.items()]
    if all(has_row_keys(value, counted=True) for value in node.values()):
        keys = dict.fromkeys(key for column in node.values() for key in column)
        return [
            {"time index": key} | {name: column.get(key) for name, column in node.items()} for key in keys
        ]
    return []


def _flat(record: Record, depth: int) -> Record:
    """{'energy': {'value': 1}} as {'energy.value': 1}."""
    flat: Record = {}
    for name, value in record.items():
        if isinstance(value, dict) and depth:
            flat |= {f"{name}.{inner}": item for inner, item in _flat(value, depth - 1).items()}
        else:
            flat[name] = value
    return flat
