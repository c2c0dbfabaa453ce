"""Where a plan builds, how much, and what more would be worth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cosim.reports.figures.canvas import BLUE, GREY, INK, LIMIT, ORANGE, PURPLE, chart, legend, panels
from cosim.reports.figures.feeder_map import FeederMap
from cosim.reports.figures.lettering import SMALL_POINTS, label, width_inches
from cosim.reports.geometry import Geometry
from cosim.reports.page import Chart
from cosim.reports.plans import falls_short, lacks_only_margin
from cosim.reports.words import counted

_MOST_PHASES = 45
_LARGEST_POINTS = 26


def site_map(summary: Mapping[str, Any], sites: pd.DataFrame, geometry: Geometry) -> Chart:
    sheet, built = FeederMap(geometry), _by_bus(summary["decisions"])
    axes, candidates = sheet.axes, dict.fromkeys(sites["bus"])
    axes.plot(*sheet.xy(sheet.places).T, ".", color=GREY, markersize=0.7 * sheet.dot)
    if candidates:
        style: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 0.6, "ms": max(0.7 * sheet.dot, 3)}
        axes.plot(*sheet.xy(candidates).T, "o", label="Candidate", zorder=2.6, **style)
    with_pv = sorted((bus for bus in built if built[bus]["kva"]), key=lambda bus: -built[bus]["kva"])
    for bus in with_pv:
        across = _LARGEST_POINTS * (built[bus]["kva"] / built[with_pv[0]]["kva"]) ** 0.5
        name = "New PV" if bus == with_pv[0] else ""
        axes.plot(*sheet.places[bus], "o", ms=across, color=ORANGE, alpha=0.55, mew=0, label=name, zorder=2)
        sheet.radii[bus] = max(sheet.radii[bus], 0.55 * across)
    stations, batteries = ([bus for bus in built if built[bus][key]] for key in ("poles", "storage_kwh"))
    if stations:
        size = max(sheet.dot + 3, 7)
        axes.plot(*sheet.xy(stations).T, "s", ms=size, color=PURPLE, label="New station", zorder=2.4)
    # The layout is that of the built scenario, whose lists of devices end with the new ones.
    new = {
        "pv": sum(len(site["kva_by_phase"]) for site in summary["decisions"]),
        "stations": sum(bool(site.get("poles")) for site in summary["decisions"]),
    }
    old = {key: dict(list(sheet.layout[key].items())[: -count or None]) for key, count in new.items()}
    sheet.layout = {**sheet.layout, **old}
    names = {"PV": "Existing PV", "Station": "Existing station"}
    marks = [(mark[0], names.get(mark[1], mark[1]), *mark[2:]) for mark in sheet.devices()]
    sheet.radii |= {bus: max(sheet.radii[bus], 1.1 * (sheet.dot + 3)) for bus in batteries}
    notes = {bus: _note(site) for bus, site in built.items()}
    sheet.finish([*marks, (batteries, "New battery", "o", BLUE, 1.8)], notes)
    lack = "lacks some margin" if lacks_only_margin(summary) else "is not feasible"
    what = f"the nearest plan, which {lack}," if falls_short(summary) else "the plan"
    return chart(
        sheet.figure,
        "sites",
        f"The candidate sites, and what {what} builds."
        if built
        else "The candidate sites. Nothing is built.",
        "A disc's area is in proportion to its kVA." if with_pv else "",
        geometry.remark,
    )


def _by_bus(decisions: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    """A site may be some phases of a bus."""
    found: dict[str, dict[str, float]] = {}
    for site in decisions:
        total = found.setdefault(site["bus"].partition(".")[0], {"kva": 0, "poles": 0, "storage_kwh": 0})
        for key in total:
            total[key] += site.get(key, 0)
    return found


def _note(site: Mapping[str, float]) -> str:
    lines = [counted(site["poles"], "pole")] * bool(site["poles"])
    for key, unit in (("kva", "kVA"), ("storage_kwh", "kWh")):
        lines += [f"{site[key]:,.{0 if site[key] >= 10 else 2}f} {unit}"] * bool(site[key])
    return "\n".join(lines)


def sizes(sites: pd.DataFrame) -> Chart | None:
    """Every phase of each bus that gets PV, so that an empty phase shows too."""
    every = sites[sites["bus"].isin(sites["bus"][sites["added_kva"] > 0])]
    if every.empty:
        return None
    shown = every.nlargest(_MOST_PHASES, "added_kva").sort_index()
    figure, [axes] = panels([1.5], bottom=_room(shown))
    x = _name_phases(axes, shown)
    bars = axes.bar(x, shown["added_kva"], 0.8, color=ORANGE)
    if len(shown) <= 15:
        axes.bar_label(bars, fmt="{:,.1f}", size=SMALL_POINTS, padding=1)
    axes.set(ylabel="New PV (kVA)", ylim=(0, 1.15 * shown["added_kva"].max()))
    return chart(
        figure,
        "sizes",
        "The PV that is added on each phase.",
        f"Only the {len(shown)} largest of {len(every):,} are drawn." if len(shown) < len(every) else "",
    )


def worth(summary: Mapping[str, Any], sites: pd.DataFrame) -> Chart | str | None:
    if sites.empty:
        return None
    if falls_short(summary):
        return (
            "Where limits cannot be held, a kVA's worth is mostly the penalty for that, so it is not drawn."
        )
    order = sites.sort_values(["added_kva", "worth_per_kva"], ascending=False, kind="stable")
    shown, price = order[:_MOST_PHASES].sort_index(), sites["price_per_kva"].iloc[0]
    figure, [axes] = panels([1.8], bottom=_room(shown), left=0.95)
    x, built = _name_phases(axes, shown), shown["added_kva"].to_numpy() > 0
    for chosen, name, colour in (
        (built, "PV is built", ORANGE),
        (~built, "None is built", BLUE),
    ):
        if chosen.any():
            axes.bar(x[chosen], shown["worth_per_kva"][chosen], 0.8, label=name, color=colour)
    axes.axhline(price, label=f"Price, {price:,.4g}", **LIMIT)
    axes.update_datalim([(0, 0), (0, 1.05 * price)])
    axes.autoscale_view(scalex=False)
    unit = "$ a year" if summary["plan"]["objective"] == "annual" else "of the objective"
    axes.set_ylabel(f"Worth of one more kVA\n({unit})")
    legend(axes)
    return chart(
        figure,
        "worth",
        "With the plan in place, what one more kVA on each phase would take off the objective, and what its",
        "price would add. A new site has its own price as well, and sites and sizes are limited, so a kVA",
        "that is worth its price may not be built.",
        f"Of {len(sites):,} phases, the {len(shown)} that are built or worth most are drawn."
        if len(shown) < len(sites)
        else "",
    )


def _room(phases: pd.DataFrame) -> float:
    return 0.42 + max(width_inches(label(name)) for name in phases["element"])


def _name_phases(axes: Axes, phases: pd.DataFrame) -> np.ndarray:
    """The place of each, with a gap between buses."""
    x = np.arange(len(phases)) + 0.6 * (phases["bus"] != phases["bus"].shift()).cumsum().to_numpy()
    names, spare = [label(name) for name in phases["element"]], 0.8 + max(0, 8 - len(x)) / 2
    axes.set_xticks(x, names, rotation=90, size=SMALL_POINTS if len(x) < 30 else 6)
    axes.set(xlim=(x[0] - spare, x[-1] + spare), xlabel="Bus and phase")
    axes.grid(False, axis="x")
    return x
