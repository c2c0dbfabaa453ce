"""The job that writes a MATPOWER or pandapower network as an OpenDSS model."""

from pathlib import Path
from typing import Any

from cosim.results.folder import write_file
from feeders.catalogue import locate_feeder
from feeders.errors import InputError
from feeders.importers import is_imported


def convert(file: str | Path, out: str | Path, *, force: bool = False) -> Path:
    """Write a MATPOWER or pandapower network as one OpenDSS file.

    The network is also a feeder as it is, so convert it only to read or edit the model. The comments at the
    head of the file, like the warnings of `check_feeder`, name what was left out or assumed.

    Parameters
    ----------
    file : str or Path
        A MATPOWER case (``.m`` or ``.mat``) or a pandapower network (``.json``). Nothing in it is run.
    out : str or Path
        The OpenDSS file to write.
    force : bool
        Replace `out` if it exists.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If `file` cannot be read or has a statement that cannot be applied, or if `out` exists.
    JobError
        If the network's power flow does not converge.
    """
    return Path(converted(file, out, force)["file"])


def converted(file: str | Path, out: str | Path, force: bool) -> dict[str, Any]:
    """Does what `convert` does, and gives the figures of the model as it is written."""
    from cosim.jobs.inputs import check_feeder
    from feeders.importers.conversion import convert_file

    source, path = locate_feeder(file), Path(out).expanduser()
    if not is_imported(source):
        raise InputError(
            f"{file} is not a MATPOWER case (.m, .mat) or a pandapower network (.json). "
            "An OpenDSS model needs no converting."
        )
    if is_imported(path):
        raise InputError(f"{out} would not be taken for an OpenDSS file. End its name in .dss.")
    figures = check_feeder(source)
    write_file(path, convert_file(source).text, force)
    del figures["voltage_pu"]
    return {"file": str(path), **figures}
