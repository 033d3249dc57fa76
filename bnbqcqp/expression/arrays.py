"""Expressions as NumPy sees them.

An array of expressions is an array of objects, so indexing, views and stacking are NumPy's own. Its
arithmetic gathers the entries into a `Block`, and takes one step for the whole array.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.expression.blocks import Block, is_numeric
from bnbqcqp.expression.constraints import Constraint, Constraints
from bnbqcqp.expression.scalars import NUMBERS, Scalar, shared_owner
from bnbqcqp.expression.variables import Variables
from bnbqcqp.lifting import Graph
from bnbqcqp.lifting.polynomials import Polynomial
from bnbqcqp.support.arrays import Ints
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.object_arrays import along, leaves, plain_objects

# NumPy's own loops over objects do these by calling the operators of `Expression`.
ARITHMETIC = {
    "add", "subtract", "multiply", "divide", "negative", "positive", "power", "square", "reciprocal",
    "absolute", "conjugate", "matmul", "matvec", "vecmat", "vecdot", "less", "greater", "not_equal",
    "real", "imag",
}  # fmt: skip
# Whether the left side may be below the right, and whether above.
COMPARISONS = {np.less_equal: (True, False), np.greater_equal: (False, True), np.equal: (False, False)}
OPERATORS = {
    np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul, np.divide: operator.truediv,
    np.less_equal: operator.le, np.greater_equal: operator.ge, np.equal: operator.eq,
}  # fmt: skip


def _bound(is_lower: bool) -> Any:
    """The property `lower` or `upper` of a variable, or of an array of them."""

    def get(variables: Any) -> Any:
        owner, columns = _columns(variables)
        bounds = owner.lower if is_lower else owner.upper
        values = np.array([bounds[column] for column in columns.flat]).reshape(columns.shape)
        values.flags.writeable = False  # an assignment to one entry would be lost
        return values if values.ndim else float(values)

    def put(variables: Any, values: Any) -> None:
        owner, columns = _columns(variables)
        owner.set_bounds(columns, is_lower, values)

    return property(get, put, doc="The bound of a variable. It can be set, and None removes it.")


def _columns(variables: Any) -> tuple[Variables, Ints]:
    entries = np.asarray(variables)
    columns = [entry.column if isinstance(entry, Scalar) else None for entry in entries.flat]
    if None in columns:
        raise InputError("only a variable has bounds: limit an expression with add_constraint")
    owner = shared_owner(entry.owner for entry in entries.flat) or Variables()
    return owner, np.array(columns, dtype=np.int64).reshape(entries.shape)


class Expression(Scalar):
    """A variable of a `Model`, or a formula in its variables."""

    __slots__ = ()
    __hash__ = object.__hash__
    lower, upper = _bound(True), _bound(False)

    def _compare(self, other: Any, below: bool, above: bool) -> Any:
        if isinstance(other, Scalar):
            body, limit = self + other * -1.0, 0.0
        elif isinstance(other, NUMBERS):
            body, limit = self, float(other)
        elif isinstance(other, np.ndarray | list | tuple):
            return Constraints.between(Block.of(self), Block.of(other), below, above)
        else:
            return NotImplemented
        return Constraint(body, -np.inf if below else limit, np.inf if above else limit)

    def __le__(self, other: Any) -> Any:
        return self._compare(other, below=True, above=False)

    def __ge__(self, other: Any) -> Any:
        return self._compare(other, below=False, above=True)

    def __eq__(self, other: Any) -> Any:
        return self._compare(other, below=False, above=False)

    def __ne__(self, other: Any) -> Any:
        if not isinstance(other, (Scalar, *NUMBERS)):
            return NotImplemented
        raise InputError(
            "a constraint compares by <=, >= or ==, not by <, > or !=; for max() use bnbqcqp.maximum"
        )

    __lt__ = __gt__ = __ne__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        # An entry of an array of numbers comes here, as in `cost[k] * x[k]`, and must not take long.
        if isinstance(inputs[0], np.number) and ufunc in OPERATORS and method == "__call__" and not keywords:
            return OPERATORS[ufunc](inputs[0].item(), self)
        return _apply(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return _call_on_objects(function, arguments, keywords)


as_expression = Expression.of


class ExpressionArray(np.ndarray):
    """An object array whose comparisons give constraints."""

    lower, upper = _bound(True), _bound(False)

    def __matmul__(self, other: Any) -> Any:
        # NumPy would leave a product with a sparse matrix to SciPy, which takes no objects.
        is_sparse = is_numeric(other) and hasattr(other, "tocoo")
        return as_array(Block.of(self).times_matrix(other)) if is_sparse else super().__matmul__(other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _apply(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return _call_on_objects(function, arguments, keywords)


def as_array(block: Block) -> Any:
    """An `ExpressionArray`, or for the shape () an `Expression`."""
    entries = Expression.scattered(block.terms, block.owner)
    return entries.reshape(block.shape).view(ExpressionArray) if block.shape else entries[0]


def norm(x: Any, order: float = 2) -> Any:
    """The 1-norm, the 2-norm or (for `np.inf`) the largest absolute value, of all entries of x."""
    return Expression.combined(lambda graph, *entries: graph.norm(entries, order), *leaves(x))


def maximum(*arguments: Any) -> Any:
    """The largest of several arguments, entry by entry as they broadcast; or the largest entry of one."""
    return _extreme(Graph.maximum, arguments)


def minimum(*arguments: Any) -> Any:
    """The smallest of several arguments, entry by entry as they broadcast; or the smallest entry of one."""
    return _extreme(Graph.minimum, arguments)


def piecewise(x: Any, breakpoints: ArrayLike, values: ArrayLike) -> Any:
    """The continuous piecewise linear function through the points (breakpoints[k], values[k]), of each entry.

    The breakpoints must rise. Outside them the function goes on along its first and its last piece.
    """
    function = partial(Graph.piecewise, breakpoints=breakpoints, values=values)
    return _as_expressions(np.frompyfunc(partial(Expression.combined, function), 1, 1)(plain_objects(x)))


def _extreme(method: Callable[[Graph, Sequence[Polynomial]], Polynomial], arguments: Sequence[Any]) -> Any:
    if len(arguments) < 2:
        return Expression.combined(lambda graph, *entries: method(graph, entries), *leaves(arguments))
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
    if function is np.dot and len(arguments) == 2 and not keywords and {*map(np.ndim, arguments)} <= {1, 2}:
        return np.matmul(*arguments)
    return _as_expressions(np.empty(0).__array_function__(function, (), arguments, keywords))


def _numpy_norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, "fro") and (np.ndim(x) if axis is None else np.size(axis)) > 1:
        raise InputError(f"the matrix norm of order {ord!r} is not supported")
    return along(partial(norm, order=2 if ord in (None, "fro") else ord), x, axis, keepdims)


def _apply(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    defaults = {"dtype": None, "where": True}
    given = {
        key: value for key, value in keywords.items() if key not in defaults or value is not defaults[key]
    }
    block, (target, *_) = None, given.pop("out", [None])
    if method == "reduce" and ufunc is np.add and given.keys() <= {"axis", "keepdims"}:
        block = Block.of(inputs[0]).summed(given.get("axis", 0), given.get("keepdims", False))
    elif method == "outer" and not given:
        left, right = map(np.asarray, inputs)
        return _apply(ufunc, "__call__", (left.reshape(left.shape + (1,) * right.ndim), right), keywords)
    elif ufunc in COMPARISONS:
        if method != "__call__" or given or target is not None:
            raise InputError("a comparison of expressions takes two arrays and nothing else")
        return _compared(inputs[0], inputs[1], *COMPARISONS[ufunc])
    elif method == "__call__" and not given and ufunc.nin <= 2:
        block = _on_blocks(ufunc, *map(np.asarray, inputs))
    if block is None:
        return _apply_to_objects(ufunc, method, inputs, keywords)
    if target is None:
        return as_array(block)
    if target.dtype != object:
        raise InputError("an array of numbers cannot hold expressions: write a = a + x, not a += x")
    np.asarray(target)[...] = as_array(block)
    return _as_expressions(target)


def _compared(left: Any, right: Any, below: bool, above: bool) -> Any:
    if is_numeric(np.asarray(left)):
        left, right, below, above = right, left, above, below
    constraints = Constraints.between(Block.of(left), Block.of(right), below, above)
    return constraints if constraints.body.shape else constraints[()]


def _on_blocks(ufunc: np.ufunc, left: Any, right: Any = None) -> Block | None:
    if ufunc is np.negative:
        return Block.of(left).negated()
    if ufunc is np.square or (ufunc is np.power and is_numeric(right) and not right.ndim and right == 2):
        return Block.of(left).squared()
    if ufunc in (np.add, np.subtract):
        return Block.of(left).plus(Block.of(right) if ufunc is np.add else Block.of(right).negated())
    if ufunc in (np.multiply, np.divide) and is_numeric(right):
        return Block.of(left).scaled(right, ufunc)
    if ufunc is np.multiply:
        return Block.of(right).scaled(left) if is_numeric(left) else _product(left, right)
    if ufunc is np.matmul and {left.ndim, right.ndim} <= {1, 2}:
        if left.shape[-1] != right.shape[0]:
            raise InputError(f"cannot multiply shapes {left.shape} and {right.shape}")
        if is_numeric(right):
            return Block.of(left).times_matrix(right)
        if is_numeric(left):
            return Block.of(right.T).times_matrix(left.T).transposed()
        product = _product(left[..., None] if right.ndim == 2 else left, right)
        return product and product.summed(-right.ndim, keepdims=False)
    return None


def _product(left: Any, right: Any) -> Block | None:
    block = Block.of(left)
    is_same = left.shape == right.shape and all(map(operator.is_, left.flat, right.flat))
    return block.times(block if is_same else Block.of(right))


def _apply_to_objects(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    if ufunc in (np.maximum, np.minimum):
        return _numpy_extreme(maximum if ufunc is np.maximum else minimum, method, inputs, keywords)
    if ufunc.__name__ == "clip" and method == "__call__" and keywords.get("out") is None:
        return minimum(maximum(*inputs[:2]), inputs[2])
    if ufunc is np.sqrt:
        ufunc, inputs = np.power, (*inputs, 0.5)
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
