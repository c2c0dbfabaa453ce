"""What a study is made of."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from cosim.studies.judge import Finding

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
    """A function of `cosim`, or `module:function` for one that joins several."""
    x: float | None = None
    """Its place in a chart: the value that a sweep varies, or the training set."""
    series: str = ""
    """The curve that it belongs to, where a chart has several."""
    in_quick: bool = True
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """Of the job."""


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    experiments: Sequence[Experiment]
    columns: Sequence[str]
    """Keys of the experiments' summaries; `a.b` reaches into a table."""
    chart: Literal["curves", "limits", "periods", "q-v", "tests", "front"] | None = None
    """`curves`: each of `charted` against `x`. `limits`: each limit's probability, by bus and phase.

    `periods`: the series in `by_period` whose names end in one of `charted`. `q-v`: those in `curves_pu`.
    `tests`: the confidence in each of a plan's `tests`. `front`: safety against cost.
    """
    charted: Sequence[str] = ()
    x_label: str = ""


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: str
    judge: Callable[[Rows], Finding]
    nested: bool = False
    """Whether it follows from nested feasible sets, so that only a fault could make it fail."""


@dataclass(frozen=True)
class Study:
    title: str
    source: str
    sections: Sequence[Section]
    claims: Sequence[Claim]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    quick_overrides: Mapping[str, Any] = field(default_factory=dict)
    """These come after each experiment's own."""
    quick_arguments: Mapping[str, Any] = field(default_factory=dict)
    """These replace the arguments that an experiment has."""
    explain: Callable[[Rows], list[str]] = lambda rows: []
    """Paragraphs on why our figures differ from the paper's."""


def value_of(row: Row, key: str) -> Any:
    value: Any = row
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def figures(rows: Rows, key: str, names: Iterable[str]) -> list[Any]:
    """Of those that were run: the quick version leaves some out."""
    return [value_of(rows[x], key) for x in names if x in rows]


def listed(values: Iterable[float], form: str = ",.1f") -> str:
    """`form` is a format, then perhaps a unit."""
    digits, _, unit = form.partition(" ")
    return ", ".join(f"{value:{digits}}" if unit != "$" else f"${value:{digits}}" for value in values) + (
        f" {unit}" if unit.strip("$") else ""
    )
