"""Directions in which a worst case can grow for free, such as a shift of two trajectories together.

Every certificate's slack vanishes along them, so none is strictly feasible. A change of basis makes each such
direction a single vector, whose row of the slack `System` then cancels exactly.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np
from scipy import linalg

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.problem import symmetric_matrix
from pep_models.analysis.sdp.solver import solve_by_either
from pep_models.analysis.solving import GOAL, columns_of, whole_sdp
from pep_models.proofs.checker.formulas import Form, add, inner
from pep_models.proofs.checker.hypotheses import Fact
from pep_models.proofs.rounding import solve_exactly
from pep_models.proofs.system import System, Unknown

NOISE = 1e-4  # of the eigenvalues of a direction with trace 1
STILL = 1e-3  # a sum this small beside its terms is taken for 0
DENOMINATOR = 100  # directions are known to a few digits, so only short fractions can be recognised


def along_free_directions(system: System, facts: dict[str, Fact]) -> list[Unknown] | None:
    """The system's unknowns with their forms in the new basis, or None if there is no such direction."""
    directions = _free_directions(system)
    if not len(directions):
        return None
    pivots = linalg.qr(directions, pivoting=True)[2][: len(directions)]
    differences = list(_differences(facts))
    old: dict[int, Form] = {i: {(i,): Fraction(1)} for i in range(system.size)}
    for pivot, direction in zip(pivots, np.linalg.solve(directions[:, pivots], directions), strict=True):
        shares = {(system.vectors[k],): float(direction[k]) for k in range(len(direction)) if k not in pivots}
        for (vector,), share in _exactly(shares, (system.vectors[pivot],), differences).items():
            add(old[vector], {(system.vectors[pivot],): share})

    def rewritten(form: Form) -> Form:
        total: Form = {}
        for atom, weight in form.items():
            is_product = isinstance(atom, tuple) and atom
            add(total, inner(old[atom[0]], old[atom[1]]) if is_product else {atom: Fraction(1)}, weight)
        return total

    return [unknown._replace(form=rewritten(unknown.form)) for unknown in system.unknowns]


def _differences(facts: dict[str, Fact]) -> Iterator[Form]:
    """Of the points, and of the gradients, of each pair of samples."""
    for fact in facts.values():
        for _, names in chain.from_iterable(fact.entries):
            yield from (add(dict(names[f"{k}i"]), names[f"{k}j"], -1) for k in "xg" if f"{k}j" in names)


def _exactly(shares: dict[Any, float], pivot: Any, differences: list[Form]) -> Form:
    """Short fractions, corrected so that a difference which the direction hardly moves stays still."""
    short = {atom: Fraction(share).limit_denominator(DENOMINATOR) for atom, share in shares.items()}
    equations = []
    for difference in differences:
        own = {atom: weight for atom, weight in difference.items() if atom in shares}
        moves = [float(difference.get(pivot, 0)), *(float(w) * shares[atom] for atom, w in own.items())]
        if abs(sum(moves)) <= STILL * sum(map(abs, moves)):
            rest = difference.get(pivot, 0) + sum(w * short[atom] for atom, w in own.items())
            equations.append(add(own, {(): Fraction(rest)}))
    changes = solve_exactly(equations, lambda atom: abs(shares[atom]) * short[atom].denominator)
    return {atom: share + changes.get(atom, 0) for atom, share in short.items()}


def _free_directions(system: System) -> np.ndarray:
    """The range of a G of trace 1 that meets all conditions without their constants, and loses no value."""
    program, trace = system.program, 1 - off_diagonal(len(system.vectors))
    program = replace(program, coefficient=program.coefficient * (program.column < program.shape[1] - 1))
    program = program.with_objective(-trace, 0.0).with_objective(trace, -1.0)
    columns = columns_of(program, np.nan_to_num(solve_by_either(whole_sdp(program), GOAL.tolerance).weights))
    values, vectors = np.linalg.eigh(symmetric_matrix(program.gram_size, columns[: len(trace)]))
    return vectors.T[values > NOISE]
