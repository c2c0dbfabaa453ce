"""The one door to solvers. Each call has its own time limit, and gives values only if it found a solution."""

from controllers.formulation.solver.door import Session, Solver, solve, solver_version
from controllers.formulation.solver.ledger import note_solvers, recording_solvers
from controllers.formulation.solver.matrices import Answer, Matrices, Outcome, Status

__all__ = [
    "Answer",
    "Matrices",
    "Outcome",
    "Session",
    "Solver",
    "Status",
    "note_solvers",
    "recording_solvers",
    "solve",
    "solver_version",
]
