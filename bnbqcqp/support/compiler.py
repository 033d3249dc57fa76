"""numba, with a cache that cannot fail a solve and a compilation that Ctrl-C can leave.

Both need private names of numba, and only this module uses any. So pyproject.toml caps its version at the
last one with which tests/support/test_jit.py has passed.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any

import numba
from numba.core import caching, event

from bnbqcqp.support.clock import WORKER_THREAD, paused_by_compilation
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.ingredients import digest

POLL_SECONDS = 0.1


def compiled(function: FunctionType, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:  # kernels use vector registers and LAPACK in ways that Python cannot
        raise InputError("this problem needs compiled kernels, which NUMBA_DISABLE_JIT forbids: unset it")
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written to
        dispatcher._cache = _ForgivingCache(function)
    dispatcher._compile_for_args = partial(_interruptibly, dispatcher._compile_for_args)
    return dispatcher


def is_cached(dispatcher: Any) -> bool:
    try:
        return bool(dispatcher._cache._cache_file._load_index())
    except Exception:  # there is no cache, or it is damaged
        return False


class _ForgivingCache(caching.FunctionCache):
    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = (self._cache_file._source_stamp, digest(function))

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged file, or one of an older version that names a class which has moved
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            # The index is written first, and may now point at the machine code of an older version.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            os.remove(self._cache_file._index_path)


def _interruptibly(compile_for: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Only the main thread gets signals, and none while it is inside LLVM. So it lets another compile."""
    if threading.current_thread() is not threading.main_thread():
        return compile_for(*arguments, **keywords)
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(compile_for(*arguments, **keywords))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name=WORKER_THREAD, daemon=True)
    thread.start()
    while not wait([outcome], POLL_SECONDS).done:
        if any(clock.interrupts_compilation() for clock in tuple(paused_by_compilation)):
            raise KeyboardInterrupt
    thread.join()
    return outcome.result()


class _Listener(event.Listener):
    def on_start(self, _: event.Event) -> None:
        for clock in tuple(paused_by_compilation):
            clock.on_start()

    def on_end(self, _: event.Event) -> None:
        for clock in tuple(paused_by_compilation):
            clock.on_end()


event.register("numba:compile", _Listener())
