"""Nesterov and Todd's scaling of a pair of positive definite matrices, and of the cones of the forms.

The functions on matrices also take a stack of them.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg.lapack import dsyevd

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.factored import Factored

# Products within this factor of their target need no mending.
BAND = 3.0


@cache
def roots_of_two(size: int) -> Floats:
    """The factors that make the dot product of two triangles the trace of their matrices' product."""
    return np.sqrt(1 + off_diagonal(size))


@cache
def triangle(size: int) -> tuple[Ints, Ints]:
    return np.tril_indices(size)


@cache
def _places(size: int) -> Ints:
    """Of each entry of a symmetric matrix, in its triangle."""
    places = np.zeros((size, size), dtype=np.int64)
    places[triangle(size)] = places[triangle(size)[::-1]] = np.arange(size * (size + 1) // 2)
    return places


def diagonal(centre: Floats) -> Floats:
    size = centre.shape[-1]
    matrix = np.zeros((*centre.shape[:-1], size * size))
    matrix[..., :: size + 1] = centre
    return matrix.reshape(*centre.shape, size)


def scaling(primal: Floats, dual: Floats) -> tuple[Floats, Floats]:
    """T and c with  primal = T diag(c) T'  and  T' dual T = diag(c)."""
    first, second = np.linalg.cholesky(np.array([primal, dual]))
    _, centre, axes = np.linalg.svd(second.mT @ first)
    return first @ axes.mT / np.sqrt(centre)[..., None, :], centre


def aim(centre: Floats, target: float, steps: tuple[Floats, Floats] | None) -> Floats:
    """The sum of the two scaled steps towards the product `target`, corrected for the product of `steps`."""
    total = diagonal(target / centre - centre)
    if steps is not None:
        product = steps[0] @ steps[1]
        total -= (product + product.mT) / (centre[..., None] + centre[..., None, :])
    return total


def mending(centre: Floats, steps: tuple[Floats, Floats], target: float) -> Floats:
    """What to add to an `aim`, so that the products after these steps come near the target."""
    here = diagonal(centre)
    product = (here + steps[0]) @ (here + steps[1])
    values, axes = np.linalg.eigh(product + product.mT)
    change = (axes * _into_band(values / 2, target)[..., None, :]) @ axes.mT
    return 2 * change / (centre[..., None] + centre[..., None, :])


def _into_band(products: Floats, target: float) -> Floats:
    return np.maximum(products.clip(target / BAND, target * BAND) - products, -target * BAND)


def fall(centre: Floats, step: Floats) -> float:
    """The inverse of the length at which this step from diag(centre) leaves the cone, or less than 0."""
    if not centre.size:
        return 0.0
    roots = np.sqrt(centre)
    step = step / (roots[..., None] * roots[..., None, :])
    return -float(dsyevd(step, compute_v=0)[0][0] if step.ndim == 2 else np.linalg.eigvalsh(step).min())


class MatrixCones:
    """Matrices of one size, at the current slacks and multipliers. `forms` has a row for each."""

    def __init__(self, forms: Ints, slacks: Floats, multipliers: Floats) -> None:
        self.forms, self.size = forms, math.isqrt(2 * forms.shape[1])
        self.frame, self.centre = scaling(self.matrix(slacks), self.matrix(multipliers))
        self.inverse = np.linalg.inv(self.frame)

    def matrix(self, values: Floats) -> Floats:
        return (values[self.forms] / roots_of_two(self.size))[:, _places(self.size)]

    def congruence(self, factor: Floats) -> Floats:
        """The matrices that take the forms of Y to those of  factor Y factor'."""
        (i, j), roots = triangle(self.size), roots_of_two(self.size)
        left, right = factor[:, i] * roots[:, None], factor[:, j]
        return (left[..., i] * right[..., j] + left[..., j] * right[..., i]) * (roots / 2)

    def scaled(self, slacks: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        return self.inverse @ self.matrix(slacks) @ self.inverse.mT, self.scaled_dual(multipliers)

    def scaled_dual(self, multipliers: Floats) -> Floats:
        return self.frame.mT @ self.matrix(multipliers) @ self.frame

    def unscaled(self, slack: Floats) -> Floats:
        return (self.frame @ slack @ self.frame.mT)[:, *triangle(self.size)] * roots_of_two(self.size)


class FormCones:
    """The cones of all forms. Vectors have one entry for each form, and an equation's slack is 0.

    The *stiffness* gives the change of the slacks that a change of the multipliers takes away. `ratios` is
    its diagonal for the inequalities. As a matrix, it has no row for the objective.
    """

    def __init__(self, program: Factored, slacks: Floats, multipliers: Floats) -> None:
        self.signed = program.signed
        self.slacks, self.multipliers = slacks[self.signed], multipliers[self.signed]
        self.matrices = [MatrixCones(forms, slacks, multipliers) for forms in program.matrices_by_size]
        self.degree = len(self.signed) + sum(cone.centre.size for cone in self.matrices)
        self.ratios = np.zeros(len(slacks))
        self.ratios[self.signed] = self.slacks / self.multipliers

    def add_stiffness(self, matrix: Floats) -> None:
        matrix.flat[:: len(matrix) + 1] += self.ratios[1:]
        for cone in self.matrices:
            rows = cone.forms[..., None] - 1
            matrix[rows, rows.mT] += cone.congruence(cone.frame @ cone.frame.mT)

    def root_of_matrices(self) -> Floats:
        """A root of the matrices' part of the stiffness, with a column for each of their forms."""
        roots = [np.zeros((len(self.ratios) - 1, 0))]
        for cone in self.matrices:
            roots.append(root := np.zeros((len(self.ratios) - 1, cone.forms.size)))
            columns = np.arange(cone.forms.size).reshape(len(cone.forms), 1, -1)
            root[cone.forms[..., None] - 1, columns] = cone.congruence(cone.frame)
        return np.hstack(roots)

    def response(self, change: Floats) -> Floats:
        """The stiffness times a change of the multipliers."""
        response = self.ratios * change
        for cone in self.matrices:
            response[cone.forms] = cone.unscaled(cone.scaled_dual(change))
        return response

    def aim(self, target: float, steps: tuple[Floats, Floats] | None) -> Floats:
        """The step of the slacks towards the product `target`, if the multipliers stay."""
        total = np.zeros(len(self.ratios))
        products = 0.0 if steps is None else (steps[0] * steps[1])[self.signed]
        total[self.signed] = (target - products) / self.multipliers - self.slacks
        for cone in self.matrices:
            total[cone.forms] = cone.unscaled(aim(cone.centre, target, steps and cone.scaled(*steps)))
        return total

    def mending(self, slacks: Floats, multipliers: Floats, target: float) -> Floats:
        total = np.zeros(len(self.ratios))
        products = (self.slacks + slacks[self.signed]) * (self.multipliers + multipliers[self.signed])
        total[self.signed] = _into_band(products, target) / self.multipliers
        for cone in self.matrices:
            total[cone.forms] = cone.unscaled(mending(cone.centre, cone.scaled(slacks, multipliers), target))
        return total

    def falls(self, slacks: Floats, multipliers: Floats) -> tuple[float, float]:
        """As `fall`, for a step of the slacks and for one of the multipliers."""
        primal = -(slacks[self.signed] / self.slacks).min(initial=0.0)
        dual = -(multipliers[self.signed] / self.multipliers).min(initial=0.0)
        for cone in self.matrices:
            steps = cone.scaled(slacks, multipliers)
            primal, dual = max(primal, fall(cone.centre, steps[0])), max(dual, fall(cone.centre, steps[1]))
        return primal, dual
