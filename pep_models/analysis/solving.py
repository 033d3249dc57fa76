"""The worst case of a method whose parameters have values: normalise, dualise, solve, and undo the units."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.dual import dualise
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.reduction import Reduction
from pep_models.analysis.sdp.frames import Goal, solve_in_frames
from pep_models.analysis.sdp.solver import Sdp, SdpSolution
from pep_models.analysis.units import Units, normalise
from pep_models.language.errors import InfeasibleError, SolverError, UnboundedError

GOAL = Goal(tolerance=1e-8, accuracy=5e-5, negligible=1e-6)
DOUBTFUL = 1e-3  # an estimated relative error above this gets a warning
OTHER_SCALE = 1e2  # a constant that is this factor from the rest of its form suggests another scale
GROWING = 1e-2  # a vector is blamed for an unbounded PEP if its square is this share of the largest entry


@dataclass(frozen=True, eq=False)
class Solution:
    """`program` is normalised, `sdp` is its dual, and `columns` is a worst case in its columns.

    The properties are in the model's own units.
    """

    program: GramProgram
    units: Units
    sdp: Sdp
    answer: SdpSolution
    columns: Floats

    @property
    def bound(self) -> float:
        return self.units.objective * self.answer.value

    @property
    def attained(self) -> float:
        objective = self.program.form == 0
        terms = self.program.coefficient[objective] * self.columns[self.program.column[objective]]
        return self.units.objective * float(terms.sum())

    @property
    def normalised_gram(self) -> Floats:
        return symmetric_matrix(self.program.gram_size, self.columns[: -1 - self.program.scalars])

    @property
    def gram(self) -> Floats:
        return self.normalised_gram * np.outer(self.units.vectors, self.units.vectors)

    @property
    def scalars(self) -> Floats:
        return self.columns[-1 - self.program.scalars : -1] * self.units.scalars

    @property
    def multipliers(self) -> Floats:
        """Of the inequalities, then of the equations."""
        return self._multipliers[: self.program.inequalities + self.program.equations]

    @property
    def matrix_multipliers(self) -> list[Floats]:
        return [
            symmetric_matrix(size, self._multipliers[forms.start - 1 : forms.stop - 1])
            for size, forms in self.program.matrices()
        ]

    @property
    def slack(self) -> Floats:
        """The multiplier of the Gram matrix: the sum of squares in the proof."""
        size, first = self.program.gram_size, 1 + self.sdp.zeros
        rows = self.sdp.matrix @ np.append(self.answer.x, 1.0)
        slack = symmetric_matrix(size, rows[first : first + size * (size + 1) // 2])
        return self.units.objective * slack / np.outer(self.units.vectors, self.units.vectors)

    def summary(self) -> str:
        program = self.program
        return (
            f"PEP: a Gram matrix of size {program.gram_size}, {program.inequalities} inequalities, "
            f"{program.equations} equations, {len(program.matrix_sizes)} other PSD matrices\n"
            f"PEP: {self.attained:.8g} is attained, and the multipliers give the bound {self.bound:.8g}\n"
        )

    @cached_property
    def _multipliers(self) -> Floats:
        return self.answer.x * self.units.multipliers[1:]


def solve_program(program: GramProgram, parameters: Floats) -> Solution:
    if program.shape[1] == 1:
        raise InputError("the PEP has no point and no function value in its metric or its conditions")
    plain = program.at(parameters)
    normal, units = normalise(plain)
    try:
        answer = _solve(normal, sdp := whole_sdp(normal))
    except (UnboundedError, InfeasibleError, SolverError):
        if not (other := _at_another_scale(plain, normal, 1)):
            raise
        return other
    if not _is_accurate(answer) and (other := _at_another_scale(plain, normal, -1)):
        return other
    if answer.error > DOUBTFUL * GOAL.size(answer):
        error = answer.error * units.objective
        warnings.warn(f"the worst case may be off by {error:.0e}", RuntimeWarning, stacklevel=3)
    return Solution(normal, units, sdp, answer, columns_of(normal, answer.weights))


def _at_another_scale(plain: GramProgram, normal: GramProgram, side: int) -> Solution | None:
    """The initial conditions need not be what binds. Try the scale of the largest, or least, constant."""
    is_constant = normal.column == normal.shape[1] - 1
    sizes = np.zeros((2, normal.shape[0]))
    np.maximum.at(sizes, (is_constant.astype(int), normal.form), np.abs(normal.coefficient))
    forms = 1 + np.flatnonzero(sizes[:, 1 : 1 + len(normal.labels)].all(axis=0))
    distances = side * np.log(sizes[1, forms] / sizes[0, forms])
    if distances.max(initial=0.0) < np.log(OTHER_SCALE):
        return None
    normal, units = normalise(replace(plain, initial=(plain.labels[forms[distances.argmax()] - 1],)))
    with suppress(UnboundedError, InfeasibleError, SolverError):
        if _is_accurate(answer := _solve(normal, sdp := whole_sdp(normal))):
            return Solution(normal, units, sdp, answer, columns_of(normal, answer.weights))
    return None


def _is_accurate(answer: SdpSolution) -> bool:
    return answer.error < GOAL.accuracy * abs(answer.value)


def whole_sdp(program: GramProgram) -> Sdp:
    """The dual of a program without parameters: a multiplier for each form and a row for each column."""
    return dualise(program, 0, Reduction.none(program)).sdp_at(np.zeros(0))


def columns_of(program: GramProgram, weights: Floats) -> Floats:
    """The worst case that the weights of the rows of `whole_sdp` stand for."""
    halves, first = 1 / (1 + off_diagonal(program.gram_size)), 1 + program.scalars
    return np.concatenate([-weights[first : first + len(halves)] * halves, weights[1:first], [1.0]])


def _solve(program: GramProgram, sdp: Sdp) -> SdpSolution:
    """Clarabel, which needs no compiling, goes first where it is quick. Each stands in for the other."""
    attempts: list[SdpSolution] = []
    for dense in (not sdp.is_small, sdp.is_small):
        attempts += (new := solve_in_frames(sdp, GOAL, dense=dense))
        if usable := [attempt for attempt in attempts if GOAL.is_near(attempt)]:
            return min(usable, key=lambda attempt: attempt.error)
        if new[-1].status == "infeasible":
            raise _unbounded(
                "the PEP is unbounded: no finite guarantee follows from its conditions", program, new[-1]
            )
        if new[-1].status == "unbounded":
            raise InfeasibleError("the PEP is infeasible: its conditions contradict each other")
        # An SDP can be unbounded and yet have no ray. Its value then grows with each change of frame.
        for attempt in new:
            if attempt.error < np.inf and attempt.value > 1 / GOAL.negligible:
                message = "the PEP appears unbounded: its value grows without limit as the solver proceeds"
                raise _unbounded(message, program, attempt)
    raise SolverError("the SDP solver did not converge: the PEP may be unbounded, or all but infeasible")


def _unbounded(message: str, program: GramProgram, answer: SdpSolution) -> UnboundedError:
    error, columns = UnboundedError(message), np.abs(columns_of(program, answer.weights))
    squares = columns[np.flatnonzero(off_diagonal(program.gram_size) == 0)]
    if squares.max(initial=0.0) > GROWING * columns[:-1].max():
        error.vector = int(squares.argmax())
    return error
