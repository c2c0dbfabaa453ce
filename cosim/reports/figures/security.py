"""The security margin through the day and on the feeder, and the controllers' safety against their cost."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from cosim.reports.day import Steps
from cosim.reports.figures.canvas import BLUE, GREY, RED, chart, legend, panels, series_style, tints
from cosim.reports.figures.feeder_map import Scale, feeder_map
from cosim.reports.figures.lettering import label
from cosim.reports.figures.timeline import finish, stairs
from cosim.reports.geometry import Geometry
from cosim.reports.page import Chart


def margin_by_time(margins: pd.DataFrame, step_minutes: int, least_minute: int | None = None) -> Chart:
    minutes = pd.RangeIndex(0, margins["minute"].max() + 1, step_minutes, name="minute")
    is_screened = "searched" in margins and not margins["searched"].all()
    margins = margins.set_index("minute").reindex(minutes).reset_index()  # a surge begins later in the day
    day, kw = Steps(margins["minute"].to_numpy(), step_minutes), margins["attack_kw"].to_numpy()
    left = margins["margin_left_pu"].to_numpy()
    figure, column = panels([2.0, *[1.0] * bool(np.isfinite(left).any())])
    column[0].plot(*stairs(day, margins["usable_kw"].to_numpy()), color=GREY, label="All usable poles")
    column[0].plot(*stairs(day, kw), color=BLUE, linewidth=1.5, label="Smallest attack")
    if is_screened:
        estimate = stairs(day, margins["estimated_attack_kw"].to_numpy())
        column[0].plot(*estimate, color=BLUE, linewidth=0.8, linestyle=":", label="Estimate")
    if "breaks_unattacked" in margins and (anyway := margins["breaks_unattacked"].to_numpy() > 0).any():
        flags = stairs(day, np.where(anyway, 0.0, np.nan))
        column[0].plot(*flags, color=RED, linewidth=3, clip_on=False, label="Unsafe with no attack")
    if np.isfinite(kw).any():
        worst = int(np.nanargmin(kw))
        if least_minute is not None and np.isfinite(kw[least_minute // step_minutes]):
            worst = least_minute // step_minutes
        column[0].plot(
            day.minutes[worst] + step_minutes / 2, kw[worst], "o", color=RED, clip_on=False, label="Least"
        )
    column[0].set(ylabel="Poles taken over (kW)", ylim=(0, 1.08 * max(margins["usable_kw"].max(), 1)))
    for axes in column[1:]:
        axes.plot(*stairs(day, left), color=BLUE)
        axes.set(ylabel="Margin left\n(pu)", ylim=(0, 1.1 * max(np.nanmax(left), 1e-4)))
    finish(column, day)
    return chart(
        figure,
        "security-margin",
        "The smallest attack found at each step.",
        "Where all the poles break nothing it has a gap, and the voltage margin left is below."
        * (len(column) > 1 and not is_screened),
        "Only the steps with the least estimates were searched on the nonlinear flow." * is_screened,
    )


def margin_map(limits: pd.DataFrame, geometry: Geometry) -> Chart | None:
    known = limits.dropna().sort_values("estimated_attack_kw", ascending=False, kind="stable")
    nodes, lines = dict[str, float](), dict[str, Any]()
    scale = ScalarMappable(Normalize(0, max(known["estimated_attack_kw"].max(), 1)), tints().reversed())
    for name, kw in zip(known["limit"], known["estimated_attack_kw"], strict=True):
        kind, _, element = name.partition(" ")
        if kind == "rating":
            lines[element] = scale.to_rgba(kw), f"Smallest attack (kW): {kw:,.6g}"
        else:
            nodes.pop(element, None)
            nodes[element] = kw
    if not (nodes or lines):
        return None
    return chart(
        feeder_map(geometry, nodes, Scale("Smallest attack (kW)", scale), lines, "Weakest" * bool(nodes)),
        "security-map",
        "The smallest attack that breaks a limit at each bus or line, at its "
        "weakest step, as the sensitivities",
        "estimate it: without droop or the feeder's own controls.",
        "At a grey dot none does, or the limit was screened out.",
        geometry.remark,
    )


def safety_against_cost(name: str, rows: Sequence[Mapping[str, Any]]) -> Chart:
    figure, [axes] = panels([3.0])
    for number, row in enumerate(rows):
        bound = {"color": RED, "marker": "*", "markersize": 11, "fillstyle": "none"}
        style = bound if row.get("is_bound") else series_style(number)
        axes.plot(
            row["more_cost_kwh"], 100 * row["confidence"], linestyle="", label=label(row["variant"]), **style
        )
    axes.set(xlabel="Energy drawn or left unserved, against dro (kWh a day)", ylabel="Safe hours (%)")
    legend(axes)
    return chart(figure, name, "Safety against cost, over all the attackers. Up and to the left is better.")
