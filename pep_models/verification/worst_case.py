"""The three questions: the worst case at K, at every K, and the least K that is enough."""

from collections.abc import Iterator
from typing import Any

from bnbqcqp.options import Options
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.answer import WorstCase
from pep_models.verification.case import Case
from pep_models.verification.least import LeastIterations, RangeCloser
from pep_models.verification.splitting import Visits
from pep_models.verification.verifier import Verifier


def verify(
    case: Case, tolerance: float | None = None, *, clock: Clock | None = None, **options: Any
) -> WorstCase:
    """The largest value of the metric. With a `tolerance`, stop once it is known whether that exceeds it.

    The other keywords are those of `bnbqcqp.solve`. `abs_gap` is 0 unless given, and `target` is `tolerance`.
    """
    settings = _settings(case, tolerance, options)
    clock = clock or Clock(settings.time_limit, settings.verbose)
    return Verifier(case, settings).at(case.algorithm.iterations, clock)


def sweep(
    case: Case, tolerance: float | None = None, *, clock: Clock | None = None, **options: Any
) -> Iterator[WorstCase]:
    """The worst case after 1, 2, ..., K iterations. Limits hold for each one separately."""
    settings = _settings(case, tolerance, options)
    clock = clock or Clock(settings.time_limit, settings.verbose)
    verifier = Verifier(case, settings)
    for iterations in range(1, case.algorithm.iterations + 1):
        yield verifier.at(iterations, clock)
        clock = Clock(settings.time_limit, settings.verbose)


def least_iterations(case: Case, tolerance: float, **options: Any) -> LeastIterations:
    """The least K, up to the case's own, after which the metric is at most `tolerance` for all inputs.

    `time_limit` is for the whole question. If it runs out, the answer is the range in which that K lies.
    """
    return LeastIterations.of(towards_least(case, arguments.number(tolerance, "tolerance"), **options))


def towards_least(
    case: Case, tolerance: float | None, *, clock: Clock | None = None, **options: Any
) -> Iterator[WorstCase]:
    """The answers from which `least_iterations` makes its own, as they are found."""
    settings = _settings(case, tolerance, options)
    clock = clock or Clock(settings.time_limit, settings.verbose)
    return RangeCloser(Verifier(case, settings, Visits()), case.algorithm.iterations, clock).answers()


def _settings(case: Case, tolerance: float | None, options: dict[str, Any]) -> Options:
    if not isinstance(case, Case):
        raise InputError("verify needs a Case, from Case(), read_case() or make_case()")
    if tolerance is not None:
        if options.get("target") is not None:
            raise InputError("tolerance and target mean the same: give one of them")
        options["target"] = arguments.number(tolerance, "tolerance")
    options["abs_gap"] = options.get("abs_gap") or 0.0
    return Options.from_keywords(**options)
