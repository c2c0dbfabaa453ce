"""Ports: the places where power enters or leaves the grid, and how it follows the voltage there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

GROUND = -1
"""The node index of ground."""


@dataclass(frozen=True, order=True)
class Response:
    """Power as a multiple of its nominal value: impedance·v² + current·v + power·v^exponent."""

    impedance: float = 0.0
    current: float = 0.0
    power: float = 1.0
    exponent: float = 0.0


@dataclass(frozen=True, order=True)
class LoadModel:
    """OpenDSS's load models in one form. The default draws what it is told at any voltage.

    Above `v_max_pu` a load is the impedance that it had there. Below `v_min_pu` its current falls in
    a straight line to that of its nominal impedance at `v_low_pu`.
    """

    active: Response = Response()
    reactive: Response = Response()
    v_low_pu: float = 0.0
    v_min_pu: float = 0.0
    v_max_pu: float = np.inf
    active_outside: Response = Response()
    reactive_outside: Response = Response()
    dropout_pu: float = 0.0
    holds_edge: bool = False
    """Below `v_min_pu` it is the impedance that it had there, as in OpenDSS's models 6 and 7."""

    @cached_property
    def is_constant_power(self) -> bool:
        return self.active == self.reactive == Response()

    @property
    def plain_band_pu(self) -> tuple[float, float]:
        """Between these voltages `inside` is the whole of the model."""
        dropping_pu = self.dropout_pu + 0.04 if self.dropout_pu > 0 else 0.0
        return max(self.v_min_pu, self.v_low_pu, dropping_pu), self.v_max_pu

    def inside(self, v_squared: Floats) -> tuple[Floats, Floats]:
        active = _inside(self.active, v_squared)
        return active, active if self.reactive == self.active else _inside(self.reactive, v_squared)

    def admittance(self, v_squared: Floats) -> tuple[Floats, Floats]:
        """Active and reactive power over v², each as a multiple of the nominal power."""
        active, reactive = self.inside(v_squared)
        floor = max(self.v_min_pu, self.v_low_pu)
        bounded = floor > 0 or self.v_max_pu < np.inf
        if bounded and not floor**2 < v_squared.min() <= v_squared.max() <= self.v_max_pu**2:
            v = np.sqrt(v_squared)
            outside = (v <= floor) | (v > self.v_max_pu)
            active = np.where(outside, self._outside(self.active_outside, v), active)
            reactive = np.where(outside, self._outside(self.reactive_outside, v), reactive)
        if self.dropout_pu > 0:
            v = np.sqrt(v_squared)
            share = np.where(v > self.v_low_pu, (1 + np.tanh(500 * (v - self.dropout_pu))) / 2, 1.0)
            active, reactive = active * share, reactive * share
        return active, reactive

    def _outside(self, response: Response, v: Floats) -> Floats:
        def part(order: int) -> Floats:
            low, edge = self.v_low_pu, max(self.v_min_pu, self.v_low_pu + 1e-9)
            current = low + (edge ** (order - 1) - low) * (v - low) / (edge - low)
            current = edge ** (order - 2) * v if self.holds_edge else current
            return np.where(v > self.v_max_pu, self.v_max_pu ** (order - 2), current / np.maximum(v, 1e-12))

        mixed = response.impedance + response.current * part(1) + response.power * part(0)
        return np.where(v <= self.v_low_pu, 1.0, mixed)


def _inside(response: Response, v_squared: Floats) -> Floats:
    # The batch flow spends its time here, so a term that is absent costs nothing.
    terms = []
    if response.power:
        half = response.exponent / 2
        if half == 0:
            terms.append(response.power / v_squared)
        elif half == 1:
            terms.append(np.full_like(v_squared, response.power))
        else:
            terms.append(response.power * np.exp((half - 1) * np.log(v_squared)))
    if response.current:
        terms.append(response.current / np.sqrt(v_squared))
    if response.impedance or not terms:
        terms.append(np.full_like(v_squared, response.impedance))
    return sum(terms[1:], terms[0])


@dataclass(frozen=True)
class Port:
    """Two nodes, by index, between which a device or one phase of a load is connected."""

    plus: int
    minus: int
    base_v: float
    model: LoadModel = LoadModel()

    @property
    def hot(self) -> int:
        """The first end that is not ground."""
        return self.minus if self.plus == GROUND else self.plus


class Ports:
    """Many ports as arrays. Port powers are complex kVA, positive when drawn from the grid."""

    def __init__(self, ports: Sequence[Port]) -> None:
        self.plus: Ints = np.array([port.plus for port in ports], dtype=np.intp)
        self.minus: Ints = np.array([port.minus for port in ports], dtype=np.intp)
        self.base_v: Floats = np.array([port.base_v for port in ports], dtype=float)
        members: dict[LoadModel, list[int]] = {}
        for index, port in enumerate(ports):
            members.setdefault(port.model, []).append(index)
        self.by_model: dict[LoadModel, Ints] = {model: np.array(rows) for model, rows in members.items()}

    def __len__(self) -> int:
        return len(self.plus)

    def admittance(self, voltage_pu: Floats) -> tuple[Floats, Floats]:
        """`LoadModel.admittance` of every port; axes [..., port]."""
        active, reactive = np.empty_like(voltage_pu), np.empty_like(voltage_pu)
        with np.errstate(all="ignore"):
            for model, rows in self.by_model.items():
                active[..., rows], reactive[..., rows] = model.admittance(voltage_pu[..., rows] ** 2)
        return active, reactive

    def drawn_kva(self, demand_kva: Complexes, voltage_pu: Floats) -> Complexes:
        """What the ports really draw at these voltages; axes [..., port]."""
        active, reactive = self.admittance(voltage_pu)
        with np.errstate(invalid="ignore"):
            drawn = (demand_kva.real * active + 1j * demand_kva.imag * reactive) * voltage_pu**2
        return np.where(voltage_pu == 0, 0, drawn)
