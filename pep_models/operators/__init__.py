"""Classes of operators. `A.gradient(x)` is an image of x, and values mean nothing."""

from pep_models.operators.linear import LinearOperator, SkewSymmetricLinearOperator, SymmetricLinearOperator
from pep_models.operators.monotone import (
    CocoerciveOperator,
    CocoerciveStronglyMonotoneOperatorCheap,
    LipschitzOperator,
    LipschitzStronglyMonotoneOperatorCheap,
    MonotoneOperator,
    NegativelyComonotoneOperator,
    NonexpansiveOperator,
    StronglyMonotoneOperator,
)
from pep_models.operators.refined import (
    CocoerciveStronglyMonotoneOperatorExpensive,
    LipschitzStronglyMonotoneOperatorExpensive,
)

__all__ = [
    "CocoerciveOperator",
    "CocoerciveStronglyMonotoneOperatorCheap",
    "CocoerciveStronglyMonotoneOperatorExpensive",
    "LinearOperator",
    "LipschitzOperator",
    "LipschitzStronglyMonotoneOperatorCheap",
    "LipschitzStronglyMonotoneOperatorExpensive",
    "MonotoneOperator",
    "NegativelyComonotoneOperator",
    "NonexpansiveOperator",
    "SkewSymmetricLinearOperator",
    "StronglyMonotoneOperator",
    "SymmetricLinearOperator",
]
