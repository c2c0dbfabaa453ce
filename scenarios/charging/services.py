"""Which of a feeder's loads are homes, how many homes each stands for, and how a charger is wired there."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from feeders.feeder import Feeder
from feeders.model.elements import Shunt, Terminal
from feeders.model.ports import GROUND, Port

KW_PER_HOME = 5.0
_LOW_VOLTAGE_V = 1000
_HIGHEST_HOUSEHOLD_V = 260  # to neutral; 277 V and 347 V are commercial supplies


@dataclass(frozen=True)
class Service:
    """The connection of one home, or of all the homes that one load stands for."""

    loads: tuple[str, ...]
    """Without `load.`. Two, where the file writes each leg of a split-phase service as a load."""
    connection: str
    """`one-phase`, `line-to-line`, `split-phase`, `two-phase` or `three-phase`."""
    terminals: tuple[Terminal, ...]
    """A charger's power is shared equally by these."""
    homes: int

    @property
    def bus(self) -> str:
        return self.terminals[0].bus


def short_name(load: Shunt) -> str:
    return load.name.partition(".")[2].lower()


def is_low_voltage(load: Shunt) -> bool:
    return load.ports[0].base_v < _LOW_VOLTAGE_V


def not_homes(feeder: Feeder) -> dict[str, str]:
    """The loads that are evidently no homes, by short name, each with the reason."""
    substation, found = substation_buses(feeder), {}
    has_services = 2 * sum(map(is_low_voltage, feeder.loads)) > len(feeder.loads)
    has_others = any(load.bus not in substation for load in feeder.loads)
    has_customers = any(load.customers for load in feeder.loads)
    volts = np.abs(feeder.as_written.volts)
    for load in feeder.loads:
        if load.kva.real <= 0:
            found[short_name(load)] = "drawing no power"
        elif has_customers and not load.customers:
            found[short_name(load)] = "with no household (numcust=0)"
        elif _is_starved(feeder, load):
            found[short_name(load)] = "with no path for its current"
        elif has_others and load.bus in substation and not is_low_voltage(load):
            found[short_name(load)] = "at the substation"
        elif has_services and min(volts[port.hot] for port in load.ports) > 1.02 * _HIGHEST_HOUSEHOLD_V:
            found[short_name(load)] = "supplied above household voltage"
    return found


def businesses(feeder: Feeder, others: Collection[str] | None = None) -> list[str]:
    """The three-phase low-voltage loads of a feeder with 120 V or 120/240 V services, by short name.

    `others` are its `not_homes`, if the caller has them.
    """
    others = not_homes(feeder) if others is None else others
    loads = [x for x in feeder.loads if is_low_voltage(x) and short_name(x) not in others]
    found = [short_name(x) for x in loads if len(x.ports) == 3]
    # By voltage, since many models of 230 V networks keep OpenDSS's default of 60 Hz. Where a model writes
    # each 120/240 V service as one 240 V winding, only its 120/208 V services show that.
    volts = np.abs(feeder.as_written.volts)
    return found if len(found) < len(loads) and any(volts[x.ports[0].hot] < 170 for x in loads) else []


def default_homes(feeder: Feeder) -> list[Shunt]:
    """The loads that a table with no `loads` takes."""
    others = set(not_homes(feeder))
    others.update(businesses(feeder, others))
    return [load for load in feeder.loads if short_name(load) not in others]


def _is_starved(feeder: Feeder, load: Shunt) -> bool:
    """On a phase that no conductor reaches, or from one phase to a ground that its bus does not have."""
    to_ground = len(load.ports) == 1 and GROUND in (load.ports[0].plus, load.ports[0].minus)
    return (to_ground and load.bus in feeder.ungrounded) or any(feeder.stranded[x.hot] for x in load.ports)


def household_services(feeder: Feeder, kw_per_home: float = KW_PER_HOME) -> list[Service]:
    """The low-voltage loads that look like homes. A feeder modelled only at medium voltage has none."""
    loads = [x for x in default_homes(feeder) if is_low_voltage(x)]
    volts = np.abs(feeder.as_written.volts)
    return services(
        feeder, [x for x in loads if volts[x.ports[0].hot] <= 1.02 * _HIGHEST_HOUSEHOLD_V], kw_per_home
    )


def services(feeder: Feeder, loads: Sequence[Shunt], kw_per_home: float) -> list[Service]:
    """These loads as services, in the order of the file."""
    nodes_at: dict[str, list[int]] = defaultdict(list)
    for index, node in enumerate(feeder.nodes):
        nodes_at[node.rpartition(".")[0]].append(index)
    found, place = [], {short_name(load): index for index, load in enumerate(loads)}
    on_one_leg: dict[tuple[int, int], tuple[list[Shunt], list[Shunt]]] = defaultdict(lambda: ([], []))

    def add(members: Sequence[Shunt], connection: str, ports: Sequence[Port]) -> None:
        homes = _homes(feeder, members, kw_per_home)
        terminals = tuple(_terminal(feeder, port) for port in ports)
        found.append(Service(tuple(map(short_name, members)), connection, terminals, homes))

    for load in loads:
        first = load.ports[0]
        legs = _legs(feeder, first.hot, nodes_at[load.bus]) if len(load.ports) < 3 else None
        if legs is None or not {port.hot for port in load.ports} <= set(legs):
            add([load], _connection(feeder, load), load.ports)
        elif {first.plus, first.minus} == set(legs):
            add([load], "split-phase", [first])
        elif len(load.ports) == 2:
            add([load], "split-phase", [Port(*legs, 2 * first.base_v)])
        elif _connection(feeder, load) == "one-phase":
            on_one_leg[legs][legs.index(first.hot)].append(load)
        else:
            add([load], "line-to-line", load.ports)
    for legs, sides in on_one_leg.items():
        for pair in zip_longest(*sides):
            members = [load for load in pair if load is not None]
            add(members, "split-phase", [Port(*legs, 2 * members[0].ports[0].base_v)])
    return sorted(found, key=lambda service: place[service.loads[0]])


def _homes(feeder: Feeder, loads: Sequence[Shunt], kw_per_home: float) -> int:
    """By the peak, except for one household's own record, whose peak is many times its share of a lump."""
    if (customers := max(load.customers for load in loads)) > 1:  # 1 is also OpenDSS's default
        return customers
    peak_kw, mean_kw = np.sum([_peak_and_mean_kw(feeder, load) for load in loads], axis=0)
    if is_low_voltage(loads[0]) and mean_kw < min(kw_per_home / 2, peak_kw / 4):
        return 1
    return max(int(peak_kw / kw_per_home + 0.5), 1)


def _peak_and_mean_kw(feeder: Feeder, load: Shunt) -> tuple[float, float]:
    shape = feeder.timetable.courses[load.name].shape
    if not len(shape.values):
        return load.kva.real, load.kva.real
    scale = 1.0 if shape.is_actual else load.kva.real
    return scale * float(shape.values.max()), scale * float(shape.values.mean())


def _legs(feeder: Feeder, hot: int, nodes: Sequence[int]) -> tuple[int, int] | None:
    """The ends of the centre-tapped winding that `hot` is one end of: their voltages are opposite."""
    volts = feeder.as_written.volts
    if abs(volts[hot]) < _LOW_VOLTAGE_V:
        for other in nodes:
            if abs(volts[other] + volts[hot]) < 0.3 * abs(volts[hot]):
                return min(hot, other), max(hot, other)
    return None


def _connection(feeder: Feeder, load: Shunt) -> str:
    if len(load.ports) > 1:
        return "two-phase" if len(load.ports) == 2 else "three-phase"
    [port] = load.ports
    low, high = sorted(0 if x == GROUND else abs(feeder.as_written.volts[x]) for x in (port.plus, port.minus))
    return "one-phase" if low < 0.4 * high else "line-to-line"


def _terminal(feeder: Feeder, port: Port) -> Terminal:
    bus, _, phase = feeder.nodes[port.hot].rpartition(".")
    numbers = [feeder.nodes[end].rpartition(".")[2] for end in (port.plus, port.minus) if end != GROUND]
    return Terminal(".".join([bus, *numbers]), bus, int(phase), port.plus, port.minus, port.base_v)


def substation_buses(feeder: Feeder) -> set[str]:
    """Those with no line between them and a source."""
    beside: dict[str, set[str]] = defaultdict(set)
    for branch in feeder.branches:
        for bus in branch.buses if branch.kind != "line" else ():
            beside[bus].update(branch.buses)

    def reach(bus: str) -> Iterator[str]:
        yield bus
        for other in beside.pop(bus, ()):
            yield from reach(other)

    return {bus for source in feeder.sources for bus in reach(source.buses[0])}
