"""A digest of all that goes into a kernel's machine code.

numba renews its cache when the kernel's own file changes. But the code also holds the kernels that it calls,
constants and the order of named tuples' fields, and the cache outlives an upgrade. Without this digest, a
mended check could go on running as it was.
"""

import hashlib
import inspect
import linecache
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# These are the same as long as numba's version is.
LIBRARIES = ("math", "numpy", "numba", "builtins")


def digest(function: FunctionType) -> str:
    return hashlib.sha256("\n".join(_describe(function, set())).encode()).hexdigest()


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    value = inspect.unwrap(value) if callable(value) else value
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.tolist()))
    elif isinstance(value, tuple):
        for part in value:
            yield from _describe(part, seen)
    elif isinstance(value, int | float | str | np.generic):
        yield repr(value)
    elif id(value) not in seen:
        seen.add(id(value))
        if hasattr(value, "_fields"):
            yield repr(value._fields)
            yield from _describe(tuple(getattr(value, "__annotations__", {}).values()), seen)
        elif isinstance(value, FunctionType) and _is_ours(value.__module__):
            yield "".join(linecache.getlines(value.__code__.co_filename))
            yield from _describe((*_used(value), value.__defaults__, *value.__annotations__.values()), seen)


def _used(function: FunctionType) -> Iterator[Any]:
    """The globals that it names, directly or as attributes of a module."""
    names = list(_names(function.__code__))
    for value in (function.__globals__.get(name) for name in names):
        if not isinstance(value, ModuleType):
            yield value
        elif _is_ours(value.__name__):
            yield from map(vars(value).get, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in LIBRARIES
