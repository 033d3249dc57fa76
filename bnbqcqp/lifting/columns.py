"""The numbering of a lifted problem's variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.lifting.polynomials import FIRST_ATOM
from bnbqcqp.lifting.terms import Terms
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError


class Columns:
    """The user's `size` variables, and then these atoms, in rising order."""

    def __init__(self, size: int, atoms: Sequence[int]) -> None:
        self._size, self._atoms = size, np.array(atoms, dtype=np.int64)
        self.count = size + len(atoms)

    def of(self, indices: Ints) -> Ints:
        if indices.max(initial=-1) < self._size:
            return indices
        if ((indices >= self._size) & (indices < FIRST_ATOM)).any():
            raise InputError("the expression has a variable that the solved problem does not have")
        return np.where(indices < FIRST_ATOM, indices, self._size + np.searchsorted(self._atoms, indices))

    def renumbered(self, functions: Terms | Quadratics) -> Quadratics:
        first, second = self.of(functions.first), self.of(functions.second)
        return Quadratics.from_terms(functions.count, functions.row, first, second, functions.coefficient)


class Box(NamedTuple):
    """The bounds of each column, followed by those of the constant 1."""

    columns: Columns
    lower: Floats
    upper: Floats
