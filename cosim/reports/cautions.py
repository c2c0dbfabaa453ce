"""A result's warnings as a report shows them: those that void the answer apart, and repeats gathered."""

import re
from collections.abc import Iterable

_VOIDING = (
    "did not converge",
    "The day ended after",
    "This is the quick version",
    "cannot change the feeder's day",
    "so it sets nothing",
    "Every row is the same",
)
_LAST_WORDS, _FEWEST_GATHERED = 6, 3


def voids(warning: str) -> bool:
    """Whether the figures of the answer are incomplete, or do not test what was asked."""
    return any(words in warning for words in _VOIDING)


def gathered(warnings: Iterable[str]) -> list[list[str]]:
    """Every warning once, in groups that differ in their figures or in the rows that they begin with."""
    alike: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        words = re.sub(r"[\d.,]*\d", "#", warning).split()[-_LAST_WORDS:]
        alike.setdefault(" ".join(re.sub(r"e?s$", "", word) for word in words), []).append(warning)
    return [
        part
        for group in alike.values()
        for part in ([group] if len(group) >= _FEWEST_GATHERED else [[warning] for warning in group])
    ]
