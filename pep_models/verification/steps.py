"""The steps that algorithms are made of. Each takes NumPy vectors, or the symbols that stand in for them."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.circuits.circuit import ZERO
from pep_models.verification.linear_systems import solver_of
from pep_models.verification.recording import OVERFLOW
from pep_models.verification.symbols import Affine, Largest, Vector, concatenate, first_symbol


def maximum(x: Vector, y: Vector) -> Vector:
    """The entry-wise maximum. A constant operand may hold -inf."""
    return project_box(*_argument_first(x, y), np.inf)


def minimum(x: Vector, y: Vector) -> Vector:
    """The entry-wise minimum. A constant operand may hold inf."""
    argument, limit = _argument_first(x, y)
    return project_box(argument, -np.inf, limit)


def solve(D: ArrayLike, x: Vector) -> Vector:
    """The y with D y = x."""
    return solver_of(arguments.matrix(D, "D", len(x), len(x)), "D")(x)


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
    if isinstance(threshold, Affine):
        return maximum(x, threshold) - maximum(-x, threshold)
    limit = np.asarray(threshold, dtype=float)
    if not (limit >= 0).all():
        raise InputError("threshold must not be negative")
    return x - project_box(x, -limit, limit)


def project_box(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """min(max(x, lower), upper). The bounds may be infinite, or depend on the parameters."""
    symbol = first_symbol(x, lower, upper)
    if symbol is None:
        return np.minimum(np.maximum(x, lower), upper)
    x, lower, upper = symbol.like(x).broadcast(lower, upper)
    shape, low, high = x.shape, lower.offset.ravel(), upper.offset.ravel()
    if not ((low < np.inf) & (high > -np.inf)).all():
        raise InputError(OVERFLOW)
    floor, ceiling, x = lower.gates.ravel(), upper.gates.ravel(), Affine(x.recorder, x.as_gates())
    # Bounds that move together need one clip, and an equation needs none.
    together = np.isinf(low) | np.isinf(high) | x.recorder.builder.are_equal(floor, ceiling)
    y = _clip_around(x, np.where(np.isinf(low), ceiling, floor), low, np.where(together, high, np.inf))
    if not together.all():
        y = _clip_around(y, ceiling * ~together, np.full(len(low), -np.inf), np.where(together, np.inf, high))
    return y if shape else y[0]


def quadratic_prox(x: Vector, P: ArrayLike, q: Vector, stepsize: float = 1.0) -> Vector:
    """The proximal step of x'Px / 2 + q'x."""
    shifted = sparse.eye_array(len(x)) + stepsize * arguments.matrix(P, "P", len(x), len(x))
    return solver_of(shifted, "I + stepsize P")(x - stepsize * q)


def norm(x: Vector, order: float | Literal["inf"]) -> Vector:
    """The 1-norm or the infinity norm. The square of the 2-norm is `x @ x`."""
    x = concatenate(x)
    if norm_order(order) == math.inf:
        return largest(concatenate(x, -x))
    if not isinstance(x, Affine):
        return np.abs(x).sum()
    return (2 * maximum(x, 0.0) - x).sum()


def norm_order(order: Any) -> float:
    given = order.strip().lower() if isinstance(order, str) else order
    if isinstance(given, bool) or not np.isscalar(given) or given not in (1, "inf", math.inf):
        raise InputError(f'unknown norm {order!r:.40}; the choices are 1 and "inf"')
    return float(given)  # type: ignore[arg-type]


def largest(x: Vector) -> Vector:
    if not isinstance(x, Affine):
        return np.max(x)
    pieces = x.as_gates()
    x = Affine(x.recorder, pieces)
    while len(x) > 1:
        half = len(x) // 2
        x = concatenate(maximum(x[:half], x[half : 2 * half]), x[2 * half :])
    return Largest(x[0], pieces)


def change_of(step: Callable[[Vector], Vector], new: Vector, old: Vector) -> Vector:
    """step(new) - step(old), recorded so that it is small where new - old is."""
    if not (isinstance(new, Affine) and isinstance(old, Affine)):
        return step(new) - step(old)
    recorder, results, runs = new.recorder, [], []
    uses_changes, recorder.uses_changes = recorder.uses_changes, False
    for argument in (new, old):
        first = len(recorder.operations)
        results.append(step(argument).as_gates())
        runs.append(recorder.operations[first:])
    recorder.uses_changes = uses_changes
    recorder.pair(*runs)
    return Affine(recorder, recorder.difference(*results))


def _argument_first(x: Vector, y: Vector) -> tuple[Vector, Vector]:
    """Only a limit may hold an infinity."""
    is_limit = not isinstance(x, Affine) or np.isinf(x.offset).any()
    return (y, x) if is_limit and isinstance(y, Affine) else (x, y)


def _clip_around(x: Affine, base: Ints, low: Floats, high: Floats) -> Affine:
    """base + clip(x - base, low, high)."""
    recorder, is_fixed = x.recorder, low >= high
    shift = Affine(recorder, np.where(np.isinf(low) & np.isinf(high), ZERO, base))
    distance = (x - shift if shift.gates.any() else x).as_gates()
    gates = recorder.clips(distance, np.where(is_fixed, -np.inf, low), np.where(is_fixed, np.inf, high))
    clipped = Affine(recorder, np.where(is_fixed, ZERO, gates), np.where(is_fixed, high, 0.0))
    return clipped + shift if shift.gates.any() else clipped
