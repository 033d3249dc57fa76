"""The multiplied-out SDP of a method whose parameters have values, for proofs and for what it lacks.

Its solvers return a ray where there is no solution, which the path to a checked value does not.
"""

from dataclasses import replace

import numpy as np

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.dual import dualise
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.reduction import Reduction
from pep_models.analysis.sdp.frames import Goal, solve_in_frames
from pep_models.analysis.sdp.solver import Sdp, SdpSolution
from pep_models.analysis.units import normalise
from pep_models.language.errors import InfeasibleError, UnboundedError

GOAL = Goal(tolerance=1e-8, accuracy=5e-5, negligible=1e-6)
GROWING = 1e-2  # a vector is blamed for an unbounded PEP if its square is this share of the largest entry


def whole_sdp(program: GramProgram, options: Options | None = None) -> Sdp:
    """The dual of a program without parameters: a multiplier for each form and a row for each column."""
    return replace(dualise(program, 0, Reduction.none(program)).sdp_at(np.zeros(0)), options=options)


def columns_of(program: GramProgram, weights: Floats) -> Floats:
    """The worst case that the weights of the rows of `whole_sdp` stand for."""
    halves, first = 1 / (1 + off_diagonal(program.gram_size)), 1 + program.scalars
    return np.concatenate([-weights[first : first + len(halves)] * halves, weights[1:first], [1.0]])


def why_no_value(program: GramProgram, options: Options | None) -> UnboundedError | InfeasibleError | None:
    """None if there seems to be a value, or if no solver can tell. Each solver stands in for the other."""
    sdp = whole_sdp(program := normalise(program)[0], options)
    for dense in (not sdp.is_small, sdp.is_small):
        attempts = solve_in_frames(sdp, GOAL, dense=dense)
        if any(map(GOAL.is_near, attempts)):
            break
        if attempts[-1].status == "infeasible":
            message = "the PEP is unbounded: no finite guarantee follows from its conditions"
            return _unbounded(message, program, attempts[-1])
        if attempts[-1].status == "unbounded":
            return InfeasibleError("the PEP is infeasible: its conditions contradict each other")
        # An SDP can be unbounded and yet have no ray. Its value then grows with each change of frame.
        for attempt in attempts:
            if attempt.error < np.inf and attempt.value > 1 / GOAL.negligible:
                message = "the PEP appears unbounded: its value grows without limit as the solver proceeds"
                return _unbounded(message, program, attempt)
    return None


def _unbounded(message: str, program: GramProgram, answer: SdpSolution) -> UnboundedError:
    error, columns = UnboundedError(message), np.abs(columns_of(program, answer.weights))
    squares = columns[np.flatnonzero(off_diagonal(program.gram_size) == 0)]
    if squares.max(initial=0.0) > GROWING * columns[:-1].max():
        error.vector = int(squares.argmax())
    return error
