"""Voltage unbalance at the buses with three phases, as the standards define it."""

from dataclasses import dataclass

import numpy as np

from feeders.model.feeder import Feeder
from feeders.model.ports import GROUND, Complexes, Floats

_TURN = np.exp(2j * np.pi / 3)


@dataclass(frozen=True)
class Definition:
    key: str
    words: str
    standard: str
    level_percent: float


DEFINITIONS = (
    Definition("unbalance", "negative over positive sequence", "IEC 61000-2-2 and EN 50160", 2.0),
    Definition("nema_unbalance", "line-to-line deviation", "ANSI C84.1", 3.0),
)


def three_phase_buses(feeder: Feeder) -> dict[str, list[int]]:
    """The three nodes of each. One corner of a delta may be ground."""
    return {
        bus: [*dict.fromkeys(x.plus for x in terminals), GROUND][:3]
        for bus, terminals in feeder.buses.items()
        if len(terminals) == 3
    }


def unbalance_percent(corners: Complexes) -> Floats:
    """From phasors with axes [phase, ...] to [definition, ...]. NaN where there is no voltage.

    The first is |V₂|/|V₁|, with the phases in their order of rotation. The second, of NEMA MG 1, is the
    largest deviation of a line-to-line magnitude from the mean of the three, over that mean.
    """
    a, b, c = corners
    one, other = np.abs(a + _TURN * b + _TURN**2 * c), np.abs(a + _TURN**2 * b + _TURN * c)
    sides = np.abs([a - b, b - c, c - a])
    mean = sides.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.minimum(one, other) / np.maximum(one, other), np.abs(sides - mean).max(axis=0) / mean
    return np.where(mean > 1, 100 * np.array(ratios), np.nan)
