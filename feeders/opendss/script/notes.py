"""Warnings about a model, one sentence for each kind however often it occurs."""

_EXAMPLES = 8


class Notes:
    def __init__(self) -> None:
        self._cases: dict[str, dict[str, None]] = {}

    def add(self, sentence: str, case: str) -> None:
        """`sentence` has a `{}` where its cases are listed."""
        self._cases.setdefault(sentence, {})[case] = None

    def sentences(self) -> tuple[str, ...]:
        return tuple(sentence.format(_listed(list(cases))) for sentence, cases in self._cases.items())


def _listed(cases: list[str]) -> str:
    hidden = len(cases) - _EXAMPLES
    return ", ".join(cases[:_EXAMPLES]) + (f" and {hidden:,} more" if hidden > 0 else "")
