"""A three-phase network in engineering units: what every reader gives, and the writer takes.

Impedances and admittances are of the positive sequence and of one phase, unless their name says otherwise.
Voltages in kV are line to line, and powers are those of the whole element.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

from feeders.model.ports import Floats
from feeders.opendss.script.notes import Notes

THREE_PHASES = (1, 2, 3)
Shares = tuple[float, float]
"""Of a load's power, at constant impedance and at constant current."""


@dataclass(frozen=True)
class Bus:
    kv: float
    label: str = ""
    in_service: bool = True
    position: tuple[float, float] | None = None
    start_pu: complex | None = None
    """A voltage from which a power flow may start."""


@dataclass(frozen=True)
class Source:
    """Holds the positive-sequence voltage of its bus."""

    name: str
    bus: str
    pu: float
    degrees: float
    negative_ohm: complex | None = None
    zero_ohm: complex | None = None


@dataclass(frozen=True)
class Line:
    """A π section. Its figures are for one km or, with no length, for all of it."""

    name: str
    buses: tuple[str, str]
    ohm: complex
    siemens: complex = 0j
    length_km: float | None = None
    zero_ohm: complex | None = None
    zero_siemens: complex | None = None
    rating_a: float | None = None
    closed: tuple[bool, bool] = (True, True)
    is_switch: bool = False


@dataclass(frozen=True)
class Transformer:
    """A π section between two ideal windings, in per unit of `kva` and of each winding's kV times its tap."""

    name: str
    buses: tuple[str, str]
    kv: tuple[float, float]
    kva: float
    impedance: complex
    shunts: tuple[complex, complex] = (0j, 0j)
    taps: tuple[float, float] = (1.0, 1.0)
    lag_degrees: float = 0.0
    """Of the second winding behind the first."""
    has_nameplate: bool = True
    """Otherwise `kva` is only a base."""
    rating_kva: float | None = None
    closed: tuple[bool, bool] = (True, True)
    connection: Literal["Dyn", "YNd", "YNyn"] | None = None
    zero_impedance: complex | None = None
    """Between the windings of YNyn, or from the second winding of Dyn to earth."""
    zero_shunts: tuple[complex, complex] = (0j, 0j)

    def ohms_per_unit(self, winding: int) -> float:
        return 1000 * (self.kv[winding] * self.taps[winding]) ** 2 / self.kva


@dataclass(frozen=True)
class Shunt:
    """`steps_on` of `steps` equal admittances."""

    name: str
    bus: str
    siemens: complex
    zero_siemens: complex = 0j
    is_bank: bool = False
    """A device in earthed wye that an operator could switch, and not a part of a branch."""
    steps: int = 1
    steps_on: int = 1


@dataclass(frozen=True, eq=False)
class Profile:
    """Multiples of an element's power, in equal steps from midnight of 1 January."""

    name: str
    minutes: float
    active: Floats
    reactive: Floats | None = None


@dataclass(frozen=True)
class Load:
    name: str
    bus: str
    kva: complex
    nodes: tuple[int, ...] = THREE_PHASES
    is_delta: bool = False
    shares: tuple[Shares, Shares] = ((0.0, 0.0), (0.0, 0.0))
    """Of the active and of the reactive power."""
    profile: Profile | None = None
    may_be_homes: bool = True


@dataclass(frozen=True)
class Battery:
    kw: float
    kwh: float
    stored_kwh: float
    reserve_kwh: float


@dataclass(frozen=True)
class Generator:
    """Gives `kva`. It is a PV system if it has `panel_kw`, and storage if it has a `battery`."""

    name: str
    bus: str
    kva: complex
    nodes: tuple[int, ...] = THREE_PHASES
    is_delta: bool = False
    profile: Profile | None = None
    held_pu: float | None = None
    """The voltage that it holds, with whatever reactive power that takes."""
    rating_kva: float = 0.0
    panel_kw: float | None = None
    battery: Battery | None = None


@dataclass
class Grid:
    frequency_hz: float
    notes: Notes
    """What was left out or assumed."""
    buses: dict[str, Bus] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    transformers: list[Transformer] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)

    @property
    def is_balanced(self) -> bool:
        return all(x.nodes == THREE_PHASES for group in (self.loads, self.generators) for x in group)

    def ohms_per_unit(self, bus: str, kva: float) -> float:
        return 1000 * self.buses[bus].kv ** 2 / kva


def least_ohm(kv: float) -> float:
    """Stands for no impedance, which a nodal solver cannot take. It drops 1e-7 pu for each kA."""
    return 5e-8 * kv


def plain_name(text: str) -> str:
    """What is left of a name in the letters that are safe in an OpenDSS command; it may be empty."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[^a-z0-9-]+", "_", letters)[:60].strip("_-")
