"""A `dro` dispatch against the same dispatch in the paper's big-M form, in the same solver.

Both sides run the whole dispatch: samples, linearisations, solves and the nonlinear check. They differ only
in how the chance constraints reach the solver. Two big-M forms are timed:

- as published: equations 46 to 51 for each limit at each step, with M = 1,000 (percent);
- tightened: one chance constraint for each limit, on each sample's worst step, with its least valid M.

With risk times samples at most 1, as in the paper and here, all three have the same feasible set. Neither
big-M form has rows for a current that cannot bind, and both name each limit's left side by one variable,
which keeps their matrices sparse.
"""

import argparse
import os
import time
from functools import partialmethod
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import cosim
from controllers.context import Context
from controllers.operation.hourly.problem import Problem
from controllers.operation.hourly.volt_var import VoltVar
from controllers.uncertainty.wasserstein import add_big_m
from feeders.model.ports import Floats
from scenarios.schema.controller_table import ONE_PERIOD
from scenarios.world import World

HOURS = (4, 12, 20)


def big_m(problem: Problem, bound: Floats, tightened: bool) -> Floats:
    """Stands in for `Problem.cheapest`."""
    options, rows = problem.context.options, problem.limits
    headroom = bound + rows.tiers[-1].margin
    program, x = problem.program()
    problem.add_costs(program, x)
    rises = (
        rows.exposure.samples[:, None] if tightened else np.concatenate([*rows.exposure.by_step()], axis=2)
    )
    lefts = program.variables("left", -np.inf, shape=len(headroom))
    program.constrain("limits", lefts == rows.slopes @ x)

    for row in range(len(headroom)):
        for spare in headroom[row] - rises[row]:
            least = max(spare.max() - rows.least[row], rows.most[row] - spare.min())
            norm, size = rows.exposure.norm[row], least if tightened else 1000.0
            add_big_m(program, spare - lefts[row], options.risk, float(options.radius_kw), norm, size)
    solution = program.solve()
    problem.outcome = solution.outcome
    if solution.outcome.status != "optimal":
        raise SystemExit(f"The big-M program ended with status {solution.outcome.status}.")
    return solution[x]


SIDES = {
    "closed form": Problem.cheapest,
    "as published": partialmethod(big_m, tightened=False),
    "tightened": partialmethod(big_m, tightened=True),
}


def cpu_seconds() -> float:
    spent = os.times()  # CBC runs as a child process
    return time.process_time() + spent.children_user + spent.children_system


def measure(name: str, solver: str) -> None:
    overrides = {"controller.solver": solver, "controller.time_limit_seconds": 600}
    scenario = cosim.load_scenario(name, overrides).with_controller(**ONE_PERIOD)
    context, controller = Context(World(scenario)), VoltVar("dro")
    controller.reset(context)
    standing = context.network.initial_positions
    seconds, costs = np.full((len(SIDES), len(HOURS)), np.inf), np.empty((len(SIDES), len(HOURS)))
    for place, hour in enumerate(HOURS):
        controller.plan(60 * (hour - 1), standing)
        before = controller.last
        standing = before.decision.positions
        for turn in (0, 1, 2), (0, 2), (0, 2):  # the best of three, but the slowest form runs once
            for side in turn:
                cheapest = list(SIDES.values())[side]
                controller.last = before
                with patch.object(Problem, "cheapest", cheapest):
                    start = cpu_seconds()
                    degraded = controller.plan(60 * hour, standing).degraded
                    seconds[side, place] = min(seconds[side, place], cpu_seconds() - start)
                if degraded:
                    raise SystemExit(f"At {hour}:00 the margins do not fit: {degraded}")
                costs[side, place] = controller.last.problem.outcome.objective

    mean = seconds.mean(axis=1)
    print(f"{name}, {solver}: closed form {mean[0] * 1000:.0f} ms a dispatch (target: 20 times faster)")
    for side, label in list(enumerate(SIDES))[1:]:
        print(
            f"  big-M {label}: {mean[side]:.2f} s, ratio {mean[side] / mean[0]:.1f}, "
            f"objectives within {np.abs(costs[side] / costs[0] - 1).max():.0e}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("scenarios", nargs="*", default=["ieee13-attack", "ieee37-attack"])
    parser.add_argument("--solver", default="highs")
    given = parser.parse_args()
    with threadpool_limits(1):
        for scenario in given.scenarios:
            measure(scenario, given.solver)
