"""A problem's PSD constraints as products of factors, for a local solver that takes no cones."""

from bnbqcqp.presolve.factored import with_factors
from bnbqcqp.presolve.gram import cholesky

__all__ = ["cholesky", "with_factors"]
