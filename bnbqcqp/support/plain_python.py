"""Whether a kernel gives the same result in Python as in machine code, to the last bit.

Arithmetic on single numbers does. NumPy's sums, sorts, random numbers and transcendental functions differ
from numba's, so a kernel may use only what is listed here. Whether Python runs it then shows in no result.
"""

import dis
from collections.abc import Container
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType

ALIKE = {
    "numpy": {
        "empty", "zeros", "ones", "full", "empty_like", "zeros_like", "arange", "copy", "concatenate",
        "float64", "int64", "int32", "int8", "uint8", "bool_", "inf", "nan",
        "isfinite", "isinf", "isnan", "abs", "sign", "sqrt", "floor", "ceil", "rint", "copysign", "nextafter",
        "minimum", "maximum", "where", "flatnonzero", "searchsorted", "cumsum",
    },
    "math": {
        "inf", "nan", "pi", "isfinite", "isinf", "isnan", "fabs", "sqrt", "floor", "ceil", "copysign",
        "nextafter", "frexp", "ldexp", "exp", "log", "log2", "log10",
    },
}  # fmt: skip
UNLIKE_METHODS = {"sum", "mean", "prod", "dot", "std", "var", "argsort"}


def runs_alike(function: FunctionType, kernels: Container[str]) -> bool:
    """`kernels` names the other kernels that it calls, which are judged by themselves."""
    code = function.__code__
    if function.__closure__ or any(isinstance(constant, CodeType) for constant in code.co_consts):
        return False
    steps = (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for step, following in pairwise(steps):
        if step.opname == "LOAD_GLOBAL" and step.argval not in kernels:
            value = function.__globals__.get(step.argval)
            if isinstance(value, ModuleType) and following.argval not in ALIKE.get(value.__name__, ()):
                return False
            if callable(value) and not (isinstance(value, type) and issubclass(value, tuple)):
                return False
        # In NumPy the sum of two truth values is their `or`.
        adds_truths = step.opname == "COMPARE_OP" and following.argrepr == "+"
        if adds_truths or step.argrepr in ("@", "@="):
            return False
    return UNLIKE_METHODS.isdisjoint(code.co_names)
