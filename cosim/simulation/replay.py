"""Each step of a run as OpenDSS commands, packed so that a saved run needs none of its feeder's files."""

import io
import json
import zipfile
import zlib

import numpy as np

from cosim.simulation.record import Record
from feeders.errors import InputError
from feeders.opendss.export import circuit_commands, load_commands, solving_commands
from feeders.opendss.plant import LoadTable

_LOADS, _KVA = "loads.json", "<c16"


def pack_steps(record: Record) -> bytes:
    """A zip archive of `circuit.dss` and `loads.json`, and two entries for each step that converged.

    `step-K.kva` has the power of each of those loads, as doubles: to print them all would take as long as
    the day itself. `step-K.dss` has the other commands or, in an older folder, all of them.
    """
    network, packed = record.world.network, io.BytesIO()
    loads = LoadTable(network, network.ports_after_loads)
    with zipfile.ZipFile(packed, "w") as archive:

        def add(name: str, commands: list[str]) -> None:
            # A ZipInfo has a fixed date, so the same run gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), "\n".join(commands) + "\n", zipfile.ZIP_DEFLATED, 1)

        add("circuit.dss", circuit_commands(network))
        add(_LOADS, [json.dumps(loads.names)])
        for step, state in enumerate(record.states[1:]):
            if state.status != "diverged":
                add(f"step-{step}.dss", solving_commands(network, state))
                kva = loads.kva(state.demand_kva).astype(_KVA)
                archive.writestr(zipfile.ZipInfo(f"step-{step}.kva"), kva.tobytes())
    return packed.getvalue()


def step_text(packed: bytes, step: int, steps: int) -> str:
    if not 0 <= step < steps:
        raise InputError(f"There is no step {step}: this run has steps 0 to {steps - 1}.")
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            if f"step-{step}.dss" not in archive.namelist():
                raise InputError(f"Step {step} did not converge, so it has no solution to export.")
            circuit, state = (archive.read(name).decode() for name in ("circuit.dss", f"step-{step}.dss"))
            if _LOADS in archive.namelist():
                kva = np.frombuffer(archive.read(f"step-{step}.kva"), _KVA)
                state = "\n".join([*load_commands(json.loads(archive.read(_LOADS)), kva), state])
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError) as error:
        raise InputError(f"The run's opendss.zip is damaged: {error}") from None
    return f"! Step {step} of a feeder-cosim run. Loads named cosim_port are its devices.\n{circuit}\n{state}"
