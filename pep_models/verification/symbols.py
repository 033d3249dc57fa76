"""What stands in for NumPy arrays while an algorithm is traced.

Each entry of an `Affine` is a row of coefficients of w = (1, inputs, outputs of undecided maximum steps).
Tracing appends to w, so older rows are shorter and count as padded with zeros.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

# The entry-wise maximum of two matrices of rows, as rows.
Maximum = Callable[[Floats, Floats], Floats]

OPERATORS: dict[Any, str] = {np.add: "add", np.subtract: "sub", np.multiply: "mul", np.matmul: "matmul"}
ADVICE = "use +, -, * and @, and the package's own maximum and minimum"


def padded(rows: Floats, width: int) -> Floats:
    wider = np.zeros((*rows.shape[:-1], width))
    wider[..., : rows.shape[-1]] = rows
    return wider


def rows_of(values: Sequence[Any]) -> list[Floats]:
    """The coefficients of symbols and of constants, at one width."""
    rows = [value.rows if isinstance(value, Affine) else _constant(value)[..., None] for value in values]
    width = max(part.shape[-1] for part in rows)
    return [padded(part, width) for part in rows]


def paired(left: Any, right: Any) -> tuple[Floats, Floats]:
    """The coefficients of two operands, broadcast to one shape."""
    first, second = rows_of([left, right])
    if max(first.ndim, second.ndim) > 2 or len({first.shape[:-1], second.shape[:-1]} - {(), (1,)}) > 1:
        raise InputError(f"operands have the shapes {first.shape[:-1]} and {second.shape[:-1]}")
    first, second = np.broadcast_arrays(first, second)
    return first, second


def _constant(value: Any) -> Floats:
    if isinstance(value, Symbol):
        raise InputError("a step must be affine: iterates multiply only in the metric, as x @ y")
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)


class Symbol:
    """Subclasses define + and * by a constant."""

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **_: Any) -> Any:
        """NumPy sends `array @ symbol`, `array += symbol` and the like here."""
        if function not in OPERATORS or method != "__call__":
            raise InputError(f"numpy.{function.__name__} cannot be traced: {ADVICE}")
        left, right = operands
        if left is self:
            return getattr(self, f"__{OPERATORS[function]}__")(right)
        return getattr(self, f"__r{OPERATORS[function]}__")(left)

    def __array__(self, *_: Any, **__: Any) -> Any:
        """An opaque scalar, on which SciPy's sparse matrices leave `matrix @ symbol` to us."""
        opaque = np.empty((), dtype=object)
        opaque[()] = self
        return opaque

    def __add__(self, other: Any) -> Any:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Any:
        raise NotImplementedError

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + (-other if isinstance(other, Symbol) else -_constant(other))

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / _constant(other))

    def _refuse_test(self, *_: Any) -> NoReturn:
        raise InputError(f"an algorithm cannot test its iterates: {ADVICE}")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse_test


class Affine(Symbol):
    """A vector or a scalar."""

    def __init__(self, rows: Floats, maximum: Maximum) -> None:
        self.rows, self.maximum = rows, maximum

    def like(self, rows: Floats) -> "Affine":
        return Affine(rows, self.maximum)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape[:-1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> "Affine":
        return self.like(self.rows[np.arange(len(self))[index]])

    def sum(self) -> "Affine":
        return self.like(np.atleast_2d(self.rows).sum(axis=0))

    def __add__(self, other: Any) -> Any:
        return other + self if isinstance(other, Quadratic) else self.like(np.add(*paired(self, other)))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Affine) and self.shape == other.shape == ():
            return Quadratic(*np.atleast_2d(*paired(self, other)))
        rows, factors = paired(self, _constant(other))
        return self.like(rows * factors[..., :1])

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Affine):
            return self.__rmatmul__(_constant(other).T)
        if self.shape != other.shape or not self.shape:
            raise InputError(f"operands of @ have the shapes {self.shape} and {other.shape}")
        return Quadratic(*paired(self, other))

    def __rmatmul__(self, other: Any) -> "Affine":
        matrix = _constant(other)
        if matrix.ndim not in (1, 2) or matrix.shape[-1:] != self.shape:
            raise InputError(f"operands of @ have the shapes {matrix.shape} and {self.shape}")
        return self.like(matrix @ self.rows)


class Quadratic(Symbol):
    """The scalar (left @ w) . (right @ w). Kept as factors, a small residual keeps its digits."""

    def __init__(self, left: Floats, right: Floats) -> None:
        self.left, self.right = left, right

    @staticmethod
    def of(value: Any) -> "Quadratic":
        if isinstance(value, Quadratic):
            return value
        left, right = paired(value, 1.0)
        if left.ndim != 1:
            raise InputError("the metric must be a scalar, such as x @ x")
        return Quadratic(left[None], right[None])

    def __add__(self, other: Any) -> "Quadratic":
        terms = (self, Quadratic.of(other))
        width = max(term.left.shape[1] for term in terms)
        return Quadratic(
            np.vstack([padded(term.left, width) for term in terms]),
            np.vstack([padded(term.right, width) for term in terms]),
        )

    def __mul__(self, other: Any) -> "Quadratic":
        if isinstance(other, Symbol) or np.ndim(other):
            raise InputError("the metric must be a quadratic scalar: multiply x @ y only by a number")
        return Quadratic(self.left * float(other), self.right)
