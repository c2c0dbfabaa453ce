"""The fields of a case, from a `.m` or a `.mat` file."""

import io
import re
import warnings
from typing import Any

import numpy as np

from feeders.errors import InputError
from feeders.importers.matpower.evaluation import evaluate
from feeders.opendss.script.encoding import decode

_NEEDED = ("baseMVA", "bus", "branch")
_SAVE = "In MATLAB or Octave, save it with save('-v7', 'case.mat', 'mpc')."


def read_fields(data: bytes, name: str) -> dict[str, Any]:
    """Of the struct `mpc`, of the only struct that is a case, or of a case in separate variables."""
    if name.lower().endswith(".mat"):
        variables = _load(data)
    else:  # a case pasted from a web page or a paper has typeset blanks and minus signs
        variables = evaluate(re.sub(r"[^\S\n]", " ", decode(data, name)).replace("−", "-"), name)
    cases = {key: x for key, x in variables.items() if isinstance(x, dict) and "bus" in x}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"It holds several cases ({', '.join(cases)}). Keep one, or call it mpc.")
    fields = cases.get("mpc") or next(iter(cases.values()), None)
    if fields is None:
        fields = {key: variables[key] for key in (*_NEEDED, "gen", "dcline") if key in variables}
    if missing := [key for key in _NEEDED if key not in fields]:
        raise InputError(f"It is no MATPOWER case: it gives no {', '.join(missing)}.")
    return fields


def _load(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"It is a MAT-file of version 7.3 (HDF5), which is not read. {_SAVE}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data))
    except Exception:  # SciPy raises a dozen kinds, by where the file goes wrong
        raise InputError(f"It is damaged, or no MAT-file of version 4 to 7. {_SAVE}") from None
    return {key: _plain(value) for key, value in variables.items() if not key.startswith("__")}


def _plain(value: Any) -> Any:
    """As `evaluate` gives its values."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        return {key: _plain(value[key].flat[0]) for key in value.dtype.names} if value.size == 1 else ()
    if value.dtype.kind == "U":
        return "\n".join(value.ravel().tolist())
    return tuple(map(_plain, value.ravel())) if value.dtype == object else value
