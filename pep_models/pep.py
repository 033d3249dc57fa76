"""A performance estimation problem: the worst case of a method over a class of functions."""

import sys
import warnings
from typing import Any

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.options import Options
from bnbqcqp.support.blas import single_threaded_blas
from bnbqcqp.support.errors import InputError
from pep_models.analysis.checked import Analysis
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.dimension import heuristic_rounds, reduce_dimension
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.worst_case import WorstCase, find_worst_case, forget, remember, solve_model, summary
from pep_models.language.constants import nonnegative, positive
from pep_models.language.model import PepModel
from pep_models.language.quotients import read_unknowns
from pep_models.proofs import Proof, prove


class PEP(PepModel):
    """A model, and the questions that can be asked of it."""

    def compile(self, parameters: Any = None) -> GramProgram:
        """The SDP, with data that are polynomials in the parameters unless their values are given."""
        self._refuse_rate("compile")
        program = compile_pep(self).program
        if parameters is None:
            return program
        return program.at(read_unknowns(self.parameters, parameters))

    @single_threaded_blas
    def solve(
        self,
        wrapper: str | None = None,
        return_primal_or_dual: str = "dual",
        safe_mode: bool = True,
        verbose: int = 0,
        dimension_reduction_heuristic: str | None = None,
        eig_regularization: float = 1e-3,
        tol_dimension_reduction: float = 1e-4,
        *,
        parameters: Any = None,
        solver: str | None = None,
        conic_solver: str | None = None,
        **solver_options: Any,
    ) -> float:
        """The worst case, as a checked guarantee. A warning says if no instance was found that comes near it.

        Afterwards `eval` and `eval_dual` give the worst instance and the multipliers. After `set_lyapunov`,
        the value is the least rate, and `lyapunov` holds the function that shows it.
        `parameters` gives each unknown a value, in order or by name. The heuristic, "trace" or "logdet3" say,
        seeks an instance of low dimension within `tol_dimension_reduction` of the worst case. `wrapper`,
        `solver` and `safe_mode` are accepted for the sake of PEPit scripts, and change nothing.
        `conic_solver` is that of `bnbqcqp.Options`. It looks for the cause where a model has no value.
        """
        if return_primal_or_dual not in ("primal", "dual"):
            raise InputError(
                f"return_primal_or_dual must be 'primal' or 'dual', not {return_primal_or_dual!r}"
            )
        options = Options.from_keywords(conic_solver=conic_solver)
        general_conic_solver(options)  # one that was asked for and cannot run is an error
        if solver_options:
            warnings.warn(f"solve() ignores the options {', '.join(solver_options)}", stacklevel=2)
        if self.iteration is not None:
            prove(self, parameters, conic_solver=conic_solver)  # A rate is checked by proving it.
            assert self.lyapunov is not None
            if verbose > 0:
                sys.stderr.write(f"PEP: the rate {self.lyapunov.rate:.8g} is shown by {self.lyapunov}\n")
            return self.lyapunov.rate
        rounds = heuristic_rounds(dimension_reduction_heuristic)
        values = read_unknowns(self.parameters, parameters)
        analysis = Analysis(compile_pep(self))
        forget(analysis.compiled)
        solution = solve_model(analysis, values, options)
        if rounds:
            regularization = positive("eig_regularization", eig_regularization)
            loss = nonnegative("tol_dimension_reduction", tol_dimension_reduction)
            solution = reduce_dimension(analysis, solution, rounds, regularization, loss)
        remember(self, analysis, solution)
        if verbose > 0:
            sys.stderr.write(summary(analysis, solution))
        return solution.value if return_primal_or_dual == "dual" else solution.attained

    @single_threaded_blas
    def worst_case(self, parameters: Any = None, *, conic_solver: str | None = None) -> WorstCase:
        """Points, gradients and values that attain the worst case, in the lowest dimension found."""
        self._refuse_rate("worst_case")
        return find_worst_case(self, parameters, Options.from_keywords(conic_solver=conic_solver))

    def prove(self, parameters: Any = None, *, conic_solver: str | None = None) -> Proof:
        """An exact proof of the guarantee: see `pep_models.proofs.prove`."""
        return prove(self, parameters, conic_solver=conic_solver)

    def design(self, **keywords: Any) -> Any:
        """The parameters with the least worst case: see `pep_models.design.design`."""
        from pep_models.design import design  # it loads numba and the search, which an analysis does without

        return design(self, **keywords)

    def _refuse_rate(self, method: str) -> None:
        if self.iteration is not None:
            raise InputError(f"{method}() is for a performance metric: after set_lyapunov, call solve()")
