"""The commented scenario that `cosim new` writes: home chargers and a botnet, on the feeder as it is."""

import datetime
import math
import os
import re
from pathlib import Path

import numpy as np

from feeders.catalogue import is_bundled_feeder, locate_feeder, shapes_that_vary
from feeders.errors import InputError
from feeders.feeder import Feeder, load_feeder
from feeders.model.ports import Floats
from feeders.model.shape import clock_hours
from feeders.model.standards import STANDARDS, fitting_standard
from feeders.model.timetable import days_in
from feeders.survey import check_simulable
from scenarios.charging.services import KW_PER_HOME, businesses, default_homes, household_services, services
from scenarios.days.own import peak_hour
from scenarios.profiles import open_load
from scenarios.profiles.load import FittedLoad
from scenarios.profiles.year import REFERENCE_YEAR
from scenarios.schema.fields import MAX_POLES, MINUTES_A_DAY, clock_text

_SHARE = 0.3  # of the homes have a charger
_STEP_MINUTES = 5
_EVENING_HOURS = (17, 22)  # in which the surge may start
_PEAK_MINUTES = 30  # so that one kettle is not taken for the peak
_SURGE_MINUTES = 120


def starter_scenario(feeder: str | Path, folder: Path) -> str:
    """TOML for a file that will lie in `folder`."""
    own = shapes_that_vary(str(feeder))
    model = load_feeder(feeder, own_loads="load" in own)
    check_simulable(model)
    load, demand = _own_load(model) if "load" in own else _fitted_load()
    strike = _evening_peak(demand)
    sun = '"own"  # the shapes of its PV; or "golden",' if "pvsystem" in own else '"golden"  # or'
    return f"""\
# Can a botnet of chargers break a limit of this feeder of {len(model.nodes):,} nodes? Edit the file freely.
# Only `feeder` is required. Paths are relative to this file.
feeder = {_string(_reference(feeder, folder))}
seed = 1

[time]
hours = 24
step_minutes = {_STEP_MINUTES}
dispatch_minutes = 60

[limits]
{_band(model)}
existing = "no-worse"  # what the feeder breaks with no charger counts only if it gets worse; or "count"

[load]
{load}

[solar]  # for the model's own PV, and any that you add
profile = {sun} "clear", "none", or a file

{_chargers(model)}
arrivals = "residential"  # or "workplace", "public", or a file of charging sessions
charging = "at-once"      # or "tariff"

[[attack]]
kind = "surge"    # holds its chargers off from `start`, and on from `strike` to `end`
share = 1.0       # of the chargers are in the botnet
start = "15:00"
strike = "{clock_text(strike)}"  # the evening peak of the load; later, more vehicles are at home
end = "{clock_text(strike + _SURGE_MINUTES)}"

[controller]
# `none` leaves the feeder to its own controls.
name = "none"  # or "droop", "deterministic", "stochastic", "robust", "dro", or "file.py:Class"
# For `dro`: beyond the worst sample, any one load, charger or PV may be off by a tenth of its size.
risk = 0.05
radius_share = 0.005  # a tenth of `risk`
"""


def _band(feeder: Feeder) -> str:
    if (name := fitting_standard(feeder)) is None:
        return "# No standard that we know has this feeder's voltages.\nv_min_pu = 0.95\nv_max_pu = 1.05"
    others = ", ".join(f'"{other}"' for other in STANDARDS if other != name)
    return f'standard = "{name}"  # {STANDARDS[name].title}; or {others}, or v_min_pu and v_max_pu'


def _fitted_load() -> tuple[str, Floats]:
    """The table's keys, and the load in each step of the year's mean day."""
    profile, new_year = open_load("city"), datetime.date(REFERENCE_YEAR, 1, 1)
    assert isinstance(profile, FittedLoad)
    days = [profile.log_typical(new_year + datetime.timedelta(day)) for day in range(0, 365, 5)]
    text = """\
profile = "city"  # ours, since the model has no load shape that varies; or "flat", or a file
peak = 1.0        # the model's loads, as written, are the year's peak"""
    return text, np.exp(days).mean(axis=0)[::_STEP_MINUTES]


def _own_load(feeder: Feeder) -> tuple[str, Floats]:
    """The table's keys, and the load in each step of the peak day."""
    text, day = 'profile = "own"  # each load follows its own shape; or "city", "flat", or a file', 0
    if (days := days_in(feeder.timetable.load_shapes.values())) > 1:
        day = math.ceil(peak_hour(feeder) / 24) - 1  # midnight is the last point of the day before
        text += f"\nday = {day}  # of the shapes' {days}, from 0: the one with the highest total load"
    ends = clock_hours(day, _STEP_MINUTES, MINUTES_A_DAY // _STEP_MINUTES + 1)[1:]
    return text, feeder.timetable.total_kw(ends)


def _evening_peak(demand: Floats) -> int:
    """The minute at which the evening's heaviest half hour begins, from the load in each step of a day."""
    first, last = (hour * 60 // _STEP_MINUTES for hour in _EVENING_HOURS)
    sums = np.convolve(demand, np.ones(_PEAK_MINUTES // _STEP_MINUTES), "valid")
    return (first + int(sums[first : last + 1].argmax())) * _STEP_MINUTES


def _chargers(feeder: Feeder) -> str:
    found = services(feeder, default_homes(feeder), KW_PER_HOME)
    if not found:
        return _station(feeder)
    homes = sum(service.homes for service in found)
    # At least one charger, and no more than a scenario may have.
    share = min(max(_SHARE, math.ceil(100 / homes) / 100), math.floor(1e4 * MAX_POLES / homes) / 1e4)
    if 2 * len(household_services(feeder)) > len(found):
        why = f"# Its loads make {homes:,} homes. Each charger is wired as its home is."
    else:
        why = f"""\
# The model stops short of the homes, so its loads are taken as {homes:,} of them, lumped. The answer is about
# the primary feeder: service transformers and drops, where chargers do their first harm, are not in it."""
    loads = 'loads = ["*"]             # by name or pattern: narrow it to leave out shops and factories'
    if shops := businesses(feeder):
        loads = f'# Left out as businesses: three-phase services ({len(shops):,}). loads = ["*"] counts them.'
    return f"""\
{why}
[[homes]]
name = "homes"
{loads}
kw_per_home = {KW_PER_HOME:<11g} # a larger load stands for several homes
share = {share:<17g} # of the homes have a charger: our assumption, so try others
charger_kw = 7.4"""


def _station(feeder: Feeder) -> str:
    sources = {source.buses[0] for source in feeder.sources}
    if not (buses := [bus for bus in feeder.buses if bus not in sources]):
        raise InputError(
            f"Feeder {feeder.name} has no energised bus but its source, so no device has a place."
        )
    return f"""\
# No load of the model can be a home, so a station stands at its last bus. Move and size it as you need.
[[station]]
name = "station"
bus = {_string(buses[-1])}
poles = [{{ count = 10, kw = 7.4 }}]"""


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
