"""A model with few products of parameters, as a model that is affine in more parameters.

Where a stepsize is 0, iterates coincide and the worst case has no slack. On a box that touches such a face,
the engine's bound hardly moves unless the products that vanish there are sides of the box themselves. So each
product becomes a parameter, tied to its factors.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pep_models.analysis.monomials import Monomial, Monomials
from pep_models.design.task import ParameterConstraints, Task

# Beyond this many products the larger box costs too much.
MOST_PRODUCTS = 6


def lift_products(task: Task) -> tuple[Task, Monomials]:
    """The task to give to the engine, and its parameters as monomials of the given one's."""
    count, factors = len(task.names), task.dual.monomials.factors
    own: list[Monomial] = [(k,) for k in range(count)]
    products = [monomial for monomial in factors if len(monomial) > 1]
    if len(products) > MOST_PRODUCTS or _are_squares(products):
        return task, Monomials(own, count)
    lifted = Monomials(own + products, count)
    place = {monomial: (k,) for k, monomial in enumerate(lifted.factors)} | {(): ()}
    sides = [side for product in products for side in (place[product], product)]
    constraints = ParameterConstraints(
        Monomials([*task.constraints.monomials.factors, *sides], len(lifted.factors)),
        sparse.csr_array(
            sparse.block_diag([task.constraints.matrix, *[np.array([[1.0, -1.0]])] * len(products)])
        ),
        np.append(task.constraints.is_equation, np.ones(len(products), dtype=bool)),
    )
    lower, upper = lifted.ranges(task.lower, task.upper)
    flat = replace(
        task,
        dual=replace(task.dual, monomials=Monomials([place[monomial] for monomial in factors], len(lower))),
        names=tuple("_".join(task.names[k] for k in monomial) for monomial in lifted.factors),
        lower=lower,
        upper=upper,
        start=lifted.at(task.start),
        constraints=constraints,
    )
    return flat, lifted


def _are_squares(products: list[Monomial]) -> bool:
    """Whether they come from squared norms of affine iterates, which the engine bounds well as they are."""
    return all(len(product) == 2 and (k, k) in products for product in products for k in product)
