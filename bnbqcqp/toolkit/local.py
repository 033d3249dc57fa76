"""Local solves of an SDP with parameters: by our barrier method, or by Ipopt on the Cholesky form."""

from bnbqcqp.backends.ipopt import solve_with_ipopt
from bnbqcqp.backends.polynomial_sdp.descent import Descent
from bnbqcqp.presolve.cholesky_form import cholesky_form
from bnbqcqp.presolve.factored import with_factors

__all__ = ["Descent", "cholesky_form", "solve_with_ipopt", "with_factors"]
