"""What the writers share."""

import math
import sys
from dataclasses import replace

import numpy as np

from bnbqcqp.formats.syntax import INFINITE_BOUND, decimal_sum
from bnbqcqp.formats.term_list import Term
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.errors import InputError


def terms_by_row(functions: Quadratics) -> list[list[Term]]:
    rows: list[list[Term]] = [[] for _ in range(functions.count)]
    terms = zip(
        functions.first.tolist(), functions.second.tolist(), functions.coefficient.tolist(), strict=True
    )
    for row, term in zip(functions.row.tolist(), terms, strict=True):
        rows[row].append(term)
    return rows


def without_row_constants(problem: Problem) -> Problem:
    """The same problem, with each row's constant moved to its sides."""
    rows = problem.rows
    constant = rows.second == ONE
    shift = rows.sum_by_row(np.where(constant, rows.coefficient, 0.0))
    rest = Quadratics.from_terms(
        rows.count, rows.row, rows.first, rows.second, np.where(constant, 0.0, rows.coefficient)
    )
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    for row in np.flatnonzero(shift):
        lower[row], upper[row] = decimal_sum(lower[row], -shift[row]), decimal_sum(upper[row], -shift[row])
    return replace(problem, rows=rest, row_lower=lower, row_upper=upper)


def split_rows(problem: Problem, chosen: np.ndarray) -> Problem:
    """The same problem, with the upper side of each chosen row as a new row at the end."""
    indices = np.flatnonzero(chosen)
    return replace(
        problem,
        rows=Quadratics.stack([problem.rows, problem.rows.take(indices)]),
        row_lower=np.append(problem.row_lower, np.full(len(indices), -np.inf)),
        row_upper=np.append(np.where(chosen, np.inf, problem.row_upper), problem.row_upper[indices]),
        row_names=problem.row_names + tuple(f"{problem.row_names[k]}_upper" for k in indices),
    )


def is_range(problem: Problem) -> np.ndarray:
    lower, upper = problem.row_lower, problem.row_upper
    return (lower > -np.inf) & (upper < np.inf) & (lower != upper)


def refuse_unwritable(problem: Problem) -> None:
    if problem.psd:
        raise InputError("the format cannot hold PSD constraints")
    if any((abs(part.coefficient) > sys.float_info.max / 2).any() for part in problem.parts):
        raise InputError("a coefficient is too large to be doubled, as the format needs")


def refuse_huge_bounds(problem: Problem) -> None:
    """LP and MPS readers would take a huge finite bound for no bound."""
    for names, sides in (
        (problem.names, (problem.lower, problem.upper)),
        (problem.row_names, (problem.row_lower, problem.row_upper)),
    ):
        huge = (np.isfinite(sides) & (np.abs(sides) >= INFINITE_BOUND)).any(axis=0)
        if huge.any():
            raise InputError(
                f"{names[np.argmax(huge)]!r} has a bound of size {INFINITE_BOUND:g} or more, "
                "which this format reads as infinite: rescale it, or write .qplib"
            )


def finite_stand_in(bound: float) -> float:
    """For places where some readers take no word for infinity."""
    return math.copysign(1e30, bound) if math.isinf(bound) else bound
