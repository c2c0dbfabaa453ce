"""The full plan on both feeders, and the decomposition against the paper's big-M model in the same solver.

A full plan is timed in a process of its own, from the loaded scenario to the plan checked on the nonlinear
flow: training days, linearisations and every solve, but no test days.

In the comparison both sides get the same linearised problem and the same gap, and the time runs from there to
the optimum, the writing of the models included. The losses' curvature, which the paper does not have, is left
out of both. The big-M side is one program with equations 46 to 51 for both limits of every voltage and two
faces of every current. It is easier than the published one: it has a chance constraint for each hour rather
than each step, and each M is as small as a bound allows rather than 1,000. Taps and capacitors move on both
sides, since with them held IEEE 13 has no feasible plan. The horizon grows until big-M runs out of time.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

from threadpoolctl import threadpool_limits

import cosim
from controllers.planning import curvature
from controllers.planning.big_m import solve_whole
from controllers.planning.decomposition import Solution, decompose
from controllers.planning.planner import Planner
from scenarios.world import World

TARGET_SECONDS = {"ieee13-attack": 20, "ieee37-attack": 105}
HOURS = (1, 2, 4, 6, 8, 12, 24)


def full_plan(name: str, capital_weight: float) -> str:
    scenario = cosim.load_scenario(name, {"plan.capital_weight": capital_weight})
    with threadpool_limits(1):
        start = time.process_time()
        planner = Planner(World(scenario))
        planner.solve()
        seconds = time.process_time() - start
    built_usd = planner.solution.design.capital_usd
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )
    return (
        f"{name}, ω₃ = {capital_weight}: {planner.status}, ${built_usd:,.0f} built, "
        f"gap {planner.gap:.3%} (target 0.1%), {seconds:.1f} s (target {TARGET_SECONDS[name]}), "
        f"{peak_mb:.0f} MB (target 2,048)"
    )


def one_side(name: str, hours: int, limit: float, big_m: bool) -> tuple[Solution, float]:
    keys = {"time.hours": hours, "plan.form": "big-m" if big_m else "linear"}
    keys["controller.time_limit_seconds"] = limit
    planner = Planner(World(cosim.load_scenario(name, keys)))
    with patch.object(curvature, "MODES", 0):
        sizes = planner.warm_up()
    parts = (planner.assets, planner.subproblems, planner.solver)
    start, deadline = time.process_time(), time.monotonic() + limit
    if big_m:
        found = solve_whole(*parts, planner.penalty, deadline, literal=True)
    else:
        found = decompose(*parts, sizes, planner.penalty, deadline)
    if not (found.feasible and found.is_within(planner.table.gap)):
        raise cosim.JobError(f"It stopped at a gap of {found.gap:.2%}.")
    return found, time.process_time() - start


def against_big_m(name: str, horizons: list[int], limit: float) -> None:
    one_side(name, 1, limit, big_m=False)  # so that neither side pays for imports
    for hours in horizons:
        ours, our_seconds = one_side(name, hours, limit, big_m=False)
        try:
            theirs, seconds = one_side(name, hours, limit, big_m=True)
        except cosim.JobError:
            print(f"{name}, {hours} h: ours {our_seconds:.2f} s; big-M did not finish in {limit:g} s")
            return
        print(
            f"{name}, {hours} h: ours {our_seconds:.2f} s, big-M {seconds:.1f} s, ratio "
            f"{seconds / our_seconds:.0f} (target 20), costs within {abs(theirs.cost / ours.cost - 1):.0e}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", choices=["full", "big-m"])
    parser.add_argument("--hours", type=int, nargs="+", default=HOURS, help="the horizons to compare on")
    parser.add_argument("--limit", type=float, default=100, help="seconds by the clock for one big-M program")
    parser.add_argument("--capital-weight", type=float, default=1.2, help="of the full plans; PV pays at 0.1")
    given = parser.parse_args()
    if given.only != "big-m":
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            for scenario in TARGET_SECONDS:
                print(pool.submit(full_plan, scenario, given.capital_weight).result(), flush=True)
    if given.only != "full":
        with threadpool_limits(1):
            against_big_m("ieee13-attack", given.hours, given.limit)
