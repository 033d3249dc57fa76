"""The three questions: the worst case at K, at every K, and the least K that is enough."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from bnbqcqp.options import Options
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.case import Case
from pep_models.verification.verifier import Verifier, WorstCase


@dataclass(frozen=True, kw_only=True)
class LeastIterations:
    """`iterations` is the first K that is proved to meet the tolerance, or None.

    It `is_least` if every earlier K has an input that fails. `failure` is the latest K with such an input.
    """

    iterations: int | None
    is_least: bool
    failure: WorstCase | None
    sweep: list[WorstCase]
    message: str

    @staticmethod
    def of(results: Iterable[WorstCase]) -> "LeastIterations":
        """From a sweep with a tolerance, which is read up to its first success."""
        seen = []
        for result in results:
            seen.append(result)
            if result.verified:
                break
        last, failures = seen[-1], [result for result in seen if result.verified is False]
        undecided = ", ".join(str(result.iterations) for result in seen if result.verified is None)
        if last.verified:
            message = f"K = {last.iterations} meets the tolerance for all inputs"
        else:
            verb = "is proved to meet" if undecided else "meets"
            message = f"no K up to {last.iterations} {verb} the tolerance"
        if undecided:
            message += f"; it is not known whether K = {undecided} does"
        elif failures:
            message += f"; at K = {failures[-1].iterations} an input reaches {failures[-1].value:.7g}"
        return LeastIterations(
            iterations=last.iterations if last.verified else None,
            is_least=bool(last.verified) and not undecided,
            failure=failures[-1] if failures else None,
            sweep=seen,
            message=message,
        )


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
    """The least K, up to the case's own, after which the metric is at most `tolerance` for all inputs."""
    return LeastIterations.of(sweep(case, arguments.number(tolerance, "tolerance"), **options))


def _settings(case: Case, tolerance: float | None, options: dict[str, Any]) -> Options:
    if not isinstance(case, Case):
        raise InputError("verify needs a Case, from Case(), read_case() or make_case()")
    if tolerance is not None:
        if options.get("target") is not None:
            raise InputError("tolerance and target mean the same: give one of them")
        options["target"] = arguments.number(tolerance, "tolerance")
    options["abs_gap"] = options.get("abs_gap") or 0.0
    return Options.from_keywords(**options)
