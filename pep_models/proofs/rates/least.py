"""The least rate that a Lyapunov function shows, with its exact proof.

At a fixed rate, the widest margin of a certificate is an SDP, whose value passes through 0 at the least rate.
Its dual solution gives the slope, so Newton's method finds that root, with bisection as a safeguard. Once the
margin is thin, the SDP is solved in the frame in which the last certificate's blocks are the identity. So it
does not vanish in the solver's tolerance as the root comes near, or when the class is ill-conditioned.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from bnbqcqp.backends.conic import congruence, off_diagonal
from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.sdp.frames import Frame
from pep_models.analysis.sdp.solver import Sdp, solve_by_either
from pep_models.language.errors import NoRateError, SolverError
from pep_models.language.model import PepModel
from pep_models.language.parameters import read_values
from pep_models.language.quotients import read_unknowns
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.faces import deepest, interior, symmetries
from pep_models.proofs.margin import blocks_of, widest_margin
from pep_models.proofs.proof import RateProof
from pep_models.proofs.rates.closure import REFUSAL, require_closed
from pep_models.proofs.rates.system import OneIteration, RateSystem
from pep_models.proofs.recognition import SHORT_CHANCE, recognise
from pep_models.proofs.rounding import as_decimals, cancel_exactly, without_noise
from pep_models.proofs.system import System

# The rate exceeds the least by about this share of itself, or of its distance from 1, but by at least FINEST.
EXCESS, FINEST = 1e-6, 1e-11
LOOSEST = 1e-3  # the same share, at most, where rounding spoils the last certificates
SHORTFALL = 0.02  # a step stops this share short of the estimated root, so that it is likely to be feasible
SHRINKING = 1e-4  # the last certificate may shrink to this share of itself
NOISE = 1e-14  # a multiplier below this share of the largest is 0, even where the margin is thin
MOST_STEPS = 60
TOLERANCE = 1e-10  # of the solver
THIN = 1e-5  # a margin below this gets a new frame
FLAT = 1e-7  # where V can vanish, the margin stays this near to 0 below the root, and its slope says nothing
BEYOND = Fraction(1, 1000)  # this share below a root, a smaller face may have certificates again
ANY_RATE = Fraction(100)  # an iteration that has no certificate even of this is not bounded by its state
NO_RATE = "no Lyapunov function of this state shows a rate below 1"


class Certificate(NamedTuple):
    """A point `x` of `system.sdp` that is strictly feasible at `rate`."""

    system: System
    rate: Fraction
    x: Floats


def prove_rate(pep: PepModel, parameter_values: Any, options: Options) -> RateProof:
    """Also sets `pep.lyapunov`."""
    pep.lyapunov = None
    values, one = read_values(pep.parameters, parameter_values), OneIteration(pep)
    require_closed(one.iteration, one.compiled.named, one.conditions(), read_unknowns(pep.parameters, values))
    rates = RateSystem(one, values, options)
    face, widest = deepest(rates.whole.at(Fraction(1)), rates.vectors)
    if rates.statement.has_rounded:
        found = [*symmetries(rates.whole, rates.vectors), *face.kernel]
        snapped = RateSystem(one, values, options, rates.statement.directions(found))
        if snapped.statement.record != rates.statement.record:
            rates = snapped
            face, widest = deepest(rates.whole.at(Fraction(1)), rates.vectors)
    if not widest.is_inside:
        raise _why_no_rate(rates)
    path, root = _descend(rates, Certificate(face, Fraction(1), widest.x))
    if root < BEYOND and interior(rates.positivity(with_function=False), rates.vectors):
        raise InputError("at_least is never positive, so V = 0 has every rate: check its sign")
    for system, rounded in _candidates(rates, path, root):
        exact = cancel_exactly(system, rounded)
        with suppress(ProofRejected):
            proof = rates.proof(system, exact)
            pep.lyapunov = rates.function(system, exact, proof)
            return proof
    if path[-1].rate == 1:
        raise NoRateError(f"{NO_RATE}: the least is 1")
    raise SolverError(f"the least rate appears to be {root:.8g}, but no certificate passed the exact check")


def _inside(rates: RateSystem, system: System, rate: Fraction) -> Certificate | None:
    found = interior(system.at(rate), rates.vectors)
    return Certificate(found[0], rate, found[1].x) if found else None


def _candidates(
    rates: RateSystem, path: list[Certificate], root: float
) -> Iterator[tuple[System, list[Fraction]]]:
    """Rounded certificates: at the root itself if it is a short fraction, then at the last steps towards
    it."""
    chance, short = recognise(root, 1.0)
    is_short = (
        chance < SHORT_CHANCE
        and 0 <= short < 1
        and abs(short - root) <= 10 * _accuracy(root)
        and short <= path[-1].rate
    )
    if is_short and (tight := _inside(rates, path[-1].system, short)):
        yield from (
            (tight.system, each)
            for each in as_decimals(tight.system.values(without_noise(tight.x)), fewest=1)
        )
    for system, rate, x in chain(_shrunk(path[-1]), reversed(path)):
        if rate < 1 and (excess := max(rate - root, FINEST)) <= LOOSEST * (1 - root):
            system, digits = system.at(rate), 1 - int(math.log10(excess))
            yield from (
                (system, each) for each in as_decimals(system.values(without_noise(x, NOISE)), digits)
            )


def _shrunk(certificate: Certificate) -> Iterator[Certificate]:
    """Near the root a wide margin favours a V far above `at_least`, which weakens the theorem. This has
    less."""
    sdp = certificate.system.at(certificate.rate).sdp
    framed, lengths = _frame(sdp, certificate.x).applied_to(sdp)
    diagonals = np.concatenate([off_diagonal(size) == 0 for size in sdp.psd])
    traces = framed.matrix.toarray()[1 + sdp.zeros :][diagonals].sum(axis=0)
    answer = solve_by_either(framed.with_margin(SHRINKING).among_the_best(traces[:-1], 1.0), TOLERANCE)
    if answer.found:
        yield certificate._replace(x=answer.x / lengths)


def _accuracy(rate: float) -> float:
    return max(EXCESS * min(max(rate, float(BEYOND)), abs(1 - rate)), FINEST)


def _descend(rates: RateSystem, start: Certificate) -> tuple[list[Certificate], float]:
    """Certificates of falling rates, and an estimate of the least.

    A part of the state that decays slowly, and that `at_least` does not see, ends a descent early. Below its
    rate V must ignore it, which is a face.
    """
    path, next_start = list[Certificate](), start
    while True:
        steps, root = _towards_root(next_start)
        path += steps
        last = steps[-1]
        if root < BEYOND or not (
            lower := _inside(rates, last.system, _decimal(root * (1 - BEYOND), root * BEYOND))
        ):
            return path, root
        next_start = lower


def _towards_root(start: Certificate) -> tuple[list[Certificate], float]:
    system, steps = start.system, [start]
    constant = system.at(Fraction(0)).sdp
    pencil = constant.matrix.toarray(), (system.at(Fraction(1)).sdp.matrix - constant.matrix).toarray()

    def sdp_at(rate: Fraction) -> Sdp:
        matrix = pencil[0] + float(rate) * pencil[1]
        rows, columns = np.array(np.nonzero(matrix), dtype=np.int64)
        return replace(constant, terms=(rows, columns, matrix[rows, columns]))

    frame, infeasible, root = Frame.of_unit(constant), 0.0, 0.0
    rate, has_doubted = start.rate, False
    for _ in range(MOST_STEPS):
        framed, lengths = frame.applied_to(sdp := sdp_at(rate))
        widest = widest_margin(framed, TOLERANCE)
        x = widest.x / lengths
        slope = -widest.scale * float(widest.weights @ frame.rows @ pencil[1] @ np.append(x, 1.0))
        if widest.is_inside:
            steps.append(Certificate(system, rate, x))
            if widest.margin < THIN:
                frame = _frame(sdp, x)
        elif rate < steps[-1].rate:
            infeasible = float(rate)
        feasible = float(steps[-1].rate)
        root = (
            float(rate) - widest.margin / slope
            if slope > 0 and (widest.is_inside or widest.margin < -FLAT)
            else math.nan
        )
        is_trusted = infeasible <= root <= feasible
        root = root if is_trusted else infeasible
        if feasible - root <= _accuracy(feasible):
            if is_trusted or has_doubted or len(steps) == 1:
                break
            # Bisection has ended at a rate that a poor frame may have made infeasible. It gets a better one.
            frame, has_doubted = _frame(sdp_at(steps[-1].rate), steps[-1].x), True
            rate, infeasible = _decimal(max(root - _accuracy(root), 0.0), _accuracy(root) / 2), 0.0
            continue
        # Where only the start is known to be feasible, it may be the root itself.
        share = SHORTFALL if is_trusted else 0.5 if len(steps) > 1 else 1 - SHORTFALL
        room = max(share * (feasible - root), _accuracy(root) / 2)
        rate = _decimal(root + room, min(room, feasible - root - room) / 2)
    return steps, root


def _frame(sdp: Sdp, x: Floats) -> Frame:
    """In which the blocks at x are the identity."""
    blocks = blocks_of(sdp, sdp.matrix @ np.append(x, 1.0))
    changes = [congruence(linalg.inv(linalg.cholesky(block))) for block in blocks]
    return Frame(sparse.csr_array(linalg.block_diag(np.eye(1 + sdp.zeros), *changes)), 1.0, dense=True)


def _decimal(value: float, room: float) -> Fraction:
    """A short one within `room` above the value."""
    unit = Fraction(10) ** math.floor(math.log10(room))
    return math.ceil(Fraction(value) / unit) * unit


def _why_no_rate(rates: RateSystem) -> InputError:
    if start := _inside(rates, rates.whole, ANY_RATE):
        return NoRateError(f"{NO_RATE}: the least is about {_descend(rates, start)[1]:.6g}")
    if not interior(rates.positivity(with_function=True), rates.vectors):
        return NoRateError(
            "no function of this state is sure to reach at_least: add what at_least is made of"
        )
    return NoRateError(
        f"{NO_RATE}, or any rate up to {ANY_RATE}. Either the method diverges, or {REFUSAL}: it uses "
        "something that the state does not hold, such as an earlier point, and which must be added to it"
    )
