"""Operators that are defined by quadratic inequalities between a step dx and the change dg of the image."""

import math
from functools import partial
from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.language.constants import nonnegative, real, require_order
from pep_models.language.expression import Expression
from pep_models.language.function import Function
from pep_models.language.point import Point

Shape = tuple[float, float, float]  # (a, b, c) stands for  a |dx|^2 + 2 b <dx, dg> + c |dg|^2 <= 0


def quadratic(shape: Shape, dx: Point, dg: Point) -> Expression:
    return shape[0] * dx**2 + 2 * shape[1] * (dx * dg) + shape[2] * dg**2


def _monotone(mu: float) -> Shape:
    return mu, -1 / 2, 0


def _cocoercive(beta: float) -> Shape:
    return 0, -1 / 2, beta


def _lipschitz(L: float) -> dict[str, Shape]:
    return {"lipschitz_continuity": (-(L**2), 0, 1)} if math.inf > L else {}


def _inequality(shape: Shape, xi: Any, gi: Any, fi: Any, xj: Any, gj: Any, fj: Any) -> Any:
    return quadratic(shape, xi - xj, gi - gj) <= 0


class PairwiseOperator(Function):
    letter = "A"

    def shapes(self) -> dict[str, Shape]:
        raise NotImplementedError

    def add_class_constraints(self) -> None:
        for name, shape in self.shapes().items():
            self.for_pairs(name, partial(_inequality, shape), symmetry=True)


class MonotoneOperator(PairwiseOperator):
    """<dx, dg> >= 0, and maximal."""

    def shapes(self) -> dict[str, Shape]:
        return {"monotonicity": _monotone(0)}


class StronglyMonotoneOperator(PairwiseOperator):
    """<dx, dg> >= mu |dx|^2, and maximal."""

    def __init__(self, mu: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu = real("mu", mu)

    def shapes(self) -> dict[str, Shape]:
        return {"strong_monotonicity": _monotone(self.mu)}


class CocoerciveOperator(PairwiseOperator):
    """<dx, dg> >= beta |dg|^2."""

    single_valued = True

    def __init__(self, beta: float, **options: Any) -> None:
        super().__init__(**options)
        self.beta = nonnegative("beta", beta)

    def shapes(self) -> dict[str, Shape]:
        return {"cocoercivity": _cocoercive(self.beta)}


class NegativelyComonotoneOperator(PairwiseOperator):
    """<dx, dg> >= -rho |dg|^2."""

    def __init__(self, rho: float, reuse_gradient: bool = True, **options: Any) -> None:
        super().__init__(reuse_gradient=reuse_gradient, **options)
        self.rho = nonnegative("rho", rho)

    def shapes(self) -> dict[str, Shape]:
        return {"negative_comonotonicity": _cocoercive(-self.rho)}


class LipschitzOperator(PairwiseOperator):
    """|dg| <= L |dx|."""

    single_valued = True

    def __init__(self, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.L = nonnegative("L", L, infinite=True)

    def shapes(self) -> dict[str, Shape]:
        return _lipschitz(self.L)


class NonexpansiveOperator(PairwiseOperator):
    """|dg| <= |dx|. Set `v` to make a point the infimal displacement vector (Park and Ryu)."""

    single_valued = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.v: Point | None = None

    def shapes(self) -> dict[str, Shape]:
        return {"nonexpansiveness": (-1, 0, 1)}

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        if (v := self.v) is not None:
            self.for_each("infimal_displacement_vector", lambda x, g, f: v**2 <= (x - g) * v)


class LipschitzStronglyMonotoneOperatorCheap(PairwiseOperator):
    """`L`-Lipschitz and `mu`-strongly monotone. Necessary conditions only."""

    single_valued = True

    def __init__(self, mu: float, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu, self.L = nonnegative("mu", mu), nonnegative("L", L, infinite=True)
        require_order(mu, L)

    def shapes(self) -> dict[str, Shape]:
        return {"strong_monotonicity": _monotone(self.mu)} | _lipschitz(self.L)


class CocoerciveStronglyMonotoneOperatorCheap(PairwiseOperator):
    """`beta`-cocoercive and `mu`-strongly monotone. Necessary conditions only."""

    single_valued = True

    def __init__(self, mu: float, beta: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu, self.beta = nonnegative("mu", mu), nonnegative("beta", beta)
        if mu * beta > 1:
            raise InputError(f"mu * beta must be at most 1, but mu = {mu} and beta = {beta}")

    def shapes(self) -> dict[str, Shape]:
        return {"strong_monotonicity": _monotone(self.mu), "cocoercivity": _cocoercive(self.beta)}
