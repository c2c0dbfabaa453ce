"""A network as the text of one OpenDSS file, which needs no other."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import count

from feeders.importers.grid import (
    THREE_PHASES,
    Generator,
    Grid,
    Line,
    Load,
    Profile,
    Shunt,
    Source,
    Transformer,
    least_ohm,
    plain_name,
)
from feeders.opendss.script.arrays import as_array

# OpenDSS would turn a load or a generator into an impedance outside 0.95 to 1.05 pu.
_BAND = "vminpu=0.5 vmaxpu=1.5"
_ROTATED = {0: ".1.2.3", 120: ".3.1.2", 240: ".2.3.1"}
"""The nodes of a winding whose bus lags it by so many degrees."""


def write_opendss(grid: Grid, name: str, origin: str) -> str:
    """`origin` says, for the heading, what the network was read from."""
    writer = _Writer(grid)
    levels = sorted({bus.kv for bus in grid.buses.values()}, reverse=True)
    sections = {
        "Sources": [writer.source(x, None if k else name) for k, x in enumerate(grid.sources)],
        "Transformers": [text for x in grid.transformers for text in writer.transformer(x)],
        "Lines: ohms and nF for one km or, with no units, for the whole line": [
            text for x in grid.lines for text in writer.line(x)
        ],
        "Shunts": [text for x in grid.shunts for text in writer.shunt(x)],
        "Loads": [writer.load(x) for x in grid.loads],
        "Generators, PV systems and storage": [writer.generator(x) for x in grid.generators],
        "Buses": [f"Set VoltageBases=[{' '.join(map(_n, levels))}]", "CalcVoltageBases", *writer.buses()],
        "Yearly shapes": list(writer.shapes()),
    }
    lines = [f"! Converted by feeder-cosim from {_comment(origin)}"]
    for note in grid.notes.sentences():
        lines += ["!", *textwrap.wrap(_comment(note), 110, initial_indent="! ", subsequent_indent="! ")]
    lines += ["", "Clear", f"Set DefaultBaseFrequency={_n(grid.frequency_hz)}"]
    for title, commands in sections.items():
        lines += ["", f"! --- {title}", *commands] if commands else []
    return "\n".join([*lines, "", "Set tolerance=1e-8 maxiterations=200", ""])


class _Writer:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._taken = {"Vsource.source", "Loadshape.default"}
        self._neutrals: Counter[str] = Counter()
        self._followers: dict[Profile, list[str]] = {}

    def source(self, x: Source, circuit: str | None) -> str:
        element = self._new("Vsource", x.name) if circuit is None else f"Circuit.{plain_name(circuit) or 'c'}"
        kv = self._grid.buses[x.bus].kv
        stiff = 1j * least_ohm(kv)
        negative = f" z2={_pair(x.negative_ohm)}" if x.negative_ohm else ""
        return (
            f"New {element} bus1={x.bus} phases=3 basekv={_n(kv)} pu={_n(x.pu)} angle={_n(x.degrees)} "
            f"z1={_pair(stiff)} z0={_pair(x.zero_ohm or stiff)}{negative}"
        )

    def line(self, x: Line) -> Iterator[str]:
        element, length = self._new("Line", x.name), x.length_km or 1.0
        least = least_ohm(self._grid.buses[x.buses[0]].kv) / length
        ohm, zero_ohm = (
            z if abs(z) >= least else complex(least, least) for z in (x.ohm, x.zero_ohm or x.ohm)
        )
        zero_siemens = x.siemens if x.zero_siemens is None else x.zero_siemens
        c1, c0 = (y.imag / (2e-9 * math.pi * self._grid.frequency_hz) for y in (x.siemens, zero_siemens))
        yield (
            f"New {element} bus1={x.buses[0]} bus2={x.buses[1]}{' switch=yes' * x.is_switch} "
            f"r1={_n(ohm.real)} x1={_n(ohm.imag)} r0={_n(zero_ohm.real)} x0={_n(zero_ohm.imag)} "
            f"c1={_n(c1)} c0={_n(c0)} length={_n(length)}{' units=km' * bool(x.length_km)}"
            + (f" normamps={_n(x.rating_a)} emergamps={_n(x.rating_a)}" if x.rating_a else "")
        )
        for end, bus in enumerate(x.buses):
            if not x.closed[end]:
                yield f"Open {element} term={end + 1}"
            elif x.siemens.real:  # an OpenDSS line has no conductance
                share = length / sum(x.closed)
                leakage = Shunt(
                    f"{x.name}_g{end + 1}", bus, x.siemens.real * share, zero_siemens.real * share
                )
                yield from self.shunt(leakage)

    def transformer(self, x: Transformer) -> Iterator[str]:
        conns = {"Dyn": "delta wye", "YNd": "wye delta"}.get(x.connection or "", "wye wye")
        own_lag = 0 if x.connection == "YNyn" else 30 if x.lag_degrees % 120 == 30 else -30
        nodes = _ROTATED[round(x.lag_degrees - own_lag) % 360]
        # OpenDSS has the whole magnetising branch at the second winding, so the first one's part is a shunt.
        core = x.shunts[1]
        own_zero = x.impedance if x.connection == "YNyn" else 1 / (1 / x.impedance + core)
        earthing = ((x.zero_impedance or own_zero) - own_zero) / 3
        if is_earthed_through := abs(earthing) > 1e-6 * abs(own_zero):
            self._neutrals[x.buses[1]] += 1
            neutral = 3 + self._neutrals[x.buses[1]]
            nodes += f".{neutral}"
        rating = x.rating_kva or (None if x.has_nameplate else 0.0)
        yield (
            f"New {self._new('Transformer', x.name)} phases=3 windings=2 "
            f"buses=[{x.buses[0]} {x.buses[1]}{'' if nodes == _ROTATED[0] else nodes}] conns=[{conns}]"
            f"{' leadlag=lead' * (own_lag < 0)} kvs={_row(*x.kv)} kvas={_row(x.kva, x.kva)} "
            f"taps={_row(*x.taps)}"
        )
        yield (
            f"~ %rs={_row(*[50 * x.impedance.real] * 2)} xhl={_n(100 * x.impedance.imag or 1e-9)} "
            f"%noloadloss={_n(100 * core.real)} %imag={_n(-100 * core.imag)} ppm_antifloat=0"
            + ("" if rating is None else f" normhkva={_n(rating)} emerghkva={_n(rating)}")
        )
        if is_earthed_through:
            ends = f"phases=1 bus1={x.buses[1]}.{neutral} bus2={x.buses[1]}.0"
            yield self._reactor(f"{x.name}_neutral", ends, earthing * x.ohms_per_unit(1))
        first, second = x.ohms_per_unit(0), x.ohms_per_unit(1)
        yield from self.shunt(
            Shunt(f"{x.name}_core", x.buses[0], x.shunts[0] / first, x.zero_shunts[0] / first)
        )
        if x.zero_shunts[1]:
            yield from self.shunt(Shunt(f"{x.name}_zero", x.buses[1], 0j, (x.zero_shunts[1] - core) / second))

    def shunt(self, x: Shunt) -> Iterator[str]:
        if x.is_bank and x.siemens.imag > 0:
            kv, kvar = self._grid.buses[x.bus].kv, x.siemens.imag * self._grid.ohms_per_unit(x.bus, 1)
            yield (
                f"New {self._new('Capacitor', x.name)} bus1={x.bus} phases=3 kv={_n(kv)} numsteps={x.steps} "
                f"kvar={_row(*[kvar] * x.steps)} states={_row(*(k < x.steps_on for k in range(x.steps)))}"
            )
            x = Shunt(x.name, x.bus, x.siemens.real * x.steps_on, x.zero_siemens.real * x.steps_on)
        # Only the wye carries the zero sequence, and the delta adds what the other two lack.
        for conn, siemens in (("wye", x.zero_siemens), ("delta", (x.siemens - x.zero_siemens) / 3)):
            if siemens and x.steps_on:
                yield self._reactor(x.name, f"phases=3 bus1={x.bus} conn={conn}", 1 / (siemens * x.steps_on))

    def load(self, x: Load) -> str:
        model = "model=1"
        if any(map(any, x.shares)):
            model = f"model=8 zipv={_row(*(share for z, i in x.shares for share in (z, i, 1 - z - i)), 0)}"
        customers = "" if x.may_be_homes else " numcust=0"
        return f"{self._connected('Load', x)} {_power(x.kva)} {model} {_BAND}{customers}"

    def generator(self, x: Generator) -> str:
        if x.panel_kw:
            peak = float(x.profile.active.max()) if x.profile else 1.0
            most_kw = max(x.panel_kw, x.kva.real, x.kva.real * peak)
            rating = _n(max(x.rating_kva, math.hypot(most_kw, x.kva.imag)))
            return (
                f"{self._connected('PVSystem', x)} pmpp={_n(x.panel_kw)} "
                f"irradiance={_n(x.kva.real / x.panel_kw)} kva={rating} kvarmax={rating} kvarmaxabs={rating} "
                f"kvar={_n(x.kva.imag)} %cutin=0 %cutout=0 {_BAND}"
                + (f" %pmpp={_n(100 * most_kw / x.panel_kw)}" if most_kw > x.panel_kw else "")
            )
        if battery := x.battery:
            rating = _n(max(x.rating_kva, math.hypot(battery.kw, x.kva.imag)))
            return (
                f"{self._connected('Storage', x)} kwrated={_n(battery.kw)} kva={rating} kvarmax={rating} "
                f"kvarmaxabs={rating} kwhrated={_n(battery.kwh)} kwhstored={_n(battery.stored_kwh)}\n"
                f"~ %reserve={_n(100 * battery.reserve_kwh / battery.kwh)} %idlingkw=0 %effcharge=100 "
                f"%effdischarge=100 %cutin=0 %cutout=0 dispmode=external {_power(x.kva)} {_BAND}"
            )
        return f"{self._connected('Generator', x)} {_power(x.kva)} model=1 {_BAND}"

    def buses(self) -> Iterator[str]:
        for name, bus in self._grid.buses.items():
            label = f"  ! {_comment(bus.label)[:200]}" if bus.label else ""
            yield f"SetkVBase bus={name} kVLL={_n(bus.kv)}{label}"
            if bus.position:
                yield f"SetBusXY bus={name} x={_n(bus.position[0])} y={_n(bus.position[1])}"

    def shapes(self) -> Iterator[str]:
        """Last in the file, so that their long lines do not stand in a reader's way."""
        for profile, followers in self._followers.items():
            element = self._new("Loadshape", profile.name)
            yield f"New {element} npts={len(profile.active)} minterval={_n(profile.minutes)}"
            yield f"~ mult={as_array(profile.active.tolist())}"
            if profile.reactive is not None:
                yield f"~ qmult={as_array(profile.reactive.tolist())}"
            yield from (f"Edit {follower} yearly={element.partition('.')[2]}" for follower in followers)

    def _connected(self, kind: str, x: Load | Generator) -> str:
        element, kv = self._new(kind, x.name), self._grid.buses[x.bus].kv
        if x.profile:
            self._followers.setdefault(x.profile, []).append(element)
        conn = " conn=delta" * x.is_delta
        if x.nodes == THREE_PHASES:
            return f"New {element} bus1={x.bus} phases=3{conn} kv={_n(kv)}"
        bus = ".".join([x.bus, *map(str, x.nodes)])
        return f"New {element} bus1={bus} phases=1{conn} kv={_n(kv if x.is_delta else kv / math.sqrt(3))}"

    def _reactor(self, name: str, connection: str, ohm: complex) -> str:
        return f"New {self._new('Reactor', name)} {connection} r={_n(ohm.real)} x={_n(ohm.imag)}"

    def _new(self, kind: str, name: str) -> str:
        stem = f"{kind}.{plain_name(name) or kind.lower()}"
        element = next(x for k in count(1) if (x := stem if k == 1 else f"{stem}_{k}") not in self._taken)
        self._taken.add(element)
        return element


def _n(value: float) -> str:
    if not math.isfinite(value):
        raise OverflowError
    return f"{value + 0.0:.12g}"


def _row(*values: float) -> str:
    return f"[{' '.join(map(_n, values))}]"


def _pair(ohm: complex) -> str:
    return _row(ohm.real, ohm.imag)


def _power(kva: complex) -> str:
    return f"kw={_n(kva.real)} kvar={_n(kva.imag)}"


def _comment(text: str) -> str:
    """On one line, so that no part of a user's text can become a command."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
