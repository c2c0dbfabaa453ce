"""What a worker process does before its first task."""

import os
import signal
import threading
import time

from cosim.shadowing import prefer_our_layers

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def start_worker() -> None:
    """Runs first in each worker process. Its parent answers Ctrl-C, and stops it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prefer_our_layers()
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
