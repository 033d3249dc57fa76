"""Solving a PEP whose parameters have values."""

import warnings
from dataclasses import dataclass

import numpy as np

from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.scaling import symmetric
from pep_models.analysis.sdp import solve_accurately
from pep_models.language.errors import InfeasibleError, SolverError, UnboundedError

DOUBTFUL = 1e-3  # an estimated relative error above this gets a warning


@dataclass(frozen=True, eq=False)
class Solution:
    """A worst case `x` of `conic`, and the multipliers `dual` that bound it."""

    program: GramProgram
    conic: ConicProgram
    constant: float
    x: Floats
    dual: Floats

    @property
    def bound(self) -> float:
        return self.constant + float(self.conic.offset @ self.dual)

    @property
    def attained(self) -> float:
        return self.constant - float(self.conic.cost @ self.x)

    @property
    def gram(self) -> Floats:
        return symmetric(self.x, self.program.gram_size)

    @property
    def scalars(self) -> Floats:
        return self.x[len(self.x) - self.program.scalars :]

    @property
    def multipliers(self) -> Floats:
        """Of the inequalities, then of the equations."""
        return np.roll(self.dual[: self.conic.zeros + self.conic.nonnegatives], -self.conic.zeros)

    @property
    def matrix_multipliers(self) -> list[Floats]:
        return self._dual_blocks()[bool(self.program.gram_size) :]

    @property
    def slack(self) -> Floats:
        """The multiplier of the Gram matrix: the sum of squares in the proof."""
        return self._dual_blocks()[0] if self.program.gram_size else np.zeros((0, 0))

    def summary(self) -> str:
        program = self.program
        return (
            f"PEP: a Gram matrix of size {program.gram_size}, {program.inequalities} inequalities, "
            f"{program.equations} equations, {len(program.matrix_sizes)} other PSD matrices\n"
            f"PEP: {self.attained:.8g} is attained, and the multipliers give the bound {self.bound:.8g}\n"
        )

    def _dual_blocks(self) -> list[Floats]:
        return [
            symmetric(self.dual[rows], size) * (1 + np.eye(size)) / 2 for size, rows in self.conic.blocks()
        ]


def solve_program(program: GramProgram, parameters: Floats) -> Solution:
    conic, constant = program.conic_at(parameters)
    if not conic.cost.size:
        raise InputError("the PEP has no point and no function value in its metric or its conditions")
    attempt = solve_accurately(conic, program.gram_size)
    solution = attempt.solution
    if solution.status == "unbounded":
        raise UnboundedError("the PEP is unbounded: no finite guarantee follows from its conditions")
    if solution.status == "infeasible":
        raise InfeasibleError("the PEP is infeasible: its conditions contradict each other")
    if attempt.diverges:
        raise UnboundedError(
            "the PEP appears unbounded: its value grows without limit as the solver proceeds"
        )
    if not attempt.is_usable:
        raise SolverError("the SDP solver did not converge: the PEP may be unbounded, or all but infeasible")
    if attempt.relative_error > DOUBTFUL:
        warnings.warn(f"the worst case may be off by {attempt.error:.0e}", RuntimeWarning, stacklevel=3)
    return Solution(program, conic, constant, solution.x, solution.dual)
