"""Nesterov and Todd's scaling of a pair of positive definite matrices, and of the cones of the forms."""

import math
from functools import cache

import numpy as np
from scipy.linalg.lapack import dsyevd

from bnbqcqp.backends.conic import congruence, off_diagonal
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.factored import SIGNED, Factored


@cache
def roots_of_two(size: int) -> Floats:
    """The factors that make the dot product of two triangles the trace of their matrices' product."""
    return np.sqrt(1 + off_diagonal(size))


@cache
def triangle(size: int) -> tuple[Ints, Ints]:
    return np.tril_indices(size)


def scaling(primal: Floats, dual: Floats) -> tuple[Floats, Floats]:
    """T and c with  primal = T diag(c) T'  and  T' dual T = diag(c)."""
    first, second = np.linalg.cholesky(primal), np.linalg.cholesky(dual)
    _, centre, axes = np.linalg.svd(second.T @ first)
    return first @ axes.T / np.sqrt(centre), centre


def aim(centre: Floats, target: float, steps: tuple[Floats, Floats] | None) -> Floats:
    """The sum of the two scaled steps towards the product `target`, corrected for the product of `steps`."""
    total = np.diag(target / centre - centre)
    if steps is not None:
        product = steps[0] @ steps[1]
        total -= (product + product.T) / np.add.outer(centre, centre)
    return total


def fall(centre: Floats, step: Floats) -> float:
    """The inverse of the length at which this step from diag(centre) leaves the cone, or less than 0."""
    if not len(centre):
        return 0.0
    roots = np.sqrt(centre)
    return -float(dsyevd(step / roots / roots[:, None], compute_v=0)[0][0])


class MatrixCone:
    """One matrix of forms, at the current slacks and multipliers."""

    def __init__(self, forms: Ints, slacks: Floats, multipliers: Floats) -> None:
        self.forms, self.size = forms, math.isqrt(2 * len(forms))
        self.frame, self.centre = scaling(self.matrix(slacks), self.matrix(multipliers))
        self.inverse = np.linalg.inv(self.frame)

    def matrix(self, values: Floats) -> Floats:
        return symmetric_matrix(self.size, values[self.forms] / roots_of_two(self.size))

    def root_of_stiffness(self) -> Floats:
        roots = roots_of_two(self.size)
        return roots[:, None] * congruence(self.frame.T) / roots

    def scaled(self, slacks: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        return (
            self.inverse @ self.matrix(slacks) @ self.inverse.T,
            self.frame.T @ self.matrix(multipliers) @ self.frame,
        )

    def unscaled(self, slack: Floats) -> Floats:
        return (self.frame @ slack @ self.frame.T)[np.tril_indices(self.size)] * roots_of_two(self.size)


class FormCones:
    """The cones of all forms. Vectors have one entry for each form, and an equation's slack is 0."""

    def __init__(self, program: Factored, slacks: Floats, multipliers: Floats) -> None:
        self.signed = np.flatnonzero(program.cone == SIGNED)
        self.slacks, self.multipliers = slacks[self.signed], multipliers[self.signed]
        self.matrices = [MatrixCone(forms, slacks, multipliers) for forms in program.matrices]
        self.degree = len(self.signed) + sum(cone.size for cone in self.matrices)
        self._count = len(slacks)

    def add_stiffness(self, matrix: Floats) -> None:
        """The stiffness gives the change of the slacks that a change of the multipliers takes away."""
        matrix[self.signed, self.signed] += self.slacks / self.multipliers
        for cone in self.matrices:
            root = cone.root_of_stiffness()
            matrix[np.ix_(cone.forms, cone.forms)] += root @ root.T

    def root_of_stiffness(self) -> Floats:
        root = np.zeros((self._count, self._count))
        root[self.signed, self.signed] = np.sqrt(self.slacks / self.multipliers)
        for cone in self.matrices:
            root[np.ix_(cone.forms, cone.forms)] = cone.root_of_stiffness()
        return root

    def response(self, change: Floats) -> Floats:
        """The stiffness times a change of the multipliers."""
        response = np.zeros(self._count)
        response[self.signed] = self.slacks / self.multipliers * change[self.signed]
        for cone in self.matrices:
            response[cone.forms] = cone.unscaled(cone.frame.T @ cone.matrix(change) @ cone.frame)
        return response

    def aim(self, target: float, steps: tuple[Floats, Floats] | None) -> Floats:
        """The step of the slacks towards the product `target`, if the multipliers stay."""
        total = np.zeros(self._count)
        products = 0.0 if steps is None else (steps[0] * steps[1])[self.signed]
        total[self.signed] = (target - products) / self.multipliers - self.slacks
        for cone in self.matrices:
            total[cone.forms] = cone.unscaled(aim(cone.centre, target, steps and cone.scaled(*steps)))
        return total

    def falls(self, slacks: Floats, multipliers: Floats) -> Floats:
        """As `fall`, for a step of the slacks and for one of the multipliers."""
        shares = slacks[self.signed] / self.slacks, multipliers[self.signed] / self.multipliers
        falls = -np.min(shares, axis=1, initial=0.0)
        for cone in self.matrices:
            falls = np.maximum(falls, [fall(cone.centre, step) for step in cone.scaled(slacks, multipliers)])
        return falls
