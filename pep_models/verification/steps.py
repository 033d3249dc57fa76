"""The steps that algorithms are made of. Each takes NumPy vectors, or the symbols that stand in for them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.symbols import Affine, paired, rows_of

# A NumPy vector in a replay, and an `Affine` in a trace.
Vector = Any

# Beyond this condition number a solve keeps too few digits to verify anything.
SINGULAR = 1e13


def maximum(x: Vector, y: Vector) -> Vector:
    """The entry-wise maximum. A constant operand may hold -inf."""
    symbol = _first_symbol(x, y)
    if symbol is None:
        return np.maximum(x, y)
    left, right = paired(x, y)
    rows = symbol.maximum(np.atleast_2d(left), np.atleast_2d(right))
    return symbol.like(rows if left.ndim == 2 else rows[0])


def minimum(x: Vector, y: Vector) -> Vector:
    """The entry-wise minimum. A constant operand may hold inf."""
    return -maximum(_negated(x), _negated(y))


def concatenate(*parts: Vector) -> Vector:
    symbol = _first_symbol(*parts)
    return np.hstack(parts) if symbol is None else symbol.like(np.vstack(rows_of(parts)))


def solve(D: ArrayLike, x: Vector) -> Vector:
    """The y with D y = x."""
    matrix = invertible(arguments.matrix(D, "D", len(x), len(x)), "D")
    return x.like(np.linalg.solve(matrix, x.rows)) if isinstance(x, Affine) else np.linalg.solve(matrix, x)


def affine_step(x: Vector, A: ArrayLike, q: Vector, B: ArrayLike, D: ArrayLike | None = None) -> Vector:
    """The y with D y = A x + B q. Without D it is A x + B q."""
    first = arguments.matrix(A, "A", columns=len(x))
    total = first @ x + arguments.matrix(B, "B", len(first), len(q)) @ q
    return total if D is None else solve(D, total)


def gradient_step(x: Vector, P: ArrayLike, q: Vector, stepsize: float) -> Vector:
    """A step down x'Px / 2 + q'x."""
    return x - stepsize * (arguments.matrix(P, "P", len(x), len(x)) @ x + q)


def momentum_step(x: Vector, previous: Vector, momentum: float) -> Vector:
    return x + momentum * (x - previous)


def soft_threshold(x: Vector, threshold: ArrayLike) -> Vector:
    """The proximal step of the l1 norm, weighted by one threshold or by one for each entry."""
    if not isinstance(threshold, Affine) and not (np.asarray(threshold) >= 0).all():
        raise InputError("threshold must not be negative")
    return maximum(x, threshold) - maximum(-x, threshold)


def project_box(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """min(max(x, lower), upper). The bounds may be infinite, or depend on the parameters."""
    return minimum(maximum(x, lower), upper)


def quadratic_prox(x: Vector, P: ArrayLike, q: Vector, stepsize: float = 1.0) -> Vector:
    """The proximal step of x'Px / 2 + q'x."""
    shifted = np.eye(len(x)) + stepsize * arguments.matrix(P, "P", len(x), len(x))
    return solve(invertible(shifted, "I + stepsize P"), x - stepsize * q)


def invertible(matrix: Any, name: str) -> Any:
    largest = np.abs(matrix).max(axis=1, keepdims=True)
    if not largest.all() or np.linalg.cond(matrix / largest) > SINGULAR:
        raise InputError(f"{name} is singular")
    return matrix


def _first_symbol(*values: Vector) -> Affine | None:
    return next((value for value in values if isinstance(value, Affine)), None)


def _negated(x: Vector) -> Vector:
    return -x if isinstance(x, Affine) else -np.asarray(x, dtype=float)
