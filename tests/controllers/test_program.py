"""The program's algebra against NumPy's, and its answers against cases solved by hand."""

import numpy as np
import pytest

from controllers.formulation.expression import concatenate
from controllers.formulation.program import Program
from controllers.formulation.solver import Solver
from feeders.errors import JobError

RNG = np.random.default_rng(0)
LEFT, RIGHT = RNG.normal(size=(2, 3)), RNG.normal(size=(4, 5))


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: 2 - x / 3 + y * RIGHT[:, 0],
        lambda x, y: LEFT @ x @ RIGHT,
        lambda x, y: RIGHT.T @ y + y @ RIGHT + LEFT[0] @ x[:, 1],
        lambda x, y: (x - x[::-1]).sum(0) - x.sum() + x.sum(-1)[1],
        lambda x, y: x[[0, 2], 1:].reshape(-1)[:, None] + y[None] + x[..., :0].sum(),
        lambda x, y: x[LEFT[0] > 0] - x[np.eye(3, 4) > 0].sum(),
    ],
)
def test_expressions_follow_numpy(formula):
    program, values = Program(Solver("highs", 10)), np.random.default_rng(1).normal(size=16)
    built = formula(program.variables("x", shape=(3, 4)), program.variables("y", shape=4))
    expected = formula(values[:12].reshape(3, 4), values[12:])
    assert built.at(values) == pytest.approx(expected)
    assert built.matrix(16) @ values + built.constant.ravel() == pytest.approx(expected.ravel())
    joined = concatenate([expected, built.cumsum()]).at(values)
    assert joined == pytest.approx(np.concatenate([expected, expected.cumsum(axis=0)]))


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_merit_order_by_name_and_after_changes(solver):
    program = Program(Solver(solver, 10))
    kw = program.variables("kW", 0, [4, 10])
    balance = program.constrain("balance", kw.sum() - 1 == 5)
    program.constrain("line", kw[1] <= 7)
    program.cost("fuel", [1, 3] * kw)
    program.cost("fixed", 2)
    found = program.solve(duals=True)
    assert found["kW"] == pytest.approx([4, 2])
    assert (found.objective, found.costs) == (pytest.approx(12), pytest.approx({"fuel": 10, "fixed": 2}))
    assert (found.duals("balance"), found.slacks("line")) == pytest.approx((3, 5))
    assert found.reduced_costs("kW") == pytest.approx([-2, 0])

    program.bound_rows(balance, 8, 8)
    program.bound(kw[0], 0, 2.5)
    program.constrain("blocks", kw[0] == program.variables("blocks", integer=True))
    assert program.solve(relaxed=True)["kW"] == pytest.approx([2.5, 6.5])
    assert program.solve()["kW"] == pytest.approx([2, 7])
    program.constrain("line", kw[1] <= 1)
    with pytest.raises(JobError, match="infeasible"):
        program.solve()["kW"]
