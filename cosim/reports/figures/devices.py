"""One day's lines, stations and controls."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.reports.day import Day
from cosim.reports.figures.canvas import GREEN, INK, LIMIT, ORANGE, PURPLE, chart, panels, whole_numbers
from cosim.reports.figures.lettering import label
from cosim.reports.figures.timeline import finish, leading_series, stairs
from cosim.reports.page import Chart
from cosim.results.frames import branch_of

_MOST_STATIONS, _MOST_CAPACITORS = 4, 3
_CONTROLS = (
    ("taps", "tap", "Tap (steps\nfrom neutral)", "regulator taps"),
    ("capacitors", "steps", "Capacitor\n(steps on)", "capacitors"),
    ("pv", "kvar", "Inverter vars\n(kvar)", "the inverters' vars (positive into the grid)"),
)


def line_loading(day: Day, currents: pd.DataFrame) -> Chart | None:
    """In amperes where nothing has a rating."""
    table = pd.DataFrame(day.loading_percent, columns=day.conductors) if day.conductors else currents
    if table.empty:
        return None
    by_line = table.T.groupby([branch_of(name) for name in table.columns], sort=False).max().T
    figure, [axes] = panels([2.0])
    leading_series(axes, day, list(by_line), by_line.to_numpy(), by_line.max().to_numpy())
    if day.conductors:
        axes.axhline(100, label="Rating", **LIMIT)
    axes.set_ylim(0, 1.1 * max(by_line.max().max(), 100 if day.conductors else 1e-3))
    axes.set_ylabel("Loading (% of rating)" if day.conductors else "Current (A)")
    finish([axes], day)
    return chart(
        figure,
        "line-loading",
        "The most loaded lines and transformers, each by its highest conductor.",
        "Only those with a rating are shown." if day.conductors else "None has a rating, so none is judged.",
    )


def station_power(day: Day) -> Chart | None:
    if not day.stations:
        return None
    paired, drawn, intended = day.is_paired, day.of(day.stations, "kw"), day.unattacked_kw
    other = "Without the attack" if paired else "Intended"
    shown = [(name, drawn[:, index], intended[:, index]) for index, name in enumerate(day.stations)]
    attacked, remark = day.attacked.any(), ""
    if len(shown) > _MOST_STATIONS:
        weights = np.nansum(np.abs(drawn - intended) if attacked else drawn, axis=0)
        leaders = [shown[index] for index in np.argsort(-weights, kind="stable")[: _MOST_STATIONS - 1]]
        shown = [(f"All {len(shown):,} stations", drawn.sum(axis=1), intended.sum(axis=1)), *leaders]
        remark = f"The sum, then the stations that {'the attack changed' if attacked else 'drew'} most."
    figure, column = panels([1.8 if len(shown) == 1 else 1.0] * len(shown), top=0.25, between_rows=0.32)
    for axes, (name, drawn_kw, intended_kw) in zip(column, shown, strict=True):
        names = ("Drawn under attack" if attacked else "Drawn", other) if axes is column[0] else ("", "")
        x, y = stairs(day, drawn_kw)
        axes.plot(x, y, color=PURPLE if attacked else INK, linewidth=0.9, label=names[0])
        if attacked:
            planned = stairs(day, intended_kw)[1]
            axes.fill_between(x, y, planned, color=PURPLE, alpha=0.35, linewidth=0)
            axes.plot(x, planned, color=INK, linewidth=0.8, label=names[1])
        axes.set_ylim(
            1.08 * min(np.nanmin(drawn_kw), 0), 1.08 * max(np.nanmax(drawn_kw), np.nanmax(intended_kw), 1)
        )
        axes.set_title(label(name, 4))
        axes.set_ylabel("Power (kW)")
    finish(column, day)
    what = "Station power."
    if attacked and paired:
        what = "What each station drew under attack, and on the same day without it."
    elif attacked:
        what = (
            "What each station meant to draw, and what it drew under attack. The intended power includes "
            "the backlog of charging that the attack held off, so the gap understates a surge."
        )
    return chart(figure, "station-power", what, remark)


def batteries(day: Day) -> Chart | None:
    names = [name.removesuffix(".storage_kw") for name in day.devices if name.endswith(".storage_kw")]
    if not names:
        return None
    figure, (power, energy) = panels([1.2, 1.2])
    kw, kwh = day.of(names, "storage_kw"), day.of(names, "storage_kwh")
    weights = np.nansum(np.abs(kw), axis=0)
    leading_series(power, day, names, kw, weights)
    leading_series(energy, day, names, kwh, weights)
    power.update_datalim([(0, -1), (0, 1)])
    power.set_ylabel("Charging\n(kW)")
    energy.set(ylabel="Stored\n(kWh)", ylim=(0, 1.08 * max(kwh.max(), 1)))
    finish([power, energy], day)
    return chart(
        figure,
        "batteries",
        "Each station's battery: what it draws (negative is discharge), and holds after each step.",
        "It is not part of the station's power above.",
    )


def controls(day: Day, layout: dict[str, Any]) -> Chart | None:
    smart = {name: bus for name, bus in layout["stations"].items() if f"{name}.kvar" in day.devices}
    layout = {**layout, "pv": {**layout["pv"], **smart}}
    kinds, pv = [kind for kind in _CONTROLS if layout[kind[0]]], list(layout["pv"])
    if not kinds:
        return None
    heights = [0.7 if key == "capacitors" else 0.8 + 0.08 * min(len(layout[key]), 6) for key, *_ in kinds]
    figure, column = panels(heights + [1.0] * bool(pv))
    for axes, (key, quantity, title, _) in zip(column, kinds, strict=False):
        names, values = list(layout[key]), day.of(list(layout[key]), quantity)
        if key == "capacitors" and len(names) > _MOST_CAPACITORS:
            names, values = [f"All {len(names):,} capacitors"], values.sum(axis=1, keepdims=True)
        weights = np.nansum(np.abs(values if key == "pv" else np.diff(values, axis=0)), axis=0)
        leading_series(axes, day, names, values, weights, dashed=key != "pv")
        axes.set_ylabel(title)
        if key == "pv":
            axes.update_datalim([(0, -1), (0, 1)])
        else:
            ends = [values.min(), values.max(), *[0, 1] * (key == "capacitors")]
            axes.set_ylim(min(ends) - 0.6, max(ends) + 0.6)
            whole_numbers(axes.yaxis)
    if pv:
        axes, (lit_kw, cut_kw) = (
            column[-1],
            (day.of(pv, x).sum(axis=1) for x in ("available_kw", "curtailed_kw")),
        )
        (x, delivered), available = stairs(day, lit_kw - cut_kw), stairs(day, lit_kw)[1]
        axes.fill_between(x, delivered, color=GREEN, alpha=0.45, linewidth=0, label="Delivered")
        axes.fill_between(x, delivered, available, color=ORANGE, linewidth=0, label="Curtailed")
        axes.plot(x, available, color=INK, linewidth=0.6, label="Available")
        axes.set_ylim(0, 1.08 * max(available.max(), 1))
        axes.set_ylabel("All PV\n(kW)")
    finish(column, day)
    shown = [kind[3] for kind in kinds] + ["PV power with its curtailment"] * bool(pv)
    return chart(
        figure, "controls", f"{'From the top' if len(shown) > 1 else 'Positions of'}: {'; '.join(shown)}."
    )


def equipment(day: Day, layout: dict[str, Any]) -> Chart | None:
    """A panel for each quantity that some generator, compensator, converter, switch or load made use of."""
    units, lagging = layout.get("units", []), [x for x in day.stations if f"{x}.delayed_kwh" in day.devices]
    moved = [x for x in layout.get("switches", []) if day.devices[f"{x}.closed"].nunique() > 1]
    kinds = [
        ("Into the grid\n(kW)", units, day.of(units, "kw")),
        ("Into the grid\n(kvar)", units, day.of(units, "kvar")),
        ("Delayed\n(kWh)", lagging, day.of(lagging, "delayed_kwh")),
        ("Shed\n(kW)", ["All loads"], day.devices.filter(["shed_kw"]).to_numpy()),
        ("Closed", moved, day.of(moved, "closed")),
    ]
    if not (kinds := [kind for kind in kinds if np.nan_to_num(kind[2]).round(3).any()]):
        return None
    figure, column = panels([1.1] * len(kinds))
    for axes, (title, names, values) in zip(column, kinds, strict=True):
        leading_series(axes, day, names, values, np.nansum(np.abs(values), axis=0), dashed=title == "Closed")
        axes.set_ylabel(title)
        if title == "Closed":
            axes.set(ylim=(-0.2, 1.2), yticks=[0, 1])
    finish(column, day)
    return chart(figure, "equipment", "What the controller did with units, charging, loads and switches.")
