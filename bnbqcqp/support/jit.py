"""Kernels: functions that numba compiles, once they have enough to do.

Loading numba takes longer than all the arithmetic of a small problem, and compiling far longer. So a process
starts by running kernels as plain Python. It turns to machine code for good when an argument is large, when
Python has had its time, or when a kernel would not give the same result in Python.
"""

import threading
import time
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from bnbqcqp.support.plain_python import runs_alike

Function = TypeVar("Function", bound=Callable[..., Any])

# About what it takes to load numba and cached kernels, so no solve loses more than that.
PYTHON_SECONDS = 0.5
# With an empty cache the alternative is to compile, so Python may go on for this much longer.
PYTHON_OVERTIME = 1.5
# Entries in all the arrays of one call. A call cannot be cut short, so it must be short.
PYTHON_ENTRIES = 4000
# The same for a kernel that only passes over its arrays a few times.
PYTHON_ENTRIES_IN_PASSES = 40_000

_LOADING = threading.Lock()


class Kernel:
    """`options` are numba's."""

    python_seconds_left = PYTHON_SECONDS  # of the process, as the machine code is

    def __init__(self, function: Callable[..., Any], entries: int = PYTHON_ENTRIES, **options: Any) -> None:
        update_wrapper(self, function)
        self._entries = entries
        self.py_func, self._options = cast(FunctionType, function), options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if Kernel.python_seconds_left > -PYTHON_OVERTIME:
            arrays = list(_arrays((*arguments, *keywords.values())))
            is_small = sum(array.size for array in arrays) <= self._entries
            if is_small and self.in_python and (Kernel.python_seconds_left > 0 or not self._is_cached):
                saved, began = [array.copy() for array in arrays], time.thread_time()
                try:
                    with np.errstate(all="ignore", over="raise"):
                        return _as_numba_returns(self.in_python(*arguments, **keywords))
                except Exception:
                    # Python raises where machine code goes on, as for 1.0 / 0.0.
                    for array, content in zip(arrays, saved, strict=True):
                        if array.flags.writeable:
                            array[...] = content
                finally:
                    Kernel.python_seconds_left -= time.thread_time() - began
            compile_from_now_on()
        return (self._dispatcher or self.dispatcher())(*arguments, **keywords)

    @cached_property
    def callees(self) -> dict[str, "Kernel"]:
        known, names = self.py_func.__globals__, self.py_func.__code__.co_names
        return {name: known[name] for name in names if isinstance(known.get(name), Kernel)}

    @cached_property
    def in_python(self) -> FunctionType | None:
        """The function with plain functions for the kernels that it calls, if all of them can be that."""
        function = self.py_func
        if self._options or not runs_alike(function, self.callees) or self in self.callees.values():
            return None
        plain = {name: callee.in_python for name, callee in self.callees.items()}
        if not all(plain.values()):
            return None
        return FunctionType(function.__code__, function.__globals__ | plain, None, function.__defaults__)

    @cached_property
    def _is_cached(self) -> bool:
        from bnbqcqp.support.compiler import is_cached  # this loads numba

        return is_cached(self.dispatcher())

    def dispatcher(self) -> Any:
        with _LOADING:
            if self._dispatcher is None:
                from bnbqcqp.support.compiler import compiled  # this loads numba

                self._dispatcher = compiled(self.py_func, **self._options)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What numba sees where one kernel calls another."""
        return self.dispatcher()._numba_type_

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def kernel(function: Function) -> Function:
    """Cached on disk, and run without the GIL. Division by zero gives inf or NaN."""
    return cast(Function, Kernel(function))


def linear_kernel(function: Function) -> Function:
    """A kernel whose time is linear in its arguments, so that Python can take larger ones."""
    return cast(Function, Kernel(function, PYTHON_ENTRIES_IN_PASSES))


def vectorised_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered. Infinities and NaN keep their meaning."""
    return cast(Function, Kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"}))


def inner_kernel(function: Function) -> Function:
    """A vectorised kernel that makes no array. It counts no references, which makes its slices cheap."""
    return cast(Function, Kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"}, _nrt=False))


def compile_from_now_on() -> None:
    Kernel.python_seconds_left = -np.inf


def _arrays(values: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from _arrays(value)


def _as_numba_returns(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
