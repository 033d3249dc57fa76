"""What every reduction returns, and the steps that they share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints

# A row or a bound may be loosened by this share for the sake of rounding, and a row by at most this much: far
# less than its tolerance, so that the points of the looser problem still pass.
HARMLESS = 1e-12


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
            return Presolved(step.problem, self.restore, self.reduce, self.infeasible)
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
        row_names=tuple(compress(problem.row_names, kept.tolist())),
    )


def keep_variables(problem: Problem, kept: Flags) -> Problem:
    """The others must not occur in any function."""
    number = np.append(np.cumsum(kept) - 1, -1)

    def renumbered(old: Quadratics) -> Quadratics:
        return Quadratics(old.count, old.row, number[old.first], number[old.second], old.coefficient)

    return Problem(
        lower=problem.lower[kept],
        upper=problem.upper[kept],
        integer=problem.integer[kept],
        objective=renumbered(problem.objective),
        rows=renumbered(problem.rows),
        row_lower=problem.row_lower,
        row_upper=problem.row_upper,
        psd=tuple(PsdConstraint(block.size, renumbered(block.entries)) for block in problem.psd),
        names=tuple(compress(problem.names, kept.tolist())),
        row_names=problem.row_names,
    )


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


def occurrences(functions: Quadratics, size: int, chosen: Flags | None = None) -> Ints:
    """How often each variable is a factor of a term, or of a chosen term."""
    first, second = functions.first, functions.second
    factors = np.concatenate((first, second) if chosen is None else (first[chosen], second[chosen]))
    return np.bincount(factors + 1, minlength=size + 1)[1:]


def product_counts(problem: Problem) -> Ints:
    """How often each variable is a factor of a product, anywhere in the problem."""
    first, *others = (occurrences(part, problem.size, part.first != ONE) for part in problem.parts)
    return sum(others, first)
