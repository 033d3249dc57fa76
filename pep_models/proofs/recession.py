"""Directions in which a worst case can grow for free, such as a shift of two trajectories together.

Every certificate's slack vanishes along them, so none is strictly feasible. A change of basis makes each such
direction a single vector, whose row of the slack `System` then cancels exactly.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import linalg

from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.toolkit.sdp import off_diagonal, solve_by_either
from pep_models.analysis.solving import GOAL, columns_of, whole_sdp
from pep_models.proofs.checker.formulas import Form, add, inner
from pep_models.proofs.system import System, Unknown

NOISE = 1e-4  # of the eigenvalues of a direction with trace 1
DENOMINATOR = 100  # directions are known to a few digits, so only short fractions can be recognised


def along_free_directions(system: System) -> list[Unknown] | None:
    """The system's unknowns with their forms in the new basis, or None if there is no such direction."""
    directions = _free_directions(system)
    if not len(directions):
        return None
    pivots = linalg.qr(directions, pivoting=True)[2][: len(directions)]
    old: dict[int, Form] = {i: {(i,): Fraction(1)} for i in range(system.size)}
    for pivot, direction in zip(pivots, np.linalg.solve(directions[:, pivots], directions), strict=True):
        for place in np.setdiff1d(range(len(system.vectors)), pivots):
            share = Fraction(direction[place]).limit_denominator(DENOMINATOR)
            add(old[system.vectors[place]], {(system.vectors[pivot],): share})

    def rewritten(form: Form) -> Form:
        total: Form = {}
        for atom, weight in form.items():
            is_product = isinstance(atom, tuple) and atom
            add(total, inner(old[atom[0]], old[atom[1]]) if is_product else {atom: Fraction(1)}, weight)
        return total

    return [unknown._replace(form=rewritten(unknown.form)) for unknown in system.unknowns]


def _free_directions(system: System) -> np.ndarray:
    """The range of a G of trace 1 that meets all conditions without their constants, and loses no value."""
    program, trace = system.program, 1 - off_diagonal(len(system.vectors))
    program = replace(program, coefficient=program.coefficient * (program.column < program.shape[1] - 1))
    program = program.with_objective(-trace, 0.0).with_objective(trace, -1.0)
    columns = columns_of(program, np.nan_to_num(solve_by_either(whole_sdp(program), GOAL.tolerance).weights))
    values, vectors = np.linalg.eigh(symmetric_matrix(program.gram_size, columns[: len(trace)]))
    return vectors.T[values > NOISE]
