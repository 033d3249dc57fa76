"""Checking the leaves of an optimality proof, in this process or in several.

The processes run this module. Those of `multiprocessing` would import the user's script again, and Windows
limits their number.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import IO, Any

from bnbqcqp.support.errors import InputError
from pep_models.proofs.checker.optimality import Leaf, LowerBound

BATCH = 16  # leaves that go to another process together
FEWEST_BATCHES = 4  # so many take about as long as the start of a process


def check_tree(
    claim: LowerBound, nodes: Iterable[Any], processes: int, on_progress: Callable[[int, int], None]
) -> None:
    """Raises `ProofRejected` for a wrong proof, and ValueError for a malformed one."""
    leaves, done = claim.leaves_of(nodes), 0
    batches = iter(lambda: list(islice(leaves, BATCH)), [])
    processes = min(processes, 1 + claim.leaves // (FEWEST_BATCHES * BATCH))
    counts = _shared(claim, batches, processes) if processes > 1 else map(claim.check_leaves, batches)
    for count in counts:
        on_progress(done := done + count, claim.leaves)


def _shared(claim: LowerBound, batches: Iterator[list[Leaf]], processes: int) -> Iterator[int]:
    """A thread waits on each process. Only a few batches are in memory at a time."""
    workers: list[_Worker] = []
    idle: SimpleQueue[_Worker] = SimpleQueue()

    def check(batch: list[Leaf]) -> int:
        try:
            worker = idle.get_nowait()
        except Empty:
            workers.append(worker := _Worker())
            worker.ask(claim.header)
        count = worker.ask(batch)
        idle.put(worker)
        return count

    pending: deque[Future[int]] = deque()
    threads = ThreadPoolExecutor(processes)
    try:
        for batch in batches:
            pending.append(threads.submit(check, batch))
            if len(pending) > 2 * processes:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
    finally:
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )

    def ask(self, question: Any) -> int:
        assert self._process.stdin and self._process.stdout
        try:
            _send(question, self._process.stdin)
            answer = pickle.load(self._process.stdout)
        except (EOFError, OSError):
            raise InputError("a process that checks leaves has died, perhaps for lack of memory") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        with suppress(OSError):
            self._process.communicate()


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve() -> None:
    """The first question is the proof's header, and each further one a batch."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the process that waits.
    questions, answers = sys.stdin.buffer, sys.stdout.buffer
    claim = LowerBound(pickle.load(questions))
    _send(0, answers)
    while questions.peek():  # type: ignore[union-attr]
        try:
            answer: int | Exception = claim.check_leaves(pickle.load(questions))
        except Exception as error:
            answer = error.with_traceback(None)
        _send(answer, answers)
