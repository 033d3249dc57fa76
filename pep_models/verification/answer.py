"""The answer for one number of iterations. Its value always comes from a plain run."""

import math
from dataclasses import dataclass, field

import numpy as np

from bnbqcqp.result import Status, relative_gap
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification.case import Case, Conditional
from pep_models.verification.maximiser import Maximiser
from pep_models.verification.recording import OVERFLOW
from pep_models.verification.splitting import AT_ROUNDING

REPLAY_IS_NOISE = "the metric lies at the rounding error of a run; give abs_gap or a tolerance"


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """`value` is the metric of a plain run from `parameters` and `start`, and no input passes `upper_bound`.

    Both hold under every `status`. `verified` says whether the worst case is at most the tolerance, and is
    None if that is not known. `undecided` counts the clips that do not stay on one piece for all inputs.
    """

    status: Status
    value: float
    upper_bound: float
    gap: float | None
    verified: bool | None
    parameters: Floats = field(repr=False)
    start: Floats = field(repr=False)
    iterations: int
    undecided: int
    nodes: int
    seconds: float
    assumptions: list[str]
    message: str


def checked_replay(case: Case, best: Maximiser) -> float:
    """The metric of a plain run from the best point."""
    with np.errstate(over="ignore", invalid="ignore"):
        value = case.replay(*case.inputs_at(best.point))
    if not math.isfinite(value - best.value):
        raise InputError(OVERFLOW)
    if abs(value - best.value) > best.trace.noise_at(best.point):
        raise InputError(
            f"a run gives {value:.9g} where its trace gives {best.value:.9g}: the algorithm must do the same "
            "on every call, and must not amplify rounding errors that much"
        )
    return value


def one_run(
    case: Case, inputs: tuple[Floats, Floats], value: float, tolerance: float | None, seconds: float
) -> WorstCase:
    """An answer without a bound. Unless the run decides the tolerance, the time ran out."""
    if not math.isfinite(value):
        raise InputError(OVERFLOW)
    fails = tolerance is not None and value > tolerance
    return WorstCase(
        status="interrupted" if fails else "time_limit",
        value=value,
        upper_bound=math.inf,
        gap=None,
        verified=False if fails else None,
        parameters=inputs[0],
        start=inputs[1],
        iterations=case.algorithm.iterations,
        undecided=0,
        nodes=0,
        seconds=seconds,
        assumptions=_assumptions(case),
        message="the worst case is above the tolerance"
        if fails
        else "the time ran out while the run was being recorded",
    )


def _assumptions(case: Case) -> list[str]:
    return case.metric.assumptions(case.parameters) if isinstance(case.metric, Conditional) else []


def answer_of(case: Case, best: Maximiser, signalled: bool) -> WorstCase:
    value, tolerance = checked_replay(case, best), best.options.target
    bound = max(value, best.bound)
    verified = None if tolerance is None or value <= tolerance < bound else bound <= tolerance
    status, message = _outcome(best, value, bound, verified, signalled)
    parameters, start = case.inputs_at(best.point)
    return WorstCase(
        status=status,
        value=value,
        upper_bound=bound,
        gap=relative_gap(value, bound),
        verified=verified,
        parameters=parameters,
        start=start,
        iterations=case.algorithm.iterations,
        undecided=best.undecided,
        nodes=best.nodes,
        seconds=best.clock.elapsed(),
        assumptions=_assumptions(case) + best.assumptions,
        message=message,
    )


def _outcome(
    best: Maximiser, value: float, bound: float, verified: bool | None, signalled: bool
) -> tuple[Status, str]:
    options, last = best.options, best.last
    gap = max(best.abs_gap, options.rel_gap * abs(value))
    is_noise = abs(value - best.value) > gap
    if bound - value <= gap and not is_noise:
        is_open = options.target is not None and verified is None
        return "optimal", "the tolerance lies within the gap: lower rel_gap to decide it" * is_open
    if signalled:
        return "interrupted", "stopped by a signal"
    if verified is not None:
        return "interrupted", f"the worst case is {'within' if verified else 'above'} the tolerance"
    if last is not None and last.status in ("time_limit", "node_limit", "stalled"):
        return last.status, last.message
    if best.clock.expired():
        return "time_limit", ""
    return "stalled", REPLAY_IS_NOISE if is_noise else AT_ROUNDING
