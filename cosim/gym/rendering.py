"""The day so far, as a line of text or as a picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from feeders.errors import InputError
from feeders.model.ports import Bools
from feeders.powerflow.network import Readings
from scenarios.schema.fields import clock_text
from scenarios.world import World

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
Frame = str | NDArray[np.uint8]


def checked_mode(mode: str | None) -> str | None:
    if mode not in (None, *METADATA["render_modes"]):
        raise InputError(f'render_mode = {mode!r}: it should be "ansi", "rgb_array" or None.')
    return mode


def traces(world: World, readings: Readings, unsafe: Bools) -> list[list[float]]:
    """For each case: the lowest and highest voltage, the substation's kW, and 1 if it is unsafe."""
    voltage_pu = readings.voltage_pu[:, world.limits.terminals]
    columns = voltage_pu.min(axis=1), voltage_pu.max(axis=1), readings.substation_kw, unsafe
    return list(np.column_stack(columns).tolist())


def frame(mode: str, world: World, day: int, steps: list[list[float]]) -> Frame:
    """`steps` has the `traces` of each step so far."""
    low, high, kw, unsafe = np.reshape(steps, (-1, 4)).T
    time = world.scenario.time
    title = f"Day {day}, {clock_text(len(steps) * time.step_minutes)}"
    verdict = f"{unsafe.sum():.0f} of {len(steps)} steps unsafe"
    if mode == "ansi":
        if not steps:
            return f"{title}: no step yet"
        state = f"{low[-1]:.4f} to {high[-1]:.4f} pu, {kw[-1]:,.0f} kW"
        return f"{title}: {'the power flow diverged' if np.isnan(kw[-1]) else state}; {verdict}"

    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4.0), dpi=100)
    canvas, edges = FigureCanvasAgg(figure), np.arange(len(steps) + 1) * time.step_minutes / 60
    voltage, power = figure.subplots(
        2, sharex=True, gridspec_kw={"left": 0.13, "right": 0.97, "bottom": 0.12}
    )
    voltage.set(title=f"{title}: {verdict}", ylabel="Voltage range, pu")
    power.set(xlabel="Hour", ylabel="Substation, kW", xlim=(0, time.hours))
    for limit in (world.limits.v_min_pu, world.limits.v_max_pu):
        voltage.axhline(limit, color="0.3", linestyle="--", linewidth=1)
    if steps:
        voltage.stairs(high, edges, baseline=low, fill=True, color="tab:blue", alpha=0.6)
        power.stairs(kw, edges, baseline=None, color="tab:blue", linewidth=1.5)
    voltage.use_sticky_edges = False
    for step in np.flatnonzero(unsafe):
        power.axvspan(edges[step], edges[step + 1], color="tab:red", alpha=0.15, linewidth=0)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
