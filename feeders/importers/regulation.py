"""Generators that hold their voltage, for which OpenDSS has no model that converges reliably.

One balanced power flow finds the reactive power that each gives at the written load.
"""

import cmath
import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from feeders.errors import JobError
from feeders.importers.energised import open_ended
from feeders.importers.grid import Grid, Source, least_ohm
from feeders.model.ports import Complexes, Floats

_DISTRIBUTION_KV = 36
_ITERATIONS, _TOLERANCE_PU = 40, 1e-8
_FIXED = (
    "Generators that hold their voltage keep the reactive power that this takes at the written load, and "
    "give no more when the voltage falls: {}."
)
_HELD = (
    "This is a transmission network. Generators that hold their voltage also hold its angle, so they share "
    "any change of load with the slack bus, and that share counts as the substation's power: {}."
)


def settle_generators(grid: Grid) -> None:
    """Replaces each `held_pu` with a reactive power."""
    slack = {source.bus for source in grid.sources}
    held = {x.bus: x.held_pu for x in grid.generators if x.held_pu and x.bus not in slack}
    if not held:
        return
    volts_pu, spare_kva = _power_flow(grid, held)
    sharing = Counter(x.bus for x in grid.generators if x.held_pu)
    # With its reactive power fixed, a transmission network has no solution at most other loads.
    high = [grid.buses[line.buses[0]].kv > _DISTRIBUTION_KV for line in grid.lines if not line.is_switch]
    is_transmission = sum(high) >= 3 and 4 * sum(high) > len(high)  # a feeder may include its supply line
    for number, x in enumerate(grid.generators):
        if x.held_pu and x.bus in held:
            kva = x.kva + 1j * spare_kva[x.bus].imag / sharing[x.bus]
            grid.generators[number] = replace(x, kva=kva, held_pu=None)
            grid.notes.add(_HELD if is_transmission else _FIXED, x.name)
    for bus, pu in held.items() if is_transmission else ():
        grid.sources.append(Source(f"held_{bus}", bus, pu, math.degrees(cmath.phase(volts_pu[bus]))))


def _power_flow(grid: Grid, held: dict[str, float]) -> tuple[dict[str, complex], dict[str, complex]]:
    """Newton-Raphson in polar form. By bus, the voltage, and the power that it gives beyond its elements'."""
    index = {bus: number for number, bus in enumerate(grid.buses)}
    drawn = np.zeros((3, len(index)), complex)  # by the power of the voltage that it follows
    for load in grid.loads:
        (z_p, i_p), (z_q, i_q) = load.shares
        active, reactive = np.array([1 - z_p - i_p, i_p, z_p]), np.array([1 - z_q - i_q, i_q, z_q])
        drawn[:, index[load.bus]] += load.kva.real * active + 1j * load.kva.imag * reactive
    for generator in grid.generators:
        drawn[0, index[generator.bus]] -= generator.kva
    slack = {index[source.bus]: source for source in grid.sources}
    free = np.array([k for k in range(len(index)) if k not in slack])
    loose = np.array([k for bus, k in index.items() if k not in slack and bus not in held], dtype=int)

    admittance, sections = _admittance(grid, index)
    starts = [bus.start_pu for bus in grid.buses.values()]
    size = np.array([held.get(bus) or abs(start or 1) for bus, start in zip(index, starts, strict=True)])
    angle = np.array([cmath.phase(start or 1) for start in starts])
    for k, source in slack.items():
        size[k], angle[k] = source.pu, math.radians(source.degrees)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", MatrixRankWarning)
        if not np.ptp(angle[free]):
            angle[free] = _dc_angles(sections, drawn.sum(axis=0).real, angle, free)
        step = np.array([np.inf])
        for _ in range(_ITERATIONS):
            volts = size * np.exp(1j * angle)
            current = admittance @ volts
            mismatch = volts * current.conj() + drawn[0] + drawn[1] * size + drawn[2] * size**2
            if np.abs(step).max() < _TOLERANCE_PU:
                return dict(zip(index, volts.tolist(), strict=True)), dict(
                    zip(index, mismatch.tolist(), strict=True)
                )
            if not np.isfinite(mismatch).all():
                break
            jacobian = _jacobian(admittance, volts, current, drawn[1] + 2 * drawn[2] * size)
            unknown = np.concatenate([free, len(index) + loose])
            step = spsolve(jacobian[unknown][:, unknown], np.append(mismatch.real, mismatch.imag)[unknown])
            angle[free] -= step[: len(free)]
            size[loose] -= step[len(free) :]
    raise JobError(
        "The power flow does not converge with the generators holding their voltages. Look for a load that "
        "is too heavy, or for powers and impedances in the wrong unit."
    )


def _jacobian(
    admittance: sparse.csr_array, volts: Complexes, current: Complexes, load_slope: Complexes
) -> sparse.csr_array:
    """Of active then reactive power, by angle then magnitude."""
    v, i, unit = (sparse.diags_array(x) for x in (volts, current, volts / np.abs(volts)))
    by_angle = 1j * v @ (i - admittance @ v).conj()
    by_size = v @ (admittance @ unit).conj() + i.conj() @ unit + sparse.diags_array(load_slope)
    return sparse.block_array([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr")


_Section = tuple[int, int, float, float]
"""The two buses of a branch, the size of its admittance, and its phase shift in radians."""


def _admittance(grid: Grid, index: dict[str, int]) -> tuple[sparse.csr_array, list[_Section]]:
    """In kVA at 1 pu."""
    entries: list[tuple[int, int, complex]] = []
    sections: list[_Section] = []

    def add(buses: Sequence[str], series: complex, shunts: Sequence[complex], *ratios: complex) -> None:
        ends = [index[bus] for bus in buses]
        for near, far in ((0, 1), (1, 0)):
            entries.append((ends[near], ends[near], (series + shunts[near]) / abs(ratios[near]) ** 2))
            entries.append((ends[near], ends[far], -series / (ratios[near].conjugate() * ratios[far])))

    shunts = list(grid.shunts)
    for line in grid.lines:
        base, length = grid.ohms_per_unit(line.buses[0], 1), line.length_km or 1.0
        if all(line.closed):
            ohm = line.ohm * length or least_ohm(grid.buses[line.buses[0]].kv) * 1j
            add(line.buses, base / ohm, (line.siemens * length * base / 2,) * 2, 1, 1)
            sections.append((index[line.buses[0]], index[line.buses[1]], abs(base / ohm), 0.0))
        elif any(line.closed):
            shunts.append(open_ended(line, line.closed.index(True)))
    for x in grid.transformers:
        first, second = (x.kv[k] * x.taps[k] / grid.buses[x.buses[k]].kv for k in (0, 1))
        lag = math.radians(x.lag_degrees)
        add(x.buses, x.kva / x.impedance, [x.kva * y for y in x.shunts], cmath.rect(first, lag), second)
        sections.append((index[x.buses[0]], index[x.buses[1]], abs(x.kva / x.impedance), lag))
    for shunt in shunts:
        kva = shunt.siemens * shunt.steps_on * grid.ohms_per_unit(shunt.bus, 1)
        entries.append((index[shunt.bus], index[shunt.bus], kva))
    rows, columns, values = zip(*entries, strict=True)
    return sparse.csr_array((values, (rows, columns)), shape=(len(index),) * 2), sections


def _dc_angles(sections: list[_Section], drawn_kw: Floats, angle: Floats, free: np.ndarray) -> Floats:
    """A start from which Newton's method also finds its way past a transformer of 150 degrees."""
    first, second, weight, lag = map(np.array, zip(*sections, strict=True))
    rows, signs = np.tile(np.arange(len(weight)), 2), np.repeat([1.0, -1.0], len(weight))
    incidence = sparse.csr_array((signs, (rows, np.append(first, second))), shape=(len(weight), len(angle)))
    laplacian = (incidence.T @ sparse.diags_array(weight) @ incidence).tocsr()
    known = angle.copy()
    known[free] = 0
    right = incidence.T @ (weight * lag) - drawn_kw - laplacian @ known
    return np.asarray(spsolve(laplacian[free][:, free], right[free]))
