"""Which voltages and currents are limited, to what, and how far some readings pass them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feeders.errors import InputError, suggest
from feeders.model.ports import Bools, Floats, Ints
from feeders.model.topology import ahead_of_regulators
from feeders.powerflow.network import Network, Readings

VOLTAGE_TOLERANCE_PU = 1e-5
RATING_TOLERANCE = 1e-4
"""A limit breaks when it is passed by more than these."""
HELD_PERCENT = 100 * RATING_TOLERANCE
"""The largest `worst_percent` that breaks no limit."""


@dataclass(frozen=True, eq=False)
class Limits:
    v_min_pu: float
    v_max_pu: float
    terminals: Ints
    """The terminals that have a voltage band."""
    conductors: Ints
    """The conductors that have a rating."""
    rating_a: Floats
    phase_pairs: Ints
    """Terminals of one bus, two by two, whose difference is the imbalance; axes [2, pair]."""
    names: tuple[str, ...]
    """Every limit, in the order used throughout: lower voltages, upper voltages, ratings."""


def find_limits(
    network: Network,
    v_min_pu: float = 0.95,
    v_max_pu: float = 1.05,
    ratings_a: Mapping[str, float] | None = None,
    transformer_loading: float | None = None,
) -> Limits:
    """A band at every terminal but those ahead of the first regulator that serve nobody, and the ratings.

    `ratings_a` adds to the file's ratings or replaces them. `transformer_loading` rates the remaining
    transformers at that multiple of their nameplate.
    """
    feeder = network.feeder
    served = {shunt.bus for shunt in (*feeder.loads, *feeder.own_sources)}
    served |= {terminal.bus for terminals in network.devices.values() for terminal in terminals}
    exempt = ahead_of_regulators(feeder.branches, feeder.settings) - served
    terminals = [index for index, terminal in enumerate(feeder.terminals) if terminal.bus not in exempt]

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
    rated = {}
    for index, (branch, _) in enumerate(network.conductors):
        by_nameplate = (transformer_loading or 0) * (branch.nameplate_a or 0)
        if rating := given.get(branch.name) or branch.rating_a or by_nameplate:
            rated[index] = rating

    return Limits(
        v_min_pu,
        v_max_pu,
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
    )


def excess(limits: Limits, readings: Readings, which: Ints | None = None) -> Floats:
    """How far each limit is passed, in per unit or as a share of the rating; axes [case, limit].

    `which` picks some of the limits, in rising order.
    """
    nodes, picked = len(limits.terminals), np.arange(len(limits.names)) if which is None else which
    low, high, rated = np.split(picked, np.searchsorted(picked, [nodes, 2 * nodes]))
    parts = [
        limits.v_min_pu - readings.voltage_pu[:, limits.terminals[low]],
        readings.voltage_pu[:, limits.terminals[high - nodes]] - limits.v_max_pu,
        readings.current_a[:, limits.conductors[rated - 2 * nodes]] / limits.rating_a[rated - 2 * nodes] - 1,
    ]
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
