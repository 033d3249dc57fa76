"""CVXPY expression trees as arrays of our expressions. An atom that is not listed here is refused by name."""

import math
import operator
import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from bnbqcqp.expression import ExpressionArray, maximum, minimum, norm
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.object_arrays import along

# Atoms that only move entries about.
REARRANGEMENTS = {
    "index", "special_index", "transpose", "reshape", "broadcast_to", "Hstack", "Vstack", "Concatenate",
}  # fmt: skip
# Atoms that are taken from CVXPY's own Jacobian.
AFFINE_ATOMS = {"Trace", "trace", "cumsum", "diag_vec", "diag_mat", "upper_tri", "kron", "conv", "convolve"}
# Atoms that leave a real argument as it is. A wrap only asserts a property.
IDENTITIES = {
    "real", "conj", "nonneg_wrap", "nonpos_wrap", "psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap",
    "skew_symmetric_wrap",
}  # fmt: skip
# Between scalars these need no arrays, which a model written in loops would pay for at each entry.
OPERATORS: dict[str, Callable[..., Any]] = {
    "AddExpression": lambda *parts: reduce(operator.add, parts),
    "NegExpression": operator.neg,
    "multiply": operator.mul,
}
POWERS = {"power", "Power", "PowerApprox"}


def kind_of(node: Any) -> str:
    """The name of a class of CVXPY's. Another package's class may mean anything, whatever its name."""
    kind = type(node)
    return kind.__name__ if kind.__module__.startswith("cvxpy.") else f"{kind.__module__}.{kind.__name__}"


def expressions(array: Any) -> Any:
    return np.asarray(array, dtype=object).view(ExpressionArray)


class Translator:
    """`variables` maps the id of each CVXPY variable to its array.

    `domains` collects the constraints that CVXPY's definitions of the atoms imply.
    """

    def __init__(self, cvxpy: Any, problem: Any, clock: Clock) -> None:
        self.cvxpy, self._problem, self._clock = cvxpy, problem, clock
        self.variables: dict[int, Any] = {}
        self.domains: list[Any] = []
        # The node is kept with its value, so that its id is not used again.
        self._done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, node: Any) -> Any:
        """An array of the node's shape."""
        return expressions(self.numbers_or_expressions(node))

    def numbers_or_expressions(self, node: Any) -> Any:
        return dense(self._translate(node))

    def _translate(self, node: Any) -> Any:
        """Constants stay arrays of numbers, sparse or dense."""
        if id(node) not in self._done:
            self._done[id(node)] = (node, self._value(node))
            self._clock.spend(node.size)
        return self._done[id(node)][1]

    def _value(self, node: Any) -> Any:
        if node.is_complex():
            raise InputError("complex expressions are not supported")
        if isinstance(node, self.cvxpy.Variable):
            return self.variables[node.id]
        if not node.variables():
            for parameter in node.parameters():
                if parameter.value is None:
                    raise InputError(f"the parameter {parameter.name()!r} has no value")
            return node.value if sparse.issparse(node.value) else np.asarray(node.value, dtype=float)
        name = kind_of(node)
        if name not in ACCEPTED_ATOMS:
            raise InputError(f"the CVXPY atom {name!r} is not supported")
        parts = [self._translate(argument) for argument in node.args]
        if name in OPERATORS and not node.shape and not any(part.shape for part in parts):
            value = OPERATORS[name](*(part.item() for part in parts))
        elif name in RULES:
            value = RULES[name](node, *parts)
        elif name in POWERS:
            value = self._power(node, *parts)
        elif name == "quad_over_lin":
            value = self._sum_of_squares(node, *parts)
        elif name in REARRANGEMENTS:
            value = _rearranged(node, [dense(part) for part in parts])
        else:
            value = self._affine_atom(node, parts)
        return expressions(value).reshape(node.shape)

    def _sum_of_squares(self, node: Any, x: Any, divisor: Any) -> Any:
        x, divisor = dense(x), dense(divisor).item()
        if node.args[1].variables():
            self.domains.append(divisor >= 0)
        elif divisor <= 0:
            raise InputError(f"the divisor of quad_over_lin must be positive, not {divisor:g}")
        return expressions(expressions(x**2).sum(axis=getattr(node, "axis", None))) / divisor

    def _power(self, node: Any, x: Any) -> Any:
        """CVXPY defines most whole powers only for a base that is not negative, as we do the others."""
        exponent = float(node.p.value)
        if exponent.is_integer() and node.copy([self.cvxpy.Variable()]).domain:
            self.domains.append(x >= 0)
            if not _is_nonnegative(node.args[0]) and not self._problem.is_dcp():
                warnings.warn(
                    f"CVXPY defines {node} only for a base that is not negative, so it is held to that. "
                    "For all signs write a product or a quotient, as in multiply(x, square(x)) or 1 / x.",
                    stacklevel=2,
                )
        return x**exponent

    def _affine_atom(self, node: Any, parts: list[Any]) -> Any:
        """An affine atom is its value at zero plus its Jacobian, which CVXPY can give."""
        varying = [k for k, part in enumerate(parts) if part.dtype == object]
        arguments = list(node.args)
        for k in varying:
            arguments[k] = self.cvxpy.Variable(node.args[k].shape, value=np.zeros(node.args[k].shape))
        stand_in = node.copy(arguments)
        if not stand_in.is_affine():
            raise InputError(f"the CVXPY atom {type(node).__name__!r} is supported only where it is affine")
        total, jacobians = np.ravel(dense(stand_in.value), order="F"), stand_in.grad
        for k in varying:
            jacobian = jacobians[arguments[k]]
            jacobian = jacobian if sparse.issparse(jacobian) else np.reshape(jacobian, (-1, node.size))
            total = total + parts[k].ravel(order="F") @ jacobian
        return total.reshape(node.shape, order="F")


def dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else value


def _rearranged(node: Any, parts: list[Any]) -> Any:
    """The atom is applied to the positions of the entries, which shows where each one goes."""
    if kind_of(node) == "index":  # which a loop over x[k] must not pay the whole length of x for
        return node.numeric(parts)
    starts = np.cumsum([0] + [part.size for part in parts])
    positions = [np.arange(part.size).reshape(part.shape) + starts[k] for k, part in enumerate(parts)]
    chosen = np.asarray(node.numeric(positions), dtype=int)
    return (parts[0].ravel() if len(parts) == 1 else np.concatenate([p.ravel() for p in parts]))[chosen]


def _product(left: Any, right: Any) -> Any:
    if not left.shape or not right.shape:
        return dense(left) * dense(right)
    if sparse.issparse(left) and right.ndim <= 2:
        return (right.T @ left.T).T
    return dense(left) @ right


def _quadratic_form(_: Any, x: Any, matrix: Any) -> Any:
    x = dense(x).ravel()
    return _product(_product(x, matrix.reshape(x.size, x.size)), x)


def _reduction(function: Callable[[Any], Any], node: Any, x: Any) -> Any:
    return along(function, x, node.axis)


def _two_norm(node: Any, x: Any) -> Any:
    if node.p != 2:
        raise InputError(f"the CVXPY atom 'pnorm' is supported for p = 1, 2 and inf, not {node.p}")
    return _reduction(norm, node, x)


def _is_nonnegative(node: Any) -> bool:
    return node.is_nonneg() or (hasattr(node, "get_bounds") and bool(np.all(node.get_bounds()[0] >= 0)))


# The value of an atom, from its node and the values of its arguments.
RULES: dict[str, Callable[..., Any]] = {
    "AddExpression": lambda _, *parts: reduce(operator.add, map(dense, parts)),
    "NegExpression": lambda _, part: -part,
    "Promote": lambda node, part: np.broadcast_to(part.reshape(()), node.shape),
    "Sum": lambda node, part: part.sum(axis=node.axis, keepdims=node.keepdims),
    "multiply": lambda _, left, right: dense(left) * dense(right),
    "DivExpression": lambda _, left, right: dense(left) / dense(right),
    "MulExpression": lambda _, left, right: _product(left, right),
    "QuadForm": _quadratic_form,
    "abs": lambda _, part: abs(part),
    "maximum": lambda _, *parts: maximum(*map(dense, parts)),
    "minimum": lambda _, *parts: minimum(*map(dense, parts)),
    "max": partial(_reduction, maximum),
    "min": partial(_reduction, minimum),
    "Prod": partial(_reduction, lambda entries: math.prod(entries.flat)),
    "norm1": partial(_reduction, partial(norm, order=1)),
    "norm_inf": partial(_reduction, partial(norm, order=math.inf)),
    **dict.fromkeys(("Pnorm", "PnormApprox"), _two_norm),
    **dict.fromkeys(IDENTITIES, lambda _, part: part),
}
ACCEPTED_ATOMS = {*RULES, *POWERS, "quad_over_lin", *REARRANGEMENTS, *AFFINE_ATOMS}
