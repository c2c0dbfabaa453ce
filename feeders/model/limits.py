"""Which voltages and currents are limited, to what, and how far some readings pass them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from feeders.errors import InputError, suggest
from feeders.model.ports import Bools, Floats, Ints
from feeders.model.standards import standard_bands
from feeders.model.topology import ahead_of_regulators
from feeders.model.transformers import NAMEPLATE_MULTIPLE, real_transformers
from feeders.powerflow.network import Network, Readings

VOLTAGE_TOLERANCE_PU = 1e-5
RATING_TOLERANCE = 1e-4
"""A limit breaks when it is passed by more than these."""
HELD_PERCENT = 100 * RATING_TOLERANCE
"""The largest `worst_percent` that breaks no limit."""


@dataclass(frozen=True, eq=False)
class Limits:
    low_pu: Floats
    high_pu: Floats
    """The band of each of `terminals`."""
    terminals: Ints
    """The terminals that have a voltage band."""
    conductors: Ints
    """The conductors that have a rating."""
    rating_a: Floats
    phase_pairs: Ints
    """Terminals of one bus, two by two, whose difference is the imbalance; axes [2, pair]."""
    names: tuple[str, ...]
    """Every limit, in the order used throughout: lower voltages, upper voltages, ratings."""
    notes: tuple[str, ...] = ()
    eased_from: "Limits | None" = None
    """Set by `no_worse`, as is `existing`."""
    existing: tuple[tuple[int, float], ...] = ()
    """Each limit that the feeder breaks by itself, with its largest excess over the stated limit."""

    @property
    def stated(self) -> "Limits":
        """As the scenario and the feeder's file give them."""
        return self.eased_from or self

    @property
    def v_min_pu(self) -> float:
        """With `v_max_pu`, the one band that lies within every terminal's."""
        return float(self.low_pu.max())

    @property
    def v_max_pu(self) -> float:
        return float(self.high_pu.min())


def find_limits(
    network: Network,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    ratings_a: Mapping[str, float] | None = None,
    transformer_loading: float | None = NAMEPLATE_MULTIPLE,
    standard: str | None = None,
    rate_regulators: bool = False,
) -> Limits:
    """A band at every terminal but those ahead of the first regulator that serve nobody, and the ratings.

    `ratings_a` adds to the file's ratings or replaces them. `transformer_loading` rates the remaining
    transformers at that multiple of their nameplate; regulators and source equivalents only with
    `rate_regulators`. The band is that of `standard`, or else 0.95 to 1.05; `v_min_pu` and `v_max_pu` each
    replace one side of it.
    """
    feeder = network.feeder
    served = {shunt.bus for shunt in (*feeder.loads, *feeder.own_sources)}
    served |= {terminal.bus for terminals in network.devices.values() for terminal in terminals}
    exempt = ahead_of_regulators(feeder.branches, feeder.settings) - served
    terminals = [index for index, terminal in enumerate(feeder.terminals) if terminal.bus not in exempt]

    low, high, notes = np.full(len(terminals), 0.95), np.full(len(terminals), 1.05), list[str]()
    if standard:
        low, high, notes = standard_bands(
            standard, [feeder.terminals[index] for index in terminals], feeder.frequency_hz
        )
    for key, side, value in (("v_min_pu", low, v_min_pu), ("v_max_pu", high, v_max_pu)):
        if value is not None:
            side[:] = value
            notes += [f"limits.{key} = {value:g} replaces that side of {standard} at every node."] * bool(
                standard
            )
    if (low >= high).any():
        raise InputError(f"limits: no voltage is both above {low.max():.4g} and below {high.min():.4g} pu.")

    by_bus: dict[str, list[int]] = {}
    for index in terminals:
        by_bus.setdefault(feeder.terminals[index].bus, []).append(index)
    pairs = [(a, b) for members in by_bus.values() for a in members for b in members if a < b]

    known, given = {branch.name for branch, _ in network.conductors}, {}
    for name, amps in (ratings_a or {}).items():
        element = name.lower() if name.lower() in known else f"line.{name.lower()}"
        if element not in known:
            raise InputError(
                f"limits.ratings_a: the feeder has no {name!r}. {suggest(element, sorted(known))}"
            )
        given[element] = amps
    rated, real = {}, {branch.name for branch in real_transformers(feeder)}
    for index, (branch, _) in enumerate(network.conductors):
        by_nameplate = (
            (transformer_loading or 0) * (branch.nameplate_a or 0) * (rate_regulators or branch.name in real)
        )
        if rating := given.get(branch.name) or branch.rating_a or by_nameplate:
            rated[index] = rating

    return Limits(
        low,
        high,
        np.array(terminals, dtype=np.intp),
        np.array(list(rated), dtype=np.intp),
        np.array(list(rated.values()), dtype=float),
        np.array(pairs, dtype=np.intp).reshape(-1, 2).T,
        (
            *(
                f"{side} {network.terminal_names[index]}"
                for side in ("v_min", "v_max")
                for index in terminals
            ),
            *(f"rating {network.conductor_names[index]}" for index in rated),
        ),
        tuple(notes),
    )


def no_worse(limits: Limits, reached: Floats, allowance_pu: float, allowance_share: float) -> Limits:
    """Moves each limit that the excess `reached` breaks to that level, and an allowance beyond it."""
    nodes, existing = len(limits.terminals), broken(limits, reached)
    volts = np.where(existing, reached + allowance_pu, 0)
    amps = np.where(existing, (1 + reached) * (1 + allowance_share), 1)
    return replace(
        limits,
        low_pu=limits.low_pu - volts[:nodes],
        high_pu=limits.high_pu + volts[nodes : 2 * nodes],
        rating_a=limits.rating_a * amps[2 * nodes :],
        eased_from=limits,
        existing=tuple((int(limit), float(reached[limit])) for limit in np.flatnonzero(existing)),
    )


def thresholds(limits: Limits) -> Floats:
    """The excess over each stated limit beyond which it counts as broken."""
    stated, tolerance = limits.stated, tolerances(limits)
    if stated is limits:
        return tolerance
    volts = np.concatenate([stated.low_pu - limits.low_pu, limits.high_pu - stated.high_pu])
    amps = limits.rating_a / stated.rating_a * (1 + RATING_TOLERANCE) - 1
    return np.concatenate([volts + VOLTAGE_TOLERANCE_PU, amps])


def excess(limits: Limits, readings: Readings, which: Ints | None = None) -> Floats:
    """How far each limit is passed, in per unit or as a share of the rating; axes [case, limit].

    `which` picks some of the limits, in rising order.
    """
    if which is None:
        voltage_pu = readings.voltage_pu[:, limits.terminals]
        return excess_of_range(limits, voltage_pu, voltage_pu, readings.current_a[:, limits.conductors])
    nodes = len(limits.terminals)
    low, high, rated = np.split(which, np.searchsorted(which, [nodes, 2 * nodes]))
    parts = [
        limits.low_pu[low] - readings.voltage_pu[:, limits.terminals[low]],
        readings.voltage_pu[:, limits.terminals[high - nodes]] - limits.high_pu[high - nodes],
        readings.current_a[:, limits.conductors[rated - 2 * nodes]] / limits.rating_a[rated - 2 * nodes] - 1,
    ]
    return np.concatenate(parts, axis=1)


def excess_of_range(limits: Limits, lowest_pu: Floats, highest_pu: Floats, most_a: Floats) -> Floats:
    """The largest `excess` of readings that span a range; from values at `terminals` and `conductors`."""
    parts = [limits.low_pu - lowest_pu, highest_pu - limits.high_pu, most_a / limits.rating_a - 1]
    return np.concatenate(parts, axis=1)


def tolerances(limits: Limits) -> Floats:
    """The excess beyond which each limit is broken."""
    return np.repeat(
        [VOLTAGE_TOLERANCE_PU, RATING_TOLERANCE], [2 * len(limits.terminals), len(limits.conductors)]
    )


def broken(limits: Limits, excesses: Floats) -> Bools:
    """A case that did not converge breaks no particular limit here; callers count it as unsafe."""
    return excesses > tolerances(limits)


def worst_percent(limits: Limits, readings: Readings) -> Floats:
    """Each case's largest excess, in percent of a rating or in 0.001 pu; infinite if it did not converge."""
    worst = (excess(limits, readings) / tolerances(limits)).max(axis=1, initial=-1e9) * HELD_PERCENT
    return np.asarray(np.nan_to_num(worst, nan=np.inf))
