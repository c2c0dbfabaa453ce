"""Read an OpenDSS model as a flat list of commands."""

import re
from dataclasses import dataclass
from pathlib import Path

from feeders.errors import InputError


@dataclass(frozen=True)
class Script:
    path: Path
    commands: tuple[str, ...]
    origins: tuple[str, ...]
    coordinates: dict[str, tuple[float, float]]
    warnings: tuple[str, ...]


def read_script(path: Path) -> Script:
    commands: list[str] = []
    origins: list[str] = []
    coordinates: dict[str, tuple[float, float]] = {}

    def read(file: Path) -> None:
        if not file.is_file():
            raise InputError(f"There is no file {file}.")
        for number, raw in enumerate(file.read_text("latin-1").splitlines(), 1):
            line = re.split("!|//", raw)[0].strip()
            words = line.split()
            verb = words[0].lower() if words else "clear"
            if verb in ("redirect", "compile"):
                read(file.parent / words[1])
            elif verb == "setbusxy":
                bus, x, y = (word.split("=")[-1] for word in words[1:])
                coordinates[bus.lower()] = (float(x), float(y))
            elif verb not in ("clear", "buscoords", "show", "plot", "export"):
                commands.append(line)
                origins.append(f"{file.name}:{number}")

    read(path)
    return Script(path, tuple(commands), tuple(origins), coordinates, ())
