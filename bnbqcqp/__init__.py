"""Spatial branch and bound for nonconvex quadratically constrained programs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bnbqcqp.conflict import Conflict, find_conflict
    from bnbqcqp.engine import solve
    from bnbqcqp.expression import Rows, maximum, minimum, norm, piecewise
    from bnbqcqp.formats import read, read_solution, write, write_solution
    from bnbqcqp.matrices import from_matrices
    from bnbqcqp.model import Model
    from bnbqcqp.options import Options
    from bnbqcqp.problem import Problem
    from bnbqcqp.result import Interrupted, Progress, Result, Solution
    from bnbqcqp.support.errors import InputError

__all__ = [
    "Conflict",
    "InputError",
    "Interrupted",
    "Model",
    "Options",
    "Problem",
    "Progress",
    "Result",
    "Rows",
    "Solution",
    "find_conflict",
    "from_matrices",
    "maximum",
    "minimum",
    "norm",
    "piecewise",
    "read",
    "read_solution",
    "solve",
    "write",
    "write_solution",
]

# Names load on first use, so that `--help` does not wait for SciPy and numba.
_HOMES = {
    "Conflict": "conflict",
    "InputError": "support.errors",
    "Interrupted": "result",
    "Model": "model",
    "Options": "options",
    "Problem": "problem",
    "Progress": "result",
    "Result": "result",
    "Rows": "expression",
    "Solution": "result",
    "find_conflict": "conflict",
    "from_matrices": "matrices",
    "maximum": "expression",
    "minimum": "expression",
    "norm": "expression",
    "piecewise": "expression",
    "read": "formats",
    "read_solution": "formats",
    "solve": "engine",
    "write": "formats",
    "write_solution": "formats",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bnbqcqp' has no attribute {name!r}")
    return getattr(import_module(f"bnbqcqp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
