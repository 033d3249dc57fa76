"""Which inequalities a proof needs, by reweighted l1 minimisation (Candes, Wakin and Boyd)."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.sdp import solve_conic
from pep_models.proofs.system import System, Unknown

ROUNDS = 3
SOFTENING = 0.05  # the share of the largest multiplier that is added to each before it sets a weight
THRESHOLDS = (1e-4, 1e-7)  # a multiplier below this share of the largest is left out


def sparse_supports(system: System, scaled: ConicProgram, ceiling: float) -> Iterator[list[Unknown]]:
    """Subsets of the unknowns, smallest first, that may prove the bound `ceiling` in the `scaled` program."""
    weights, kept = np.ones(scaled.nonnegatives), set()
    for _ in range(ROUNDS):
        sizes = _least_l1(scaled, weights, ceiling)
        if not (np.isfinite(sizes).all() and sizes.max(initial=0) > 0):
            break
        sizes /= sizes.max()
        kept |= {tuple(sizes > threshold) for threshold in THRESHOLDS}
        weights = SOFTENING / (sizes.clip(0) + SOFTENING)
    for marks in sorted(kept, key=lambda marks: (sum(marks), marks)):
        if not all(marks):
            large = iter(marks)
            yield [unknown for unknown in system.unknowns if unknown.relation != "<= 0" or next(large)]


def _least_l1(conic: ConicProgram, weights: Floats, ceiling: float) -> Floats:
    """The inequalities' multipliers of least weighted sum, among those that prove the bound `ceiling`.

    This is solved as its dual: loosen each inequality by its weight, and let the constants vary in scale.
    """
    cut, count = conic.zeros, conic.nonnegatives
    rows = sparse.hstack([conic.matrix, conic.offset[:, None]], format="csr")
    scale = sparse.eye_array(1, rows.shape[1], k=rows.shape[1] - 1)
    offset = np.zeros(len(conic.offset) + 1)
    offset[cut + 1 : cut + 1 + count] = weights
    matrix = sparse.vstack([rows[:cut], scale, rows[cut:]], format="csr")
    answer = solve_conic(
        ConicProgram(np.append(conic.cost, ceiling), matrix, offset, cut, count + 1, conic.psd)
    )
    return answer.dual[cut + 1 : cut + 1 + count]
