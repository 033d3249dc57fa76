"""The user's callbacks."""

import threading
from collections.abc import Callable

import numpy as np

from bnbqcqp.result import Progress
from bnbqcqp.search.loop import Search
from bnbqcqp.search.status import progress_of
from bnbqcqp.support.errors import InputError

Callback = Callable[[Progress], object]


class Callbacks:
    """They are called one at a time, and never after `close`. One that returns True stops the solve."""

    def __init__(self, search: Search, on_incumbent: Callback | None, on_progress: Callback | None) -> None:
        for name, callback in (("on_incumbent", on_incumbent), ("on_progress", on_progress)):
            if callback is not None and not callable(callback):
                raise InputError(f"{name} must be a function of one argument, not {callback!r}")
        self._search, self._on_incumbent, self._on_progress = search, on_incumbent, on_progress
        self._lock = threading.Lock()

    def new_incumbent(self) -> None:
        with self._lock:
            self._call(self._on_incumbent)

    def progress(self) -> None:
        with self._lock:
            self._call(self._on_progress)

    def close(self) -> None:
        with self._lock:
            self._on_incumbent = self._on_progress = None

    def _call(self, callback: Callback | None) -> None:
        if callback is None:
            return
        answer = callback(progress_of(self._search))
        # Only a real truth value counts: `lambda p: file.write(...)` returns a number.
        if isinstance(answer, bool | np.bool_) and answer:
            self._search.clock.stop("a callback stopped the solve")
