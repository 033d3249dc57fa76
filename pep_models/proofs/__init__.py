"""Exact proofs of guarantees. Checking one takes the package `checker`, and no NumPy."""

from typing import TYPE_CHECKING, Any

from bnbqcqp.options import Options
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.proof import NoProofError, Proof, load

if TYPE_CHECKING:
    from pep_models.language.model import PepModel

__all__ = ["NoProofError", "Proof", "ProofRejected", "load", "prove"]


def prove(pep: "PepModel", parameter_values: Any = None, *, conic_solver: str | None = None) -> Proof:
    """A checked proof of a bound within 1e-5 (relative) of the worst case at these parameters.

    After `set_lyapunov`, the bound is the least rate. Raises `NoProofError` if no certificate is found.
    `conic_solver` is that of `bnbqcqp.Options`.
    """
    from bnbqcqp.support.blas import single_threaded_blas
    from pep_models.analysis.compiler import compile_pep
    from pep_models.proofs.rates.least import prove_rate
    from pep_models.proofs.search import find_proof

    options = Options.from_keywords(conic_solver=conic_solver)
    with single_threaded_blas:
        if pep.iteration is not None:
            return prove_rate(pep, parameter_values, options)
        return find_proof(pep, compile_pep(pep), parameter_values, options, snapped=True)
