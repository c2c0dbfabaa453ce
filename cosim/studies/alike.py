"""Gathers the warnings of a study's experiments, which mostly differ only in their figures."""

import re
from collections.abc import Sequence
from typing import Any

from controllers.registry import OPTIMISERS

_NAMED = 3
_VARYING = re.compile(
    r"((?<![\w.,])\d(?:[\d,]*\d)?(?:\.\d+)?(?= )"  # a number that stands as a word
    r"|(?<=\d )\w+ \([^()]*\)"  # what it counts, as `some` lists it
    rf"|^(?:{'|'.join(OPTIMISERS)})(?= ))"
)


def with_warnings_gathered(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows, with one text for each kind of warning. It spans the figures of all those of its kind."""
    kinds: dict[tuple[str, ...], list[list[str]]] = {}
    for text in dict.fromkeys(text for row in rows for text in row["warnings"]):
        kinds.setdefault(_kind(parts := _VARYING.split(text)), []).append(parts)
    gathered = {
        "".join(parts): "".join(map(_spanned, zip(*alike, strict=True)))
        for alike in kinds.values()
        for parts in alike
    }
    return [{**row, "warnings": [gathered[text] for text in row["warnings"]]} for row in rows]


def _kind(parts: list[str]) -> tuple[str, ...]:
    """The fixed words, and the noun of each list."""
    nouns = [part.partition(" ")[0].removesuffix("s") * ("(" in part) for part in parts[1::2]]
    return (*parts[::2], *nouns)


def _spanned(variants: tuple[str, ...]) -> str:
    distinct = list(dict.fromkeys(variants))
    if len(distinct) == 1:
        return distinct[0]
    if "(" in distinct[0]:
        nouns, lists = zip(*(text.removesuffix(")").split(" (") for text in distinct), strict=True)
        names = list(dict.fromkeys(name for text in lists for name in text.split(", ")))
        shown = [name for name in names if name != "..."][:_NAMED]
        between = ", " if any(", " in text for text in lists) else " or "
        return f"{max(nouns, key=len)} ({between.join(shown)}{', ...' * (len(names) > len(shown))})"
    if distinct[0] in OPTIMISERS:
        return " or ".join(distinct)
    distinct.sort(key=lambda text: float(text.replace(",", "")))
    return f"{distinct[0]} to {distinct[-1]}"
