"""Keeps each finished task of a job on disk, so that an interrupted job can go on to the same answer."""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

import cosim
from controllers.formulation.solver import note_solvers, recording_solvers
from cosim.ensemble.checkpoint import Checkpoint
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Trial
from cosim.shadowing import LAYERS
from feeders.catalogue import locate_feeder
from feeders.importers.conversion import read_model
from scenarios.attacks.registry import attacker_arguments
from scenarios.own_modules import neighbours
from scenarios.schema.attack_table import Attack
from scenarios.schema.scenario import Scenario


def fingerprint(trials: Sequence[Trial], more: str) -> str:
    """Changes with anything that a result depends on, the contents of the user's files included."""
    digest = hashlib.sha256((_own_code() + more).encode())
    for trial in trials:
        digest.update(
            repr((trial.mode, trial.days, trial.replications, trial.baseline, trial.engine)).encode()
        )
        digest.update(repr(trial.measurement_rows).encode())
        if trial.own is not None:
            from joblib import hash as content_hash

            digest.update(str(content_hash(vars(trial.own))).encode())
        for scenario in (trial.expected, trial.actual):
            digest.update(scenario.model_dump_json().encode())
            digest.update(read_model(locate_feeder(scenario.feeder)).digest.encode())
        for path in sorted({*_files(trial.expected, trial), *_files(trial.actual, trial)}):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


@cache
def _own_code() -> str:
    """The version would not do: two checkouts share it, and their days must not be added up."""
    digest, root = hashlib.sha256(), Path(cosim.__file__).parents[1]
    for package in ("cosim", *LAYERS):
        for path in sorted(x for kind in ("*.py", "*.json") for x in (root / package).rglob(kind)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _files(scenario: Scenario, trial: Trial) -> list[Path]:
    names = [
        scenario.load.profile,
        scenario.solar.profile,
        *(item.arrivals for item in scenario.charger_groups),
    ]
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
    """Use it in a `with` block.

    A `checkpoint` that is already open stays its owner's to close; with none, nothing is kept. `more` is
    whatever else tells the job from another.
    """

    def __init__(
        self,
        checkpoint: Checkpoint | str | Path | None,
        trials: Sequence[Trial],
        resume: bool,
        more: str = "",
    ) -> None:
        self._kept: Checkpoint | None = None
        with ExitStack() as stack:
            if checkpoint:
                mark = fingerprint(trials, more)
                if not isinstance(checkpoint, Checkpoint):
                    checkpoint = stack.enter_context(Checkpoint(Path(checkpoint), resume))
                checkpoint.begin(mark)
                self._kept = checkpoint
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def map(self, pool: Pool, stage: str, tasks: Sequence[Task]) -> Iterable[Any]:
        """The result of each task, in order: from the checkpoint if it is there."""
        if self._kept is None:
            yield from pool.map(tasks)
            return
        keys, done = [f"{stage} {number}" for number in range(len(tasks))], self._kept.keys()
        fresh = pool.map([task for key, task in zip(keys, tasks, strict=True) if key not in done])
        for key in keys:
            if key in done:
                result, solvers = self._kept[key]
                note_solvers(*solvers)
            else:
                with recording_solvers() as solvers:
                    result = next(fresh)
                self._kept[key] = result, sorted(solvers)
            yield result
