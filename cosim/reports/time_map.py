"""The map of a run with its time slider: where things stand, and each day's frames."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.reports.cases import Case
from cosim.reports.day import Day
from cosim.reports.geometry import Geometry
from cosim.reports.page import TimeMap
from cosim.reports.words import counted, is_missing
from cosim.results.frames import branch_of
from cosim.results.result import Result

_DEVICES = {"stations": "Station", "pv": "PV", "taps": "Regulator", "capacitors": "Capacitor"}


def time_map(result: Result, day: Day, geometry: Geometry, cases: Sequence[Case]) -> TimeMap:
    layout, places = geometry.layout, geometry.places
    index = {bus: number for number, bus in enumerate(places)}
    points = np.array([(place.real, place.imag) for place in places.values()])
    extent = np.ptp(points, axis=0)
    points = (points - points.min(axis=0)) / np.maximum(extent if geometry.is_tree else extent.max(), 1e-300)
    worst = max(cases, key=lambda case: (case.summary["unsafe_steps"], case.key == "run"))
    stride = worst.frames["stride"]
    data = {
        "stepMinutes": day.step_minutes,
        "stretch": geometry.is_tree,
        "buses": list(places),
        "x": points[:, 0].round(6).tolist(),
        "y": points[:, 1].round(6).tolist(),
        "source": index[layout["source"]],
        "devices": {index[bus]: names for bus, names in _devices(layout).items() if bus in index},
        "pv": sorted({index[bus] for bus in layout["pv"].values()}),
        "branches": [[name, index[start], index[end]] for name, start, end in layout["branches"]],
        "units": _units(result),
        **_limits(day, layout, index),
        "days": [{"key": x.key, "title": x.title, "worstStep": worst_step(x), **x.frames} for x in cases],
        "start": worst.key,
    }
    caption = [
        "A bus shows its worst phase, and a line or transformer its most loaded conductor.",
        f"The run is large, so each position of the slider shows the worst of {stride} steps." * (stride > 1),
        "This folder is from a version that did not keep the comparison days or the home chargers by bus."
        * ("run" not in result.frames and ("baseline" in result.summary or bool(layout.get("homes")))),
        geometry.remark,
    ]
    return TimeMap(data, " ".join(filter(None, caption)))


def worst_step(case: Case) -> int:
    """The furthest beyond a limit; else the first that did not converge; else the nearest to a limit."""
    broken = case.flags("under") | case.flags("over") | case.flags("overloaded")
    if not broken.any() and not case.converged.all():
        return int(case.converged.argmin())
    passed_by = np.nan_to_num(case.series("passed_by"), nan=-np.inf)
    return int(np.where(broken | ~broken.any(), passed_by, -np.inf).argmax())


def _devices(layout: Mapping[str, Any]) -> dict[str, list[str]]:
    found = defaultdict[str, list[str]](list)
    for key, kind in _DEVICES.items():
        for name, bus in layout[key].items():
            found[bus].append(f"{kind} {name}")
    for buses in layout.get("homes", {}).values():
        for bus, count in buses.items():
            found[bus].append(counted(count, "home charger"))
    return found


def _units(result: Result) -> dict[str, list[float | None]]:
    """Each real transformer's kVA, and its limit in percent of that."""
    rows = result.tables["transformers"].to_dict("records") if "transformers" in result.tables else []
    return {
        row["transformer"]: [row["kva"], None if is_missing(x := row["limit_percent"]) else round(x, 3)]
        for row in rows
    }


def _limits(day: Day, layout: Mapping[str, Any], index: Mapping[str, int]) -> dict[str, Any]:
    """In the order of the frames: each bus's stated band and widest judged one, and each branch's limit."""
    bands: dict[str, list[float]] = {}
    by_node = np.array([*day.limits.by_node, day.low_pu, day.high_pu]).T.round(5).tolist()
    for bus, band in zip(layout["nodes"].values(), by_node, strict=True):
        known = bands.setdefault(bus, band)
        known[2:] = min(known[2], band[2]), max(known[3], band[3])
    allowed: dict[str, float] = {}
    percents = np.broadcast_to(day.judged.allowed_percent, len(day.conductors)).round(2).tolist()
    for branch, percent in zip(map(branch_of, day.conductors), percents, strict=True):
        allowed[branch] = max(allowed.get(branch, 0), percent)
    return {
        "judgedBuses": [index[bus] for bus in bands],
        "bands": list(bands.values()),
        "rated": list(allowed),
        "allowed": list(allowed.values()),
    }
