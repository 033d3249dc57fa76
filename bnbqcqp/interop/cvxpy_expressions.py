"""CVXPY expression trees as arrays of our expressions. Curvature plays no part: only the degree does."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bnbqcqp.expression import ExpressionArray
from bnbqcqp.support.errors import InputError

# Atoms that only move entries about.
REARRANGEMENTS = {
    "index", "special_index", "transpose", "reshape", "broadcast_to", "Hstack", "Vstack", "Concatenate",
}  # fmt: skip


def expressions(array: Any) -> Any:
    return np.asarray(array, dtype=object).view(ExpressionArray)


class Translator:
    """`variables` maps the id of each CVXPY variable to its array."""

    def __init__(self, cvxpy: Any, variables: dict[int, Any]) -> None:
        self.cvxpy = cvxpy
        self.variables = variables
        # The node is kept with its value, so that its id is not used again.
        self._done: dict[int, tuple[Any, Any]] = {}
        self._rules: dict[str, Callable[..., Any]] = {
            "AddExpression": lambda _, *parts: sum(map(self._dense, parts)),
            "NegExpression": lambda _, part: -part,
            "Promote": lambda node, part: np.broadcast_to(part.reshape(()), node.shape),
            "Sum": lambda node, part: part.sum(axis=node.axis, keepdims=node.keepdims),
            "multiply": lambda _, left, right: self._dense(left) * self._dense(right),
            "DivExpression": lambda _, left, right: self._dense(left) / self._dense(right),
            "MulExpression": lambda _, left, right: self._product(left, right),
            "QuadForm": self._quadratic_form,
            "quad_over_lin": self._sum_of_squares,
            **dict.fromkeys(("power", "Power", "PowerApprox"), self._power),
        }

    def __call__(self, node: Any) -> Any:
        """An array of the node's shape."""
        return expressions(self._dense(self._translate(node)))

    def _translate(self, node: Any) -> Any:
        """Constants stay arrays of numbers, sparse or dense."""
        if id(node) not in self._done:
            self._done[id(node)] = (node, self._value(node))
        return self._done[id(node)][1]

    def _value(self, node: Any) -> Any:
        if node.is_complex():
            raise InputError("complex expressions are not supported")
        if isinstance(node, self.cvxpy.Variable):
            return self.variables[node.id]
        if not node.variables():
            if node.value is None:
                raise InputError(f"the parameter {node.parameters()[0].name()!r} has no value")
            return node.value if sparse.issparse(node.value) else np.asarray(node.value, dtype=float)
        name = type(node).__name__
        if name not in self._rules and not (hasattr(node, "is_atom_affine") and node.is_atom_affine()):
            raise InputError(f"the CVXPY atom {name!r} is not supported: the problem must be quadratic")
        parts = [self._translate(argument) for argument in node.args]
        if name in self._rules:
            value = self._rules[name](node, *parts)
        elif name in REARRANGEMENTS:
            value = self._rearranged(node, [self._dense(part) for part in parts])
        else:
            value = self._affine_atom(node, parts)
        return expressions(value).reshape(node.shape)

    @staticmethod
    def _dense(value: Any) -> Any:
        return value.toarray() if sparse.issparse(value) else value

    @staticmethod
    def _rearranged(node: Any, parts: list[Any]) -> Any:
        """The atom is applied to the positions of the entries, which shows where each one goes."""
        starts = np.cumsum([0] + [part.size for part in parts])
        positions = [np.arange(part.size).reshape(part.shape) + starts[k] for k, part in enumerate(parts)]
        chosen = np.asarray(node.numeric(positions), dtype=int)
        return (parts[0].ravel() if len(parts) == 1 else np.concatenate([p.ravel() for p in parts]))[chosen]

    def _product(self, left: Any, right: Any) -> Any:
        if not left.shape or not right.shape:
            return self._dense(left) * self._dense(right)
        return (right.T @ left.T).T if sparse.issparse(left) else left @ right

    def _quadratic_form(self, _: Any, x: Any, matrix: Any) -> Any:
        x = self._dense(x).ravel()
        return self._product(self._product(x, matrix.reshape(x.size, x.size)), x)

    def _sum_of_squares(self, node: Any, x: Any, divisor: Any) -> Any:
        if divisor.dtype == object:
            raise InputError("quad_over_lin with a variable divisor is not supported")
        return (x * x).sum(axis=getattr(node, "axis", None)) / divisor.item()

    def _power(self, node: Any, x: Any) -> Any:
        return x ** float(node.p.value)

    def _affine_atom(self, node: Any, parts: list[Any]) -> Any:
        """Any other affine atom is its value at zero plus its Jacobian, which CVXPY can give."""
        varying = [k for k, part in enumerate(parts) if part.dtype == object]
        arguments = list(node.args)
        for k in varying:
            arguments[k] = self.cvxpy.Variable(node.args[k].shape, value=np.zeros(node.args[k].shape))
        stand_in = node.copy(arguments)
        if not stand_in.is_affine():
            raise InputError(f"the CVXPY atom {type(node).__name__!r} is supported only where it is affine")
        total, jacobians = np.ravel(self._dense(stand_in.value), order="F"), stand_in.grad
        for k in varying:
            jacobian = jacobians[arguments[k]]
            jacobian = jacobian if sparse.issparse(jacobian) else np.reshape(jacobian, (-1, node.size))
            total = total + parts[k].ravel(order="F") @ jacobian
        return total.reshape(node.shape, order="F")
