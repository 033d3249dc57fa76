"""Bound tightening by SDPs.

A probe minimises or maximises one variable over the relaxation, with the objective held below the incumbent.
Its checked bound is a new bound of that variable.
"""

import math
from dataclasses import replace

import numpy as np

from bnbqcqp.relaxations.shor.relaxation import Functions
from bnbqcqp.relaxations.shor.rounds import Method, Outcome, Rounds
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.search.relaxator import Box, Goal
from bnbqcqp.support.arrays import Floats

# Each node earns this many probes ...
PROBES_PER_NODE = 0.03
# ... and each whole range removed earns this many, times its variable's share of the scores.
PROBES_PER_RANGE = 3


class Prober:
    """Probes in proportion to what they have gained."""

    def __init__(self, structure: ShorStructure, rounds: Rounds) -> None:
        self._structure, self._rounds, self._credit = structure, rounds, 0.0

    def tighten(self, outcome: Outcome, box: Box, scores: Floats, method: Method, goal: Goal) -> Box:
        """Probe the variables with a positive score, the highest first, on the side far from the mean."""
        self._credit += PROBES_PER_NODE
        lower, upper = (side.copy() for side in box)
        if not math.isfinite(goal.incumbent - outcome.bound):
            return box
        x = outcome.mean()
        for k in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)].tolist():
            if self._credit <= 0 or goal.clock.expired() or (lower > upper).any():
                break
            width = upper[k] - lower[k]
            if x[k] > (lower[k] + upper[k]) / 2:
                lower[k] = max(lower[k], self._least(outcome, k, 1.0, x[k], method, goal))
            else:
                upper[k] = min(upper[k], -self._least(outcome, k, -1.0, -x[k], method, goal))
            removed = min(1.0, 1 - (upper[k] - lower[k]) / width)
            self._credit += PROBES_PER_RANGE * removed * scores[k] / scores.sum() - 1
        return lower, upper

    def _least(self, outcome: Outcome, k: int, sign: float, aim: float, method: Method, goal: Goal) -> float:
        """A bound on sign * x_k. The node's multipliers, scaled, are a good start for the probe's."""
        structure, state = self._structure, outcome.state
        weight = state.frame.radius[k] / (goal.incumbent - outcome.bound)
        permanent = weight * np.insert(state.permanent, outcome.functions.count, 1.0)
        cuts = replace(state.cuts, multipliers=weight * state.cuts.multipliers)
        functions = Functions(structure.probing(k, sign, goal.incumbent), state.frame, outcome.functions.box)
        probe = Outcome(functions, replace(state, cuts=cuts, permanent=permanent))
        self._rounds.run(probe, goal._replace(cutoff=aim), method, method.window)
        return probe.bound
