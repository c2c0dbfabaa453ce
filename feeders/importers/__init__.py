"""MATPOWER and pandapower networks as OpenDSS models.

A reader for each format fills one neutral `Grid`. Three steps bring that within what OpenDSS can solve, and
one writer turns it into text. Nothing that a file names is run or imported.
"""

from pathlib import Path

FORMATS = {".m": "MATPOWER", ".mat": "MATPOWER", ".json": "pandapower", ".p": "pandapower"}
"""By the ending of a file's name. A pickle, `.p`, is known only so that it can be refused."""


def is_imported(path: Path) -> bool:
    return path.suffix.lower() in FORMATS
