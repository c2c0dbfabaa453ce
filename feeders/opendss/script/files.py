"""Find a model's files as Windows would, and read them within the limits."""

import os
import re
import stat
import time
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from feeders.errors import InputError, suggest
from feeders.opendss.script import limits
from feeders.opendss.script.encoding import decode
from feeders.opendss.script.notes import Notes

_ROOTED = re.compile(r"[A-Za-z]:|/")
_MOVED = "Some paths do not exist as written, and were matched to what lies near the master file: {}."
_PARENTS_SEARCHED = 2
_TICK_NS = 2 * 10**9  # the coarsest, FAT's


class MissingFile(InputError):
    """Kept apart because the circuit can do without some files."""


class Files:
    def __init__(self, home: Path, notes: Notes) -> None:
        self._home = home
        self._notes = notes
        self._listings: dict[Path, dict[str, list[str]]] = {}
        self._found: dict[tuple[str, Path, str], Path] = {}
        self._total_bytes = 0
        self._seen: dict[Path, tuple[int, ...]] = {}
        self._began_ns = time.time_ns()

    def may_have_changed(self) -> bool:
        """Whether a file that was read, or a folder that was searched, may now be different."""
        # An edit within one tick of the file system's clock leaves no trace, so a fresh file is in doubt.
        return any(
            _version(path) != version or abs(self._began_ns - version[0]) < _TICK_NS
            for path, version in self._seen.items()
        )

    def label(self, path: Path) -> str:
        """The shortest name that tells `path` from its namesakes in the model's other folders."""
        return (
            Path(os.path.relpath(path, self._home)).as_posix()
            if path.anchor == self._home.anchor
            else path.name
        )

    def find(self, written: str, folder: Path, suffix: str = "") -> Path:
        """The file that `written` names from `folder`. `suffix` is tried on a name that lacks it."""
        key = (written, folder, suffix)
        if key not in self._found:
            path = self._search(written, folder, suffix, is_folder=False)
            if path is None:
                raise MissingFile(f"There is no file '{written[:200]}'.")
            self._found[key] = path
        return self._found[key]

    def find_folder(self, written: str, folder: Path) -> Path | None:
        return self._search(written, folder, "", is_folder=True)

    def near_matches(self, written: str, folder: Path) -> str:
        """A sentence on what is there instead of the missing file `written`."""
        text = written.strip().replace("\\", "/")
        parts = _parts(text) or [""]
        if _ROOTED.match(text):
            parts = parts[-1:]
        while len(parts) > 1 and (inner := self._walk(folder, parts[:1], is_folder=True)):
            folder, parts = inner, parts[1:]
        names = sorted(name for group in self._listing(folder).values() for name in group)
        return f"Looked in {folder}. {suggest(parts[0][:200], names)}"

    def read_bytes(self, path: Path) -> bytes:
        name = self.label(path)
        self._seen[path] = _version(path)
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
                raise InputError(f"{name} is a folder, a device or a pipe, not an ordinary file.")
            if status.st_size > limits.MAX_FILE_BYTES:
                raise InputError(
                    f"{name} has {status.st_size:,} bytes; the limit is {limits.MAX_FILE_BYTES:,}."
                )
            self.charge(status.st_size)
            with path.open("rb") as file:
                return file.read(status.st_size)
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror}.") from None

    def read_text(self, path: Path, is_table: bool = False, guessed: set[str] | None = None) -> str:
        name = self.label(path)
        text = decode(self.read_bytes(path), name, guessed)
        most_lines = limits.MAX_CURVE_POINTS if is_table else limits.MAX_FILE_LINES
        if text.count("\n") > most_lines:
            raise InputError(f"{name} has more than the limit of {most_lines:,} lines.")
        return text

    def charge(self, size_bytes: int) -> None:
        self._total_bytes += size_bytes
        if self._total_bytes > limits.MAX_TOTAL_BYTES:
            raise InputError(f"The model comes to more than the limit of {limits.MAX_TOTAL_BYTES:,} bytes.")

    def _search(self, written: str, folder: Path, suffix: str, is_folder: bool) -> Path | None:
        for start, parts, as_written in self._routes(written.strip().replace("\\", "/"), folder, is_folder):
            path = self._walk(start, parts, is_folder)
            if path is None and suffix and parts:
                path = self._walk(start, [*parts[:-1], parts[-1] + suffix], is_folder)
            if path is not None:
                if not as_written:
                    self._notes.add(_MOVED, f"{written} to {self.label(path)}")
                return path
        return None

    def _routes(self, text: str, folder: Path, is_folder: bool) -> Iterator[tuple[Path, list[str], bool]]:
        """Where to start, which names to follow from there, and whether that is the path as written."""
        if not _ROOTED.match(text):
            yield folder, _parts(text), True
            yield self._home, _parts(text), False
            return
        if Path(text).is_absolute():
            anchor = Path(text).anchor
            yield Path(anchor), _parts(text[len(anchor) :]), True
        # A path from the author's machine. The longest tail of it that exists here is the best evidence;
        # a bare file name is too little to go on outside the model's own folder.
        parts = _parts(text)[-limits.MAX_REDIRECT_DEPTH :]
        for first in range(len(parts)):
            tail = parts[first:]
            above = self._home.parents[:_PARENTS_SEARCHED] if is_folder or len(tail) > 1 else ()
            for start in (folder, self._home, *above):
                yield start, tail, False

    def _walk(self, path: Path, parts: Sequence[str], is_folder: bool) -> Path | None:
        for index, part in enumerate(parts, 1):
            if part == "..":
                path = path.parent
                continue
            wants_folder = is_folder or index < len(parts)
            names = [part] if os.path.exists(path / part) else []
            if not names or os.path.isdir(path / part) != wants_folder:
                names = self._listing(path).get(_fold(part), [])
            names = [name for name in names if os.path.isdir(path / name) == wants_folder]
            if len(names) > 1:
                raise InputError(f"{part!r} could be {' or '.join(sorted(names))} in {path}. Keep only one.")
            if not names:
                return None
            path = path / names[0]
        return path if os.path.isdir(path) == is_folder else None

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            self._listings[folder], self._seen[folder] = {}, _version(folder)
            with suppress(OSError):  # a folder that cannot be listed offers no other spelling
                for name in os.listdir(folder):
                    self._listings[folder].setdefault(_fold(name), []).append(name)
        return self._listings[folder]


def _version(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return (0,)
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def _parts(text: str) -> list[str]:
    return [part for part in re.sub("^[A-Za-z]:", "", text).split("/") if part not in ("", ".")]


def _fold(name: str) -> str:
    """What Windows ignores in a name, and the decomposed accents that a trip through macOS adds."""
    return unicodedata.normalize("NFC", name).casefold().rstrip(". ")
