"""Time and peak memory of whole commands: the demo, and Monte Carlo at 1,000 and 10,000 days. Needs Unix."""

import os
import subprocess
import sys
import tempfile
import time

from memory import peak_mb


def measure(*arguments: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "cosim", *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"cosim {' '.join(arguments)} failed")
    seconds, megabytes = (
        usage.ru_utime + usage.ru_stime,
        peak_mb(usage),
    )
    wall = time.perf_counter() - start
    print(f"cosim {' '.join(arguments)}: {wall:.1f} s ({seconds:.1f} s of CPU), {megabytes:.0f} MB")
    return seconds, megabytes


if __name__ == "__main__":
    measure("run", "ieee13-attack", "--no-baseline")
    few, many = (
        measure("montecarlo", "ieee13-attack", "--days", days, "--no-baseline") for days in ("1000", "10000")
    )
    print(
        f"Ten times the days: {many[0] / few[0]:.1f} times the time, {many[1] / few[1]:.2f} times the memory"
    )
