"""The search on a Dask cluster.

The tree stays here. Each thread of each worker is lent some nodes for a short while, and reports what is left
of them. A lent node counts as open until then, so the bound and the checkpoints hold whatever becomes of the
worker, and Dask runs a lost worker's orders again elsewhere.
"""

import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from bnbqcqp.runtime.boxes import Boxes
from bnbqcqp.runtime.cluster_worker import ClusterWorker, Job, Order, Report
from bnbqcqp.runtime.log import Log
from bnbqcqp.search.loop import Search
from bnbqcqp.search.relaxator import Node
from bnbqcqp.search.statistics import Statistics
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.words import plural

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError("scheduler needs Dask: pip install 'bnbqcqp[cluster]'") from None

# An order lasts this share of the time so far, within these limits: long beside Dask's overhead, and short
# enough that incumbents spread and a loss costs little.
ORDER_SHARE, ORDER_SECONDS = 0.05, (0.5, 2.0)
# With fewer nodes than this for each thread, orders are short, so that no thread waits long for a share.
FEW_NODES, SHORT_ORDER_SECONDS = 8, 0.15
MOST_NODES_LENT = 2000
CONNECT_SECONDS = 10
POLL_SECONDS = 0.05
ROLL_CALL_SECONDS = 0.5
LAST_CALL_SECONDS = 0.25


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The user's client, which stays open, or one of our own for an address."""
    if not isinstance(scheduler, str):
        if scheduler.status != "running":
            raise InputError(f"scheduler: the Dask client is {scheduler.status}")
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot connect to {scheduler!r}: {error}") from None
    try:
        yield client
    finally:
        client.close()


@dataclass(frozen=True)
class _Loan:
    address: str
    tickets: list[int]
    node_limit: int


class Dispatcher:
    def __init__(
        self, client: Any, search: Search, job: Job, log: Log, announce: Callable[[str, list[str]], None]
    ) -> None:
        """`announce` gets the relaxator's description and assumptions before any bound that rests on them."""
        self.statistics = Statistics()
        self._client, self._search, self._log, self._announce = client, search, log, announce
        self._job = cloudpickle.dumps(
            replace(job, options=replace(job.options, scheduler=None, verbose=False))
        )
        self._longest_order = min(ORDER_SECONDS[1], job.options.checkpoint_every / 2)
        self._threads: Counter[str] = Counter()
        self._cluster_workers: dict[str, Any] = {}
        self._loans: dict[Future[Report], _Loan] = {}
        self._tickets = itertools.count()
        self._workers_seen = 0
        self._last_roll_call = -math.inf
        self._nodes_per_second = 0.0

    def run(self) -> None:
        clock = self._search.clock
        try:
            while not self._search.is_over():
                if time.monotonic() >= self._last_roll_call + ROLL_CALL_SECONDS:
                    self._call_the_roll()
                self._lend()
                self._collect(POLL_SECONDS, FIRST_COMPLETED)
            if clock.expired():
                self._collect(LAST_CALL_SECONDS, "ALL_COMPLETED")
        except distributed.KilledWorker:
            clock.stop("the same nodes were lost with one worker after another")
        except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
            self._log.say(f"Dask reports {error!r}")
            clock.stop("the connection to the scheduler was lost")
        finally:
            for future in self._loans:
                future.cancel()
            self._cluster_workers.clear()

    def _call_the_roll(self) -> None:
        if self._client.status != "running":
            raise ConnectionError
        threads = Counter(self._client.nthreads())
        if threads != self._threads or self._last_roll_call == -math.inf:
            size = f"{plural(len(threads), 'worker')} with {plural(threads.total(), 'thread')}"
            self._log.say(f"Searching on {size}" if threads else "Waiting for workers to join the scheduler")
        self._threads, self._last_roll_call = threads, time.monotonic()
        self._cluster_workers = {
            address: self._cluster_workers.get(address) or self._cluster_worker(address)
            for address in threads
        }

    def _cluster_worker(self, address: str) -> Any:
        first, self._workers_seen = self._workers_seen, self._workers_seen + self._threads[address]
        return self._client.submit(ClusterWorker, self._job, first, **_preferring(address))

    def _lend(self) -> None:
        tree, clock, slots = self._search.tree, self._search.clock, self._threads.total()
        busy = Counter(loan.address for loan in self._loans.values())
        idle = list((self._threads - busy).elements())
        seconds = min(max(ORDER_SECONDS[0], ORDER_SHARE * clock.elapsed()), self._longest_order)
        if tree.waiting < FEW_NODES * slots:
            seconds = min(seconds, SHORT_ORDER_SECONDS)
        # While some thread has to go without, an order ends as soon as it has nodes to share.
        enough = 2 * slots if tree.waiting < len(idle) else math.inf
        for address in idle:
            allowance = tree.limit - tree.processed - sum(loan.node_limit for loan in self._loans.values())
            wanted = min(tree.waiting / slots, 1 + self._nodes_per_second * seconds, MOST_NODES_LENT)
            nodes = self._take(math.ceil(wanted)) if allowance > 0 else {}
            if not nodes:
                return
            node_limit = None if allowance == math.inf else math.ceil(allowance / slots)
            x = self._search.incumbent.best.x
            order = Order(Boxes.pack([*nodes.values()]), x, seconds, enough, node_limit, clock.remaining())
            executor = self._client.get_executor(**_preferring(address))
            future = executor.submit(ClusterWorker.search_subtrees, self._cluster_workers[address], order)
            self._loans[future] = _Loan(address, [*nodes], node_limit or 0)

    def _take(self, count: int) -> dict[int, Node]:
        nodes = {}
        for ticket in itertools.islice(self._tickets, count):
            node = self._search.tree.take(ticket, self._search.incumbent.best.cutoff)
            if node is None:
                break
            nodes[ticket] = node
        return nodes

    def _collect(self, patience: float, until: str) -> None:
        if not self._loans:
            time.sleep(min(patience, POLL_SECONDS))
        for future in wait(self._loans, patience, until).done:
            self._accept(self._loans.pop(future), future.result())

    def _accept(self, loan: _Loan, report: Report) -> None:
        incumbent = self._search.incumbent
        self._announce(report.description, report.assumptions)
        if report.x is not None:
            incumbent.offer_original(report.x)
        incumbent.unbounded |= report.unbounded
        incumbent.disputed |= report.disputed
        for entry in report.records:
            self._search.record(entry)
        self._search.tree.merge(loan.tickets, replace(report.rest, nodes=report.boxes.unpack()))
        self.statistics.add(report.statistics)
        if report.rest.processed:
            self._nodes_per_second = report.rest.processed / max(
                sum(report.statistics.seconds.values()), 1e-6
            )


def _preferring(address: str) -> dict[str, Any]:
    return {"workers": [address], "allow_other_workers": True, "pure": False}
