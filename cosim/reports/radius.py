"""How the automatic Wasserstein radius was chosen."""

from collections.abc import Mapping, Sequence
from typing import Any

from controllers.registry import sample_count
from cosim.reports.page import Column, Section, Table, table
from cosim.reports.words import counted, percent
from scenarios.schema.scenario import Scenario
from validation.radius import radius_key, radius_text

_RADII: list[Column] = [("Radius, kW", "radius_kw", "g"), ("Radius, share of size", "radius_share", "g")]
_CANDIDATE: list[Column] = [
    *_RADII,
    ("Safe hours on hold-out days", "confidence", percent),
    ("Lower bound", "confidence_low", percent),
]
_CHOICE: list[Column] = [
    ("Row", "variant", ""),
    ("Training set", "training_set", "d"),
    *_CANDIDATE,
    ("Target shown", "reached", lambda reached: "yes" if reached else "no"),
    ("Further training days", "holdout_days", ","),
    ("Radii tried", "radii", ""),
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
    key = radius_key(first)
    which = "Each training set's radius" if several else f"The radius, {radius_text(key, first[key])},"
    text = (
        f"{which} was chosen on {counted(first['holdout_days'], 'further training day')}, beyond the "
        f"controller's {counted(sample_count(scenario.controller), 'sample')}. None of them is a test day. "
    )
    if missed := sum(not search["reached"] for search in searches):
        text += f"In {counted(missed, 'set')}, no" if several else "No"
        text += f" radius had a lower bound of {100 * target:g} %, so the safest was taken."
    else:
        text += f"It is the least one tried whose lower bound on those days reaches {100 * target:g} %."
    tried = radius_table(trainings) if several else table("Radii tried", _CANDIDATE, first["tried"])
    return Section("Automatic radius", [text, radius_search(searches, target), tried])


def radius_table(trainings: Sequence[Mapping[str, Any]]) -> Table | None:
    rows = []
    for item in trainings:
        if search := item.get("radius"):
            key = radius_key(search)
            tried = {candidate[key]: candidate for candidate in search["tried"]}
            radii = ", ".join(f"{radius:g}" for radius in tried)
            rows.append({**item, **search, **tried[search[key]], "radii": radii})
    return table("Radii chosen", _CHOICE, rows)
