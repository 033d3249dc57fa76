"""The condition that a matrix of expressions is positive semidefinite."""

from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.constraint import Condition
from pep_models.language.expression import as_expression


class PSDMatrix(Condition):
    """Mirrored entries that are written differently are also required to be equal."""

    def __init__(self, matrix_of_expressions: Any, name: str | None = None) -> None:
        entries = np.array(matrix_of_expressions, dtype=object)
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or not entries.size:
            raise InputError(f"a PSD matrix must be square and not empty; its shape is {entries.shape}")
        for place, entry in np.ndenumerate(entries):
            entries[place] = as_expression(entry, f"entry {place} of a PSD matrix")
        self.matrix_of_expressions = entries
        self.shape = entries.shape
        self.name = name

    def __getitem__(self, place: Any) -> Any:
        return self.matrix_of_expressions[place]

    def eval(self) -> Floats:
        return np.array([[entry.eval() for entry in row] for row in self.matrix_of_expressions])


def named_matrix(matrix: Any, name: str | None) -> PSDMatrix:
    made = matrix if isinstance(matrix, PSDMatrix) else PSDMatrix(matrix)
    if name is not None:
        made.set_name(name)
    return made
