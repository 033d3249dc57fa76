"""The least number of iterations that is enough.

Failures are cheap to find, and proofs get dearer as K falls. So inputs that fail raise one end of the range
first. Proofs then lower the other end: without a search for as long as that works, and then by searches that
each take a few times the nodes of the one before. Together they cost little more than the last.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from bnbqcqp.support.clock import Clock
from pep_models.verification.answer import WorstCase
from pep_models.verification.verifier import Verifier

# The first K without a known failure is often the answer. With few undecided steps, it is searched first.
CLOSABLE_STEPS, LOWEST_NODES = 200, 2000
# A first proof is sought among K that grow by these factors: without a search, and with one.
GROWTH, SEARCH_GROWTH = 1.5, 2.0
# Each of those searches gets so many nodes, and each further round this many times more.
FIRST_NODES, ROUND_GROWTH = 256, 4
# Until a K is proved, the first K gets this share of the time that is left, and each other one this.
FIRST_SHARE, SHARE = 0.1, 0.6
# The first stride down from a proved K is this share of the range.
STRIDE = 0.15
# A stride aims at this many times the nodes of the last proof, and is given up at this many times.
AIM, OVERRUN = 3.0, 10
# What a proof costs beside its search, in nodes.
OVERHEAD = 4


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
        self._answers: dict[int, WorstCase] = {}
        # The K that fail, and those that more time would not decide.
        self._finished: set[int] = set()

    def answers(self) -> Iterator[WorstCase]:
        """As they are found. There is at least one."""
        yield from self._ask(1, 0)
        while (rest := self._open()) and rest[0] not in self._answers and self._goes_on():
            yield from self._ask(rest[0], 0)
        if self._goes_on() and self._answers[rest[0]].undecided <= CLOSABLE_STEPS:
            yield from self._ask(rest[0], LOWEST_NODES, FIRST_SHARE, climbs=False)
        yield from self._without_search()
        yield from self._first_proof()
        yield from self._descent()

    def _goes_on(self) -> bool:
        return bool(self._open()) and not self._clock.expired()

    def _proved(self) -> WorstCase | None:
        """For the least K."""
        proofs = [answer for answer in self._answers.values() if answer.verified]
        return min(proofs, key=lambda proof: proof.iterations, default=None)

    def _open(self) -> list[int]:
        """The undecided K below the least that is proved."""
        proof = self._proved()
        return [k for k in range(1, proof.iterations if proof else self._most + 1) if k not in self._finished]

    def _without_search(self) -> Iterator[WorstCase]:
        """Up for as long as more iterations lower the bound, and from a proof down again by bisection."""
        k = too_few = min(self._open(), default=self._most)
        bound = math.inf
        while self._goes_on() and not self._proved() and k < self._open()[-1]:
            too_few, k = k, self._later(k, GROWTH)
            yield from self._ask(k, 0, climbs=False)
            if self._answers[k].upper_bound > bound / GROWTH:
                break
            bound = self._answers[k].upper_bound
        while self._goes_on() and self._proved() and (rest := [k for k in self._open() if k > too_few]):
            k = rest[len(rest) // 2]
            yield from self._ask(k, 0, climbs=False)
            too_few = too_few if self._answers[k].verified else k

    def _first_proof(self) -> Iterator[WorstCase]:
        """More iterations need fewer boxes if the run contracts, and more if not. Each round tries both."""
        rounds = 0
        while self._goes_on() and not self._proved():
            k, nodes = self._open()[0], FIRST_NODES * ROUND_GROWTH**rounds
            for _ in range(2 + rounds):
                if self._goes_on() and not self._proved() and k < self._open()[-1]:
                    k = self._later(k, SEARCH_GROWTH)
                    yield from self._ask(k, nodes, SHARE, climbs=False)
            if self._goes_on() and not self._proved():
                rest = self._open()
                yield from self._ask(rest[0], nodes, FIRST_SHARE if len(rest) > 1 else 1.0)
            rounds += 1

    def _descent(self) -> Iterator[WorstCase]:
        """The nodes are taken to grow by the same factor with each iteration less."""
        proof = self._proved()
        stride, cost = STRIDE * len(self._open()), OVERHEAD + (proof.nodes if proof else 0)
        while self._goes_on():
            rest = self._open()
            step = max(1, min(round(stride), len(rest) // 2))
            yield from self._ask(rest[-step], OVERRUN * cost if step > 1 else None, climbs=len(rest) == 1)
            answer = self._answers[rest[-step]]
            if answer.verified:
                growth, cost = (OVERHEAD + answer.nodes) / cost, OVERHEAD + answer.nodes
                affordable = SHARE * self._clock.remaining() / answer.seconds
                aim = min(AIM, max(affordable, math.sqrt(AIM)))
                stride = step * math.log(aim) / math.log(max(growth, math.sqrt(AIM)))
            else:
                stride = step / 2

    def _later(self, k: int, factor: float) -> int:
        rest = self._open()
        return next((later for later in rest if later >= factor * k), rest[-1])

    def _ask(self, k: int, nodes: int | None, share: float = 1.0, climbs: bool = True) -> Iterator[WorstCase]:
        """An input that fails is also run for every other K."""
        with self._clock.pausing_for_compilation():
            result = self._verifier.at(k, Clock(share * self._clock.remaining()), nodes, climbs)
        others, rest = self._verifier.failures(result) if result.verified is False else [], set(self._open())
        if result.status != "time_limit" and (nodes is None or result.nodes < nodes):
            self._finished.add(k)
        for answer in (result, *(other for other in others if other.iterations in rest)):
            self._answers[answer.iterations] = answer
            if answer.verified is False:
                self._finished.add(answer.iterations)
            yield answer
