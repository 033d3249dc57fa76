"""Problems that are made from another: with further variables and their rows, or with fewer rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bnbqcqp.presolve.reduction import Presolved, keep_rows
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats


def linear_part(problem: Problem) -> Problem:
    """Only the rows with no product, and no constant that would have to be added to a side."""
    rows = problem.rows
    return keep_rows(problem, rows.sum_by_row(1.0 * ((rows.first != ONE) | (rows.second == ONE))) == 0)


def with_variables(
    problem: Problem,
    name: str,
    box: tuple[Floats, Floats],
    rows: Quadratics,
    side: float,
    values: Callable[[Floats], Floats],
) -> Presolved:
    """`rows` replace the old ones, and end with those that equal `side`. `values` gives the new variables."""
    size, count = problem.size, len(box[0])
    prefix, sides = name + "_" * max(map(len, problem.names)), np.full(count, side)
    extended = replace(
        problem,
        lower=np.append(problem.lower, box[0]),
        upper=np.append(problem.upper, box[1]),
        integer=np.append(problem.integer, np.zeros(count, dtype=bool)),
        names=(*problem.names, *(f"{prefix}{k + 1}" for k in range(count))),
        rows=rows,
        row_lower=np.append(problem.row_lower, sides),
        row_upper=np.append(problem.row_upper, sides),
        row_names=(),
    )
    return Presolved(extended, lambda x: x[:size], lambda x: np.append(x, values(x)))
