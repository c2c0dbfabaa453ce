"""How safe a controller is on unseen days, and where and when it is not."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from cosim.reports.day import Band
from cosim.reports.figures.canvas import (
    BLUE,
    INK,
    LIMIT,
    ORANGE,
    RED,
    chart,
    clock_axis,
    legend,
    panels,
    tints,
    whole_numbers,
)
from cosim.reports.figures.feeder_map import Scale, feeder_map
from cosim.reports.figures.intervals import MOST_ROWS, interval_rows, name_rows, row_panels
from cosim.reports.geometry import Geometry
from cosim.reports.page import Chart
from scenarios.schema.scenario import Scenario
from validation.radius import RADIUS_UNITS, radius_key


def confidence(summary: Mapping[str, Any], target: float) -> Chart:
    sets = summary["training_sets"] if summary["replications"] > 1 else []
    rows = [summary, *sets[: MOST_ROWS - 1]]
    names = ["All training sets" if sets else summary["controller"]]
    names += [f"Set {row['training_set']}" for row in rows[1:]]
    figure, pair = row_panels(names, right=1.1)
    for axes, key, title in zip(pair, ("confidence", "day_confidence"), ("hours", "days"), strict=True):
        interval_rows(axes, rows, key, 100, [INK] + [BLUE] * len(sets))
        axes.set_xlabel(f"Safe {title} (%)")
    pair[0].axvline(100 * target, label=f"Target, {100 * target:g} %", **LIMIT)
    name_rows(pair, names)
    legend(pair[1], source=pair[0])
    return chart(
        figure,
        "confidence",
        "The share of hours, and of whole days, in which no limit broke,",
        f"with {100 * summary['interval_level']:g} % intervals.",
        f"Only the first {len(rows) - 1} training sets are drawn." if len(rows) <= len(sets) else "",
    )


def risk_map(limits: pd.DataFrame, geometry: Geometry) -> Chart:
    """`limits` has the most often broken first."""
    rising, most = limits[::-1], 100 * limits["probability"].max()
    is_rating = rising["kind"] == "rating"
    voltages = rising[~is_rating].drop_duplicates("element", keep="last")
    by_node = dict(zip(voltages["element"], 100 * voltages["probability"], strict=True))
    scale = Scale("Hours broken (%)", ScalarMappable(Normalize(1e-12, most or 100), tints()))
    ratings = rising[is_rating & (rising["probability"] > 0)]
    colours = scale.colours.to_rgba(100 * ratings["probability"].to_numpy())
    told = [f"{scale.title}: {100 * share:.3g}" for share in ratings["probability"]]
    overloads = dict(zip(ratings["element"], zip(colours, told, strict=True), strict=True))
    worst = f"Worst: {voltages['element'].iloc[-1]}" if any(by_node.values()) else ""
    return chart(
        feeder_map(geometry, by_node, scale, overloads, worst),
        "risk-map",
        "At each bus, the share of hours in which its most often broken voltage limit broke. White is never.",
        "A thick line shows the same for its rating." if overloads else "",
        geometry.remark,
    )


def risk_by_hour(hours: pd.DataFrame, scenario: Scenario) -> Chart:
    figure, [axes] = panels([1.7])
    unsafe, risk = 100 * hours["unsafe_probability"], 100 * scenario.controller.risk
    axes.bar(60 * hours["hour"] + 30, unsafe, 52, color=BLUE, linewidth=0, label="Unsafe")
    axes.axhline(risk, label=f"Risk, {risk:g} %", **LIMIT)
    axes.set_ylim(0, 1.1 * max(unsafe.max(), risk))
    axes.set_ylabel("Share of test days (%)")
    clock_axis([axes], 60 * len(hours))
    legend(axes)
    return chart(
        figure, "risk-by-hour", "How often each hour had a broken limit or a step that did not converge."
    )


def episodes(table: pd.DataFrame, step_minutes: int) -> Chart | None:
    depths = {"voltage": "Depth beyond the limit (pu)", "current": "Depth beyond the rating (%)"}
    kinds = [kind for kind in depths if (table["kind"] == kind).any()]
    if not kinds:
        return None
    figure, grid = panels([1.5] * len(kinds), 2, right=0.3, between_rows=0.55)
    for kind, length, depth in zip(kinds, grid[::2], grid[1::2], strict=True):
        rows = table[table["kind"] == kind]
        steps = rows["minutes"].max() // step_minutes
        width = -(-steps // 40)  # whole steps to a bar, or the bars would hold unequal numbers of them
        edges = (np.arange(0, steps + width, width) + 0.5) * step_minutes
        _histogram(length, rows["minutes"], edges, rows["count"], RED)
        _histogram(depth, rows["depth"], np.linspace(0, rows["depth"].max(), 21), rows["count"], RED)
        length.set(xlabel="Duration (min)", ylabel=f"{kind.capitalize()} violations", xlim=(0, None))
        depth.set(xlabel=depths[kind], ylabel=f"{kind.capitalize()} violations", xlim=(0, None))
    return chart(
        figure,
        "violations",
        "A violation is a run of steps in which some limit of its kind is broken.",
        "Its depth is the greatest in it.",
    )


def daily_spread(days: pd.DataFrame, scenario: Scenario, band: Band) -> Chart | None:
    whole = days[days["converged_steps"] == scenario.time.steps]
    if whole.empty:
        return None
    figure, (energy, voltage) = panels([1.6], 2, right=1.1)
    mwh, bins = whole["substation_kwh"] / 1000, int(np.clip(len(whole) ** 0.5 * 1.5, 5, 40))
    span = [mwh.min(), mwh.max(), 0.99 * mwh.mean(), 1.01 * mwh.mean()]
    _histogram(energy, mwh, np.histogram_bin_edges(span, bins), None, BLUE)
    energy.set(xlabel="Substation energy (MWh)", ylabel="Days")
    limits = [*band.levels(0), *band.levels(1)]
    edges = np.histogram_bin_edges([*limits, whole["v_min_pu"].min(), whole["v_max_pu"].max()], 50)
    for key, name, colour in (("v_min_pu", "Lowest", ORANGE), ("v_max_pu", "Highest", BLUE)):
        _histogram(voltage, whole[key], edges, None, colour, label=name, alpha=0.85)
    for index, limit in enumerate(limits):
        voltage.axvline(limit, label="" if index else "Limits", **LIMIT)
    voltage.set(xlabel="Voltage (pu)", ylabel="Days")
    legend(voltage)
    failed = len(days) - len(whole)
    return chart(
        figure,
        "days",
        "Each test day's energy and extreme voltages, once for each training set.",
        f"Days with a step that did not converge ({failed:,}) are left out." if failed else "",
    )


def radius_search(searches: Sequence[Mapping[str, Any]], target: float) -> Chart:
    figure, [axes] = panels([1.9])
    for number, search in enumerate(searches):
        tried = pd.DataFrame(search["tried"])
        radius = radius_key(search)
        chosen = tried[tried[radius] == search[radius]]
        for rows, key, name, marker, colour in (
            (tried, "confidence", "Hold-out confidence", "o-", BLUE),
            (tried, "confidence_low", "Its lower bound", "s-", ORANGE),
            (chosen, "confidence_low", "Chosen", "o", INK),
        ):
            style: dict[str, Any] = {"ms": 9, "mfc": "none"} if rows is chosen else {"ms": 3, "lw": 0.8}
            style |= {"color": colour, "label": "" if number else name}
            axes.plot(rows[radius], 100 * rows[key], marker, **style)
    axes.axhline(100 * target, label=f"Target, {100 * target:g} %", **LIMIT)
    axes.margins(y=0.1)
    largest = max(candidate[radius_key(search)] for search in searches for candidate in search["tried"]) or 1
    axes.set_xlim(-0.04 * largest, 1.04 * largest)
    units = " or ".join(dict.fromkeys(RADIUS_UNITS[radius_key(search)] for search in searches))
    axes.set(xlabel=f"Wasserstein radius ({units})", ylabel="Safe hours (%)")
    legend(axes)
    return chart(
        figure,
        "radius",
        "The radii that were tried, on hold-out days.",
        "Each training set has a pair of lines." if len(searches) > 1 else "",
    )


def _histogram(axes: Axes, values: Any, bins: Any, weights: Any, colour: str, **style: Any) -> None:
    axes.stairs(*np.histogram(values, bins, weights=weights), fill=True, color=colour, **style)
    whole_numbers(axes.yaxis)
