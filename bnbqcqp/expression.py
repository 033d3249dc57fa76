"""The algebra of `Model`: polynomials of degree at most 2, and NumPy arrays of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice, pairwise
from numbers import Real
from threading import Lock
from typing import Any

import numpy as np

from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

# A sorted pair of variable indices, with `ONE` for a missing factor, and its coefficient.
Polynomial = dict[tuple[int, int], float]

# Two threads must not both extend one list of terms.
_EXTENDING = Lock()


class Expression:
    """An immutable polynomial. `owner` marks the model.

    A sum is the first `_length` entries of a list of terms that only ever grows. Adding to the newest sum on
    a list extends that list, so `sum(...)` and `total += term` take linear time. Older sums are unchanged.
    """

    __slots__ = ("_length", "_summands", "_terms", "owner")
    __hash__ = object.__hash__

    def __init__(self, terms: Polynomial | list[tuple[tuple[int, int], float]], owner: object = None) -> None:
        self._terms = terms if isinstance(terms, dict) else None
        self._summands = terms if isinstance(terms, list) else None
        self._length = len(terms)
        self.owner = owner

    @property
    def terms(self) -> Polynomial:
        if self._terms is None:
            terms: Polynomial = {}
            for key, coefficient in islice(self._summands or (), self._length):
                terms[key] = terms.get(key, 0.0) + coefficient
            self._terms = terms
        return self._terms

    def _shared_owner(self, other: "Expression") -> object:
        if self.owner is not None and other.owner is not None and self.owner is not other.owner:
            raise InputError("the expression mixes variables of two models")
        return other.owner if self.owner is None else self.owner

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Expression):
            if not isinstance(other, Real):
                return NotImplemented
            other = as_expression(other)
        owner = self._shared_owner(other)
        longer, shorter = (self, other) if self._length >= other._length else (other, self)
        added, summands = shorter.terms.items(), longer._summands
        with _EXTENDING:
            if summands is None or len(summands) != longer._length:
                summands = list(longer.terms.items())
            summands.extend(added)
            return Expression(summands, owner)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Expression):
            return Expression(multiply(self.terms, other.terms), self._shared_owner(other))
        if not isinstance(other, Real):
            return NotImplemented
        factor = float(other)
        return Expression({key: factor * c for key, c in self.terms.items() if factor}, self.owner)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> Any:
        return self

    def __sub__(self, other: Any) -> Any:
        return self + other * -1.0 if isinstance(other, Expression | Real) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Expression):
            return other.__rtruediv__(self)
        if not isinstance(other, Real):
            return NotImplemented
        if other == 0:
            raise InputError("cannot divide an expression by zero")
        return Expression({key: c / float(other) for key, c in self.terms.items()}, self.owner)

    def __rtruediv__(self, other: Any) -> Any:
        raise InputError("cannot divide by a variable: multiply the constraint through instead")

    def __pow__(self, exponent: Any) -> Any:
        if not isinstance(exponent, Real) or exponent not in (0, 1, 2):
            raise InputError(f"the exponent must be 0, 1 or 2, not {exponent!r}")
        return self * self if exponent == 2 else self if exponent == 1 else as_expression(1.0)

    def _compare(self, other: Any, below: bool, above: bool) -> Any:
        if not isinstance(other, Expression | Real):
            if isinstance(other, np.ndarray | list | tuple):
                return _elementwise(lambda a, b: a._compare(b, below, above), self, other)
            return NotImplemented
        body, limit = (self, float(other)) if isinstance(other, Real) else (self - other, 0.0)
        return Constraint(body, -np.inf if below else limit, np.inf if above else limit)

    def __le__(self, other: Any) -> Any:
        return self._compare(other, below=True, above=False)

    def __ge__(self, other: Any) -> Any:
        return self._compare(other, below=False, above=True)

    def __eq__(self, other: Any) -> Any:
        return self._compare(other, below=False, above=False)

    def __ne__(self, other: Any) -> Any:
        if not isinstance(other, Expression | Real):
            return NotImplemented
        raise InputError("a constraint compares by <=, >= or ==, not by <, > or !=")

    __lt__ = __gt__ = __ne__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _apply_to_objects(ufunc, method, inputs, keywords)

    def __repr__(self) -> str:
        terms = (f"{c:+g}" + "".join(f" x{k + 1}" for k in key if k != ONE) for key, c in self.terms.items())
        return f"<Expression {' '.join(terms) or 0}>"


@dataclass(frozen=True, eq=False)
class Constraint:
    body: Expression
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError("a constraint has no truth value: write `a <= x <= b` as two constraints")


class ExpressionArray(np.ndarray):
    """An object array whose comparisons give constraints."""

    def __matmul__(self, other: Any) -> Any:
        return _times_matrix(self, other) if _is_matrix_of_numbers(other) else super().__matmul__(other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _apply_to_objects(ufunc, method, inputs, keywords)


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: Polynomial = {}
    for (i, j), a in left.items():
        for (k, m), b in right.items():
            if i == k == ONE:
                key = (j, m) if j <= m else (m, j)
            elif j == ONE or m == ONE:
                key = (k, m) if j == ONE else (i, j)
            elif a == 0 or b == 0:
                continue
            else:
                raise InputError("the product has degree above 2: give a part of it its own variable")
            terms[key] = terms.get(key, 0.0) + a * b
    return terms


def _is_matrix_of_numbers(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 and getattr(value, "dtype", np.dtype(object)).kind in "biuf"


def _times_matrix(expressions: np.ndarray, matrix: Any) -> Any:
    """`expressions @ matrix` for a dense or sparse matrix of numbers, in time linear in its nonzeros."""
    from scipy import sparse

    if expressions.shape[-1:] != matrix.shape[:1]:
        raise InputError(f"cannot multiply shapes {expressions.shape} and {matrix.shape}")
    columns = sparse.csc_array(matrix, dtype=float)
    entries = list(zip(columns.indices.tolist(), columns.data.tolist(), strict=True))
    product = np.empty((*expressions.shape[:-1], matrix.shape[1]), dtype=object)
    for index in np.ndindex(expressions.shape[:-1]):
        row = [as_expression(item) for item in expressions[index]]
        owner = sum((Expression({}, item.owner) for item in row), Expression({})).owner
        for column, (begin, end) in enumerate(pairwise(columns.indptr.tolist())):
            terms = [(key, a * c) for k, a in entries[begin:end] for key, c in row[k].terms.items()]
            product[(*index, column)] = Expression(terms, owner)
    return product.view(ExpressionArray)


def _apply_to_objects(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    if ufunc is np.matmul and not keywords and _is_matrix_of_numbers(inputs[0]) and np.ndim(inputs[1]) <= 2:
        return _times_matrix(np.asarray(inputs[1], dtype=object).T, inputs[0].T).T
    if ufunc in (np.less_equal, np.greater_equal, np.equal):
        keywords["dtype"] = object
    if "out" in keywords:
        keywords["out"] = tuple(np.asarray(array) for array in keywords["out"])
    result = getattr(ufunc, method)(*map(_plain_objects, inputs), **keywords)
    return result.view(ExpressionArray) if isinstance(result, np.ndarray) else result


def _plain_objects(value: Any) -> np.ndarray:
    """An object array without NumPy scalars, whose operators would call the ufunc again."""
    array = np.array(value, dtype=object)
    for index, item in enumerate(array.flat):
        if isinstance(item, np.generic):
            array.flat[index] = item.item()
    return array


def _elementwise(function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    return np.frompyfunc(function, 2, 1)(np.array(left, dtype=object), np.array(right, dtype=object))


def as_expression(value: Any) -> Expression:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Real):
        return Expression({(ONE, ONE): float(value)})
    if not isinstance(value, Expression):
        raise InputError(f"expected a number or one expression, not {type(value).__name__}")
    return value


def to_quadratics(expressions: Iterable[Expression]) -> Quadratics:
    listed = list(expressions)
    terms = [(row, *key, c) for row, item in enumerate(listed) for key, c in item.terms.items()]
    return Quadratics.from_terms(len(listed), *np.array(terms).reshape(-1, 4).T)


def evaluate(expression: Any, x: Floats) -> Any:
    array = np.array(expression, dtype=object)
    functions = to_quadratics(map(as_expression, array.flat))
    if functions.second.max(initial=ONE) >= len(x):
        raise InputError("the expression has a variable that the solved problem does not have")
    values = functions(x)
    return values.reshape(array.shape) if array.ndim else float(values[0])
