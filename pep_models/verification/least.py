"""The least number of iterations that is enough.

Failures are cheap to find, and proofs get dearer as K falls. So inputs that fail raise one end of the range
first, and proofs then lower the other end, in steps that shrink with the range.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from bnbqcqp.support.clock import Clock
from pep_models.verification.answer import WorstCase
from pep_models.verification.verifier import Verifier

# The first K without a known failure is often the answer. It gets so many nodes and this share of the time.
FIRST_NODES, FIRST_SHARE = 2000, 0.05
# A first proof is sought among K that grow by these factors: without a search, and with one.
GROWTH, SEARCH_GROWTH = 1.5, 2.0
# Each proof then takes this share off the range, with at most this share of the time that is left.
STRIDE, SHARE = 0.2, 0.6


@dataclass(frozen=True, kw_only=True)
class LeastIterations:
    """`iterations` is the least K that is proved to meet the tolerance, or None.

    `failure` is the answer for the largest K below it at which an input is known to fail. It `is_least` if
    every K below it has such an input. `sweep` has the answers up to it, in order.
    """

    iterations: int | None
    is_least: bool
    failure: WorstCase | None
    sweep: list[WorstCase]
    message: str

    @staticmethod
    def of(results: Iterable[WorstCase]) -> "LeastIterations":
        """From answers with a tolerance, in any order. Of two for the same K, the later counts."""
        answers = {result.iterations: result for result in results}
        least = min((k for k, result in answers.items() if result.verified), default=None)
        last = least or max(answers)
        seen = [answers[k] for k in sorted(answers) if k <= last]
        failures = [result for result in seen if result.verified is False]
        unknown = [k for k in range(1, last + 1) if k not in answers or answers[k].verified is None]
        if least is not None:
            message = f"K = {least} meets the tolerance for all inputs"
        else:
            message = f"no K up to {last} {'is proved to meet' if unknown else 'meets'} the tolerance"
        if failures:
            message += f"; at K = {failures[-1].iterations} an input reaches {failures[-1].value:.7g}"
        if unknown:
            message += f"; it is not known whether K = {_runs(unknown)} does"
        return LeastIterations(
            iterations=least,
            is_least=least is not None and not unknown,
            failure=failures[-1] if failures else None,
            sweep=seen,
            message=message,
        )


def _runs(numbers: list[int]) -> str:
    runs = [[k for _, k in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)


class RangeCloser:
    """`clock` is that of the whole question."""

    def __init__(self, verifier: Verifier, most: int, clock: Clock) -> None:
        self._verifier, self._most, self._clock = verifier, most, clock
        self._verdicts: dict[int, bool | None] = {}
        # The K that more time would not decide.
        self._finished: set[int] = set()

    def answers(self) -> Iterator[WorstCase]:
        """As they are found. There is at least one."""
        yield from self._ask(1, nodes=0)
        while (low := self._open()[:1]) and low[0] not in self._verdicts and not self._clock.expired():
            yield from self._ask(low[0], nodes=0)
        if low and not self._clock.expired():
            yield from self._ask(low[0], FIRST_SHARE, FIRST_NODES)
        yield from self._first_proof()
        too_hard = 0
        while not self._clock.expired() and (easier := [k for k in self._open() if k > too_hard]):
            k = easier[-math.ceil(STRIDE * len(easier))]
            yield from self._ask(k, SHARE if len(easier) > 1 else 1.0)
            too_hard = k if self._verdicts[k] is None else too_hard
        while not self._clock.expired() and (rest := self._open()):
            yield from self._ask(rest[-1])
            self._finished.add(rest[-1])

    def _open(self) -> list[int]:
        """The undecided K below the least that is proved."""
        end = min((k for k, verdict in self._verdicts.items() if verdict), default=self._most + 1)
        return [k for k in range(1, end) if self._verdicts.get(k) is None and k not in self._finished]

    def _first_proof(self) -> Iterator[WorstCase]:
        """Without a search for as long as more iterations lower the bound, and then with one."""
        bound = math.inf
        for k in self._growing(GROWTH):
            answers = list(self._ask(k, nodes=0))
            yield from answers
            if answers[0].upper_bound > bound / GROWTH:
                break
            bound = answers[0].upper_bound
        for k in self._growing(SEARCH_GROWTH):
            yield from self._ask(k, 1 - SHARE)

    def _growing(self, factor: float) -> Iterator[int]:
        """For as long as no K is proved."""
        k = min(self._open(), default=self._most)
        while k < self._most and not any(self._verdicts.values()) and not self._clock.expired():
            k = min(math.ceil(factor * k), self._most)
            if self._verdicts.get(k) is None and k not in self._finished:
                yield k

    def _ask(self, k: int, share: float = 1.0, nodes: int | None = None) -> Iterator[WorstCase]:
        """An input that fails is also run for every other K."""
        with self._clock.pausing_for_compilation():
            result = self._verifier.at(k, Clock(share * self._clock.remaining()), nodes)
        others = self._verifier.failures(result) if result.verified is False else []
        if nodes is None and result.status != "time_limit":
            self._finished.add(k)
        for answer in (result, *(other for other in others if other.iterations in self._open())):
            self._verdicts[answer.iterations] = answer.verified
            yield answer
