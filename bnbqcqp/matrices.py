"""Problems from NumPy and SciPy matrices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

_Terms = tuple[Any, Any, Any, Any]


def from_matrices(
    *,
    Q: Any = None,
    c: ArrayLike | None = None,
    constant: float = 0.0,
    A: Any = None,
    row_Q: Sequence[Any] | Mapping[int, Any] | None = None,
    row_lower: ArrayLike | None = None,
    row_upper: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    integer: ArrayLike = False,
    maximize: bool = False,
    names: Sequence[str] = (),
) -> Problem:
    """The problem

        minimise    x'Q x + c'x + constant
        subject to  row_lower[k] <= x' row_Q[k] x + A[k] x <= row_upper[k],   lower <= x <= upper.

    Nothing is halved, and a matrix need not be symmetric. Matrices are dense or sparse. `row_Q` is a list
    with None for each linear row, or a mapping from row numbers. A missing bound is infinite, and a single
    number stands for every entry.
    """
    square = None if Q is None else _matrix(Q, "Q")
    linear = None if A is None else _matrix(A, "A")
    forms, count = _row_forms(row_Q, None if linear is None else linear.shape[0])
    widths = [matrix.shape[1] for matrix in (square, linear, *forms.values()) if matrix is not None]
    vectors = (_numbers(value, name) for name, value in (("c", c), ("lower", lower), ("upper", upper)))
    size = next(iter(widths + [max(vector.shape) for vector in vectors if vector.ndim]), None)
    if size is None:
        raise InputError("from_matrices needs a matrix or a vector that gives the number of variables")
    if count and row_lower is None and row_upper is None:
        raise InputError("the rows need row_lower, row_upper or both")
    if not count and any(side is not None and np.size(side) for side in (row_lower, row_upper)):
        raise InputError("row_lower and row_upper need rows: give A or row_Q")

    objective: list[_Terms] = [(0, ONE, np.arange(size), _vector(c, size, "c", 0.0))]
    objective.append((0, ONE, ONE, _vector(constant, 1, "constant", 0.0)))
    if square is not None:
        objective.append(_products(0, square, size, "Q"))
    rows = [_products(row, form, size, f"row_Q[{row}]") for row, form in forms.items()]
    if linear is not None:
        _check_shape(linear, (count, size), "A")
        rows.append((linear.row, ONE, linear.col, linear.data))
    whole = _vector(integer, size, "integer", 0.0)
    if not np.isin(whole, (0, 1)).all():
        raise InputError("integer must be True or False for each variable, not a list of indices")
    return Problem(
        lower=_vector(lower, size, "lower", -np.inf),
        upper=_vector(upper, size, "upper", np.inf),
        integer=whole == 1,
        objective=_functions(1, objective),
        rows=_functions(count, rows),
        row_lower=_vector(row_lower, count, "row_lower", -np.inf),
        row_upper=_vector(row_upper, count, "row_upper", np.inf),
        maximize=bool(maximize),
        names=tuple(map(str, names)),
    )


def _row_forms(row_Q: Any, count: int | None) -> tuple[dict[int, sparse.coo_array], int]:
    """The quadratic forms by row, and the number of rows."""
    if row_Q is None:
        return {}, count or 0
    if isinstance(row_Q, Mapping):
        if not all(isinstance(row, int | np.integer) for row in row_Q):
            raise InputError("the keys of row_Q must be row numbers")
        count = max(row_Q, default=-1) + 1 if count is None else count
        if outside := [row for row in row_Q if not 0 <= row < count]:
            raise InputError(f"row_Q has the key {outside[0]}, but there are {count} rows")
    elif not isinstance(row_Q, Sequence) and getattr(row_Q, "ndim", 0) != 3:
        raise InputError("row_Q must be a list of matrices, or a mapping from row numbers to matrices")
    elif count not in (None, len(row_Q)):
        raise InputError(f"row_Q has {len(row_Q)} entries, but A has {count} rows")
    else:
        count, row_Q = len(row_Q), dict(enumerate(row_Q))
    return {row: _matrix(form, f"row_Q[{row}]") for row, form in row_Q.items() if form is not None}, count


def _numbers(value: Any, name: str) -> Any:
    try:
        array = value if sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind not in "cSU":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers")


def _matrix(value: Any, name: str) -> sparse.coo_array:
    array = _numbers(value, name)
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix, not of shape {array.shape}")
    matrix = sparse.coo_array(array)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} has a NaN or infinite entry")
    return matrix


def _vector(value: Any, size: int, name: str, default: float) -> Floats:
    array = _numbers(default if value is None else value, name)
    array = array.toarray() if sparse.issparse(array) else array
    if array.shape not in ((), (size,), (size, 1), (1, size)):
        raise InputError(f"{name} has shape {array.shape}, not ({size},)")
    if np.isnan(array).any():
        raise InputError(f"{name} has a NaN entry")
    return np.broadcast_to(array.ravel(), size)


def _check_shape(matrix: sparse.coo_array, shape: tuple[int, int], name: str) -> None:
    if matrix.shape != shape:
        raise InputError(f"{name} has shape {matrix.shape}, not {shape}")


def _products(row: int, matrix: sparse.coo_array, size: int, name: str) -> _Terms:
    _check_shape(matrix, (size, size), name)
    return row, matrix.row, matrix.col, matrix.data


def _functions(count: int, parts: Sequence[_Terms]) -> Quadratics:
    if not parts:
        return Quadratics.zeros(count)
    columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    return Quadratics.from_terms(count, *map(np.concatenate, columns))
