"""Directions in which a worst case can grow for free, such as a shift of two trajectories together.

Every certificate's slack vanishes along them, so none is strictly feasible. A change of basis makes each such
direction a single vector, whose row of the slack `System` then cancels exactly.
"""

from fractions import Fraction

import numpy as np
from scipy import linalg, sparse

from bnbqcqp.backends.conic import ConicProgram, off_diagonal
from pep_models.analysis.scaling import symmetric
from pep_models.analysis.sdp import solve_conic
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
        for place in np.setdiff1d(range(system.gram_size), pivots):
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
    conic, size = system.conic, system.gram_size
    trace = np.zeros(len(conic.cost))
    trace[: size * (size + 1) // 2] = 1 - off_diagonal(size)
    cut = conic.zeros
    matrix = sparse.vstack(
        [conic.matrix[:cut], -np.array([trace, conic.cost]), conic.matrix[cut:]], format="csr"
    )
    offset = np.eye(1, matrix.shape[0], cut)[0]
    answer = solve_conic(ConicProgram(-trace, matrix, offset, cut, conic.nonnegatives + 2, conic.psd))
    values, vectors = np.linalg.eigh(symmetric(np.nan_to_num(answer.x), size))
    return vectors.T[values > NOISE]
