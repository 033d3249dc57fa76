"""Which general-purpose conic solver a solve uses. No other module names Clarabel's or MOSEK's."""

from bnbqcqp.backends.conic import ConicSolver
from bnbqcqp.options import Options


def general_conic_solver(options: Options) -> ConicSolver:
    """MOSEK if it was asked for, and else Clarabel. Raises `InputError` if MOSEK cannot run."""
    if options.conic_solver == "mosek":
        from bnbqcqp.backends.mosek import require_mosek, solve_with_mosek

        require_mosek()
        return solve_with_mosek
    from bnbqcqp.backends.clarabel import solve_with_clarabel

    return solve_with_clarabel
