"""The command line: the only part that prints."""

import os
import signal
import sys
import traceback
from typing import NoReturn

from cosim.cli import streams
from cosim.ensemble.worker import ONE_THREAD
from cosim.shadowing import prefer_our_layers

BAD_INPUT, UNFINISHED, INTERRUPTED = 2, 1, 130
_LEFT_OUT_OF_SMALL_INSTALL = ("clarabel", "cvxpy", "llvmlite", "numba", "openpyxl", "pulp", "pvlib")


def main() -> NoReturn:
    # The matrices are small, so threads only cost time, and their number would show in the last digits.
    for name, count in ONE_THREAD.items():
        os.environ.setdefault(name, count)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a killed job cleans up too
    streams.guard()
    prefer_our_layers()
    sys.exit(execute(sys.argv[1:]))


def execute(arguments: list[str]) -> int:
    """Runs one command, and returns its exit status."""
    from feeders.errors import CosimError, InputError

    try:
        from cosim.cli.commands import app

        try:
            app(arguments, prog_name="cosim")
        except SystemExit as end:
            if end.code:
                return end.code if isinstance(end.code, int) else UNFINISHED
        streams.check_output()
    except KeyboardInterrupt:
        return INTERRUPTED
    except CosimError as error:
        print(f"Error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else UNFINISHED
    except MemoryError:
        print("Error: out of memory. Use fewer samples, steps or workers.", file=sys.stderr)
        return UNFINISHED
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in _LEFT_OUT_OF_SMALL_INSTALL:
            print(f"Error: this job needs {error.name}. Install it, or all of feeder-cosim.", file=sys.stderr)
            return BAD_INPUT
        traceback.print_exc()  # a fault in the user's controller, or in ours: the traceback is the message
        return UNFINISHED
    return 0
