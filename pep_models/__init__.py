"""Questions about first-order methods, as problems for bnbqcqp."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pep_models.language.block_partition import BlockPartition
    from pep_models.language.constraint import Constraint
    from pep_models.language.errors import InfeasibleError, NoRateError, SolverError, UnboundedError
    from pep_models.language.expression import Expression, Parameter, null_expression
    from pep_models.language.function import Function
    from pep_models.language.point import Point, null_point
    from pep_models.language.psd_matrix import PSDMatrix
    from pep_models.pep import PEP

__all__ = [
    "PEP",
    "BlockPartition",
    "Constraint",
    "Expression",
    "Function",
    "InfeasibleError",
    "NoRateError",
    "PSDMatrix",
    "Parameter",
    "Point",
    "SolverError",
    "UnboundedError",
    "null_expression",
    "null_point",
]

# Names load on first use, so that `--help` and the proof checker do without NumPy and SciPy.
_HOMES = {
    "BlockPartition": "language.block_partition",
    "Constraint": "language.constraint",
    "Expression": "language.expression",
    "Function": "language.function",
    "InfeasibleError": "language.errors",
    "NoRateError": "language.errors",
    "PEP": "pep",
    "PSDMatrix": "language.psd_matrix",
    "Parameter": "language.expression",
    "Point": "language.point",
    "SolverError": "language.errors",
    "UnboundedError": "language.errors",
    "null_expression": "language.expression",
    "null_point": "language.point",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pep_models' has no attribute {name!r}")
    return getattr(import_module(f"pep_models.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
