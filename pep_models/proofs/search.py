"""Finding a certificate: few multipliers by l1 minimisation, a margin inside the cone, and rounding.

The margin comes from the worst case itself. Adding t * trace(G) to the metric raises the value a little, and
leaves the slack Z at least t I, which absorbs the solver's error and the rounding.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from bnbqcqp.backends.conic import ConicSolution, off_diagonal
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.scaling import Scaled, natural_units, symmetric
from pep_models.analysis.sdp import ACCURACY, NEGLIGIBLE, solve_conic
from pep_models.analysis.solving import solve_program
from pep_models.language.model import PepModel
from pep_models.language.parameters import read_values
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.checker.hypotheses import Fact, facts_of
from pep_models.proofs.files import FORMAT
from pep_models.proofs.proof import NoProofError, Proof
from pep_models.proofs.recession import along_free_directions
from pep_models.proofs.rounding import as_decimals, as_short_fractions, cancel_exactly, written_multipliers
from pep_models.proofs.sparsity import sparse_supports
from pep_models.proofs.statement import Statement, written
from pep_models.proofs.system import System, unknowns_of

EXCESS = 1e-5  # by how much, relatively, the proved bound may exceed the worst case
SPARSITY_SHARE, MARGIN_SHARE = 0.2, 0.3  # of that excess; the rest is for the solver's error and rounding
SPENT = 0.8  # the share of the excess at which a certificate is given up
TOLERANCE = 1e-11  # of the solver, which must be well below the margin
MARGIN_TOLERANCES = (1e-11, 1e-10, 1e-9, 1e-8)  # one per try: a solver that is asked too much can end worse
RANK_NOISE = 1e-5  # an eigenvalue of the slack below this share of the largest counts as 0
SOLVED = ("solved", "inaccurate")


def find_proof(pep: PepModel, parameter_values: Any) -> Proof:
    values, compiled = read_values(pep.parameters, parameter_values), compile_pep(pep)
    statements = [Statement(pep, compiled, values).record]
    worst = solve_program(compiled.program, np.array(values, dtype=float)).bound
    # Rounded coefficients can break the invariance under translation, unless the origin is fixed.
    if (anchored := Statement(pep, compiled, values, anchored=True).record) != statements[0]:
        statements.append(anchored)
    for statement in statements:
        facts = facts_of(statement)
        system = System(unknowns_of(facts), len(statement["vectors"]))
        if proof := _Search(statement, facts, worst).run(system):
            return proof
        unknowns = along_free_directions(system)
        if unknowns and (proof := _Search(statement, facts, worst).run(System(unknowns, system.size))):
            return proof
    raise NoProofError(
        f"no strictly feasible certificate was found within {EXCESS:g} of the worst case {worst:.8g}, "
        "so there is no exact proof"
    )


class _Search:
    def __init__(self, statement: dict[str, Any], facts: dict[str, Fact], worst: float) -> None:
        self.statement, self.facts, self.worst = statement, facts, worst

    def run(self, whole: System) -> Proof | None:
        scaled, solution = _solve(whole)
        if solution is None:
            return None
        value = float(whole.conic.offset @ solution.dual)
        self.allowance = EXCESS * max(abs(self.worst), NEGLIGIBLE * scaled.scaling.objective)
        # This solve is the more accurate one, but it must agree with the first: else a fact is missing.
        self.limit = min(value, self.worst + ACCURACY / EXCESS * self.allowance) + SPENT * self.allowance
        ceiling = (value + SPARSITY_SHARE * self.allowance) / scaled.scaling.objective
        for support in sparse_supports(whole, scaled.program, ceiling):
            if proof := self._certify(System(support, whole.size)):
                return proof
        return self._certify(whole)

    def _certify(self, system: System) -> Proof | None:
        scaled, solution = _solve(system)
        if solution is None or (value := system.conic.offset @ solution.dual) > self.limit:
            return None
        slack = symmetric(
            solution.dual[system.gram_rows] / (1 + off_diagonal(system.gram_size)), system.gram_size
        )
        spectrum = np.linalg.eigvalsh(scaled.scaling.basis.T @ slack @ scaled.scaling.basis)
        rank = int(
            np.sum(spectrum > RANK_NOISE * spectrum.max(initial=scaled.scaling.objective * RANK_NOISE))
        )
        candidates = as_short_fractions(np.delete(solution.dual, system.gram_rows))
        if proof := self._round(system, candidates, rank):
            return proof
        share = MARGIN_SHARE * self.allowance / scaled.scaling.objective / max(1, sum(system.conic.psd))
        for tolerance in MARGIN_TOLERANCES:
            dual = _with_margin(scaled, share, tolerance)
            if dual is None:
                share /= 10
            elif (reached := float(system.conic.offset @ dual)) > self.limit:
                share *= float(self.limit - value) / (reached - float(value)) / 2
            elif proof := self._round(system, as_decimals(np.delete(dual, system.gram_rows)), rank):
                return proof
        return None

    def _round(self, system: System, candidates: Iterator[list[Fraction]], rank: int) -> Proof | None:
        for rounded in candidates:
            values = cancel_exactly(system, rounded)
            bound = -sum(
                (y * u.form.get((), 0) for y, u in zip(values, system.unknowns, strict=True)), Fraction(0)
            )
            if bound > self.limit:
                continue
            if bound.denominator * self.allowance > 100:  # a shorter decimal, a little above
                unit = Fraction(10) ** math.floor(math.log10(self.allowance / 20))
                bound = math.ceil(bound / unit) * unit
            statement = self.statement | {"bound": written(bound)}
            multipliers = written_multipliers(system, values, self.facts)
            try:
                return Proof(
                    {
                        "format": FORMAT,
                        "version": 2 if "partitions" in statement else 1,
                        "statement": statement,
                        "multipliers": multipliers,
                    },
                    rank,
                )
            except ProofRejected:
                continue
        return None


def _solve(system: System) -> tuple[Scaled, ConicSolution | None]:
    """The program scaled around its solution, and that solution in the original terms."""
    conic = system.conic
    scaled = Scaled(conic, natural_units(conic, system.gram_size))
    first = solve_conic(scaled.program)
    if first.status not in SOLVED:
        return scaled, None
    first = scaled.restore(first)
    scaled = Scaled(conic, scaled.scaling.around(first.x, float(conic.cost @ first.x)))
    second = solve_conic(scaled.program, TOLERANCE)
    return scaled, scaled.restore(second) if second.status in SOLVED else first


def _with_margin(scaled: Scaled, margin: float, tolerance: float) -> Floats | None:
    """Multipliers whose PSD blocks, in the scaled program, are all at least `margin` times the identity."""
    program = scaled.program
    shift = np.zeros(len(program.offset))
    for size, rows in program.blocks():
        shift[rows] = margin * (1 - off_diagonal(size))
    answer = solve_conic(replace(program, cost=program.cost - shift @ program.matrix), tolerance)
    return scaled.restore(replace(answer, dual=answer.dual + shift)).dual if answer.status in SOLVED else None
