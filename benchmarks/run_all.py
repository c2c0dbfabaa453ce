"""Runs every benchmark in turn, each in a process of its own. Arguments go to those that take a feeder."""

import subprocess
import sys
from pathlib import Path

NEED_A_FEEDER = ("large_feeder", "report", "single_day")

if __name__ == "__main__":
    failed = []
    for script in sorted(
        x for x in Path(__file__).parent.glob("*.py") if x.stem not in ("memory", "run_all")
    ):
        arguments = sys.argv[1:] if script.stem in (*NEED_A_FEEDER, "attack_search") else []
        print(f"\n== {script.name}", flush=True)
        if script.stem in NEED_A_FEEDER and not arguments:
            print("Skipped: give the master file of a large feeder, such as the IEEE 8500-node one.")
        elif subprocess.run([sys.executable, script, *arguments], check=False).returncode:
            failed.append(script.name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
