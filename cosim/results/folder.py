"""Puts results in place whole or not at all, and never over what is not ours to replace."""

import json
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from feeders.errors import InputError, JobError

SUMMARY = "summary.json"
_RUNS, _RESUME = Path("runs"), ".resume"


def summary_text(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False, default=str)


def is_run(folder: Path) -> bool:
    try:
        return "format_version" in json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError, TypeError):
        return False


def checkpoint_of(folder: Path) -> Path:
    """Where a job keeps its progress until `folder` is written: beside it, or in it if that cannot be."""
    place = folder.resolve()
    beside = Path(f"{folder if place.name == folder.name else place}{_RESUME}")
    inside = folder / f"progress{_RESUME}"
    shut_out = os.path.isdir(folder) and not os.access(beside.parent, os.W_OK)
    return inside if os.path.exists(inside) or (shut_out and not os.path.exists(beside)) else beside


def free_folders(label: str) -> Iterator[Path]:
    """The folders under `runs` that do not exist yet, and for which no job keeps its progress."""
    stem = _stem(label)
    for number in count(1):
        folder = _RUNS / (stem if number == 1 else f"{stem}-{number}")
        if not os.path.lexists(folder) and not os.path.lexists(checkpoint_of(folder)):
            yield folder


def unfinished_folders(label: str) -> list[Path]:
    """Those that `free_folders` once gave to jobs which have not finished; the most advanced first."""
    sizes = {}
    for file in sorted(_RUNS.glob(f"*{_RESUME}")):
        if re.fullmatch(rf"{re.escape(_stem(label))}(-\d+)?", file.stem):
            with suppress(FileNotFoundError):  # its job has just finished
                sizes[file.with_suffix("")] = file.stat().st_size
    return sorted(sizes, key=lambda folder: -sizes[folder])


def write_new(folders: Iterable[Path], write: Callable[[Path], object]) -> Path:
    """Has `write` make a run folder, which becomes the first of `folders` that is still free by then."""
    with _scratch(_RUNS) as scratch:
        write(scratch / "new")
        _RUNS.mkdir(exist_ok=True)
        for folder in folders:
            try:
                return (scratch / "new").rename(folder)  # which never replaces a folder that holds files
            except OSError:
                if not os.path.lexists(folder):
                    raise
    raise JobError(f"No folder under {_RUNS} is free.")


def check_folder(folder: Path, entries: Iterable[str], force: bool) -> None:
    """Refuses, before any work is done, a folder into which `entries` could not be put."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, but the results need a folder. Choose another --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Choose another --out.")
    if is_run(folder):
        if not force:
            raise InputError(
                f"{folder} holds an earlier run. Choose another --out, or replace it with --force."
            )
    elif taken := [name for name in entries if os.path.exists(folder / name)]:
        raise InputError(
            f"{folder} is not a run folder, and its {taken[0]} would be lost. Choose another --out."
        )


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yields a scratch folder, whose entries move into `folder` if the block ends well.

    Entries of `folder` with the same names go, as do those in `outdated`. All others stay.
    """
    with _scratch(folder) as scratch:
        stage = scratch / "new"
        stage.mkdir()
        yield stage
        with _uninterrupted():
            _move_in(stage, folder, outdated)


def write_file(path: Path, text: str, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another --out, or replace it with --force.")
    if os.access(path, os.W_OK) and not os.access(path.parent, os.W_OK):  # no file can be moved in
        with _writing_to(path), _uninterrupted():
            path.write_text(text, encoding="utf-8")
        return
    with staged(path.parent) as stage:
        (stage / path.name).write_text(text, encoding="utf-8")


def _stem(label: str) -> str:
    return re.sub(r"[^\w.-]+", "-", label).strip("-.")[:80] or "run"


@contextmanager
def _writing_to(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise JobError(f"Could not write to {place}: {error.strerror or error}.") from None


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A folder on the same disk as `folder`, so that a move between them is one step."""
    with _writing_to(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        with tempfile.TemporaryDirectory(prefix=".cosim-", dir=nearest) as scratch:
            yield Path(scratch)


def _move_in(stage: Path, folder: Path, outdated: Iterable[str]) -> None:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        stage.rename(folder)
        return
    # The summary is what makes a folder a run, so it leaves first and arrives last.
    names = sorted((entry.name for entry in stage.iterdir()), key=lambda name: name == SUMMARY)
    old = stage.parent / "old"
    old.mkdir()
    moves = [(folder / name, old / name) for name in dict.fromkeys([*reversed(names), *outdated])]
    moves = [move for move in moves if move[0].exists()] + [(stage / name, folder / name) for name in names]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except OSError:  # on Windows, a table that is open in a spreadsheet
        for source, target in reversed(done):
            with suppress(OSError):
                shutil.move(target, source)
        raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A Ctrl-C that comes while the files move is too late to matter."""
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {
        kind: signal.signal(kind, signal.SIG_IGN) for kind in (signal.SIGINT, signal.SIGTERM) if in_main
    }
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
