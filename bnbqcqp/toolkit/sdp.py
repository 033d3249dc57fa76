"""Semidefinite programs: their layout, data that are polynomials in parameters, and accurate solves.

Importing this does not load numba.
"""

from bnbqcqp.backends.conic import off_diagonal, triangle_blocks
from bnbqcqp.backends.frames import Frame, Goal, solve_in_frames
from bnbqcqp.backends.polynomial_sdp.domain import Domain, ParameterConstraints
from bnbqcqp.backends.polynomial_sdp.monomials import Monomial, Monomials
from bnbqcqp.backends.polynomial_sdp.program import CANCELLATION, PolynomialSdp
from bnbqcqp.backends.quadratic import solve_products, solve_qp
from bnbqcqp.backends.sdp import CENTRAL_GAP, Sdp, SdpSolution, Stop, solve_by_either, solve_sdp

__all__ = [
    "CANCELLATION",
    "CENTRAL_GAP",
    "Domain",
    "Frame",
    "Goal",
    "Monomial",
    "Monomials",
    "ParameterConstraints",
    "PolynomialSdp",
    "Sdp",
    "SdpSolution",
    "Stop",
    "off_diagonal",
    "solve_by_either",
    "solve_in_frames",
    "solve_products",
    "solve_qp",
    "solve_sdp",
    "triangle_blocks",
]
