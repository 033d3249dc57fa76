"""Heuristics for a worst case of low dimension (Fazel, Hindi and Boyd).

Among the instances that come near the worst case, minimise trace(W G). The first round has W = I. Later ones
have W = (G + regularization I)^-1, which linearises log det at the last G. G is the normalised Gram
matrix, so the outcome does not depend on the model's units.
"""

import re
from dataclasses import replace

import numpy as np

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.support.errors import InputError
from pep_models.analysis.sdp.solver import solve_sdp
from pep_models.analysis.solving import GOAL, Solution, columns_of, whole_sdp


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
    program, floor = solution.program, (solution.attained - loss) / solution.units.objective
    size = program.gram_size
    for kind in rounds if size else ():
        values, vectors = np.linalg.eigh(solution.normalised_gram)
        weights = 1 / (values.clip(0) + regularization) if kind == "logdet" else np.ones(size)
        triangle = ((vectors * weights / weights.max()) @ vectors.T)[np.tril_indices(size)]
        sdp = whole_sdp(program.with_objective(-triangle * (1 + off_diagonal(size)), floor))
        answer = solve_sdp(sdp, GOAL.tolerance, dense=not sdp.is_small)
        if not answer.found:
            break
        solution = replace(solution, columns=columns_of(program, answer.weights))
    return solution
