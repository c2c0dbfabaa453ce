"""Opens a feeder, by name or from its files, and keeps the last few that were read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from feeders.catalogue import locate_feeder
from feeders.importers.conversion import read_model
from feeders.model.feeder import Feeder
from feeders.model.timetable import Mode
from feeders.opendss.engine import open_engine
from feeders.opendss.reading.feeder import read_feeder
from feeders.opendss.script import Script

__all__ = ["Feeder", "load_feeder"]


def load_feeder(
    feeder: str | Path,
    additions: Mapping[str, str] | None = None,
    beside: Mapping[str, str] | None = None,
    switches: Sequence[str] = (),
    own_loads: bool = False,
    mode: Mode | None = None,
) -> Feeder:
    """Read a bundled feeder, by name, or an OpenDSS master file, a MATPOWER case or a pandapower network.

    `additions` are further commands, each with its origin. `beside` draws new buses at old ones.
    `switches` are the lines that may be opened and closed. With `own_loads` the loads will follow their own
    shapes, and are left as written. `mode` says which shapes count, where the model has both kinds.
    """
    script, more = read_model(locate_feeder(feeder)), additions or {}
    digest = script.digest
    if more:
        known = script.coordinates
        script = replace(
            script,
            commands=(*script.commands, *more),
            origins=(*script.origins, *more.values()),
            coordinates=known | {new: known[old] for new, old in (beside or {}).items() if old in known},
        )
    operated = tuple(command for command in more if command.startswith(("Open ", "Close ")))
    return _build(script, digest, tuple(switches), operated, own_loads, mode)


@lru_cache(maxsize=8)  # keyed on the text, so an edited file is read again
def _build(
    script: Script,
    digest: str,
    switches: tuple[str, ...],
    operated: tuple[str, ...],
    own_loads: bool,
    mode: Mode | None,
) -> Feeder:
    with open_engine() as engine:
        return read_feeder(engine, script, digest, switches, operated, own_loads, mode)
