"""The bundled feeders, by name."""

from pathlib import Path
from typing import Literal

from feeders.errors import InputError, JobError, suggest

_FOLDER = Path(__file__).parent / "bundled"


def bundled_feeders() -> dict[str, str]:
    """Each name with its description, which is the first line of its file."""
    paths = sorted(_FOLDER.glob("*.dss"), key=lambda path: (path.stem[0] != "i", len(path.stem), path.stem))
    return {path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("! ") for path in paths}


def is_bundled_feeder(name: str) -> bool:
    return name.isalnum() and len(name) < 30 and (_FOLDER / f"{name.lower()}.dss").is_file()


def shapes_that_vary(feeder: str, mode: Literal["daily", "yearly"] | None = None) -> frozenset[str]:
    """Which of `load` and `pvsystem` follow such a shape. Neither, if the model cannot be read."""
    if is_bundled_feeder(feeder):  # its shapes, if it has any, are of loads and lie in a folder of its name
        return frozenset(["load"] if (_FOLDER / feeder.lower()).is_dir() else [])
    from feeders.feeder import load_feeder
    from feeders.importers.conversion import read_model
    from feeders.model.timetable import varying

    try:
        shapes = read_model(locate_feeder(feeder)).shapes.values()
        named = {kind for shape in shapes if shape.varies for kind in shape.users} & {"load", "pvsystem"}
        if not named:
            return frozenset()
        # Only the circuit tells whether the element was later disabled, fixed or given another shape.
        table = load_feeder(feeder, own_loads="load" in named, mode=mode).timetable
    except (InputError, JobError):  # which comes again, when the feeder is needed
        return frozenset()
    followed = {"load": table.load_shapes, "pvsystem": table.sun_shapes}
    return frozenset(kind for kind in named if varying(followed[kind]))


def locate_feeder(feeder: str | Path) -> Path:
    if isinstance(feeder, str) and is_bundled_feeder(feeder):
        return _FOLDER / f"{feeder.lower()}.dss"
    path = Path(feeder).expanduser()
    if path.is_dir():
        masters = [file.name for file in path.iterdir() if file.suffix.lower() == ".dss"]
        raise InputError(f"{feeder} is a folder; give its master file. {suggest('master.dss', masters)}")
    if not path.exists():
        hint = suggest(path.stem, bundled_feeders())
        raise InputError(f"Feeder {str(feeder)!r} is neither a file nor a bundled name. {hint}")
    return path.resolve()
