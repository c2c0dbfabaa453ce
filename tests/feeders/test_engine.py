import os
import subprocess
import sys

SECOND_THREAD = """
import os, subprocess, sys, threading
os.environ["BEFORE"] = "kept"
from feeders.opendss.engine import open_engine

def solve():
    with open_engine() as engine:
        engine.load(["New Circuit.a basekv=12.47", "New Load.x bus1=sourcebus kw=10"])
        print(engine.solve(), flush=True)

solve()
os.environ.update({f"AFTER_{k}": "added" for k in range(500)})
thread = threading.Thread(target=solve)
thread.start()
thread.join()
subprocess.run([sys.executable, "-c", "import os; print(os.environ['BEFORE'], os.environ['AFTER_0'])"])
"""


def test_a_new_thread_solves_after_environment_variables_were_added():
    spoil_freed_memory = {
        **os.environ,
        "MALLOC_PERTURB_": "165",
        "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0",
    }
    done = subprocess.run(
        [sys.executable, "-c", SECOND_THREAD],
        env=spoil_freed_memory,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stdout.split()) == (0, ["converged", "converged", "kept", "added"])
