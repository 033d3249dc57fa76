"""One BLAS thread for each of ours.

Our matrices are small. BLAS threads that spin for a core which another process holds make them fifty
times slower.
"""

import sys
import threading
from contextlib import ContextDecorator
from typing import Any

import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be limited.
from threadpoolctl import ThreadpoolController


class _SingleThreadedBlas(ContextDecorator):
    """The thread counts belong to the process, so overlapping solves share one limit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: list[Any] = []
        self._modules_at_scan = 0
        self._originals: dict[str, tuple[Any, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
        self.refresh()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self._originals and not self._users:
                library, threads = self._originals.popitem()[1]
                library.set_num_threads(threads)

    def refresh(self) -> None:
        """Limit libraries that were loaded meanwhile. A scan is slow, so only an import sets one off."""
        with self._lock:
            if len(sys.modules) != self._modules_at_scan:
                self._modules_at_scan = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            for library in self._libraries:
                if self._users and library.filepath not in self._originals:
                    self._originals[library.filepath] = (library, library.num_threads)
                    library.set_num_threads(1)


single_threaded_blas = _SingleThreadedBlas()
