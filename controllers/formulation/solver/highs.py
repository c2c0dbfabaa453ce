"""HiGHS, which keeps a linear program and its basis from one solve to the next."""

from typing import Any

import numpy as np

from controllers.formulation.solver.branching import MOST_INTEGERS, search
from controllers.formulation.solver.matrices import ABSOLUTE_GAP, Found, Matrices, Status
from feeders.errors import JobError
from feeders.model.ports import Bools, Floats

_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kTimeLimit": "time-limit",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
}
_TOLERANCE = 1e-7  # HiGHS's own, on a row
_PRESOLVE_FROM_COLUMNS = 2000  # on smaller linear programs it takes longer than the simplex method
_FEW_INTEGERS = 50
_DEVEX = 1  # the exact weights of steepest edge take longer to set up than a good basis takes to mend


class Highs:
    """Holds the relaxation. All but a small search is done on a copy, which leaves the basis as it was."""

    def __init__(self, presolve: bool = False) -> None:
        self._highs, self._presolve = _new(presolve="off"), presolve
        self._columns = self._rows = self._blocks = 0
        self._offset = 0.0
        self.guess: tuple[Bools, Bools] | None = None
        """The columns and rows with which the next solve's basis begins."""
        # What HiGHS holds, as bytes: they are the quickest to copy and to compare.
        self._costs = self._lower = self._upper = self._row_lower = self._row_upper = b""

    def solve(self, given: Matrices, seconds: float, gap: float, start: Floats | None, duals: bool) -> Found:
        if not len(given.costs):  # HiGHS would not look at the rows
            if (given.row_lower > _TOLERANCE).any() or (given.row_upper < -_TOLERANCE).any():
                return Found("infeasible")
            none = np.zeros(0)
            return Found("optimal", given.offset, given.offset, none, np.zeros(len(given.row_lower)), none)
        cold = not (self._columns or self.guess)
        self._update(given)
        self._take_guess()
        whole = bool(np.count_nonzero(given.integer))
        if 0 < np.count_nonzero(given.integer) <= MOST_INTEGERS and self._columns < _PRESOLVE_FROM_COLUMNS:
            began = self._highs.getRunTime()
            self._highs.setOptionValue("time_limit", began + seconds / 2)
            if not self._presolve and (found := search(self._highs, given, gap)):
                return found
            seconds = max(seconds - (self._highs.getRunTime() - began), 1e-6)
        highs = self._branching(given, gap, start) if whole else self._highs
        deadline = highs.getRunTime() + seconds  # its clock adds up all the runs of one object
        highs.setOptionValue("time_limit", deadline)
        presolve = not whole and cold and (self._presolve or self._columns >= _PRESOLVE_FROM_COLUMNS)
        end = _run_afresh(highs) if presolve else _run(highs)
        if not (whole or presolve) and end not in _STATUSES:  # an old basis can be ill-conditioned
            end = _run_afresh(highs)
        if end == "kUnboundedOrInfeasible":
            return Found(_unbounded_or_infeasible(highs, deadline - highs.getRunTime()))
        status = _STATUSES.get(end, "failed")
        if status != "optimal" and not (status == "time-limit" and not duals and _is_feasible(highs)):
            return Found(status)
        solution, objective = highs.getSolution(), highs.getObjectiveValue()
        values = np.array(solution.col_value)
        if whole:
            values = np.where(given.integer, values.round() + 0.0, values)
            return Found(status, objective, highs.getInfo().mip_dual_bound, values)
        prices = (np.array(solution.row_dual), np.array(solution.col_dual)) if duals else (None, None)
        return Found(status, objective, objective if status == "optimal" else None, values, *prices)

    def basis(self) -> tuple[Bools, Bools] | None:
        if not (self._rows and self._highs.getModelStatus().name == "kOptimal"):
            return None
        status, basic = self._highs.getBasicVariables()
        if status.value < 0:
            return None
        columns, rows = np.zeros(self._columns, bool), np.zeros(self._rows, bool)
        columns[basic[basic >= 0]], rows[-1 - basic[basic < 0]] = True, True
        return columns, rows

    def _take_guess(self) -> None:
        """As an alien basis, which HiGHS completes or thins out until it is regular."""
        import highspy

        guess, self.guess = self.guess, None
        if guess and self._rows:
            basis, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
            statuses = np.array([kinds.kNonbasic, kinds.kBasic], object)
            basis.col_status, basis.row_status = (statuses[x.astype(int)].tolist() for x in guess)
            basis.alien = True
            self._highs.setBasis(basis)
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def _update(self, given: Matrices) -> None:
        highs, old, count = self._highs, self._columns, len(given.costs)
        costs, lower, upper = _floats(given.costs), _floats(given.lower), _floats(given.upper)
        row_lower, row_upper = _floats(given.row_lower), _floats(given.row_upper)
        now = costs.tobytes(), lower.tobytes(), upper.tobytes(), row_lower.tobytes(), row_upper.tobytes()
        rows = self._rows + sum(block.shape[0] for block in given.rows[self._blocks :])
        if not (old <= count == len(lower) == len(upper) and rows == len(row_lower) == len(row_upper)):
            raise ValueError("The matrices' sizes do not agree, or they have shrunk since the last solve.")
        if not now[0].startswith(self._costs):
            at = _changed((costs, self._costs))
            _accepted(highs.changeColsCost(len(at), at, costs[at]))
        if not (now[1].startswith(self._lower) and now[2].startswith(self._upper)):
            at = _changed((lower, self._lower), (upper, self._upper))
            _accepted(highs.changeColsBounds(len(at), at, lower[at], upper[at]))
        if not (now[3].startswith(self._row_lower) and now[4].startswith(self._row_upper)):
            for row in _changed((row_lower, self._row_lower), (row_upper, self._row_upper)).tolist():
                _accepted(highs.changeRowBounds(row, row_lower[row], row_upper[row]))
        if count > old:
            _accepted(highs.addCols(count - old, costs[old:], lower[old:], upper[old:], 0, [], [], []))
        for block in given.rows[self._blocks :]:
            if not block.has_canonical_format:  # HiGHS refuses a column that is twice in a row
                block = block.copy()
                block.sum_duplicates()
            span = slice(self._rows, self._rows + block.shape[0])
            entries = (len(block.data), block.indptr[:-1], block.indices, block.data)
            _accepted(highs.addRows(block.shape[0], row_lower[span], row_upper[span], *entries))
            self._rows = span.stop
        if given.offset != self._offset:
            highs.changeObjectiveOffset(float(given.offset))
        self._columns, self._blocks, self._offset = count, len(given.rows), given.offset
        self._costs, self._lower, self._upper, self._row_lower, self._row_upper = now

    def _branching(self, given: Matrices, gap: float, start: Floats | None) -> Any:
        whole = np.flatnonzero(given.integer).astype(np.int32)
        # On our problems these cost more than they find. A few taps are searched before any heuristic starts.
        skipped = ["heuristic_run_feasibility_jump", "heuristic_run_root_reduced_cost", "allow_restart"]
        if len(whole) <= _FEW_INTEGERS:
            skipped += ["heuristic_run_rins", "heuristic_run_rens", "allow_cut_separation_at_nodes"]
        highs = _new(mip_rel_gap=float(gap), mip_abs_gap=ABSOLUTE_GAP, **{f"mip_{x}": False for x in skipped})
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        if start is not None and len(known := np.flatnonzero(~np.isnan(start))):
            highs.setSolution(len(known), known.astype(np.int32), _floats(start[known]))
        return highs


def _new(**options: object) -> Any:
    import highspy

    highs = highspy.Highs()
    # The thread count is left alone: changing it within a process makes HiGHS fail.
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _run(highs: Any) -> str:
    highs.run()
    return str(highs.getModelStatus().name)


def _run_afresh(highs: Any) -> str:
    highs.clearSolver()
    highs.setOptionValue("presolve", "choose")
    end = _run(highs)
    highs.setOptionValue("presolve", "off")
    return end


def _unbounded_or_infeasible(highs: Any, seconds: float) -> Status:
    """With no cost it can only be the second."""
    problem, costless = highs.getLp(), _new(time_limit=max(seconds, 0.0))
    problem.col_cost_ = np.zeros(problem.num_col_)
    costless.passModel(problem)
    status = _STATUSES.get(_run(costless), "failed")
    return "unbounded" if status == "optimal" else status


def _is_feasible(highs: Any) -> bool:
    import highspy

    return bool(highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible)


def _floats(values: Floats) -> Floats:
    return np.asarray(values, float)


def _changed(*pairs: tuple[Floats, bytes]) -> Any:
    differs = [now[: len(before) // now.itemsize] != np.frombuffer(before) for now, before in pairs]
    return np.flatnonzero(differs[0] | differs[-1]).astype(np.int32)


def _accepted(status: Any) -> None:
    """HiGHS leaves out what it refuses, and would solve the rest."""
    if status.value < 0:
        raise JobError("HiGHS refused the model: a coefficient or a bound is too large, or not a number")
