"""Solves a model as its file is written, which is what `cosim feeder` shows."""

import numpy as np

from feeders.errors import InputError, JobError
from feeders.model.feeder import Snapshot
from feeders.opendss.engine import Engine
from feeders.opendss.reading import elements as extract
from feeders.opendss.script import Script

MAX_NODES = 200_000
_PRECISIONS = ((1e-8, 200), (1e-6, 2000), (1e-4, 2000))
"""Tolerances and iteration counts, tried in turn. The last tolerance is OpenDSS's own default."""


def solve_as_written(engine: Engine, script: Script, warnings: list[str]) -> tuple[Snapshot, str]:
    """The loaded circuit's solution, and the command that sets the best precision which has one."""
    dss = engine.dss
    for tolerance, iterations in _PRECISIONS:
        patience = max(dss.Solution.MaxControlIterations(), 100)
        precision = f"Set tolerance={tolerance} maxiterations={iterations} maxcontroliter={patience}"
        engine.run(["MakeBusList", precision])
        if (count := dss.Circuit.NumNodes()) > MAX_NODES:
            raise InputError(f"{script.path} has {count:,} nodes; the limit is {MAX_NODES:,}.")
        status = engine.solve(advance=True)
        if status != "diverged" and np.isfinite(engine.volts()).all():
            break
        engine.load(script.commands, script.origins)
    else:
        raise JobError(
            f"The power flow of {script.path} does not converge as the file is written. Look for a load "
            "that is too heavy for its line, or a wrong kV, length or unit."
        )
    if tolerance != _PRECISIONS[0][0]:
        warnings.append(
            f"The power flow converges badly, so every step is solved to {tolerance:g} pu only. Look for a "
            "load near collapse, or a neutral or star point that nothing holds."
        )
    substation_kw = -sum(extract.drawn_kva(engine, name).real for name in extract.enabled(engine, "vsource"))
    losses_kw = float(dss.Circuit.Losses()[0]) / 1000
    return Snapshot(engine.volts(), substation_kw, losses_kw, status == "converged"), precision
