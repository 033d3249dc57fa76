"""Products of parameters, with their values and derivatives."""

from collections.abc import Sequence

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.language.quotients import term_range

Monomial = tuple[int, ...]


class Monomials:
    """Each of `factors` lists sorted parameter indices, with repeats.

    `table` has them as rows, padded with the index `parameters`, which stands for 1.
    """

    def __init__(self, factors: Sequence[Monomial], parameters: int) -> None:
        self.factors, self.parameters = tuple(factors), parameters
        self.degrees = np.array([len(monomial) for monomial in factors], dtype=np.int64)
        degree = int(self.degrees.max(initial=0))
        padded = [monomial + (parameters,) * (degree - len(monomial)) for monomial in factors]
        self.table = np.array(padded, dtype=np.int64).reshape(len(padded), degree)

    def at(self, values: Floats) -> Floats:
        return np.append(values, 1.0)[self.table].prod(axis=1)

    def carried_errors(self, values: Floats) -> Floats:
        """The error of each value, beyond one rounding for each of its factors."""
        return np.zeros(len(self.factors))

    def extended(self, factors: Sequence[Monomial]) -> "Monomials":
        return Monomials((*self.factors, *factors), self.parameters)

    def in_units(self, units: Floats) -> tuple["Monomials", Floats]:
        """The monomials of parameters that are measured in these units, and the unit of each."""
        return self, self.at(units)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each monomial on a finite box."""
        box = list(zip(lower, upper, strict=True))
        ranges = np.array([term_range(1.0, monomial, box) for monomial in self.factors], float).reshape(-1, 2)
        return ranges[:, 0], ranges[:, 1]

    def slopes(self, values: Floats) -> Floats:
        """Each monomial's derivative in each slot of the table."""
        return _all_but_one(np.append(values, 1.0)[self.table])

    def jacobian(self, values: Floats) -> Floats:
        jacobian = np.zeros((len(self.factors), self.parameters + 1))
        np.add.at(jacobian, (np.arange(len(self.factors))[:, None], self.table), self.slopes(values))
        return jacobian[:, :-1]

    def hessian(self, values: Floats, weights: Floats) -> Floats:
        """That of the weighted sum of the monomials."""
        size = self.parameters + 1
        half = np.zeros(size * size)
        factors, before = np.append(values, 1.0)[self.table], weights
        for first in range(self.table.shape[1] - 1):
            places = self.table[:, first, None] * size + self.table[:, first + 1 :]
            terms = before[:, None] * _all_but_one(factors[:, first + 1 :])
            half += np.bincount(places.ravel(), terms.ravel(), len(half))
            before = before * factors[:, first]
        matrix = half.reshape(size, size)[:-1, :-1]
        return matrix + matrix.T


def _all_but_one(factors: Floats) -> Floats:
    """For each entry, the product of the others in its row."""
    products = np.ones(factors.shape)
    products[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
    products[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
    return products
