"""The algebra of `Model`: expressions, NumPy arrays of them, and their comparisons."""

from bnbqcqp.expression.arrays import (
    Expression,
    ExpressionArray,
    as_expression,
    maximum,
    minimum,
    norm,
    piecewise,
)
from bnbqcqp.expression.rows import Rows

__all__ = [
    "Expression",
    "ExpressionArray",
    "Rows",
    "as_expression",
    "maximum",
    "minimum",
    "norm",
    "piecewise",
]
