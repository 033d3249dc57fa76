"""Products of parameters, with their values and derivatives."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bnbqcqp.support.arrays import Floats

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
        return self._without(values)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each monomial on a finite box."""
        ranges = np.ones((len(self.factors), 2))
        for row, monomial in zip(ranges, self.factors, strict=True):
            for k in sorted(set(monomial)):
                extremes = np.array([lower[k], upper[k], min(max(0.0, lower[k]), upper[k])])
                ends = np.outer(row, extremes ** monomial.count(k))
                row[:] = ends.min(), ends.max()
        return ranges[:, 0], ranges[:, 1]

    def slopes(self, values: Floats) -> Floats:
        """Each monomial's derivative in each slot of the table."""
        slopes = np.empty(self.table.shape)
        for place in range(self.table.shape[1]):
            slopes[:, place] = self._without(values, place)
        return slopes

    def jacobian(self, values: Floats) -> Floats:
        jacobian = np.zeros((len(self.factors), self.parameters + 1))
        np.add.at(jacobian, (np.arange(len(self.factors))[:, None], self.table), self.slopes(values))
        return jacobian[:, :-1]

    def hessian(self, values: Floats, weights: Floats) -> Floats:
        """That of the weighted sum of the monomials."""
        size = self.parameters + 1
        half = np.zeros(size * size)
        for first, second in combinations(range(self.table.shape[1]), 2):
            places = self.table[:, first] * size + self.table[:, second]
            half += np.bincount(places, weights * self._without(values, first, second), len(half))
        matrix = half.reshape(size, size)[:-1, :-1]
        return matrix + matrix.T

    def _without(self, values: Floats, *places: int) -> Floats:
        padded, product = np.append(values, 1.0), np.ones(len(self.table))
        for place in range(self.table.shape[1]):
            if place not in places:
                product *= padded[self.table[:, place]]
        return product
