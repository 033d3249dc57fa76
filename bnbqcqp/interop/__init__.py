"""Bridges to Pyomo and AMPL, CVXPY and gurobipy. Each imports its package only when it is used."""

from bnbqcqp.interop.comparison import CrossCheck, cross_check
from bnbqcqp.interop.cvxpy_method import from_cvxpy, register_cvxpy
from bnbqcqp.interop.gurobi import to_gurobi
from bnbqcqp.interop.gurobi_reader import from_gurobi
from bnbqcqp.interop.pyomo_plugin import register_pyomo

__all__ = [
    "CrossCheck",
    "cross_check",
    "from_cvxpy",
    "from_gurobi",
    "register_cvxpy",
    "register_pyomo",
    "to_gurobi",
]
