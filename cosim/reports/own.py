"""The figures that a controller reports of itself."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.page import Section, Table, table
from cosim.reports.quantities import quantity
from cosim.reports.variants import value_text


def own_lines(own: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A label and a text for each that is a single value."""
    lines = []
    for key, value in own.items():
        item = quantity(key)
        label = f"{item.name}, {item.unit}" if item.unit and not item.is_share else item.name
        if type(value) in (int, float):
            lines.append(
                (label, format(value, item.form) if isinstance(item.form, str) else item.form(value))
            )
        elif isinstance(value, str | bool):
            lines.append((label, value_text(value)))
    return lines


def figures_table(caption: str, figures: Mapping[str, Any]) -> Table | None:
    rows = [{"what": label, "value": text} for label, text in own_lines(figures)]
    return table(caption, [("Figure", "what", ""), ("Value", "value", str)], rows, sorts=False)


def own_section(summary: Mapping[str, Any], caption: str) -> Section:
    from cosim.reports.figures.caps import caps_through_the_day
    from cosim.reports.figures.periods import q_v_curves

    own = summary.get("own", {})
    curves = own.get("curves_pu", {}) if summary["controller"] == "hierarchical" else {}
    parts = [figures_table(caption, own), q_v_curves("q-v-curves", {"First period": curves})]
    if summary["controller"] == "envelope" and "caps_kw" in own:
        parts.append(caps_through_the_day(own["caps_kw"], own["period_edges_minute"]))
    return Section("The controller's own figures", parts)
