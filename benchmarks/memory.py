"""Peak memory, for the benchmarks beside this file."""

import resource
import sys


def peak_mb(usage: resource.struct_rusage | None = None) -> float:
    """The peak resident memory of this process, or of the one that `usage` describes, in 10⁶ bytes."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
