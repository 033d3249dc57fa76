"""What every reduction returns, and the steps that they share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints

# Two numbers that agree to this share of their size differ by rounding only.
ROUNDING = 1e-12
# The error of a short sum, as a share of its terms.
LAST_DIGITS = 1e-15
# A row missed by this share of its size is missed by more than any point that the search accepts.
CLEAR_MISS = 10 * FEASIBILITY_TOLERANCE
# A row missed by no more than this share counts as met.
NEAR_MISS = 0.1 * FEASIBILITY_TOLERANCE


class Infeasible(Exception):
    """A reduction has shown that no point is feasible."""


def _same(x: Floats) -> Floats:
    return x


@dataclass(frozen=True)
class Presolved:
    """`problem` is minimised, and its objective is the user's, negated if that was maximised.

    `restore` maps its points to the user's variables, and `reduce` maps back.
    """

    problem: Problem
    restore: Callable[[Floats], Floats] = _same
    reduce: Callable[[Floats], Floats] = _same
    infeasible: bool = False

    def then(self, step: "Presolved | None") -> "Presolved":
        """This reduction followed by one of its own result. None stands for no change."""
        if step is None:
            return self
        if step.restore is _same:
            return replace(self, problem=step.problem)
        # The maps outlive the problems in between, and must not keep them in memory.
        restore, reduce, undo, apply = self.restore, self.reduce, step.restore, step.reduce
        return Presolved(step.problem, lambda x: restore(undo(x)), lambda x: apply(reduce(x)))


def keep_rows(problem: Problem, kept: Flags) -> Problem:
    if kept.all():
        return problem
    return replace(
        problem,
        rows=problem.rows.take(np.flatnonzero(kept)),
        row_lower=problem.row_lower[kept],
        row_upper=problem.row_upper[kept],
        row_names=tuple(compress(problem.row_names, kept)),
    )


def keep_variables(problem: Problem, kept: Flags, rewrite: Callable[[Quadratics], Quadratics]) -> Problem:
    """`rewrite` must clear each function of the other variables. Constants move from rows to their sides."""
    number = np.append(np.cumsum(kept) - 1, -1)

    def renumbered(functions: Quadratics) -> Quadratics:
        new = rewrite(functions)
        return Quadratics.from_terms(
            new.count, new.row, number[new.first], number[new.second], new.coefficient
        )

    rows = renumbered(problem.rows)
    constant = rows.second == ONE
    shift = rows.sum_by_row(rows.coefficient * constant)
    noise = np.where(rows.sum_by_row((~constant).astype(float)) > 0, LAST_DIGITS, NEAR_MISS)
    return Problem(
        lower=problem.lower[kept],
        upper=problem.upper[kept],
        integer=problem.integer[kept],
        objective=renumbered(problem.objective),
        rows=select_terms(rows, ~constant),
        row_lower=_difference(problem.row_lower, shift, noise),
        row_upper=_difference(problem.row_upper, shift, noise),
        psd=tuple(PsdConstraint(block.size, renumbered(block.entries)) for block in problem.psd),
        names=tuple(compress(problem.names, kept)),
        row_names=problem.row_names,
    )


def select_terms(functions: Quadratics, kept: Flags) -> Quadratics:
    terms = (functions.row, functions.first, functions.second, functions.coefficient)
    return Quadratics.from_terms(functions.count, *(part[kept] for part in terms))


def with_constants(functions: Quadratics, constants: Floats) -> Quadratics:
    """Each function plus its constant."""
    ones = np.full(functions.count, ONE)
    return Quadratics.from_terms(
        functions.count,
        np.concatenate([functions.row, np.arange(functions.count)]),
        np.concatenate([functions.first, ones]),
        np.concatenate([functions.second, ones]),
        np.concatenate([functions.coefficient, constants]),
    )


def _difference(left: Floats, right: Floats, noise: Floats) -> Floats:
    """`left - right` for a finite `right`, and exactly zero where they agree to the share `noise`."""
    result = left - right
    return np.where(np.abs(result) <= noise * np.abs(right), 0.0, result)


def occurrences(functions: Quadratics, size: int, chosen: Flags | None = None) -> Ints:
    """How often each variable is a factor of a term, or of a chosen term."""
    factors = np.stack([functions.first, functions.second])[:, slice(None) if chosen is None else chosen]
    return np.bincount(factors.ravel() + 1, minlength=size + 1)[1:]


def product_counts(problem: Problem) -> Ints:
    """How often each variable is a factor of a product, anywhere in the problem."""
    return np.sum([occurrences(part, problem.size, part.first != ONE) for part in problem.parts], axis=0)
