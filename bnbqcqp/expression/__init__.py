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

__all__ = ["Expression", "ExpressionArray", "as_expression", "maximum", "minimum", "norm", "piecewise"]
