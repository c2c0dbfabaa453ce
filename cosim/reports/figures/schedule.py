"""A plan through its day: its setpoints, and the limits that it cannot hold."""

import calendar
from collections.abc import Iterator

import numpy as np
import pandas as pd

from controllers.planning.forecasts import in_season
from cosim.reports.day import Steps
from cosim.reports.figures.canvas import chart, clock_axis, colour_bar, panels, tints, whole_numbers
from cosim.reports.figures.intervals import MOST_ROWS
from cosim.reports.figures.lettering import label, width_inches
from cosim.reports.figures.timeline import finish, leading_series
from cosim.reports.page import Chart
from cosim.reports.words import listed
from cosim.results.result import Result
from scenarios.schema.fields import MINUTES_A_DAY

_PANELS = {
    "tap": ("Tap (steps\nfrom neutral)", "regulator taps"),
    "steps": ("Capacitor\n(steps on)", "capacitors"),
    "kvar": ("PV vars\n(kvar)", "the inverters' vars, by phase (positive into the grid)"),
    "curtail_share": ("Curtailed\n(% of available)", "the phases that are curtailed"),
    "storage_kw": ("Charging\n(kW)", "batteries (negative when they discharge)"),
}


def schedules(result: Result) -> Iterator[Chart]:
    """One for each season, all on the same scales."""
    table, step_minutes = result.tables["schedule"], result.scenario.time.step_minutes
    kinds = {key: values for key in _PANELS if not (values := _setpoints(result, key)).empty}
    for season, rows in table.groupby("season") if kinds else ():
        day, name = Steps(rows["minute"].to_numpy(), step_minutes), _season(result, int(str(season)))
        heights = [0.8 + 0.07 * min(values.shape[1], 6) for values in kinds.values()]
        figure, column = panels(heights, top=0.3 if name else 0.12)
        for axes, (key, values) in zip(column, kinds.items(), strict=True):
            whole, every = key in ("tap", "steps"), values.to_numpy(float)
            weights = np.abs(np.diff(every, axis=0) if whole else every).sum(axis=0)
            leading_series(axes, day, list(values), values.loc[rows.index].to_numpy(float), weights, whole)
            ends = [every.min(), every.max(), *[0, 1] * (key != "tap")]
            spare = 0.6 if whole else 0.06 * np.ptp(ends)
            axes.set(ylabel=_PANELS[key][0], ylim=(min(ends) - spare, max(ends) + spare))
            if whole:
                whole_numbers(axes.yaxis)
        column[0].set_title(name)
        finish(column, day)
        idle = "kvar" in kinds and "curtail_share" not in kinds
        yield chart(
            figure,
            f"schedule-{season}" if name else "schedule",
            f"The plan's setpoints{f' for {name}' if name else ''}.",
            f"From the top: {'; '.join(_PANELS[key][1] for key in kinds)}.",
            "No PV is curtailed." if idle else "",
        )


def _setpoints(result: Result, key: str) -> pd.DataFrame:
    """A column for each device that has such a setpoint, on the rows of the schedule."""
    table = result.tables["schedule"]
    if key == "storage_kw":
        minutes, found = table["minute"].to_numpy(), {}
        for station in result.scenario.station:
            if battery := station.storage:
                kw, period = battery.schedule_kw, minutes % MINUTES_A_DAY // battery.schedule_minutes
                found[station.name] = np.append(kw, 0.0)[np.minimum(period, len(kw))]
        return pd.DataFrame(found, index=table.index)
    own = table[[name for name in table if name.endswith(f".{key}")]]
    own = own.rename(columns=lambda name: name.removesuffix(f".{key}"))
    return 100 * own.loc[:, own.any()] if key == "curtail_share" else own


def _season(result: Result, season: int) -> str:
    """Its months, or nothing if it is the only one."""
    seasons = result.summary["plan"]["seasons"]
    months = in_season(result.scenario, seasons, season).time.months
    return listed([calendar.month_name[month] for month in months], 12) if seasons > 1 else ""


def shortfalls(result: Result) -> Chart:
    table, time = result.tables["shortfalls"], result.scenario.time
    grid = table.pivot_table("excess_percent", "limit", "minute", "max")
    worst = grid.max(axis=1).sort_values(ascending=False, kind="stable")
    grid = grid.reindex(worst.index[:MOST_ROWS], columns=time.step_minutes * np.arange(time.steps))
    names, end = [label(name, 1.8) for name in grid.index], time.steps * time.step_minutes
    figure, [axes] = panels(
        [max(1.1, 0.16 * len(names))], left=0.25 + max(map(width_inches, names)), right=1.1
    )
    edges = np.arange(0, end + 1, time.step_minutes), np.arange(len(names) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, grid.to_numpy(), cmap=tints(), vmin=0)
    axes.hlines(edges[1], 0, end, color="white", linewidth=1.5)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False, axis="y")
    clock_axis([axes], end)
    colour_bar(axes, mesh, (1.03, 0, 0.025, 1), "Passed by (%)")
    return chart(
        figure,
        "shortfalls",
        "When each limit, with its margin, is passed, and by how much. White is where it holds.",
        "Each step shows its worst season." if result.summary["plan"]["seasons"] > 1 else "",
        f"Only the {len(names)} worst of {len(worst):,} limits are drawn." if len(names) < len(worst) else "",
    )
