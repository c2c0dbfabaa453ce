"""Carries the simplex basis from one of a period's programs to the next.

Other sizes give a program with other inverters and other constraints, but most of its basis is the same. So
each column and row gets a key that says what it stands for.
"""

from collections.abc import Mapping

import numpy as np

from controllers.formulation.generation import LazyConstraints, generate_rows
from controllers.formulation.program import Program, Solution
from feeders.model.ports import Bools, Floats, Ints

Keys = Mapping[str, Ints]
"""For each block of variables and family of constraints, by name: a number for each of its members."""
_NEAR_STEPS = 0.3
_FROM_ROWS = 200  # a smaller program is solved afresh sooner than its basis is factorised


class WarmStart:
    def __init__(self) -> None:
        self._basic_columns: Keys = {}
        self._binding_rows: Keys = {}
        self._settings: Floats = np.empty(0)

    def keep(self, solution: Solution, keys: Keys) -> None:
        program, self._settings = solution.program, solution["settings"]
        self._basic_columns, self._binding_rows = {}, {}
        if len(program.matrices.row_lower) >= _FROM_ROWS and (basis := program.session.basis()):
            self._basic_columns = _marked(basis[0], program.blocks, keys)
            self._binding_rows = _marked(~basis[1], program.families, keys)

    def offer(self, program: Program, keys: Keys) -> None:
        """Before the first solve of another program."""
        if self._basic_columns:
            held = program.matrices
            program.session.start_from(
                _mask(len(held.lower), program.blocks, keys, self._basic_columns),
                ~_mask(len(held.row_lower), program.families, keys, self._binding_rows),
            )

    def approach(self, program: Program, lazy: LazyConstraints) -> None:
        """Solves with the taps and capacitors where they last stood, then near there, and frees them again.

        Only they join the period's steps, so while they are held a simplex iteration takes a third as long.
        """
        if not (self._basic_columns and len(self._settings)):
            return
        columns, held = program.blocks["settings"], program.matrices
        lowest, highest = held.lower[columns], held.upper[columns]
        for reach in (0.0, _NEAR_STEPS):
            program.bound(
                program["settings"], *np.clip(self._settings + np.array([[-reach], [reach]]), lowest, highest)
            )
            generate_rows(lambda: program.solve(relaxed=True), lazy.add_violated)
        program.bound(program["settings"], lowest, highest)


def _marked(mask: Bools, places: Keys, keys: Keys) -> Keys:
    return {name: keys[name].ravel()[mask[at.ravel()]] for name, at in places.items()}


def _mask(size: int, places: Keys, keys: Keys, marked: Keys) -> Bools:
    mask = np.zeros(size, bool)
    for name in places.keys() & marked.keys():
        mask[places[name].ravel()] = np.isin(keys[name].ravel(), marked[name])
    return mask
