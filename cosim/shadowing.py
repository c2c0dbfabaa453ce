"""Our layers have common names, so a user's own `controllers.py` can stand in the way of ours."""

import sys
from importlib.util import find_spec
from pathlib import Path

LAYERS = ("feeders", "scenarios", "controllers", "validation")
_HOME = Path(__file__).resolve().parents[1]


def shadowed_layers() -> dict[str, str]:
    """The layers that Python would import from somewhere else, each with that place."""
    found = {}
    for name in LAYERS:
        module = sys.modules.get(name)
        spec = getattr(module, "__spec__", None) if module else find_spec(name)
        origin = spec.origin if spec else None
        if origin and Path(origin).resolve().parent != _HOME / name:
            found[name] = origin
    return found


def refuse_shadowed_layers() -> None:
    for name, origin in shadowed_layers().items():
        own = Path(origin).parent if Path(origin).stem == "__init__" else origin
        raise ImportError(
            f"{own} shadows the package {name!r}, which is part of feeder-cosim. Rename it, for instance to "
            f"my_{name}, or move it away from your script. The `cosim` command works beside it as it is."
        )


def prefer_our_layers() -> None:
    """For the command line and its workers, which need nothing of the user's under those names."""
    if shadowed_layers():
        sys.path.insert(0, str(_HOME))
