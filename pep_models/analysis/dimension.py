"""Heuristics for a worst case of low dimension (Fazel, Hindi and Boyd).

Among the instances that come near the worst case, minimise trace(W G). The first round has W = I. Later ones
have W = (G + regularization I)^-1, which linearises log det at the last G.
"""

import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram, off_diagonal
from bnbqcqp.support.errors import InputError
from pep_models.analysis.scaling import Scaled, natural_units
from pep_models.analysis.sdp import solve_conic
from pep_models.analysis.solving import Solution


def heuristic_rounds(name: str | None) -> list[str]:
    if name is None or name == "trace":
        return [name] if name else []
    if not (match := re.fullmatch(r"logdet(\d+)", str(name))):
        raise InputError(
            f"the heuristic must be 'trace' or 'logdet' and a count, such as 'logdet3', not {name!r}"
        )
    return ["logdet"] * int(match[1])


def reduce_dimension(solution: Solution, rounds: list[str], regularization: float, loss: float) -> Solution:
    """An instance within `loss` of the worst case. If a round fails, the one before it stands."""
    conic, size = solution.conic, solution.program.gram_size
    cut = conic.zeros
    matrix = sparse.vstack([conic.matrix[:cut], -conic.cost[None], conic.matrix[cut:]], format="csr")
    offset = np.insert(conic.offset, cut, conic.cost @ solution.x + loss)
    units = natural_units(conic, size)
    for kind in rounds if size else ():
        values, vectors = np.linalg.eigh(solution.gram)
        weights = 1 / (values.clip(0) + regularization) if kind == "logdet" else np.ones(size)
        triangle = ((vectors * weights / weights.max()) @ vectors.T)[np.tril_indices(size)]
        cost = np.append(triangle * (1 + off_diagonal(size)), np.zeros(solution.program.scalars))
        program = ConicProgram(cost, matrix, offset, cut, conic.nonnegatives + 1, conic.psd)
        scaled = Scaled(program, replace(units, objective=float(np.abs(cost).max() * units.basis.max() ** 2)))
        answer = scaled.restore(solve_conic(scaled.program, insist=False))
        if answer.status not in ("solved", "inaccurate"):
            break
        solution = replace(solution, x=answer.x)
    return solution
