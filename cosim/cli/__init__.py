"""The command line: the only part that prints."""

import os
import signal
import sys
import traceback
from typing import NoReturn

from cosim.ensemble.worker import ONE_THREAD
from cosim.shadowing import prefer_our_layers

BAD_INPUT, UNFINISHED, INTERRUPTED = 2, 1, 130


def main() -> NoReturn:
    # The matrices are small, so threads only cost time, and their number would show in the last digits.
    for name, count in ONE_THREAD.items():
        os.environ.setdefault(name, count)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a killed job cleans up too
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a console need not know every letter of a bus name
    prefer_our_layers()
    sys.exit(execute(sys.argv[1:]))


def execute(arguments: list[str]) -> int:
    """Runs one command, and returns its exit status."""
    from feeders.errors import CosimError, InputError

    try:
        from cosim.cli.commands import app

        app(arguments, prog_name="cosim")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else UNFINISHED
    except KeyboardInterrupt:
        return INTERRUPTED
    except CosimError as error:
        print(f"Error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else UNFINISHED
    except MemoryError:
        print("Error: out of memory. Use fewer samples, steps or workers.", file=sys.stderr)
        return UNFINISHED
    except Exception:  # a fault in the user's controller, or in ours: the traceback is the message
        traceback.print_exc()
        return UNFINISHED
    return 0
