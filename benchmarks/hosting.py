"""What the days of a search for hosting capacity cost under `envelope`, in CPU time and memory. Needs Unix.

At 100 % of the homes the days share one training. At a smaller share each has its own network and training.
"""

import argparse
import time

from memory import peak_mb

import cosim
from cosim.ensemble.campaign import Machines
from cosim.ensemble.pool import Pool
from cosim.ensemble.shares import Shares
from cosim.jobs.montecarlo import make_trial


def seconds_a_day(scenario: cosim.Scenario, share: float, days: int) -> float:
    """With the attack and without. The first day, which also loads and trains, is left out."""
    marks: list[tuple[float, float]] = []

    def mark(what: str, *_: int) -> None:
        if what.startswith("Days"):
            marks.append((time.process_time(), peak_mb()))

    trial = make_trial(scenario, None, "closed-loop", days, 1, None)
    shares = Shares(trial, 0.05, Pool(), Machines(progress=mark))
    shares.without_attack()
    shares.test(share, to_the_end=True)
    seconds = (marks[-1][0] - marks[0][0]) / (days - 1)
    print(
        f"{share:4.0%}: {seconds:.1f} s a day; peak MB by day:", *(f"{mb:.0f}" for _, mb in marks), flush=True
    )
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="eulv-botnet")
    parser.add_argument("--days", type=int, default=16, choices=range(2, 1000), metavar="N")
    given = parser.parse_args()
    chosen = cosim.load_scenario(given.scenario, {"controller.name": "envelope"})
    own, shared = (seconds_a_day(chosen, share, given.days) for share in (0.6, 1.0))
    print(f"A day with its own placement takes {own / shared:.1f} times as long")
