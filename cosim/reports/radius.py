"""How the automatic Wasserstein radius was chosen."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.reports.page import Column, Section, Table, table
from cosim.reports.words import counted, percent
from scenarios.schema import Scenario

_CANDIDATE: list[Column] = [
    ("Radius, kW", "radius_kw", "g"),
    ("Safe hours on hold-out days", "confidence", percent),
    ("Lower bound", "confidence_low", percent),
]
_CHOICE: list[Column] = [
    ("Row", "variant", ""),
    ("Training set", "training_set", "d"),
    *_CANDIDATE,
    ("Target shown", "reached", lambda reached: "yes" if reached else "no"),
    ("Further training days", "holdout_days", ","),
    ("Radii tried, kW", "radii", ""),
]


def radius_section(trainings: Sequence[Mapping[str, Any]], scenario: Scenario) -> Section:
    """Each of `trainings` may have a `radius`."""
    from cosim.reports.figures.risk import radius_search

    searches, target = (
        [item["radius"] for item in trainings if "radius" in item],
        1 - scenario.controller.risk,
    )
    if not searches:
        return Section("Automatic radius", [])
    first, several = searches[0], len(searches) > 1
    text = (
        f"{'Each training set’s radius' if several else 'The radius, {radius_kw:g} kW,'.format(**first)} was "
        f"chosen on {counted(first['holdout_days'], 'further training day')}, beyond the controller's "
        f"{counted(scenario.controller.samples or 0, 'sample')}. None of them is a test day. "
    )
    if all(search["reached"] for search in searches):
        text += f"It is the least one tried whose lower bound on those days reaches {100 * target:g} %."
    else:
        text += f"{'For some sets, no' if several else 'No'} radius showed {100 * target:g} %, so the safest was taken."
    tried = radius_table(trainings) if several else table("Radii tried", _CANDIDATE, first["tried"])
    return Section("Automatic radius", [text, radius_search(searches, target), tried])


def radius_table(trainings: Sequence[Mapping[str, Any]]) -> Table | None:
    rows = []
    for item in trainings:
        if search := item.get("radius"):
            tried = {candidate["radius_kw"]: candidate for candidate in search["tried"]}
            radii = ", ".join(f"{radius:g}" for radius in tried)
            rows.append({**item, **search, **tried[search["radius_kw"]], "radii": radii})
    return table("Radii chosen", _CHOICE, rows)
