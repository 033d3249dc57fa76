"""Holds the kernels to the same results in plain Python as in machine code, on the inputs of all tests.

A process starts by running kernels as plain Python, whereas the tests run the machine code. So the first
small calls of each kernel in a file of tests are also made in Python, on copies, and must agree exactly.
"""

import copy
from collections import Counter
from unittest import mock

import numpy as np

from bnbqcqp.runtime.threads import stragglers
from bnbqcqp.support.jit import PYTHON_ENTRIES, Kernel, _arrays

CALLS_COMPARED = 2
# What an entry holds that a kernel has not written to. In machine code it holds anything.
UNSET = -(2**31) + 12345


class Comparison:
    def __init__(self):
        self.calls, self.differing = Counter(), set()
        self._run = Kernel.__call__

    def call(self, kernel, arguments, keywords):
        if keywords or kernel.in_python is None or self.calls[kernel] >= CALLS_COMPARED:
            return self._run(kernel, *arguments, **keywords)
        if not self._can_repeat(arguments):
            return self._run(kernel, *arguments, **keywords)
        self.calls[kernel] += 1
        copies = copy.deepcopy(arguments)
        result = self._run(kernel, *arguments)
        try:
            with np.errstate(all="ignore", over="raise"), marking_unset_entries():
                plain = kernel.in_python(*copies)
        except Exception:  # here a solve turns to machine code too
            return result
        if not alike((plain, copies), (result, arguments)):
            self.differing.add(f"{kernel.__module__}.{kernel.__name__}")
        return result

    @staticmethod
    def _can_repeat(arguments):
        arrays = list(_arrays(arguments))
        return (
            Kernel.python_seconds_left == -np.inf
            and sum(array.size for array in arrays) <= PYTHON_ENTRIES
            # Copies would not share memory, and another thread could write between the two calls.
            and not any(
                np.may_share_memory(a, b) for k, a in enumerate(arrays) for b in arrays[:k] if a is not b
            )
            and len(stragglers()) <= 1
        )


def marking_unset_entries():
    def empty(shape, dtype=float, *arguments, **keywords):
        array = unmarked(shape, dtype, *arguments, **keywords)
        if array.dtype in (np.float64, np.int64, np.int32):
            array.fill(UNSET)
        return array

    unmarked = np.empty
    return mock.patch.object(np, "empty", empty)


def alike(plain, compiled):
    if isinstance(plain, tuple | list):
        return len(plain) == len(compiled) and all(map(alike, plain, compiled))
    plain, compiled = np.asarray(plain), np.asarray(compiled)
    if plain.shape != compiled.shape:
        return False
    return np.array_equal(plain[plain != UNSET], compiled[plain != UNSET], equal_nan=plain.dtype.kind == "f")
