"""Finding a certificate: few multipliers by l1 minimisation, a margin inside the cone, and rounding.

The margin comes from the worst case itself. Adding t * trace(G) to the metric raises the value a little, and
leaves the slack Z at least t I, which absorbs the solver's error and the rounding.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.checked import Analysis
from pep_models.analysis.compiler import Compiled
from pep_models.analysis.sdp.frames import Frame
from pep_models.analysis.sdp.solver import SdpSolution, solve_by_either
from pep_models.analysis.solving import GOAL
from pep_models.analysis.worst_case import solve_model
from pep_models.language.errors import SolverError, TooManyTerms
from pep_models.language.model import PepModel
from pep_models.language.parameters import read_values
from pep_models.language.quotients import read_unknowns
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.checker.hypotheses import facts_of
from pep_models.proofs.faces import deepest, interior, symmetries, vectors_of
from pep_models.proofs.files import FORMAT
from pep_models.proofs.margin import TOLERANCE, blocks_of
from pep_models.proofs.proof import NoProofError, Proof
from pep_models.proofs.recognition import SHORT_CHANCE, recognise
from pep_models.proofs.rounding import (
    as_decimals,
    as_short_fractions,
    cancel_exactly,
    without_noise,
    written_multipliers,
)
from pep_models.proofs.sparsity import sparse_supports
from pep_models.proofs.statement import Statement, written
from pep_models.proofs.system import System, Unknown, unknowns_of

EXCESS = 1e-5  # by how much, relatively, the proved bound may exceed the worst case
SPARSITY_SHARE, MARGIN_SHARE = 0.2, 0.3  # of that excess; the rest is for the solver's error and rounding
SPENT = 0.8  # the share of the excess at which a certificate is given up
MARGIN_TOLERANCES = (1e-11, 1e-10, 1e-9, 1e-8)  # one per try: a solver that is asked too much can end worse
RANK_NOISE = 1e-5  # an eigenvalue of the slack below this share of the largest counts as 0


def find_proof(
    pep: PepModel,
    compiled: Compiled,
    parameter_values: Any,
    options: Options | None = None,
    snapped: bool = False,
) -> Proof:
    """A `snapped` statement may move coefficients within their rounding: see `snapping`.

    The leaves of an optimality proof are made for the plain one.
    """
    values, worst = read_values(pep.parameters, parameter_values), None
    with suppress(SolverError):  # A bound that rounding hides from the check can still have an exact proof.
        worst = solve_model(Analysis(compiled), read_unknowns(pep.parameters, values), options).value
    search = _Search(first := Statement(pep, compiled, values, any_class=True), compiled, worst, options)
    if snapped and first.has_rounded:
        directions = first.directions([*symmetries(search.whole, search.vectors), *search.kernel])
        second = first
        with suppress(TooManyTerms):  # the plain statement needs no terms, and may well do
            second = Statement(pep, compiled, values, directions, any_class=True)
        if second.record != first.record:
            search = _Search(second, compiled, worst, options)
    for system in dict.fromkeys([search.face, search.whole]):
        if proof := search.run(system):
            return proof
    raise NoProofError(
        f"no strictly feasible certificate was found within {EXCESS:g} of the worst case. The bound may rest "
        "on an identity between constants, which their floats miss: give them as fractions"
    )


class _Search:
    def __init__(
        self, statement: Statement, compiled: Compiled, worst: float | None, options: Options | None
    ) -> None:
        self.statement, self.facts, self.worst = statement.record, facts_of(statement.record), worst
        self.vectors = cache(lambda: list(vectors_of(self.facts.values())))
        size = len(self.statement["vectors"])
        initial = tuple(compiled.labels[own] for own in compiled.constraints if own.is_initial)
        self.whole = System(unknowns_of(self.facts), size, statement.kinds, initial, options)
        face, widest = deepest(self.whole, self.vectors)
        # Rounded coefficients can leave a face empty, and `snapping` then needs its kernel.
        self.face, self.kernel = face if widest.is_inside else self.whole, face.kernel

    def run(self, whole: System) -> Proof | None:
        solved = _Solved(whole)
        if not solved.answer.found:
            return None
        value = solved.unit * solved.answer.value
        worst = value if self.worst is None else self.worst
        self.allowance = EXCESS * max(abs(worst), GOAL.negligible * solved.unit)
        # This solve is the more accurate one, but it must agree with the first: else a fact is missing.
        self.limit = min(value, worst + GOAL.accuracy / EXCESS * self.allowance) + SPENT * self.allowance
        ceiling = (value + SPARSITY_SHARE * self.allowance) / solved.unit
        supports = list(sparse_supports(whole, solved.sdp, ceiling))
        if proof := self._tight(solved, supports):
            return proof
        for support in supports:
            if proof := self._certify(_Solved(whole.restricted(support))):
                return proof
        return self._certify(solved)

    def _tight(self, solved: "_Solved", supports: list[list[Unknown]]) -> Proof | None:
        """Every certificate on the face that the worst case exposes proves exactly its value."""
        value = solved.unit * solved.answer.value
        if recognise(value, max(abs(value), self.allowance / EXCESS)).chance > SHORT_CHANCE:
            return None
        whole = deepest(solved.system, self.vectors, solved.pair())
        if whole[0] is solved.system or not whole[1].is_inside:
            return None
        for labels in [{unknown.label for unknown in support} for support in supports] + [None]:
            kept = [unknown for unknown in whole[0].unknowns if labels and unknown.label in labels]
            if inside := interior(whole[0].restricted(kept), self.vectors) if labels else whole:
                system, values = inside[0], inside[0].values(without_noise(inside[1].x))
                candidates = chain(as_short_fractions(values), as_decimals(values))
                if proof := self._round(system, candidates, len(system.vectors), exactly=True):
                    return proof
        return None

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

    def _round(
        self, system: System, candidates: Iterator[list[Fraction]], rank: int, exactly: bool = False
    ) -> Proof | None:
        for rounded in candidates:
            values = cancel_exactly(system, rounded)
            bound = -sum(
                (y * u.form.get((), 0) for y, u in zip(values, system.unknowns, strict=True)), Fraction(0)
            )
            if bound > self.limit:
                continue
            if not exactly and bound.denominator * self.allowance > 100:  # a shorter decimal, a little above
                unit = Fraction(10) ** math.floor(math.log10(self.allowance / 20))
                bound = math.ceil(bound / unit) * unit
            statement = self.statement | {"bound": written(bound)}
            multipliers = written_multipliers(zip(system.unknowns, values, strict=True), self.facts)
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
        plain = system.sdp
        self.system, frame = system, Frame.of_unit(plain)
        self.sdp, lengths = frame.applied_to(plain)
        self.answer = solve_by_either(self.sdp, GOAL.tolerance)
        if self.answer.found:
            finer = frame.towards(plain, self.answer.weights, abs(self.answer.value))
            sdp, finer_lengths = finer.applied_to(plain)
            if (answer := solve_by_either(sdp, TOLERANCE)).found:
                frame, self.sdp, lengths, self.answer = finer, sdp, finer_lengths, answer
        self.unit, self._frame, self._lengths = frame.unit * system.units.objective, frame, lengths

    def pair(self) -> tuple[Floats, Floats]:
        """The multipliers and the worst case, for the system's own SDP."""
        restored = self._frame.restore(self.answer, self._lengths)
        return restored.x, restored.weights

    def values(self, answer: SdpSolution) -> Floats:
        return self.system.values(answer.x / self._lengths)

    def decimals(self, answer: SdpSolution) -> Iterator[list[Fraction]]:
        if ((clean := without_noise(answer.x)) != answer.x).any():
            yield from as_decimals(self.system.values(clean / self._lengths))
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
        blocks = blocks_of(self.sdp, self.sdp.matrix @ np.append(self.answer.x, 1.0))
        slacks = [block for block, own in zip(blocks, self.system.blocks(), strict=True) if own[0] is None]
        spectrum = np.concatenate([*map(np.linalg.eigvalsh, slacks)])
        return int(np.sum(spectrum > RANK_NOISE * spectrum.max(initial=RANK_NOISE)))
