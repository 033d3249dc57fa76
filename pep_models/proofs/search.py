"""Finding a certificate: few multipliers by l1 minimisation, a margin inside the cone, and rounding.

The margin comes from the worst case itself. Adding t * trace(G) to the metric raises the value a little, and
leaves the slack Z at least t I, which absorbs the solver's error and the rounding.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.sdp.frames import Frame
from pep_models.analysis.sdp.solver import SdpSolution, solve_by_either
from pep_models.analysis.solving import GOAL, solve_program, whole_sdp
from pep_models.analysis.units import normalise
from pep_models.language.model import PepModel
from pep_models.language.parameters import read_values
from pep_models.language.quotients import read_unknowns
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
MULTIPLIER_NOISE = 1e-9  # beside the largest, in the solver's frame
RANK_NOISE = 1e-5  # an eigenvalue of the slack below this share of the largest counts as 0


def find_proof(pep: PepModel, parameter_values: Any) -> Proof:
    values, compiled = read_values(pep.parameters, parameter_values), compile_pep(pep)
    statements = [Statement(pep, compiled, values)]
    worst = solve_program(compiled.program, read_unknowns(pep.parameters, values)).bound
    # Rounded coefficients can break the invariance under translation, unless the origin is fixed.
    if (anchored := Statement(pep, compiled, values, anchored=True)).record != statements[0].record:
        statements.append(anchored)
    for statement, kinds in ((each.record, each.kinds) for each in statements):
        facts = facts_of(statement)
        system = System(unknowns_of(facts), len(statement["vectors"]), kinds, compiled.program.initial)
        unknowns = along_free_directions(system, facts)
        for each in [system.restricted(unknowns), system] if unknowns else [system]:
            if proof := _Search(statement, facts, worst).run(each):
                return proof
    raise NoProofError(
        f"no strictly feasible certificate was found within {EXCESS:g} of the worst case {worst:.8g}, "
        "so there is no exact proof"
    )


class _Search:
    def __init__(self, statement: dict[str, Any], facts: dict[str, Fact], worst: float) -> None:
        self.statement, self.facts, self.worst = statement, facts, worst

    def run(self, whole: System) -> Proof | None:
        solved = _Solved(whole)
        if not solved.answer.found:
            return None
        value = solved.unit * solved.answer.value
        self.allowance = EXCESS * max(abs(self.worst), GOAL.negligible * solved.unit)
        # This solve is the more accurate one, but it must agree with the first: else a fact is missing.
        self.limit = min(value, self.worst + GOAL.accuracy / EXCESS * self.allowance) + SPENT * self.allowance
        ceiling = (value + SPARSITY_SHARE * self.allowance) / solved.unit
        for support in sparse_supports(whole, solved.sdp, ceiling):
            if proof := self._certify(_Solved(whole.restricted(support))):
                return proof
        return self._certify(solved)

    def _certify(self, solved: "_Solved") -> Proof | None:
        system, answer = solved.system, solved.answer
        if not answer.found or (value := solved.unit * answer.value) > self.limit:
            return None
        rank = solved.rank()
        if proof := self._round(system, as_short_fractions(solved.values(answer)), rank):
            return proof
        share = MARGIN_SHARE * self.allowance / solved.unit / max(1, sum(solved.sdp.psd))
        for tolerance in MARGIN_TOLERANCES:
            answer = solve_by_either(solved.sdp.with_margin(share), tolerance)
            if not answer.found:
                share /= 10
            elif (reached := solved.unit * answer.value) > self.limit:
                share *= (self.limit - value) / (reached - value) / 2
            elif proof := self._round(system, solved.decimals(answer), rank):
                return proof
        # No margin exists where a matrix's multiplier must be singular. A vertex may be short fractions.
        vertex = solved.least_traces()
        return self._round(system, as_short_fractions(solved.values(vertex)), rank) if vertex.found else None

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


class _Solved:
    """A system's `sdp` in the frame of its solution, that `answer`, and the `unit` of its value."""

    def __init__(self, system: System) -> None:
        normal, units = normalise(system.program)
        plain = whole_sdp(normal)
        self.system, frame = system, Frame.of_unit(plain)
        self.sdp, lengths = frame.applied_to(plain)
        self.answer = solve_by_either(self.sdp, GOAL.tolerance)
        if self.answer.found:
            finer = frame.towards(plain, self.answer.weights, abs(self.answer.value))
            sdp, finer_lengths = finer.applied_to(plain)
            if (answer := solve_by_either(sdp, TOLERANCE)).found:
                frame, self.sdp, lengths, self.answer = finer, sdp, finer_lengths, answer
        self.unit, self._factors = frame.unit * units.objective, units.multipliers[1:] / lengths

    def values(self, answer: SdpSolution) -> Floats:
        return self.system.values(answer.x * self._factors)

    def decimals(self, answer: SdpSolution) -> Iterator[list[Fraction]]:
        """Equations can force a multiplier to be 0, and a correction would turn its noise negative."""
        is_noise = np.abs(answer.x) < MULTIPLIER_NOISE * np.abs(answer.x).max(initial=0.0)
        if is_noise.any():
            yield from as_decimals(self.system.values(answer.x * ~is_noise * self._factors))
        yield from as_decimals(self.values(answer))

    def least_traces(self) -> SdpSolution:
        """Among the optimal multipliers, those with the least sum of signed ones and of diagonals."""
        unknowns = [self.system.unknowns[k] for k in self.system.order]
        cost = np.array([u.relation != "= 0" and u.place[0] == u.place[1] for u in unknowns], dtype=float)
        return solve_by_either(self.sdp.among_the_best(cost, self.answer.value + GOAL.tolerance), TOLERANCE)

    def rank(self) -> int:
        """Of the slack: the number of squares in the proof."""
        if not self.system.vectors:
            return 0
        size, rows = self.sdp.blocks()[0]
        slack = symmetric_matrix(size, (self.sdp.matrix @ np.append(self.answer.x, 1.0))[rows])
        spectrum = np.linalg.eigvalsh(slack)
        return int(np.sum(spectrum > RANK_NOISE * spectrum.max(initial=RANK_NOISE)))
