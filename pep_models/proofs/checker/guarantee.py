"""Checks a guarantee: that the metric of one method is at most a bound.

Facts  c_k <= 0,  e_k = 0  and  M_k PSD  are rebuilt from the statement. With multipliers y_k >= 0, any z_k
and PSD matrices Y_k, the remainder

    bound - metric + sum y_k c_k + sum z_k e_k - sum trace(Y_k M_k)

is at most bound - metric. If it is a sum of squares plus a constant >= 0, then metric <= bound.
"""

from fractions import Fraction
from typing import Any, NamedTuple

from pep_models.proofs.checker.formulas import Form, add, number
from pep_models.proofs.checker.hypotheses import METRIC, Fact, facts_of, field, read, square
from pep_models.proofs.checker.limits import quoted, require_short

Matrix = list[list[Fraction]]
Square = tuple[Fraction, list[Fraction]]  # a weight, and the coefficients of the vector that is squared


class ProofRejected(Exception):
    """The file is well formed, but does not prove its statement."""


class Decomposition(NamedTuple):
    """The bound less the metric, as weighted facts, squares and a constant."""

    bound: Fraction
    multipliers: dict[str, Matrix]
    squares: list[Square]
    constant: Fraction


def check(document: Any) -> Decomposition:
    """Raises `ProofRejected` for a wrong proof, and ValueError for a malformed one."""
    statement = field(document, "statement", dict)
    facts, bound = facts_of(statement), read(field(statement, "bound", str), {}, number)
    return decompose(facts, field(document, "multipliers", dict), len(statement["vectors"]), bound)


def decompose(
    facts: dict[str, Fact], weights: dict[str, Any], vectors: int, bound: Fraction
) -> Decomposition:
    remainder = add({METRIC: Fraction(-1)}, {(): bound})
    multipliers = {}
    for label, given in weights.items():
        if label not in facts:
            raise ProofRejected(f"{quoted(label)} is no fact about the stated class and method")
        rows = square(given) if isinstance(given, list) else [[given]]
        multipliers[label] = [[read(entry, {}, number) for entry in row] for row in rows]
        add(remainder, _weighted(label, facts[label], multipliers[label]))
    for atom in remainder:
        if isinstance(atom, str):
            raise ProofRejected(f"{quoted(atom)} does not cancel in the weighted sum")
    squares = sum_of_squares(_quadratic_part(remainder, vectors))
    if squares is None:
        raise ProofRejected("what remains of the weighted sum is no sum of squares")
    constant = remainder.get((), Fraction(0))
    if constant < 0:
        raise ProofRejected("the multipliers prove only a larger bound than the one claimed")
    return Decomposition(bound, multipliers, squares, constant)


def sum_of_squares(matrix: Matrix) -> list[Square] | None:
    """A symmetric matrix as the sum of w v v' with w > 0, or None if it is not positive semidefinite."""
    squares: list[Square] = []
    while any(map(any, matrix)):
        weight, pivot = max((row[k], k) for k, row in enumerate(matrix))
        if weight <= 0:
            return None
        require_short(weight)
        line = matrix[pivot]
        squares.append((weight, direction := [entry / weight for entry in line]))
        matrix = [
            [entry - share * other for entry, other in zip(row, line, strict=True)] if share else row
            for row, share in zip(matrix, direction, strict=True)
        ]
    return squares


def _weighted(label: str, fact: Fact, weights: Matrix) -> Form:
    """The fact times its multiplier, which is at most 0."""
    if len(weights) != len(fact.entries):
        raise ProofRejected(f"the multiplier of {quoted(label)} has the wrong size")
    is_symmetric = weights == [list(column) for column in zip(*weights, strict=True)]
    if fact.relation != "= 0" and not (is_symmetric and sum_of_squares(weights) is not None):
        raise ProofRejected(f"the multiplier of {quoted(label)} is negative, or is no PSD matrix")
    total: Form = {}
    for forms, row in zip(fact.forms(), weights, strict=True):
        for form, weight in zip(forms, row, strict=True):
            add(total, form, -weight if fact.relation == "is PSD" else weight)
    return total


def _quadratic_part(form: Form, size: int) -> Matrix:
    def entry(i: int, j: int) -> Fraction:
        return form.get((min(i, j), max(i, j)), Fraction(0)) / (1 if i == j else 2)

    return [[entry(i, j) for j in range(size)] for i in range(size)]
