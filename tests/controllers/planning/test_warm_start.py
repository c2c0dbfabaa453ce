import numpy as np
import pytest

from controllers.formulation.solver.highs import Highs
from controllers.planning.planner import Planner
from controllers.planning.subproblem import Subproblem
from scenarios.schema.files import read_scenario
from scenarios.world import World


def test_the_last_basis_gives_the_same_cost_in_fewer_iterations(monkeypatch):
    keys = {"time.hours": 1, "controller.samples": 3, "plan.gap": 1e-7, "load.profile": "flat"}
    planner = Planner(World(read_scenario("ieee13-attack", keys | {"load.peak": 0.5})))
    planner.warm_up()
    iterations, solve = [], Highs.solve

    def counted(self, *arguments):
        found = solve(self, *arguments)
        iterations.append(self._highs.getInfo().simplex_iteration_count)
        return found

    def run(subproblem, sizes):
        iterations.clear()
        return subproblem.relaxed(sizes, planner.penalty)[0].cost, sum(iterations)

    monkeypatch.setattr(Highs, "solve", counted)
    [warm], rng = planner.subproblems, np.random.default_rng(0)
    sizes = 50.0 * (rng.random(planner.assets.size) < 0.5)
    run(warm, sizes)
    for change in (1.02, 1.02, np.arange(len(sizes)) % 4 > 0):  # the last takes some inverters away
        sizes, cold = sizes * change, Subproblem(warm.margins, warm.solver)
        cold.written[:] = warm.written
        (cost, fewer), (expected, more) = run(warm, sizes), run(cold, sizes)
        assert cost == pytest.approx(expected, rel=1e-6)
        assert fewer < more / 2 or np.ndim(change)
