"""Runs tasks here, in worker processes or on a Dask cluster, and returns their results in order."""

import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty
from typing import Any, Self

from controllers.formulation.solver import note_solvers, recording_solvers
from cosim.ensemble.worker import ONE_THREAD, start_worker
from feeders.errors import CosimError, InputError, JobError, at_least
from scenarios.plug_ins import working_folder

MAX_WORKERS = 512
_DEATHS_ALLOWED = 3  # of workers, while one task waits for its result
_one_at_a_time = threading.RLock()  # a task may be a whole job, with tasks of its own


@dataclass(frozen=True)
class Task:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    folder: str = field(default_factory=lambda: working_folder.get() or str(Path.cwd()))
    """Where the user's own modules are."""


def execute(task: Task) -> Any:
    from threadpoolctl import threadpool_limits

    # One thread, since the order of a sum depends on their number. A Dask worker may run several tasks
    # at once, but a process's factorisations and training days are shared.
    with _one_at_a_time, threadpool_limits(1):
        token = working_folder.set(task.folder)
        try:
            return task.function(*task.arguments)
        finally:
            working_folder.reset(token)


def execute_elsewhere(task: Task) -> tuple[Any, set[str]]:
    """The result, and the solvers that ran for it."""
    try:
        with recording_solvers() as solvers:
            return execute(task), solvers
    except Exception as error:
        if type(error).__module__ in ("builtins", CosimError.__module__):
            raise
        # An exception of the user's own may not survive the journey back.
        raise RuntimeError(f"A worker failed:\n{traceback.format_exc()}") from None


def _shut_down(executor: Any, at_once: bool) -> None:
    if at_once:
        # Loky forgets the tasks that it has not yet sent, but not their numbers, and then fails on those.
        with suppress(Empty, AttributeError):
            while True:
                executor._work_ids.get_nowait()
    executor.shutdown(kill_workers=at_once)


class Pool:
    """Use it in a `with` block."""

    def __init__(self, workers: int = 1, scheduler: str | None = None) -> None:
        at_least(1, workers=workers)
        if workers > MAX_WORKERS:
            raise InputError(f"workers = {workers} is past the limit of {MAX_WORKERS}; use a Dask cluster.")
        if scheduler and workers > 1:
            raise InputError("Give either --workers or --scheduler: a cluster has workers of its own.")
        self._workers, self._scheduler, self._stack = workers, scheduler, ExitStack()
        self._executor: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def map(self, tasks: Sequence[Task]) -> Iterator[Any]:
        """Only a few results wait at any time, so memory does not grow with the number of tasks."""
        if self._workers == 1 and not self._scheduler:
            yield from map(execute, tasks)
            return
        waiting: deque[Any] = deque()
        done = deaths = 0
        while done < len(tasks):
            try:
                self._executor = self._executor or self._start()
                for task in tasks[done + len(waiting) : done + 4 * self._size()]:
                    waiting.append(self._executor.submit(execute_elsewhere, task))
                result, solvers = self._result(waiting.popleft())
            except BrokenExecutor as error:
                deaths += 1
                if deaths > _DEATHS_ALLOWED:
                    raise JobError(f"Workers keep dying on the same task: out of memory? {error}") from None
                self._stack.close()
                self._executor = None
                waiting.clear()
                continue
            done, deaths = done + 1, 0
            note_solvers(*solvers)
            yield result

    def _start(self) -> Any:
        if self._scheduler:
            from cosim.ensemble.cluster import Cluster

            return Cluster(self._scheduler, self._stack)
        from joblib.externals.loky import ProcessPoolExecutor

        # Loky replaces a worker whose caches have grown, between two tasks. Nothing is lost by that.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        # Loky spawns, so no solver's state is inherited, and it does not run the user's script again.
        executor = ProcessPoolExecutor(self._workers, initializer=start_worker, env=ONE_THREAD)
        self._stack.push(lambda failure, *_: _shut_down(executor, at_once=failure is not None))
        return executor

    def _size(self) -> int:
        return self._executor.workers() if self._scheduler else self._workers

    def _result(self, future: Any) -> Any:
        return self._executor.result(future) if self._scheduler else future.result()
