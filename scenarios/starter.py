"""The commented scenario that `cosim new` writes, with devices and a load level that suit the feeder."""

import math
import os
import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feeders.catalogue import is_bundled_feeder, locate_feeder, shapes_that_vary
from feeders.errors import InputError, JobError
from feeders.feeder import Feeder, load_feeder
from feeders.linear.siting import Site, find_sites
from feeders.model.limits import find_limits
from feeders.model.ports import Complexes, Floats
from feeders.model.timetable import days_in
from feeders.opendss.plant import Plant
from feeders.powerflow.network import Network
from feeders.survey import check_simulable
from scenarios.days.own import peak_hour

_STATIONS = 3
_STATION_SHARE = 0.3  # of the feeder's peak load, all poles together
_POLES = (5, 150)  # 20 % of five poles is one
_POLE_KW = (8.0, 3.7, 2.3, 1.4)  # the paper's poles, then household ones
_PV_SHARE = 0.5  # of a station's power
_PEAKS = np.arange(20, 1, -1) / 20
_MARGIN_PU = 0.01  # for each load's noise and the attack


@dataclass(frozen=True)
class _Station:
    label: str
    bus: str
    poles: int
    pole_kw: float

    @property
    def kw(self) -> float:
        return self.poles * self.pole_kw


def starter_scenario(feeder: str | Path, folder: Path) -> str:
    """TOML for a file that will lie in `folder`."""
    own = shapes_that_vary(str(feeder))
    model = load_feeder(feeder, own_loads="load" in own)
    check_simulable(model)
    hour = peak_hour(model) if "load" in own else None
    factors = np.ones(len(model.loads)) if hour is None else model.timetable.load_factors(np.array([hour]))[0]
    load_kw = sum(max((load.kva * factor).real, 0) for load, factor in zip(model.loads, factors, strict=True))
    alone = _peak_and_band(model, [], 1.0)[0] if hour is None else 1.0
    stations = _stations(model, load_kw * alone or model.base_kva)
    peak, band_pu = _peak_and_band(model, stations, alone, factors)
    sun = '"own"  # the shapes of its PV; or "golden",' if "pvsystem" in own else '"golden"  # or'
    why_wide = "\n# Wider than the usual 0.95 to 1.05, in which this feeder has no room even when idle."
    devices = "".join(
        f"""
[[station]]
name = "evcs{station.label}"
bus = {_string(station.bus)}
poles = [{{ count = {station.poles}, kw = {station.pole_kw:g} }}]
arrivals = "residential"  # or "workplace", "public", or a file of charging sessions
charging = "tariff"       # or "at-once"

[[pv]]
name = "pv{station.label}"
bus = {_string(station.bus)}
kva = {float(f"{_PV_SHARE * station.kw:.2g}"):g}
"""
        for station in stations
    )
    return f"""\
# A starting point for a feeder of {len(model.nodes):,} nodes and {load_kw:,.0f} kW. Edit it freely.
# Only `feeder` is required. Paths are relative to this file.
feeder = {_string(_reference(feeder, folder))}
seed = 1

[time]
hours = 24
step_minutes = 5
dispatch_minutes = 60

[limits]{why_wide if band_pu > 0.05 else ""}
v_min_pu = {1 - band_pu:g}
v_max_pu = {1 + band_pu:g}

[load]
{_made_up_load(peak) if hour is None else _own_load(model, hour)}

[solar]
profile = {sun} "clear", "none", or a file

# The stations stand far from the source and from each other, sized by the feeder's load, voltage drop
# and ratings. A PV system beside each gives the controller vars to work with.
{devices}
[[attack]]
kind = "mixed"  # or "on" (Type A), "off" (Type B)
share = 0.2     # of each station's poles, drawn anew each step
start = "00:00"
end = "24:00"

[controller]
name = "dro"  # or "none", "droop", "deterministic", "stochastic", "robust", or "file.py:Class"
risk = 0.05
# A tenth of `risk`: beyond the worst sample, any one load, station or PV may be off by a tenth of its size.
radius_share = 0.005
"""


def _made_up_load(peak: float) -> str:
    return f"""\
profile = "city"  # or "flat", or a file
# A multiple of the feeder's own loads: the highest, up to 1, that leaves room for half of the poles.
peak = {peak:g}"""


def _own_load(feeder: Feeder, peak_hour: float) -> str:
    text = """profile = "own"  # each load follows its own shape; or "city", "flat", or a file"""
    if (days := days_in(feeder.timetable.load_shapes.values())) == 1:
        return text
    day = math.ceil(peak_hour / 24) - 1  # midnight is the last point of the day before
    return f"{text}\nday = {day}  # of the shapes' {days}, from 0: the one with the highest total load"


def _stations(feeder: Feeder, load_kw: float) -> list[_Station]:
    fewest, most = _POLES
    total_kw = _STATION_SHARE * load_kw
    count = int(np.clip(total_kw // (fewest * _POLE_KW[1]), 1, _STATIONS))
    sites = find_sites(feeder, count, min(total_kw / count, most * _POLE_KW[0]))
    plain = all(re.fullmatch(r"[a-z0-9_]{1,24}", site.bus) for site in sites)
    return [_station(site.bus if plain else str(number), site) for number, site in enumerate(sites, 1)]


def _station(label: str, site: Site) -> _Station:
    pole_kw = next((kw for kw in _POLE_KW if site.kw >= _POLES[0] * kw), _POLE_KW[-1])
    return _Station(label, site.bus, max(int(site.kw / pole_kw), 1), pole_kw)


def _peak_and_band(
    feeder: Feeder, stations: list[_Station], highest: float, factors: Floats | Complexes | None = None
) -> tuple[float, float]:
    """The load peak, and the half width of the voltage band, found under the feeder's own controls."""
    network = Network(feeder, {station.label: feeder.buses[station.bus] for station in stations})
    limits = find_limits(network)
    charging = np.zeros(len(network.ports))
    nominal_kva = network.nominal_kva.copy()
    nominal_kva[network.load_ports] *= 1 if factors is None else factors[network.load_of_port]
    nominal_kva[network.own_source_ports] *= network.own_kinds != "pvsystem"  # the peak comes after sunset
    for station in stations:
        charging[network.device_ports[station.label]] = station.kw / 2 / len(feeder.buses[station.bus])

    with closing(Plant(network)) as plant:

        def stress(peak: float) -> tuple[float, float, float]:
            """The lowest and highest voltage and the highest loading; NaN if the flow diverges."""
            state = plant.solve(nominal_kva * peak + charging * (peak >= _PEAKS[-1]))
            readings = network.measure(state.volts[None], state.positions)
            voltage = readings.voltage_pu[0, limits.terminals]
            loading = readings.current_a[0, limits.conductors] / limits.rating_a
            return voltage.min(), voltage.max(), loading.max(initial=0.0)

        low, high, idle_loading = stress(_PEAKS[-1] / 2)
        regulated = any(setting.kind == "tap" for setting in feeder.settings)
        band_pu = 0.05 if regulated or (low > 0.96 and high < 1.045) else 0.1
        # What even an idle feeder breaks is not mended by less load.
        floor = min(1 - band_pu + _MARGIN_PU, low - 2 * _MARGIN_PU)
        spread = max(2 * (band_pu - _MARGIN_PU), high - low + 2 * _MARGIN_PU)
        ceiling = 0.95 if idle_loading < 0.95 else np.inf
        for peak in _PEAKS[highest >= _PEAKS]:
            low, high, loading = stress(peak)
            if low >= floor and high - low <= spread and loading <= ceiling:
                break
    if not np.isfinite(low):
        raise JobError(
            f"The power flow of {feeder.name} does not converge even at {peak:g} times its load. Look for a "
            "fault or a short circuit, which leaves no voltage for a station."
        )
    return float(peak), band_pu


def _reference(feeder: str | Path, folder: Path) -> str:
    if isinstance(feeder, str) and is_bundled_feeder(feeder):
        return feeder.lower()
    path = locate_feeder(feeder)
    try:
        name = Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.as_posix()
    if name.startswith("~"):  # which would be read as a home folder
        return path.as_posix()
    return name if re.match(r"\S.*\.", name) else f"./{name}"  # or it might be read as a bundled name


def _string(text: str) -> str:
    """A TOML string. Only \\u escapes are used, which no reader takes for part of a Windows path."""
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"The name {text!r} is not valid Unicode, so a scenario cannot hold it. Rename it.")
    return '"{}"'.format(re.sub(r'["\\\x00-\x1f\x7f]', lambda match: f"\\u{ord(match[0]):04x}", text))
