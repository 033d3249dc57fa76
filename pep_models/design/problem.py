"""The joint search over parameters and multipliers, as a problem for the engine.

Its variables are the parameters, then one variable for each product of parameters, then the multipliers.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bnbqcqp.problem import Problem, PsdConstraint, distinct_names
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.sdp.polynomial.monomials import Monomial, Monomials
from pep_models.design.task import Task


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """`lifted` gives the leading variables of `problem`, the parameters among them, as monomials."""

    problem: Problem
    lifted: Monomials

    def point(self, parameters: Floats, multipliers: Floats) -> Floats:
        return np.append(self.lifted.at(parameters), multipliers)


def formulate(task: Task, ceilings: Floats | None = None) -> DesignProblem:
    """`ceilings` are upper bounds on the signed multipliers, which restrict the problem."""
    task.require_box()
    upper = np.full(len(task.dual.names), np.inf)
    if ceilings is not None:
        upper[: len(ceilings)] = ceilings
    dual, constraints, count = task.dual, task.constraints, len(task.names)
    products = _products([*dual.monomials, *constraints.monomials.factors])
    lifted = [(k,) for k in range(count)] + products
    variable = {monomial: k for k, monomial in enumerate(lifted)} | {(): ONE}

    def variables(monomials: Monomials) -> Ints:
        return np.array([variable[factors] for factors in monomials.factors], dtype=np.int64)

    multipliers = np.append(ONE, len(lifted) + np.arange(len(dual.names)))
    functions = Quadratics.from_terms(
        dual.shape[0],
        dual.row,
        variables(dual.products)[dual.monomial],
        multipliers[dual.variable],
        dual.coefficient,
    )
    terms = constraints.matrix.tocoo()
    among_parameters = Quadratics.from_terms(
        terms.shape[0],
        terms.row,
        np.full(terms.nnz, ONE),
        variables(constraints.monomials)[terms.col],
        terms.data,
    )
    rows = Quadratics.stack(
        [functions.take(1 + np.arange(dual.equations)), _definitions(products, variable), among_parameters]
    )
    monomials = Monomials(lifted, count)
    lowest, highest = monomials.ranges(task.lower, task.upper)
    names = ["_".join(task.names[k] for k in monomial) for monomial in lifted]
    problem = Problem(
        lower=np.append(lowest, np.where(dual.free[1:], -np.inf, 0)),
        upper=np.append(highest, upper),
        integer=np.zeros(len(lifted) + len(dual.names), dtype=bool),
        objective=functions.take([0]),
        rows=rows,
        row_lower=np.append(
            np.zeros(rows.count - among_parameters.count), np.where(constraints.is_equation, 0, -np.inf)
        ),
        row_upper=np.zeros(rows.count),
        psd=tuple(PsdConstraint(n, functions.take(np.arange(at.start, at.stop))) for n, at in dual.blocks()),
        names=distinct_names([*names, *(f"y_{name}" for name in dual.names)]),
    )
    return DesignProblem(problem, monomials)


def _products(monomials: Iterable[Monomial]) -> list[Monomial]:
    """The monomials of degree 2 and above, each after the shorter one from which it is built."""
    prefixes = {monomial[:end] for monomial in monomials for end in range(2, len(monomial) + 1)}
    return sorted(prefixes, key=lambda monomial: (len(monomial), monomial))


def _definitions(products: list[Monomial], variable: dict[Monomial, int]) -> Quadratics:
    count = len(products)
    return Quadratics.from_terms(
        count,
        np.tile(np.arange(count), 2),
        [variable[product] for product in products] + [variable[product[:-1]] for product in products],
        [ONE] * count + [product[-1] for product in products],
        np.repeat([1.0, -1.0], count),
    )
