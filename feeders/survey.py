"""Looks a feeder over: its solution as written, and what is suspect in it."""

from typing import Any

import numpy as np

from feeders.errors import InputError, some
from feeders.feeder import Feeder
from feeders.limits import Limits, find_limits
from feeders.network import Network
from feeders.ports import GROUND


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
    return {
        "feeder": feeder.name,
        "buses": len({node.rpartition(".")[0] for node in feeder.nodes}),
        "nodes": len(feeder.nodes),
        "loads": len(feeder.loads),
        "load_kw": sum(load.kva.real for load in feeder.loads),
        "substation_kw": written.substation_kw,
        "losses_kw": written.losses_kw,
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


def suspicions(network: Network, limits: Limits) -> list[str]:
    """What a user should know before trusting figures from this feeder."""
    feeder = network.feeder
    warnings = list(feeder.warnings)
    if not feeder.as_written.settled:
        warnings.append(
            "The feeder's own controls do not settle (OpenDSS error 485): look for a band narrower than one "
            "tap, or controls that fight. The figures are those of the positions where they stopped."
        )
    if dead := sorted({node.rpartition(".")[0] for node in feeder.nodes} - feeder.buses.keys()):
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

    base_v = {(item.plus, item.minus): item.base_v for item in feeder.terminals}
    misrated, earthed, volts = [], [], np.append(feeder.as_written.volts, 0)
    for load in feeder.loads:
        port = load.ports[0]
        if load.bus in feeder.ungrounded and port.minus == GROUND:
            earthed.append(load.name)
        elif load.bus in feeder.buses and not feeder.stranded[port.hot]:
            across = abs(volts[port.plus] - volts[port.minus])
            if not 0.72 < base_v.get((port.plus, port.minus), across) / port.base_v < 1.3:
                misrated.append(load.name)
    if earthed:
        warnings.append(
            f"Little power can flow into {some(earthed, 'load')}, connected to ground on a bus that has none."
        )
    if misrated:
        warnings.append(
            f"The kV of {some(misrated, 'load')} does not fit the connection (a one-phase wye load takes the "
            "line-to-neutral kV), so the power drawn is not the power written."
        )

    rated = {network.conductors[index][0].name for index in limits.conductors}
    regulators = {setting.branch.name for setting in feeder.settings}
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
