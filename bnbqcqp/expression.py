"""The algebra of `Model`: expressions, and NumPy arrays of them."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from numbers import Real
from threading import Lock
from typing import Any

import numpy as np

from bnbqcqp.lifting.definitions import values_at
from bnbqcqp.lifting.graph import Graph
from bnbqcqp.lifting.polynomials import CONSTANT, Polynomial, as_number
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.object_arrays import along, is_matrix_of_numbers, leaves, plain_objects

# NumPy's own loops over objects do these by calling the operators of `Expression`.
ARITHMETIC = {
    "add", "subtract", "multiply", "divide", "negative", "positive", "power", "square", "reciprocal",
    "absolute", "conjugate", "matmul", "matvec", "vecmat", "vecdot", "less", "greater", "not_equal",
}  # fmt: skip
COMPARISONS = {np.less_equal: operator.le, np.greater_equal: operator.ge, np.equal: operator.eq}

# Two threads must not both extend one list of terms.
_EXTENDING = Lock()


class Expression:
    """An immutable polynomial in a model's variables, and in the atoms of `owner`, the model's graph.

    A sum is the first `_length` entries of a list of terms that only ever grows. Adding to the newest sum on
    a list extends that list, so `sum(...)` and `total += term` take linear time. Older sums are unchanged.
    """

    __slots__ = ("_length", "_summands", "_terms", "owner")
    __hash__ = object.__hash__

    def __init__(
        self, terms: Polynomial | list[tuple[tuple[int, int], float]], owner: Graph | None = None
    ) -> None:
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

    @staticmethod
    def evaluate(expressions: Any, x: Floats) -> Any:
        """The value of an expression, or of an array of them, at a point of the model's variables."""
        array = np.array(expressions, dtype=object)
        entries = [as_expression(item) for item in array.flat]
        values = values_at(_shared_owner(entries) or Graph(), [entry.terms for entry in entries], x)
        return values.reshape(array.shape) if array.ndim else float(values[0])

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Expression):
            if not isinstance(other, Real):
                return NotImplemented
            other = as_expression(other)
        owner = self.owner if self.owner is other.owner else _shared_owner((self, other))
        longer, shorter = (self, other) if self._length >= other._length else (other, self)
        added, summands = shorter.terms.items(), longer._summands
        with _EXTENDING:
            if summands is None or len(summands) != longer._length:
                summands = list(longer.terms.items())
            summands.extend(added)
            return Expression(summands, owner)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Expression):
            return combined(Graph.product, self, other)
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

    conjugate = __pos__

    def __sub__(self, other: Any) -> Any:
        return self + other * -1.0 if isinstance(other, Expression | Real) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return (
            combined(Graph.quotient, self, other) if isinstance(other, Expression | Real) else NotImplemented
        )

    def __rtruediv__(self, other: Any) -> Any:
        return combined(Graph.quotient, other, self) if isinstance(other, Real) else NotImplemented

    def __pow__(self, exponent: Any) -> Any:
        if not isinstance(exponent, Expression | Real):
            return NotImplemented
        number = as_number(as_expression(exponent).terms)
        if number is None:
            raise InputError("a variable exponent is not supported")
        return combined(partial(Graph.power, exponent=number), self)

    def __rpow__(self, base: Any) -> Any:
        return as_expression(base) ** self if isinstance(base, Real) else NotImplemented

    def __abs__(self) -> Any:
        return combined(Graph.absolute, self)

    def __float__(self) -> float:
        raise InputError(
            "an expression is not a number: the functions of `math` do not take it, and its value after a "
            "solve is result.value(expression)"
        )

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
        raise InputError(
            "a constraint compares by <=, >= or ==, not by <, > or !=; for max() use bnbqcqp.maximum"
        )

    __lt__ = __gt__ = __ne__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _apply_to_objects(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return _call_on_objects(function, arguments, keywords)

    def __repr__(self) -> str:
        name = (self.owner or Graph()).label
        terms = (f"{c:+g}" + "".join(f" {name(k)}" for k in key if k != ONE) for key, c in self.terms.items())
        return f"<Expression {' '.join(terms) or 0}>"


@dataclass(frozen=True, eq=False)
class Constraint:
    body: Expression
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError(
            "a constraint has no truth value: write `a <= x <= b` as two constraints, and make an array of "
            "expressions with np.stack, not np.array"
        )


class ExpressionArray(np.ndarray):
    """An object array whose comparisons give constraints."""

    def __matmul__(self, other: Any) -> Any:
        return _times_matrix(self, other) if is_matrix_of_numbers(other) else super().__matmul__(other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _apply_to_objects(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return _call_on_objects(function, arguments, keywords)


def norm(x: Any, order: float = 2) -> Any:
    """The 1-norm, the 2-norm or (for `np.inf`) the largest absolute value, of all entries of x."""
    return combined(lambda graph, *entries: graph.norm(entries, order), *leaves(x))


def maximum(*arguments: Any) -> Any:
    """The largest of several arguments, entry by entry as they broadcast; or the largest entry of one."""
    return _extreme(Graph.maximum, arguments)


def minimum(*arguments: Any) -> Any:
    """The smallest of several arguments, entry by entry as they broadcast; or the smallest entry of one."""
    return _extreme(Graph.minimum, arguments)


def combined(operation: Callable[..., Polynomial], *operands: Any) -> Expression:
    """The result of a method of `Graph`, on expressions or numbers."""
    expressions = [as_expression(operand) for operand in operands]
    owner = _shared_owner(expressions)
    return Expression(operation(owner or Graph(), *(item.terms for item in expressions)), owner)


def _compare(comparison: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """A constraint, also between two numbers, as in the zeros of `np.diag(x) <= 1`."""
    return comparison(
        as_expression(left) if isinstance(left, Real) and isinstance(right, Real) else left, right
    )


def _shared_owner(expressions: Iterable[Expression]) -> Graph | None:
    owners = {item.owner for item in expressions} - {None}
    if len(owners) > 1:
        raise InputError("the expression mixes variables of two models")
    return owners.pop() if owners else None


def _extreme(method: Callable[[Graph, Sequence[Polynomial]], Polynomial], arguments: Sequence[Any]) -> Any:
    if len(arguments) < 2:
        return combined(lambda graph, *entries: method(graph, entries), *leaves(arguments))
    try:
        arrays = np.broadcast_arrays(*map(plain_objects, arguments))
    except ValueError as error:
        raise InputError(f"the arguments of {method.__name__} do not fit together: {error}") from None
    return _as_expressions(along(lambda entries: _extreme(method, [entries]), np.stack(arrays), axis=0))


def _as_expressions(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_as_expressions, value))
    return value.view(ExpressionArray) if isinstance(value, np.ndarray) and value.dtype == object else value


def _call_on_objects(function: Any, arguments: Any, keywords: Any) -> Any:
    """NumPy's own function, whose result would by itself be an array that cannot be compared."""
    if function is np.linalg.norm:
        return _as_expressions(_numpy_norm(*arguments, **keywords))
    return _as_expressions(np.empty(0).__array_function__(function, (), arguments, keywords))


def _numpy_norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, "fro") and (np.ndim(x) if axis is None else np.size(axis)) > 1:
        raise InputError(f"the matrix norm of order {ord!r} is not supported")
    return along(partial(norm, order=2 if ord in (None, "fro") else ord), x, axis, keepdims)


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
        owner = _shared_owner(row)
        for column, (begin, end) in enumerate(pairwise(columns.indptr.tolist())):
            terms = [(key, a * c) for k, a in entries[begin:end] for key, c in row[k].terms.items()]
            product[(*index, column)] = Expression(terms, owner)
    return product.view(ExpressionArray)


def _apply_to_objects(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    if ufunc is np.matmul and not keywords and is_matrix_of_numbers(inputs[0]) and np.ndim(inputs[1]) <= 2:
        return _times_matrix(np.asarray(inputs[1], dtype=object).T, inputs[0].T).T
    if ufunc in (np.maximum, np.minimum):
        return _numpy_extreme(maximum if ufunc is np.maximum else minimum, method, inputs, keywords)
    if ufunc.__name__ == "clip" and method == "__call__" and keywords.get("out") is None:
        return minimum(maximum(*inputs[:2]), inputs[2])
    if ufunc is np.sqrt:
        ufunc, inputs = np.power, (*inputs, 0.5)
    elif ufunc in COMPARISONS:
        ufunc = np.frompyfunc(partial(_compare, COMPARISONS[ufunc]), 2, 1)
    elif ufunc.__name__ not in ARITHMETIC:
        raise InputError(f"the function {ufunc.__name__!r} is not supported: it cannot be lifted to a QCQP")
    if "out" in keywords:
        keywords["out"] = tuple(np.asarray(array) for array in keywords["out"])
    result = getattr(ufunc, method)(*map(plain_objects, inputs), **keywords)
    return result.view(ExpressionArray) if isinstance(result, np.ndarray) else result


def _numpy_extreme(function: Callable[..., Any], method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    given = {key: value for key, value in keywords.items() if key == "axis" or value is not None}
    if given.get("where") is True:
        del given["where"]
    if method == "__call__" and not given:
        return function(*inputs)
    if method == "reduce" and given.keys() <= {"axis", "keepdims"}:
        return _as_expressions(along(function, inputs[0], **{"axis": 0, **given}))
    raise InputError(f"NumPy's {function.__name__} of expressions takes only the keywords axis and keepdims")


def _elementwise(function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    return np.frompyfunc(function, 2, 1)(np.array(left, dtype=object), np.array(right, dtype=object))


def as_expression(value: Any) -> Expression:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Real):
        return Expression({CONSTANT: float(value)})
    if not isinstance(value, Expression):
        raise InputError(f"expected a number or one expression, not {type(value).__name__}")
    return value
