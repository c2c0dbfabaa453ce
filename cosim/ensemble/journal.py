"""Keeps each finished task of a job on disk, so that an interrupted job can go on to the same answer."""

import hashlib
import inspect
import pickle
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import cosim
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Trial
from feeders.errors import InputError, JobError
from feeders.feeder import load_feeder
from scenarios.attacker import attacker_arguments
from scenarios.own_modules import neighbours
from scenarios.schema import Attack, Scenario


def fingerprint(trials: Sequence[Trial], more: str) -> str:
    """Changes with anything that a result depends on, the contents of the user's files included."""
    digest = hashlib.sha256((cosim.__version__ + more).encode())
    for trial in trials:
        digest.update(repr((trial.mode, trial.days, trial.replications)).encode())
        if trial.own is not None:
            from joblib import hash as content_hash

            digest.update(str(content_hash(vars(trial.own))).encode())
        for scenario in (trial.expected, trial.actual):
            digest.update(scenario.model_dump_json().encode())
            digest.update("\n".join(load_feeder(scenario.feeder).commands).encode())
        for path in sorted({*_files(trial.expected, trial), *_files(trial.actual, trial)}):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _files(scenario: Scenario, trial: Trial) -> list[Path]:
    names = [scenario.load.profile, scenario.solar.profile, *(item.arrivals for item in scenario.station)]
    files = [path for path in map(Path, names) if path.is_absolute() and path.is_file()]
    makers: list[Callable[[], type]] = [lambda: type(trial.controller(scenario))]
    makers += [partial(_attacker_class, item) for item in scenario.attack if item.is_plug_in]
    for maker in makers:  # one at a time, since loading one may push out another's neighbours
        source = Path(getattr(inspect.getmodule(maker()), "__file__", None) or "")
        files += [source, *neighbours(source)] if source.is_file() else []
    return files


def _attacker_class(attack: Attack) -> type:
    return attacker_arguments(attack, 0)[0]


class Journal:
    """A SQLite file of pickled results: resume only from one that you made. Use it in a `with` block.

    With no `path`, nothing is kept. `more` is whatever else tells the job from another.
    """

    def __init__(self, path: Path | None, trials: Sequence[Trial], resume: bool, more: str = "") -> None:
        self._path, self._database = path, None
        if path is None:
            return
        if path.exists() and not resume:
            raise InputError(
                f"{path} holds an interrupted job. Go on with --resume, or start anew with --force."
            )
        mark = fingerprint(trials, more)
        try:
            self._made = [folder for folder in path.absolute().parents if not folder.exists()]
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path, isolation_level=None)
            self._database.execute("CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, value BLOB)")
            self._database.execute("INSERT OR IGNORE INTO results VALUES ('job', ?)", (mark,))
            [(stored,)] = self._database.execute("SELECT value FROM results WHERE key = 'job'")
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path} cannot keep the job's progress: {error}.") from None
        if stored != mark:
            self._database.close()
            raise InputError(
                f"{path} is from a job with another scenario, options or files. Repeat that job's command "
                "with --resume, or start anew with --force."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._database and self._path:
            [(rows,)] = self._database.execute("SELECT COUNT(*) FROM results")
            self._database.close()
            if rows == 1 or (kind and issubclass(kind, InputError)):  # nothing that could be resumed
                with suppress(OSError):
                    self._path.unlink()
                    for folder in self._made:
                        folder.rmdir()

    def map(self, pool: Pool, stage: str, tasks: Sequence[Task]) -> Iterable[Any]:
        """The result of each task, in order: from the journal if it is there."""
        database = self._database
        if database is None:
            yield from pool.map(tasks)
            return
        keys = [f"{stage} {number}" for number in range(len(tasks))]
        kept = {key for (key,) in database.execute("SELECT key FROM results")}
        fresh = pool.map([task for key, task in zip(keys, tasks, strict=True) if key not in kept])
        for key in keys:
            if key in kept:
                [(value,)] = database.execute("SELECT value FROM results WHERE key = ?", (key,))
                yield pickle.loads(value)
                continue
            result = next(fresh)
            try:
                database.execute("INSERT INTO results VALUES (?, ?)", (key, pickle.dumps(result)))
            except sqlite3.Error as error:
                raise JobError(f"{self._path} cannot keep the job's progress: {error}.") from None
            yield result
