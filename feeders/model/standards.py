"""The supply-voltage bands of ANSI C84.1, EN 50160 and the British regulations; see docs/judging.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeders.errors import InputError
from feeders.model.elements import Terminal
from feeders.model.feeder import Feeder
from feeders.model.ports import Floats
from feeders.model.transformers import real_transformers

_ROOT_3 = math.sqrt(3)


@dataclass(frozen=True)
class Standard:
    title: str
    frequency_hz: float
    to_neutral_v: tuple[float, ...]
    """Nominal low voltages, line to neutral."""
    between_lines_v: tuple[float, ...]
    fits: tuple[float, float]
    """A base between these multiples of a nominal voltage belongs to that level."""
    low_voltage: tuple[float, float]
    """The band, as multiples of the nominal voltage."""
    low_voltage_up_to_v: float
    higher: tuple[tuple[float, float, float], ...]
    """Up to which line-to-line volts each further band holds, and that band as multiples of the base."""


_AMERICAN = (60, (120, 240 / _ROOT_3, 240, 480 / _ROOT_3, 600 / _ROOT_3, 480), (120, 208, 240, 480, 600))
_EUROPEAN = (50, (230,), (230, 230 * _ROOT_3))
STANDARDS = {
    "ansi-a": Standard(
        "ANSI C84.1 range A", *_AMERICAN, (0.95, 1.05), (114 / 120, 126 / 120), 600, ((35e3, 0.975, 1.05),)
    ),
    "ansi-b": Standard(
        "ANSI C84.1 range B", *_AMERICAN, (0.95, 1.05), (110 / 120, 127 / 120), 600,
        ((35e3, 0.95, 127 / 120),),
    ),
    "en50160": Standard("EN 50160", *_EUROPEAN, (0.94, 1.11), (0.9, 1.1), 1000, ((36e3, 0.9, 1.1),)),
    "gb": Standard(
        "the British ESQCR", *_EUROPEAN, (0.94, 1.11), (0.94, 1.1), 1000,
        ((131e3, 0.94, 1.06), (math.inf, 0.9, 1.1)),
    ),
}  # fmt: skip


@dataclass(frozen=True)
class _Band:
    low_pu: float
    high_pu: float
    is_low_voltage: bool
    covered: bool


def standard_bands(
    name: str, terminals: Sequence[Terminal], frequency_hz: float
) -> tuple[Floats, Floats, list[str]]:
    """Each terminal's lowest and highest voltage, in per unit of its own base, and warnings."""
    standard = STANDARDS[name]
    bands = [_band(standard, terminal) for terminal in terminals]
    outside = sorted({round(x.base_v) for x, band in zip(terminals, bands, strict=True) if not band.covered})
    levels, notes = ", ".join(f"{volts:,} V" for volts in outside), []
    if not _suits(bands):
        raise InputError(
            f"limits.standard = {name!r}: {standard.title} has no band for this feeder's nodes at {levels}. "
            "Choose another standard, or give limits.v_min_pu and limits.v_max_pu instead."
        )
    if outside:
        notes.append(
            f"The nodes at {levels} are outside {standard.title}. They are held to the percentages of its "
            "nearest level, about their own base."
        )
    if frequency_hz != standard.frequency_hz:
        notes.append(
            f"The model is at {frequency_hz:g} Hz; {standard.title} is for {standard.frequency_hz:g} Hz."
        )
    return np.array([x.low_pu for x in bands]), np.array([x.high_pu for x in bands]), notes


def fitting_standard(feeder: Feeder) -> str | None:
    """`ansi-a` or `en50160`, whichever has the feeder's voltage levels; None if neither has.

    Where both have, the frequency decides. Many files leave OpenDSS at its 60 Hz, so three phases of
    230/400 V with no single-phase transformer are European too. Nothing in a model tells that it is British.
    """
    wyes = [x[0].base_v for x in feeder.buses.values() if len(x) == 3 and not _is_between_lines(x[0])]
    single = any(unit.phases == 1 for unit in real_transformers(feeder))
    european = feeder.frequency_hz == 50 or (not single and any(215 < volts < 255 for volts in wyes))
    for name in ("en50160", "ansi-a") if european else ("ansi-a", "en50160"):
        if _suits([_band(STANDARDS[name], terminal) for terminal in feeder.terminals]):
            return name
    return None


def _suits(bands: Sequence[_Band]) -> bool:
    """Whether most of the low-voltage nodes are covered or, with none of them, any node."""
    low = [band.covered for band in bands if band.is_low_voltage]
    return 2 * sum(low) >= len(low) if low else any(band.covered for band in bands)


def _is_between_lines(terminal: Terminal) -> bool:
    return terminal.name.removeprefix(terminal.bus).count(".") == 2


def _band(standard: Standard, terminal: Terminal) -> _Band:
    base_v, between = terminal.base_v, _is_between_lines(terminal)
    nominals = standard.between_lines_v if between else standard.to_neutral_v
    nominal_v = min(nominals, key=lambda volts: abs(base_v / volts - 1))
    low, high = standard.low_voltage
    if standard.fits[0] <= base_v / nominal_v <= standard.fits[1]:
        return _Band(low * nominal_v / base_v, high * nominal_v / base_v, True, True)
    system_v = base_v if between else base_v * _ROOT_3
    if system_v <= standard.low_voltage_up_to_v:
        return _Band(low, high, True, False)
    up_to_v, low, high = next((x for x in standard.higher if system_v <= x[0]), standard.higher[-1])
    return _Band(low, high, False, system_v <= up_to_v)
