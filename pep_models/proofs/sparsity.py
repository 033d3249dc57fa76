"""Which inequalities a proof needs, by reweighted l1 minimisation (Candes, Wakin and Boyd)."""

from collections.abc import Iterator

import numpy as np

from pep_models.analysis.sdp.solver import Sdp, solve_by_either
from pep_models.analysis.solving import GOAL
from pep_models.proofs.system import System, Unknown

ROUNDS = 3
SOFTENING = 0.05  # the share of the largest multiplier that is added to each before it sets a weight
THRESHOLDS = (1e-4, 1e-7)  # a multiplier below this share of the largest is left out


def sparse_supports(system: System, framed: Sdp, ceiling: float) -> Iterator[list[Unknown]]:
    """Subsets of the unknowns, smallest first, that may prove the bound `ceiling` in the `framed` SDP."""
    weights, kept = np.ones(framed.signed), set()
    for _ in range(ROUNDS):
        sizes = solve_by_either(framed.among_the_best(weights, ceiling), GOAL.tolerance).x[: framed.signed]
        if not (np.isfinite(sizes).all() and sizes.max(initial=0) > 0):
            break
        sizes /= sizes.max()
        kept |= {tuple(sizes > threshold) for threshold in THRESHOLDS}
        weights = SOFTENING / (sizes.clip(0) + SOFTENING)
    for marks in sorted(kept, key=lambda marks: (sum(marks), marks)):
        if not all(marks):
            large = iter(marks)
            yield [unknown for unknown in system.unknowns if unknown.relation != "<= 0" or next(large)]
