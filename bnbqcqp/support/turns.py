"""Workers that take turns at running Python.

NumPy lets go of the interpreter for a moment in many small calls. Each time, two workers that are both in
Python change places, and both stand still until the one that was waiting has woken. With a turn, they change
places only where one starts a long native call.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Turns:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: int | None = None

    @contextmanager
    def taken(self) -> Iterator[None]:
        self._take()
        try:
            yield
        finally:
            self._pass()

    @contextmanager
    def passed_on(self) -> Iterator[None]:
        """For a long native call. A thread that has no turn has nothing to pass on."""
        if self._holder != threading.get_ident():
            yield
            return
        self._pass()
        try:
            yield
        finally:
            self._take()

    def _take(self) -> None:
        self._lock.acquire()
        self._holder = threading.get_ident()

    def _pass(self) -> None:
        self._holder = None
        self._lock.release()
