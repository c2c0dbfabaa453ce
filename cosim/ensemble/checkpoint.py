"""The file that holds a job's progress, and the rules by which it may be used and removed."""

import pickle
import sqlite3
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from feeders.errors import InputError, JobError

_TABLE = "CREATE TABLE results (key TEXT PRIMARY KEY, value BLOB)"
_ANEW = "start anew with --force"


class Unavailable(InputError):
    """The checkpoint belongs to another job."""


class Checkpoint:
    """A SQLite file of pickled results: resume only from one that you made. Use it in a `with` block.

    It is locked until the block ends, or the process does. Results that it holds are taken up with
    `resume`, dropped with `replace`, and otherwise refused. Only `replace` and `remove` ever lose one.
    """

    def __init__(self, path: Path, resume: bool = False, replace: bool = False) -> None:
        self.path, self._replace, self._removed = path, replace and not resume, False
        try:
            self._made = [folder for folder in path.absolute().parents if not folder.exists()]
            path.parent.mkdir(parents=True, exist_ok=True)
            database = _locked(path)
            if database is None and self._replace:
                path.unlink()
                database = _locked(path)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path} cannot keep the job's progress: {error}.") from None
        if database is None:
            raise Unavailable(f"{path} is damaged, or is no checkpoint. Move it away, or {_ANEW}.")
        self._database = database
        if self.keys() and not (resume or replace):
            database.close()
            raise Unavailable(f"{path} holds an interrupted job. Go on with --resume, or {_ANEW}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._removed and not self.keys():
            self.remove()
        self._database.close()

    def begin(self, fingerprint: str) -> None:
        """Ties the file to one job. Until then, even `replace` has changed nothing."""
        if self._replace or not self.keys():
            self._execute("DELETE FROM results")
            self._execute("INSERT INTO results VALUES ('job', ?)", fingerprint)
        elif self._execute("SELECT value FROM results WHERE key = 'job'") != [(fingerprint,)]:
            raise Unavailable(
                f"{self.path} is from a job with another scenario, options or files, or from another "
                f"release. Repeat that job's command with --resume, or {_ANEW}."
            )

    def keys(self) -> set[str]:
        """Of the results that it holds."""
        return {key for (key,) in self._execute("SELECT key FROM results WHERE key != 'job'")}

    def __getitem__(self, key: str) -> Any:
        [(value,)] = self._execute("SELECT value FROM results WHERE key = ?", key)
        try:
            return pickle.loads(value)
        except (pickle.UnpicklingError, ImportError, AttributeError, EOFError) as error:
            raise Unavailable(
                f"{self.path} is damaged, or from another release ({error}). Go on with that one, or {_ANEW}."
            ) from None

    def __setitem__(self, key: str, result: Any) -> None:
        self._execute("INSERT INTO results VALUES (?, ?)", key, pickle.dumps(result))

    def remove(self) -> None:
        """For when the job's result is safe elsewhere."""
        self._removed = True
        with suppress(OSError):
            try:
                self.path.unlink()  # while it is locked, or it might be another job's by now
            except PermissionError:  # Windows keeps an open file
                self._database.close()
                self.path.unlink()
            self._database.close()
            for folder in self._made:
                folder.rmdir()

    def _execute(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise JobError(f"{self.path} cannot keep the job's progress: {error}.") from None


def _locked(path: Path) -> sqlite3.Connection | None:
    """None if the file holds anything but a checkpoint."""
    with ExitStack() as unless_returned:
        database = sqlite3.connect(path, isolation_level=None, timeout=0)
        unless_returned.callback(database.close)
        try:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            tables = database.execute("SELECT sql FROM sqlite_master WHERE type = 'table'").fetchall()
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                return None
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise Unavailable(
                f"{path} is in use by a job that is still running. Wait for it, or choose another --out."
            ) from None
        if not tables:
            database.execute(_TABLE)
        elif tables != [(_TABLE,)]:
            return None
        unless_returned.pop_all()
        return database
