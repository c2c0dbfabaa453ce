"""The formulas that a day's figures share, whether it ran alone in OpenDSS or among others in the batch flow.

A *case* is a step of the one day, or a day of the one step.
"""

import numpy as np

from feeders.catalogue import is_bundled_feeder
from feeders.model.feeder import Feeder
from feeders.model.ports import Bools, Floats, Ints
from feeders.opendss.reading.preparation import MODEL_BAND_PU
from scenarios.charging.occupancy import Presence
from scenarios.charging.orders import Orders
from scenarios.world import World

POWERS = (
    "substation", "losses", "load", "pv", "pv_curtailed", "generator", "station", "storage",
    "converter_losses", "shed",
)  # fmt: skip
"""substation + pv + generator = load + station + storage + losses.

The losses include the converters'. `storage` is the net draw of the batteries outside the stations.
"""
SHORT_KWH = 1e-3
"""A vehicle that leaves with more than this unmet counts as short."""


def device_powers_kw(
    world: World,
    drawn_kw: Floats,
    told_kw: Floats,
    sun: Floats,
    storage_kw: Floats,
    foreign_kw: Floats | float = 0.0,
) -> dict[str, Floats]:
    """By case, those of `POWERS` that are sums over devices. One that has no device may be absent.

    `drawn_kw` is what flowed and `told_kw` the nominal power, with axes [case, port]. `foreign_kw` is what
    the generators that are no ports draw.
    """
    network, inverters, units = world.network, world.inverters, world.units

    def own(kind: str) -> Floats:
        return np.asarray(drawn_kw[:, network.own_source_ports][:, network.own_kinds == kind].sum(axis=1))

    powers = {"station": drawn_kw[:, world.station_ports].sum(axis=1)}
    if len(world.pv_ports):
        available_kw = inverters.available_kw(sun).sum(axis=1)
        powers["pv"] = -drawn_kw[:, inverters.ports].sum(axis=1) - own("pvsystem")
        powers["pv_curtailed"] = np.maximum(available_kw + told_kw[:, inverters.ports].sum(axis=1), 0)
    if len(units) or world.feeder.foreign or "generator" in network.own_kinds:
        powers["generator"] = -own("generator") - foreign_kw - drawn_kw[:, units.generator_ports].sum(axis=1)
        powers["converter_losses"] = drawn_kw[:, units.converter_ports].sum(axis=1)
    if len(world.storage) or "storage" in network.own_kinds:
        powers["storage"] = own("storage") + storage_kw @ (world.storage.station < 0)
    return powers


def have_left(world: World, departure_minute: Ints) -> Bools:
    """Which vehicles left during the run."""
    time = world.scenario.time
    return (departure_minute > 0) & (departure_minute <= time.steps * time.step_minutes)


def unmet_at_departure_kwh(need_kwh: Floats, left: Bools) -> Floats:
    """For each vehicle that has `left`, what it still lacked of its driver's target."""
    return np.where(left & (need_kwh > 1e-9), need_kwh, 0.0)


def waiting_kwh(present: Presence, before_kwh: Floats, after_kwh: Floats) -> Floats:
    """By pole, the mean over a step of what its vehicles need; from the needs of those that are `present`."""
    return present.by_pole((np.maximum(before_kwh, 0) + np.maximum(after_kwh, 0)) / 2 * present.share)


def altered_poles(orders: Orders, drawn_kw: Floats, intended_kw: Floats) -> Ints:
    """How many poles an attack raised in power, and how many it lowered; from [case, pole] to [2, case]."""
    change = (drawn_kw - intended_kw) * (orders > 0)
    return np.asarray(np.count_nonzero([change > 1e-9, change < -1e-9], axis=2))


def hour_after(world: World, happens: Bools) -> Bools:
    """The steps of the hour from each event that is the first of its kind in an hour; from [kind, step]."""
    hour, after = 60 // world.scenario.time.step_minutes, np.zeros(happens.shape[1], bool)
    for acting in map(np.flatnonzero, happens):
        for first in acting[np.diff(acting, prepend=-hour - 1) > hour]:
            after[first : first + hour] = True
    return after


def operations(feeder: Feeder, positions: Ints) -> dict[str, Ints]:
    """By key of the summary, the steps that each kind of setting moved; from axes [step, ..., setting]."""
    moves = np.abs(np.diff(positions, axis=0)).sum(axis=0)
    kinds = np.array([setting.kind for setting in feeder.settings], dtype=str)
    return {f"{x}_operations": moves[..., kinds == x].sum(axis=-1) for x in ("tap", "capacitor", "switch")}


def written_band_pu(world: World) -> tuple[Floats, Floats] | None:
    """By load port, beyond which voltages it keeps its model where its file makes it an impedance."""
    network, bands = world.network, world.feeder.written_bands
    if not bands or is_bundled_feeder(world.scenario.feeder):
        return None
    written = np.array([bands.get(x.name, (0, np.inf)) for x in network.feeder.loads]).reshape(-1, 2)
    low, high = written[network.load_of_port].T
    return np.where(low > MODEL_BAND_PU[0], low, 0), np.where(high < MODEL_BAND_PU[1], high, np.inf)


def is_beyond(band_pu: tuple[Floats, Floats], voltage_pu: Floats) -> Bools:
    """By case, whether any load is outside its `written_band_pu`; from axes [case, load port]."""
    return np.asarray(((voltage_pu < band_pu[0]) | (voltage_pu > band_pu[1])).any(axis=1))
