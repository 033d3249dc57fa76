"""Two small programs that are stated by dense arrays. A solver's word proves nothing."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.backends.conic import ConicProgram, ConicSolution, off_diagonal
from bnbqcqp.options import Options
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats, Ints


def solve_qp(
    P: Floats, q: Floats, A: Floats, b: Floats, options: Options, equations: int = 0
) -> ConicSolution:
    """Minimise x'Px / 2 + q'x subject to A x <= b, with equality in the first rows. P is PSD."""
    program = ConicProgram(q, -sparse.csr_array(A), b, equations, len(b) - equations)
    return general_conic_solver(options)(program, hessian=sparse.csr_array(P))


def solve_products(
    form: Floats, first: Floats, second: Floats, owner: Ints, signed: int, stop: Callable[[], bool]
) -> tuple[Floats, float, Floats]:
    """The SDP relaxation of the largest w' form w with w_0 = 1. Its dual is

        minimise t   subject to   t e e' - form - sum_i multiplier_i constraint_i   positive semidefinite.

    Constraint i is the sum of (first @ w) (second @ w) over the rows whose sorted `owner` is i. The first
    `signed` constraints are nonnegative, and the others are 0. Returns the multipliers, t, and the matrix
    that stands for w w'.
    """
    from bnbqcqp.backends.dense_sdp import Products, solve_dense_sdp  # numba takes half a second to load

    size, count = len(form), int(owner.max(initial=-1)) + 2
    one, triangle = np.eye(1, size), ((form + form.T) / 2)[np.tril_indices(size)]
    program = ConicProgram(
        cost=np.eye(1, count, count - 1)[0],
        matrix=sparse.vstack(
            [sparse.eye_array(signed, count), sparse.csr_array((len(triangle), count))], format="csr"
        ),
        offset=np.r_[np.zeros(signed), -triangle],
        nonnegatives=signed,
        psd=(size,),
    )
    forms, terms = np.vstack([first, one, second, -one]), np.arange(len(owner) + 1)
    products = Products(forms, np.r_[owner, count - 1], terms, len(terms) + terms, np.full(len(terms), -0.5))
    solution = solve_dense_sdp(program, should_stop=stop, products=products)
    moments = symmetric_matrix(size, solution.dual[signed:] / (1 + off_diagonal(size)))
    return np.r_[np.maximum(solution.x[:signed], 0.0), solution.x[signed:-1]], float(solution.x[-1]), moments
