"""An interior-point method for conic programs whose Schur complement is dense.

It stays beside Clarabel, whose Newton system has a row for each entry of each block and is factored as a
sparse matrix. `bench/sdp_solvers.py` times the two on the SDPs of PEPs.
"""

from bnbqcqp.backends.dense_sdp.layout import Products
from bnbqcqp.backends.dense_sdp.solver import solve_dense_sdp

__all__ = ["Products", "solve_dense_sdp"]
