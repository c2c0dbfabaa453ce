"""A Dask cluster, with the few calls that the pool needs, and one clear error if its scheduler is lost."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from feeders.errors import CosimError, InputError, JobError

try:
    import distributed
except ImportError:
    raise InputError("--scheduler needs Dask. Install feeder-cosim with its extra, [dask].") from None

_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 3600
_ANSWER_SECONDS = 120
"""A scheduler that is frozen, or behind a broken network, closes no connection. It just stops answering."""


class Cluster:
    """`stack` closes it."""

    def __init__(self, address: str, stack: ExitStack) -> None:
        self._address = address
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)  # or it prints a traceback for each broken connection
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(f"--scheduler {address!r} is no address like tcp://host:8786: {error}") from None
        except OSError:
            raise JobError(f"No Dask scheduler answers at {address} within {_CONNECT_SECONDS} s.") from None
        stack.callback(self._close)
        with self._watched():
            try:
                self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
            except TimeoutError:
                raise JobError(f"No worker joined the scheduler at {address} within an hour.") from None

    def workers(self) -> int:
        client = self._client
        try:
            return max(len(client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)), 1)
        except Exception:  # Dask has many ways to say so, and a closed client has no `scheduler`
            raise JobError(f"The Dask scheduler at {self._address} was lost.") from None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._watched():
            return self._client.submit(function, *arguments, pure=False)

    def result(self, future: Any) -> Any:
        with self._watched():
            try:
                while not future.done():
                    try:
                        future.exception(timeout=_ANSWER_SECONDS)
                    except TimeoutError:
                        self.workers()
                return future.result()  # the scheduler itself gives a dead worker's task to another
            except (distributed.KilledWorker, CancelledError) as error:
                self.workers()
                cause = " ".join(str(error).split())
                raise JobError(f"The cluster at {self._address} lost a task: {cause}") from None

    @contextmanager
    def _watched(self) -> Iterator[None]:
        """An error is the task's own only if the scheduler still answers."""
        try:
            yield
        except CosimError:
            raise
        except Exception:
            self.workers()
            raise

    def _close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_CONNECT_SECONDS)
