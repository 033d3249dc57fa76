"""The threads of a solve. The caller's own thread only watches them, so it can always answer in time."""

import atexit
import threading
from collections.abc import Callable

from bnbqcqp.support.clock import WORKER_THREAD


class ThreadGroup:
    """`error` is the first exception of any thread. `on_exit` is called whenever one ends."""

    def __init__(self, on_exit: Callable[[], None]) -> None:
        self.error: BaseException | None = None
        self._on_exit = on_exit
        self._running = 0
        self._changed = threading.Condition()

    def start(self, job: Callable[[], None]) -> None:
        with self._changed:
            threading.Thread(target=self._run, args=(job,), name=WORKER_THREAD, daemon=True).start()
            self._running += 1

    def wait(self, seconds: float) -> bool:
        """Whether every thread has ended within this time."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._running, seconds)

    def _run(self, job: Callable[[], None]) -> None:
        try:
            job()
        except BaseException as error:
            self.error = self.error or error
        self._on_exit()
        with self._changed:
            self._running -= 1
            self._changed.notify_all()


def stragglers() -> list[threading.Thread]:
    """Threads that have not yet come back from a native call, although their solve may be over."""
    return [thread for thread in threading.enumerate() if thread.name == WORKER_THREAD]


@atexit.register
def _wait_for_stragglers() -> None:
    # Native code can crash if the interpreter is taken down under it.
    for thread in stragglers():
        thread.join()
