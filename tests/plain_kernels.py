"""Holds the kernels to the same results in plain Python as in machine code, on the inputs of all tests.

A process starts by running kernels as plain Python, whereas the tests run the machine code. So the first
small calls of each kernel in a file of tests are also made in Python, on copies, and must agree exactly.
"""

import copy
from collections import Counter

import numpy as np

from bnbqcqp.runtime.threads import stragglers
from bnbqcqp.support.jit import PYTHON_ENTRIES, Kernel, _arrays

CALLS_COMPARED = 2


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
            with np.errstate(all="ignore", over="raise"):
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


def alike(first, second):
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(alike, first, second))
    return np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind == "f")
