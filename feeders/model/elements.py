"""Plain records of a feeder's parts. Nodes are indices into `Feeder.nodes`; ground is `GROUND`."""

from dataclasses import dataclass
from typing import Literal

from feeders.model.ports import Complexes, Ints, Port


@dataclass(frozen=True)
class Nameplate:
    """Of a transformer's first winding, and from it to the second."""

    kva: float
    ratio: float
    reactance_percent: float


@dataclass(frozen=True, eq=False)
class Branch:
    """An element with a fixed admittance: a line, transformer, capacitor, reactor or source."""

    name: str
    buses: tuple[str, ...]
    nodes: Ints
    """One for each conductor, terminal by terminal."""
    phases: int
    admittance: Complexes
    """The primitive admittance in siemens; axes [conductor, conductor]."""
    rating_a: float | None = None
    """Only a rating that the file really gives."""
    nameplate_a: float | None = None
    nameplate: Nameplate | None = None

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def conductors(self) -> int:
        return len(self.nodes) // len(self.buses)


@dataclass(frozen=True, eq=False)
class Setting:
    """A discrete position that changes one branch's admittance."""

    name: str
    kind: Literal["tap", "capacitor", "switch"]
    branch: Branch
    lowest: int
    highest: int
    initial: int
    admittances: Complexes
    """The branch's primitive admittance; axes [position − lowest, conductor, conductor]."""
    controls: tuple[str, ...]
    """The feeder's own controls that move it."""
    winding: int = 0
    neutral_ratio: float = 1.0
    step_ratio: float = 0.0

    def ratio(self, position: int) -> float:
        """Of a tap, in per unit."""
        return self.neutral_ratio + position * self.step_ratio

    def commands(self, position: int) -> list[str]:
        """OpenDSS commands that put it at `position`."""
        element = quoted(self.branch.name)
        if self.kind == "tap":
            return [f"Edit {element} wdg={self.winding} tap={self.ratio(position)!r}"]
        if self.kind == "switch":
            return [f"{'Close' if position else 'Open'} {element} {end}" for end in (1, 2)]
        states = " ".join("1" if step < position else "0" for step in range(self.highest))
        # A capacitor control reads the terminal's switch as well as the steps.
        return [f"Edit {element} states=[{states}]", f"{'Close' if position else 'Open'} {element} 1"]


@dataclass(frozen=True)
class Shunt:
    """A load, or a generator, PV system or battery of the feeder's own."""

    name: str
    bus: str
    nodes: tuple[int, ...]
    ports: tuple[Port, ...]
    kva: complex
    """Nominal power drawn, shared equally by the ports. For a PV system, at 1 kW/m²."""
    rating_kva: float = 0.0
    customers: int = 1
    """A load's `numcust`."""
    var_limits_kvar: tuple[float, float] = (0.0, 0.0)
    """The most that an inverter absorbs, and injects."""

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


@dataclass(frozen=True)
class Terminal:
    """Where a voltage is measured and a device is connected: line to neutral, or line to line."""

    name: str
    bus: str
    phase: int
    plus: int
    minus: int
    base_v: float


def quoted(name: str) -> str:
    """`name` as one word of an OpenDSS command, whatever it holds."""
    for opening, closing in ('""', "''", "()", "[]", "{}"):
        if closing not in name:
            return f"{opening}{name}{closing}"
    return name  # it holds every kind of quote, so OpenDSS can only have read it bare
