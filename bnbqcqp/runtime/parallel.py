"""The search on the threads of this process."""

import threading
from functools import partial

from bnbqcqp.runtime.threads import ThreadGroup
from bnbqcqp.search.loop import Search
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.search.statistics import Statistics, counted
from bnbqcqp.support.blas import single_threaded_blas


class ParallelSearch:
    """A further worker starts when there is a node for it, so a solve that ends at the root needs none."""

    def __init__(
        self,
        search: Search,
        plan: Plan,
        threads: ThreadGroup,
        size: int,
        worker_statistics: list[Statistics] | None,
    ) -> None:
        self._search, self._plan, self._threads, self._size, self._worker_statistics = (
            search,
            plan,
            threads,
            size,
            worker_statistics,
        )
        self._started = 1
        self._lock = threading.Lock()

    def work(self, worker: int = 0) -> None:
        parts = self._plan.make(worker)
        single_threaded_blas.refresh()
        if self._worker_statistics is not None:
            self._worker_statistics.append(statistics := Statistics())
            parts = counted(parts, self._search.incumbent, statistics)
        self._search.work(worker, parts, self._recruit)

    def _recruit(self) -> bool:
        if self._started < self._size:
            with self._lock:
                if self._started < min(self._size, len(self._search.tree)) and not self._search.is_over():
                    self._threads.start(partial(self.work, self._started))
                    self._started += 1
        return False
