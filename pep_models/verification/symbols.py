"""What stands in for NumPy arrays while an algorithm is recorded."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError
from pep_models.verification.circuits.circuit import LEAST, ONE, PRODUCT, ZERO
from pep_models.verification.recording import OVERFLOW, Recorder

# A NumPy vector in a replay, and an `Affine` in a recording.
Vector = Any

OPERATORS: dict[Any, str] = {np.add: "add", np.subtract: "sub", np.multiply: "mul", np.matmul: "matmul"}
ADVICE = "use +, -, * and @, and the package's own maximum and minimum"


def _constant(value: Any) -> Floats:
    if isinstance(value, Symbol):
        raise InputError("a step must be affine: iterates multiply only in the metric, as x @ y")
    return np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)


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
    """A vector or a scalar: gates plus constants. These stand apart, since a limit's may be infinite."""

    def __init__(self, recorder: Recorder, gates: Ints, offset: Floats | None = None) -> None:
        self.recorder, self.gates = recorder, np.asarray(gates)
        self.offset = np.zeros(self.gates.shape) if offset is None else np.asarray(offset)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.gates.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> "Affine":
        return Affine(self.recorder, self.gates[index], self.offset[index])

    def like(self, value: Any) -> "Affine":
        """A symbol as it is, and a constant as a symbol."""
        if isinstance(value, Affine):
            return value
        offset = _constant(value)
        return Affine(self.recorder, np.full(offset.shape, ZERO), offset)

    def broadcast(self, *others: Any) -> list["Affine"]:
        """This and the other operands at one shape."""
        parts = [self, *map(self.like, others)]
        shapes = [part.shape for part in parts]
        if max(map(len, shapes)) > 1 or len(set(shapes) - {(), (1,)}) > 1:
            raise InputError(f"operands have the shapes {' and '.join(map(str, shapes))}")
        shape = max(shapes)
        return [
            x if x.shape == shape else Affine(x.recorder, np.full(shape, x.gates), np.full(shape, x.offset))
            for x in parts
        ]

    def settled(self) -> "Affine":
        """With the finite constants moved into gates."""
        if not self.offset.any():
            return self
        if np.isnan(self.offset).any():
            raise InputError(OVERFLOW)
        finite, row = np.where(np.isfinite(self.offset), self.offset, 0.0), np.arange(self.gates.size)
        operand = np.concatenate([self.gates.ravel(), np.full(len(row), ONE)])
        weight = np.concatenate([np.ones(len(row)), finite.ravel()])
        gates = self.recorder.sums(len(row), np.tile(row, 2), operand, weight)
        return Affine(self.recorder, gates.reshape(self.shape), self.offset - finite)

    def as_gates(self) -> Ints:
        """One gate for each entry."""
        if not np.isfinite(self.offset).all():
            raise InputError(OVERFLOW)
        return self.settled().gates.ravel()

    def sum(self) -> "Affine":
        return self @ np.ones(len(self)) if self.shape else self

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Quadratic):
            return other + self
        first, second = self.broadcast(other)
        if isinstance(other, Affine):
            return _weighted_sum([first, second], [1.0, 1.0])
        first = first.settled()
        return Affine(self.recorder, first.gates, first.offset + second.offset)

    def __sub__(self, other: Any) -> Any:
        if not isinstance(other, Affine):
            return super().__sub__(other)
        first, second = self.broadcast(other)
        if self.recorder.uses_changes and not (first.offset.any() or second.offset.any()):
            change = self.recorder.difference(first.gates.ravel(), second.gates.ravel())
            return Affine(self.recorder, change.reshape(first.shape))
        return _weighted_sum([first, second], [1.0, -1.0])

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Affine) and self.shape == other.shape == ():
            return Quadratic(self.recorder, self.as_gates(), other.as_gates())
        x, factors = self.broadcast(_constant(other))
        return _weighted_sum([x], [factors.offset])

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Affine):
            return self.__rmatmul__((other if sparse.issparse(other) else _constant(other)).T)
        if self.shape != other.shape or not self.shape:
            raise InputError(f"operands of @ have the shapes {self.shape} and {other.shape}")
        left = self.as_gates()
        return Quadratic(self.recorder, left, left if other is self else other.as_gates())

    def __rmatmul__(self, other: Any) -> "Affine":
        matrix = other if sparse.issparse(other) else _constant(other)
        if matrix.ndim not in (1, 2) or matrix.shape[-1:] != self.shape:
            raise InputError(f"operands of @ have the shapes {matrix.shape} and {self.shape}")
        x, shape, matrix = self.settled(), matrix.shape[:-1], matrix.reshape(-1, len(self))
        row, column, weight = sparse.find(matrix) if sparse.issparse(matrix) else _entries(matrix)
        gates = self.recorder.sums(matrix.shape[0], row, x.gates[column], weight.astype(float))
        offset = np.bincount(row, weight * x.offset[column], len(gates)) if x.offset.any() else 0 * gates
        return Affine(self.recorder, gates.reshape(shape), offset.reshape(shape) + 0.0)


def blur(sizes: Any, x: Affine, cause: bytes) -> Affine:
    """An unknown vector within `sizes @ |x|`. A `cause` names the linear map of x that it stands for."""
    row, column, weight = sparse.find(sizes) if sparse.issparse(sizes) else _entries(sizes)
    return Affine(x.recorder, x.recorder.sums(sizes.shape[0], row, x.as_gates()[column], weight, cause))


def times(x: Vector, y: Vector) -> Vector:
    """x * y as a vector that further steps can take. No exact formulation holds it, so inputs are split."""
    return _paired(PRODUCT, x, y) if first_symbol(x, y) is not None else x * y


def lesser(x: Vector, y: Vector) -> Vector:
    """The entry-wise minimum, for a metric. It is bounded by the better of the bounds on x and y."""
    return _paired(LEAST, x, y) if first_symbol(x, y) is not None else np.minimum(x, y)


def _paired(kind: int, x: Vector, y: Vector) -> Affine:
    x, y = (x if isinstance(x, Affine) else y).like(x).broadcast(y)
    return Affine(x.recorder, x.recorder.builder.pairs(kind, x.as_gates(), y.as_gates()).reshape(x.shape))


def first_symbol(*values: Vector) -> Affine | None:
    return next((value for value in values if isinstance(value, Affine)), None)


def concatenate(*parts: Vector) -> Vector:
    symbol = first_symbol(*parts)
    if symbol is None:
        return np.hstack(parts)
    symbols = [symbol.like(part) for part in parts]
    return Affine(
        symbol.recorder, np.hstack([x.gates for x in symbols]), np.hstack([x.offset for x in symbols])
    )


def _entries(matrix: Floats) -> tuple[Ints, Ints, Floats]:
    row, column = np.nonzero(matrix)
    return row, column, matrix[row, column]


def _weighted_sum(parts: Sequence[Affine], weights: Sequence[Floats | float]) -> Affine:
    parts = [part.settled() for part in parts]
    recorder, shape, count = parts[0].recorder, parts[0].shape, parts[0].gates.size
    operand = np.concatenate([part.gates.ravel() for part in parts])
    weight = np.concatenate([np.full(shape, factor).ravel() for factor in weights])
    gates = recorder.sums(count, np.arange(len(operand)) % count, operand, weight)
    offset = sum(factor * part.offset for factor, part in zip(weights, parts, strict=True))
    return Affine(recorder, gates.reshape(shape), np.asarray(offset))


class Largest(Affine):
    """A scalar that is the largest of the gates `pieces`. As a metric, each of them is bounded on its own."""

    def __init__(self, value: Affine, pieces: Ints) -> None:
        super().__init__(value.recorder, value.gates, value.offset)
        self.pieces = pieces


class Quadratic(Symbol):
    """The inner product of the `left` and `right` gates. As factors, a small residual keeps its digits."""

    def __init__(self, recorder: Recorder, left: Ints, right: Ints) -> None:
        self.recorder, self.left, self.right = recorder, left, right

    @staticmethod
    def of(value: Any, recorder: Recorder) -> "Quadratic":
        if isinstance(value, Quadratic):
            return value
        scalar = Affine(recorder, np.array(ZERO)).like(value)
        if scalar.shape:
            raise InputError("the metric must be a scalar, such as x @ x")
        gates = scalar.as_gates()
        gates = gates[gates != ZERO]
        return Quadratic(recorder, gates, np.full(len(gates), ONE))

    def __add__(self, other: Any) -> "Quadratic":
        term = Quadratic.of(other, self.recorder)
        return Quadratic(self.recorder, np.r_[self.left, term.left], np.r_[self.right, term.right])

    def __mul__(self, other: Any) -> "Quadratic":
        if isinstance(other, Symbol) or np.ndim(other):
            raise InputError("the metric must be a quadratic scalar: multiply x @ y only by a number")
        return Quadratic(self.recorder, (Affine(self.recorder, self.left) * other).gates, self.right)
