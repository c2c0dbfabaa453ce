"""Risk against the share of homes with a charger, and the headroom of each bus."""

import matplotlib
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from cosim.reports.figures.canvas import INK, LIMIT, chart, legend, panels, series_style
from cosim.reports.figures.feeder_map import FeederMap, Scale
from cosim.reports.figures.lettering import label
from cosim.reports.geometry import Geometry
from cosim.reports.page import Chart


def risk_against_share(shares: pd.DataFrame, risk: float) -> Chart:
    figure, [axes] = panels([2.6])
    for number, (name, its) in enumerate(shares.groupby("variant", sort=False)):
        for attacked, rows in its.groupby("attacked", sort=False):
            low, safe, high = (100 * rows[f"day_confidence{x}"].to_numpy() for x in ("_low", "", "_high"))
            bars = [high - safe, safe - low]
            axes.errorbar(
                100 * rows["share"].to_numpy(),
                100 - safe,
                bars,
                elinewidth=0.5,
                clip_on=False,
                label=label(f"{name}, {'attack' if attacked else 'no attack'}"),
                **series_style(number),
                linestyle="-" if attacked else ":",
                fillstyle="full" if attacked else "none",
            )
    axes.axhline(100 * risk, label="Allowed", **LIMIT)
    axes.set(xlim=(0, 102), ylim=(0, 100), xlabel="Homes with a charger (%)", ylabel="Unsafe days (%)")
    legend(axes)
    caption = "The shares that were tried, with 95 % intervals. One holds if its whole bar is under the line."
    return chart(figure, "risk-by-share", caption)


def headroom_map(buses: pd.DataFrame, key: str, geometry: Geometry) -> Chart:
    sheet, rows = FeederMap(geometry), buses.sort_values(key, ascending=False)
    colours = ScalarMappable(Normalize(0, max(rows[key].quantile(0.95), 1)), matplotlib.colormaps["viridis"])
    x, y = sheet.xy(rows["bus"].astype(str)).T
    size = max(sheet.dot, 7 if len(rows) < 200 else 3)
    sheet.axes.scatter(x, y, s=size**2, c=colours.to_rgba(rows[key].to_numpy()), linewidths=0, zorder=2.5)
    for bus, kw, limit in zip(rows["bus"], rows[key], rows[key.replace("headroom_kw", "limit")], strict=True):
        sheet.told[str(bus)].append(f"Headroom {kw:,.1f} kW" + f", to {limit}" * isinstance(limit, str))
    sheet.finish([([geometry.layout["source"]], "Source", "*", INK, 2.2)])
    Scale("Headroom (kW)", colours).draw(sheet.axes)
    return chart(
        sheet.figure,
        key.removesuffix("_kw").replace("_", "-"),
        "What each bus with homes can still take when all of the scenario's chargers draw their full power."
        if key == "headroom_kw"
        else "What each bus with homes can take when there is no other charger.",
        "The scale ends at the 95th percentile.",
        geometry.remark,
    )
