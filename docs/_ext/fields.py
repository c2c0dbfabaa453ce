"""Shows the fields of dataclasses and of the scenario's tables in the API reference."""

import dataclasses
import inspect
from typing import Any

from pydantic import BaseModel
from sphinx.application import Sphinx

from scenarios.schema.checks import table_type

_COLON = "\N{RATIO}"


def is_table(item: Any) -> bool:
    return inspect.isclass(item) and issubclass(item, BaseModel)


def short_signature(app: Sphinx, what: str, name: str, item: Any, *_: Any) -> tuple[str, None] | None:
    """The fields are listed below the class, so its signature does not repeat them."""
    if what == "class" and (is_table(item) or dataclasses.is_dataclass(item)):
        return None if "Parameters\n" in (item.__doc__ or "") else ("(...)", None)
    return None


def list_keys(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """A table's keys are described in its schema, and not in docstrings."""
    if what != "class" or not is_table(item):
        return
    lines += ["", "Attributes", "----------"]
    for key, field in item.model_fields.items():
        text = field.description or inspect.getdoc(table_type(item, key)).partition("\n\n")[0]
        lines += [
            f"{key} : {'table' if table_type(item, key) else ''}",
            "    " + " ".join(text.split()).replace("`", "``"),
        ]
    lines.append("")


def hide_colons(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Napoleon would take the words before a colon in a field's docstring for its type."""
    if what in ("attribute", "property") and lines:
        lines[0] = lines[0].replace(":", _COLON)


def show_colons(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [line.replace(_COLON, ":") for line in lines]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-signature", short_signature)
    app.connect("autodoc-process-docstring", list_keys, priority=100)  # before Napoleon, at 500
    app.connect("autodoc-process-docstring", hide_colons, priority=100)
    app.connect("autodoc-process-docstring", show_colons, priority=900)
    return {"parallel_read_safe": True}
