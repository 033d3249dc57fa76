"""Whether a kernel gives the same result in Python as in machine code, to the last bit.

Arithmetic on single numbers does. NumPy's sums, sorts, random numbers and transcendental functions differ
from numba's, so a kernel may use only what is listed here. Whether Python runs it then shows in no result.
"""

import linecache
import re
from collections.abc import Container
from inspect import iscode
from types import FunctionType, ModuleType

ALIKE = {
    "numpy": {
        "empty", "zeros", "ones", "full", "empty_like", "zeros_like", "arange", "copy", "concatenate",
        "float64", "int64", "int32", "int8", "uint8", "uint32", "bool_", "inf", "nan",
        "isfinite", "isinf", "isnan", "abs", "sign", "sqrt", "floor", "ceil", "rint", "copysign", "nextafter",
        "minimum", "maximum", "where", "flatnonzero", "searchsorted", "cumsum",
    },
    "math": {
        "inf", "nan", "pi", "isfinite", "isinf", "isnan", "fabs", "sqrt", "floor", "ceil", "copysign",
        "nextafter", "frexp", "ldexp", "exp", "log", "log2", "log10",
    },
}  # fmt: skip
UNLIKE_METHODS = {"sum", "mean", "prod", "dot", "std", "var", "argsort", "ctypes"}
# A product of matrices, and a sum or difference of truth values, which in NumPy is their `or`, or an error.
_TRUTH = r"\((?:(?!\bif\b)[^()])*(?:[<>]|[=!]=)(?:(?!\belse\b)[^()])*\)"
_UNLIKE_OPERATORS = re.compile(rf" @=? |{_TRUTH} [+-] {_TRUTH}")


def runs_alike(function: FunctionType, kernels: Container[str]) -> bool:
    """`kernels` names the other kernels that it calls, which are judged by themselves.

    This reads the source, because taking the bytecode apart would cost a small solve a tenth of its time.
    """
    code = function.__code__
    last = max(line or 0 for _, _, line in code.co_lines())
    source = "".join(linecache.getlines(code.co_filename)[code.co_firstlineno - 1 : last])
    if not source or function.__closure__ or any(map(iscode, code.co_consts)):
        return False
    for name in code.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType):
            if not ALIKE.get(value.__name__, set()).issuperset(re.findall(rf"\b{name}\.(\w+)", source)):
                return False
        elif callable(value) and name not in kernels and not hasattr(value, "_fields"):
            return False
    return UNLIKE_METHODS.isdisjoint(code.co_names) and not _UNLIKE_OPERATORS.search(source)
