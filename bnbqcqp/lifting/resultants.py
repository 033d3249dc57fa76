"""Variables of the user's that only name a sum of atoms, as y does in the row `y == abs(x)`.

Gurobi's general constraints all have this form. The row by itself would push its atoms both ways. But y can
be computed from them like one more atom, and then they are pushed only as the rest of the model pushes y.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.lifting.atoms import Atom
from bnbqcqp.lifting.polynomials import CONSTANT, FIRST_ATOM, Polynomial, variables_of
from bnbqcqp.lifting.terms import Terms
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE


class Resultant(NamedTuple):
    row: int
    column: int
    value: Polynomial


def find_resultants(
    frame: Problem, rows: Terms, atoms: Mapping[int, Atom], used: Sequence[int]
) -> dict[int, list[Resultant]]:
    """By the last atom of each value. No atom up to that one depends on the resultant."""
    is_atom = (rows.first == ONE) & (rows.second >= FIRST_ATOM)
    is_equation = (frame.row_lower == frame.row_upper) & np.isfinite(frame.row_lower)
    candidates = is_equation & (rows.sum_by_row(1.0 * is_atom) > 0) & (rows.sum_by_row(1.0 * ~is_atom) == 1)
    first_use = {
        column: index
        for index in reversed(used)
        for argument in atoms[index].arguments
        for column in variables_of(argument)
    }
    found, taken = defaultdict(list), set()
    for row in np.flatnonzero(candidates).tolist():
        terms = slice(*np.searchsorted(rows.row, [row, row + 1]))
        (column, *indices), (factor, *weights) = rows.second[terms].tolist(), rows.coefficient[terms].tolist()
        if (rows.first[terms] != ONE).any() or column == ONE or abs(factor) != 1 or frame.integer[column]:
            continue
        if column not in taken and first_use.get(column, np.inf) > indices[-1]:
            value = {(ONE, index): -factor * weight for index, weight in zip(indices, weights, strict=True)}
            found[indices[-1]].append(
                Resultant(row, column, value | {CONSTANT: factor * frame.row_lower[row]})
            )
            taken.add(column)
    return dict(found)
