"""Looks a feeder over: its solution as written, and what is suspect in it."""

from typing import Any

import numpy as np

from feeders.errors import InputError, some
from feeders.feeder import Feeder
from feeders.model.limits import Limits, find_limits
from feeders.model.ports import GROUND
from feeders.model.transformers import real_transformers
from feeders.powerflow.network import Network

_COLLAPSE = (
    "The voltage collapses at {} even with the loads turned down, and is left out of the range of voltages. "
    "Look for a short circuit, or a wrong kW, kV or impedance."
)
_WRONG_POWER = "the power that flows is not the power written"
_MISRATINGS = {
    "pvsystem": ("PV system", _WRONG_POWER),
    "storage": ("storage unit", _WRONG_POWER),
    "indmach012": ("induction machine", _WRONG_POWER),
    "vsource": ("source", "it drives the bus far from its nominal voltage"),
    "transformer": ("transformer", "the voltage behind it is not the one written"),
    "autotrans": ("autotransformer", "the voltage behind it is not the one written"),
}


def survey(feeder: Feeder) -> dict[str, Any]:
    """The figures of `cosim feeder`."""
    network, written = Network(feeder), feeder.as_written
    voltage_pu = feeder.voltage_pu(written.volts)
    low, high = int(voltage_pu.argmin()), int(voltage_pu.argmax())
    warnings = suspicions(network, find_limits(network))

    at_ports = np.abs(network.incidence @ written.volts)
    ports = [(load, port) for load in feeder.loads for port in load.ports]
    if sagging := list(dict.fromkeys(
        load.name for (load, port), v in zip(ports, at_ports, strict=False)
        if v < port.model.v_min_pu and not feeder.stranded[port.hot]
    )):  # fmt: skip
        warnings.append(
            f"So low a voltage turns {some(sagging, 'load')} into impedances, in a simulation too."
        )
    if voltage_pu[low] < 0.9 or voltage_pu[high] > 1.1:
        warnings.append(f"As written, voltages run from {voltage_pu[low]:.3f} to {voltage_pu[high]:.3f} pu.")
    load_scale = flow_scale = 1.0
    if feeder.is_positive_sequence:
        warnings.append(
            "This is a positive-sequence model, which simulations refuse. Powers are those of three phases."
        )
        # OpenDSS triples every flow of such a model, even one whose elements still have their three phases.
        load_scale, flow_scale = (3.0, 1.0) if feeder.sources[0].phases == 1 else (1.0, 1 / 3)
    return {
        "feeder": feeder.name,
        "buses": len({node.rpartition(".")[0] for node in feeder.nodes}),
        "nodes": len(feeder.nodes),
        "loads": len(feeder.loads),
        "load_kw": load_scale * sum(load.kva.real for load in feeder.loads),
        "substation_kw": flow_scale * written.substation_kw,
        "losses_kw": flow_scale * written.losses_kw,
        "v_min_pu": float(voltage_pu[low]),
        "v_min_node": feeder.terminals[low].name,
        "v_max_pu": float(voltage_pu[high]),
        "v_max_node": feeder.terminals[high].name,
        "taps": {item.name: item.initial for item in feeder.settings if item.kind == "tap"},
        "capacitors": {item.name: item.initial for item in feeder.settings if item.kind == "capacitor"},
        "warnings": warnings,
        "voltage_pu": dict(zip(network.terminal_names, voltage_pu.tolist(), strict=True)),
    }


def check_simulable(feeder: Feeder) -> None:
    """Refuses a model whose day would give wrong figures, or none."""
    if feeder.is_positive_sequence:
        raise InputError(
            f"Feeder {feeder.name} is a positive-sequence model (MakePosSeq, or cktmodel=positive), in which "
            "one phase stands for three. Our devices and limits need the phases: give the three-phase model."
        )
    if shorted := _collapsed(feeder):
        raise InputError(
            f"Feeder {feeder.name} cannot be simulated. {_COLLAPSE.format(some(shorted, 'bus', 'buses'))}"
        )
    if feeder.dead_loads and not feeder.loads:
        buses = sorted({load.bus for load in feeder.dead_loads})
        raise InputError(
            f"Feeder {feeder.name} has no energised load: no line from a source reaches "
            f"{some(buses, 'bus', 'buses')}. Look for a misspelt bus or an open line."
        )


def _collapsed(feeder: Feeder) -> list[str]:
    """Buses with a load that a source reaches, and yet with too little voltage to be measured."""
    wired = {load.bus for load in feeder.loads if not feeder.stranded[load.ports[0].hot]}
    return sorted(wired - feeder.buses.keys())


def suspicions(network: Network, limits: Limits) -> list[str]:
    """What a user should know before trusting figures from this feeder."""
    feeder = network.feeder
    warnings = [*feeder.warnings, *limits.notes]
    if not feeder.as_written.settled:
        warnings.append(
            "The feeder's own controls do not settle (OpenDSS error 485): look for a band narrower than one "
            "tap, or controls that fight. The figures are those of the positions where they stopped."
        )
    if shorted := _collapsed(feeder):
        warnings.append(_COLLAPSE.format(some(shorted, "bus", "buses")))
    if dead := sorted({node.rpartition(".")[0] for node in feeder.nodes} - {*feeder.buses, *shorted}):
        warnings.append(
            f"No source reaches {some(dead, 'bus', 'buses')}: de-energised, or a misspelt name. "
            "Loads there draw nothing, and limits do not apply."
        )
    stranded = [feeder.nodes[node].rpartition(".") for node in np.flatnonzero(feeder.stranded)]
    if lost := [f"{bus}.{number}" for bus, _, number in stranded if bus in feeder.buses and int(number) <= 3]:
        warnings.append(
            f"No conductor joins {some(lost, 'node')} to a source: an open phase, or more phases than the "
            "line before has. Loads there draw little or nothing, and limits do not apply."
        )
    if not feeder.loads:
        warnings.append("The feeder has no energised load.")

    earthed = [x.name for x in feeder.loads if x.bus in feeder.ungrounded and x.ports[0].minus == GROUND]
    if earthed:
        warnings.append(
            f"Little power can flow into {some(earthed, 'load')}, connected to ground on a bus that has none."
        )
    for kind in dict.fromkeys(name.partition(".")[0] for name in feeder.misrated):
        names = [name for name in feeder.misrated if name.startswith(f"{kind}.")]
        noun, effect = _MISRATINGS.get(kind, (kind, _WRONG_POWER))
        warnings.append(
            f"The kV of {some(names, noun)} does not fit the connection (one phase in wye takes the "
            f"line-to-neutral kV, all else the line-to-line kV), so {effect}."
        )

    rated = {network.conductors[index][0].name for index in limits.conductors}
    regulators = {setting.branch.name for setting in feeder.settings}
    real = {branch.name for branch in real_transformers(feeder)}
    regulators |= {x.name for x in feeder.branches if x.nameplate and x.name not in real}
    branches = dict.fromkeys(branch.name for branch, _ in network.conductors)
    unrated = [name for name in branches if name not in rated and name not in regulators]
    counts = [
        some(names, kind)
        for kind in ("line", "transformer")
        if (names := [name for name in unrated if name.startswith(kind)])
    ]
    if counts:
        warnings.append(f"No rating is given for {' and '.join(counts)}, so their currents are not judged.")
    return warnings
