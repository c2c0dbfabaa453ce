"""Compiled loops for many cases side by side. Only a large feeder imports them."""

from typing import Any

import numpy as np

from feeders.model.ports import Floats, Ints
from feeders.powerflow.lanes import compiled


@compiled
def substitute(starts: Ints, rows: Ints, values: Floats, cases: Floats, backward: bool) -> None:
    """Solves in place with a triangular matrix in compressed columns; `cases` has axes [unknown, case]."""
    for turn in range(len(cases)):
        column = len(cases) - 1 - turn if backward else turn
        known = cases[column]
        for entry in range(starts[column], starts[column + 1]):
            if rows[entry] == column and values[entry] != 1:
                inverse = 1 / values[entry]
                for case in range(len(known)):
                    known[case] *= inverse
        for entry in range(starts[column], starts[column + 1]):
            if rows[entry] != column:
                value, other = values[entry], cases[rows[entry]]
                for case in range(len(known)):
                    other[case] -= value * known[case]


@compiled
def extremes(starts: Ints, columns: Ints, values: Any, cases: Floats, ends: Floats, work: Floats) -> None:
    """Writes the lowest and highest over the steps of a matrix in compressed rows times `cases`.

    A row with an imaginary part gives magnitudes. From axes [unknown, step·sample] to [end, row, sample].
    """
    width, real, imag = cases.shape[1], work[0], work[1]
    for row in range(len(starts) - 1):
        real[:], imag[:], is_phasor = 0, 0, False
        for entry in range(starts[row], starts[row + 1]):
            along, across, known = values[entry].real, values[entry].imag, cases[columns[entry]]
            for case in range(width):
                real[case] += along * known[case]
            if across != 0:
                is_phasor = True
                for case in range(width):
                    imag[case] += across * known[case]
        if is_phasor:
            for case in range(width):
                real[case] = np.sqrt(real[case] * real[case] + imag[case] * imag[case])
        low, high = ends[0, row], ends[1, row]
        low[:], high[:] = np.inf, -np.inf
        for step in range(width // len(low)):
            part = real[step * len(low) :]
            for sample in range(len(low)):
                low[sample], high[sample] = min(low[sample], part[sample]), max(high[sample], part[sample])
