"""A day in the small form that the report's map plays: a few series, and packed values by bus and branch.

Whether a limit is broken travels in bits of its own beside each rounded value, so that rounding can neither
hide a violation nor invent one.
"""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from feeders.model.limits import RATING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from feeders.model.ports import Bools, Floats

if TYPE_CHECKING:
    from cosim.simulation.record import Record

MAP_FILE = "map.json"
_MOST_FRAMES, _MOST_CELLS, _MOST_FINE_CELLS = 2016, 2_000_000, 500_000


@dataclass(frozen=True, eq=False)
class Judged:
    """The readings that have limits, with axes [step, node] or [step, conductor]; NaN if not converged."""

    voltage_pu: Floats
    loading_percent: Floats
    low_pu: Floats
    high_pu: Floats
    allowed_percent: Floats

    def flags(self) -> tuple[Any, Any, Any]:
        """Under the band, over it, and overloaded."""
        return (
            self.voltage_pu < self.low_pu - VOLTAGE_TOLERANCE_PU,
            self.voltage_pu > self.high_pu + VOLTAGE_TOLERANCE_PU,
            self.loading_percent > self.allowed_percent * (1 + RATING_TOLERANCE),
        )


def branch_of(conductor: str) -> str:
    return conductor.rpartition(".")[0]


def grid_frames(day: Judged, buses: Sequence[str], conductors: Sequence[str]) -> dict[str, Any]:
    """`buses` has the bus of each node. A bus keeps its lowest and highest phase, a branch its highest.

    Where a run is too large for a frame at each step, a frame keeps the worst of `stride` steps.
    """
    branches, steps = [branch_of(name) for name in conductors], len(day.voltage_pu)
    by_bus, by_branch = _members(buses), _members(branches)
    cells = steps * max(by_bus.shape[1], by_branch.shape[1])
    stride = max(-(-steps // _MOST_FRAMES), -(-cells // _MOST_CELLS), 1)
    per_pu, per_percent = (10_000, 10) if cells <= _MOST_FINE_CELLS * stride else (1000, 1)
    under, over, overloaded = day.flags()

    too_low, too_high = (_worst(np.logical_or, flags, by_bus, stride) for flags in (under, over))
    low, high = (
        _codes(_worst(x, day.voltage_pu, by_bus, stride), per_pu, too_low, too_high)
        for x in (np.fmin, np.fmax)
    )
    loading = _worst(np.fmax, day.loading_percent, by_branch, stride)
    passed_by = np.fmax.reduce([
        1000 * (day.low_pu - day.voltage_pu).max(axis=1),
        1000 * (day.voltage_pu - day.high_pu).max(axis=1),
        (day.loading_percent - day.allowed_percent).max(axis=1, initial=-np.inf),
    ])  # fmt: skip
    series = {
        "v_min_pu": day.voltage_pu.min(axis=1),
        "v_max_pu": day.voltage_pu.max(axis=1),
        "loading_percent": day.loading_percent.max(axis=1) if branches else np.full(steps, np.nan),
        "passed_by": passed_by,  # in 0.001 pu or in percent of a rating, to find the worst step
        "under": under.any(axis=1),
        "over": over.any(axis=1),
        "overloaded": overloaded.any(axis=1),
    }
    return {
        "stride": stride,
        "per_pu": per_pu,
        "per_percent": per_percent,
        "series": {name: _listed(values) for name, values in series.items()},
        "low": pack(low),
        "spread": pack(high - low),
        "loading": pack(
            _codes(loading, per_percent, False, _worst(np.logical_or, overloaded, by_branch, stride))
        ),
    }


def charger_frames(buses: Sequence[str], kw: Floats, taken: np.ndarray) -> dict[str, Any]:
    """From axes [step, site], with the bus of each site. Every step is kept, in tenths of a kW."""
    names = {bus: column for column, bus in enumerate(dict.fromkeys(buses))}
    sums = np.zeros((2, len(names), len(kw)))
    for total, values in zip(sums, (kw, taken), strict=True):
        np.add.at(total, np.array([names[bus] for bus in buses], np.intp), values.T)
    return {
        "buses": list(names),
        "total_kw": _listed(kw.sum(axis=1)),
        "any_taken": _listed(taken.any(axis=1)),
        "kw": pack(_whole(np.rint(10 * sums[0].T))),
        "taken": pack(_whole(sums[1].T)),
    }


def chargers_of(record: "Record") -> dict[str, Any]:
    poles, solved = record.world.poles, np.isfinite(record.readings().substation_kw)
    kw = np.where(solved[:, None], poles.by_site(record.pole_kw[1:]), np.nan)
    return charger_frames(poles.site_buses, kw, poles.by_site((record.orders[1:] > 0).astype(np.intp)))


def frames_of(record: "Record") -> dict[str, Any]:
    """Of a comparison day, whose tables a run does not keep."""
    world, readings, limits = record.world, record.readings(), record.limits
    day = Judged(
        readings.voltage_pu[:, limits.terminals],
        100 * readings.current_a[:, limits.conductors] / world.limits.rating_a,
        limits.low_pu,
        limits.high_pu,
        100 * limits.rating_a / world.limits.rating_a,
    )
    buses = [world.feeder.terminals[index].bus for index in limits.terminals]
    frames = grid_frames(day, buses, [world.network.conductor_names[index] for index in limits.conductors])
    frames["series"]["attacked"] = _listed(record.attacks_on[1:].any(axis=1) | record.orders[1:].any(axis=1))
    return frames | {"chargers": chargers_of(record)}


def pack(codes: np.ndarray) -> str:
    """Whole numbers with axes [frame, item], without loss; `unpack` in map.js reads them.

    Each frame's change from the last is folded to be positive, split into planes of bytes, and deflated.
    """
    change: np.ndarray = np.diff(codes.astype(np.int32, copy=False), axis=0, prepend=np.int32(0))
    folded = ((change << 1) ^ (change >> 31)).astype("<u4").ravel()
    planes = folded.view(np.uint8).reshape(-1, 4).T[: (int(folded.max(initial=1)).bit_length() + 7) // 8]
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return base64.b64encode(deflate.compress(planes.tobytes()) + deflate.flush()).decode("ascii")


def _codes(values: Floats, per_unit: int, under: Bools | bool, over: Bools) -> np.ndarray:
    """Four times the rounded value, plus 1 if `under` and 2 if `over`. Such a value keeps one more digit."""
    scaled = values * np.where(under | over, 10.0 * per_unit, per_unit)
    return 4 * _whole(np.rint(scaled)) + under + 2 * over.astype(np.int32)


def _members(owners: Sequence[str]) -> np.ndarray:
    """The columns of each owner; axes [member, owner]. An owner with fewer members repeats its last."""
    columns: dict[str, list[int]] = {}
    for column, owner in enumerate(owners):
        columns.setdefault(owner, []).append(column)
    most = max(map(len, columns.values()), default=1)
    return np.array([x + x[-1:] * (most - len(x)) for x in columns.values()], np.intp).reshape(-1, most).T


def _worst(worse: np.ufunc, values: np.ndarray, members: np.ndarray, stride: int) -> np.ndarray:
    found = values[:, members[0]]
    for before, columns in pairwise(members):
        more = np.flatnonzero(columns != before)
        found[:, more] = worse(found[:, more], values[:, columns[more]])
    return worse.reduceat(found, np.arange(0, len(found), stride)) if stride > 1 else found


def _whole(values: Floats) -> np.ndarray:
    """Zero where there is no value. The bounds leave room for the flags, a difference and its sign."""
    return np.where(np.isnan(values), 0, values.clip(-5e7, 5e7)).astype(np.int32)


def _listed(values: Any) -> list[float | None]:
    if values.dtype == bool:
        return list(values.astype(int).tolist())
    return [value if np.isfinite(value) else None for value in values.round(7).tolist()]
