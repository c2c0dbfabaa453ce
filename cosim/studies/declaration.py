"""What a study is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Row = Mapping[str, Any]
Rows = Mapping[str, Row]
"""The summary of each experiment, by its name."""


@dataclass(frozen=True)
class Experiment:
    name: str
    overrides: Mapping[str, Any]
    paper: str = ""
    """What the paper reports for it."""
    scenario: str = "ieee13-attack"
    job: str = "plan"
    x: float | None = None
    """Its place in a chart: the value that a sweep varies, or the training set."""
    series: str = ""
    """The curve that it belongs to, where a chart has several."""
    in_quick: bool = True


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    experiments: Sequence[Experiment]
    columns: Sequence[str]
    """Keys of the experiments' summaries; `a.b` reaches into a table."""
    chart: Literal["curves", "limits"] | None = None
    """`curves`: each of `charted` against `x`. `limits`: each limit's probability, by bus and phase."""
    charted: Sequence[str] = ()
    x_label: str = ""


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: str
    judge: Callable[[Rows], tuple[str, bool]]
    """Gives our figures in words, and whether the finding holds."""


@dataclass(frozen=True)
class Study:
    title: str
    source: str
    sections: Sequence[Section]
    claims: Sequence[Claim]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    quick_overrides: Mapping[str, Any] = field(default_factory=dict)
    """These come after each experiment's own."""
    explain: Callable[[Rows], list[str]] = lambda rows: []
    """Paragraphs on why our figures differ from the paper's."""


def value_of(row: Row, key: str) -> Any:
    value: Any = row
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value
