"""Each step of a run as OpenDSS commands, packed so that a saved run needs none of its feeder's files."""

import io
import zipfile
import zlib

from cosim.simulation.record import Record
from feeders.errors import InputError
from feeders.opendss.export import circuit_commands, step_commands


def pack_steps(record: Record) -> bytes:
    """A zip archive of `circuit.dss`, and `step-K.dss` for each step that converged."""
    network, packed = record.world.network, io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:

        def add(name: str, commands: list[str]) -> None:
            # A ZipInfo has a fixed date, so the same run gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), "\n".join(commands) + "\n", zipfile.ZIP_DEFLATED, 1)

        add("circuit.dss", circuit_commands(network))
        for step, state in enumerate(record.states[1:]):
            if state.status != "diverged":
                add(f"step-{step}.dss", step_commands(network, state))
    return packed.getvalue()


def step_text(packed: bytes, step: int, steps: int) -> str:
    if not 0 <= step < steps:
        raise InputError(f"There is no step {step}: this run has steps 0 to {steps - 1}.")
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            if f"step-{step}.dss" not in archive.namelist():
                raise InputError(f"Step {step} did not converge, so it has no solution to export.")
            circuit, state = (archive.read(name).decode() for name in ("circuit.dss", f"step-{step}.dss"))
    except (zipfile.BadZipFile, zlib.error, KeyError) as error:
        raise InputError(f"The run's opendss.zip is damaged: {error}") from None
    return f"! Step {step} of a feeder-cosim run. Loads named cosim_port are its devices.\n{circuit}\n{state}"
