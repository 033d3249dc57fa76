"""Closed, proper, convex functions that need not be smooth."""

import math
from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.language.constants import nonnegative, positive, real
from pep_models.language.function import Function
from pep_models.language.point import Point


def bound_subgradients(function: Function, M: float) -> None:
    if math.inf > M:
        function.for_each("lipschitz_continuity", lambda x, g, f: g**2 <= M**2)


def against_minimisers(function: Function, name: str, rule: Any) -> None:
    """`rule` for each stationary point and each other sample. The class has a minimiser by definition."""
    if not function.list_of_stationary_points:
        function.stationary_point()
    minimisers, samples = function.list_of_stationary_points, function.list_of_points
    function.add_constraints_from_two_lists_of_points(minimisers, samples, name, rule)


class ConvexFunction(Function):
    """Convex, and no more."""

    def _curvature(self) -> tuple[float, float]:
        return 0.0, math.inf

    def add_class_constraints(self) -> None:
        self.for_pairs("convexity", lambda xi, gi, fi, xj, gj, fj: fi >= fj + gj * (xi - xj))


class StronglyConvexFunction(Function):
    """f - mu/2 |x|^2 is convex."""

    def __init__(self, mu: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu = real("mu", mu)

    def _curvature(self) -> tuple[float, float]:
        return self.mu, math.inf

    def add_class_constraints(self) -> None:
        self.for_pairs(
            "strong_convexity",
            lambda xi, gi, fi, xj, gj, fj: fi >= fj + gj * (xi - xj) + self.mu / 2 * (xi - xj) ** 2,
        )


class ConvexLipschitzFunction(ConvexFunction):
    """Convex, with subgradients of norm at most `M`."""

    def __init__(self, M: float, **options: Any) -> None:
        super().__init__(**options)
        self.M = nonnegative("M", M, infinite=True)

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        bound_subgradients(self, self.M)


class ConvexQGFunction(ConvexFunction):
    """Convex, with f(x) - f* <= L/2 dist(x, minimisers)^2 (Goujaud, Taylor and Dieuleveut)."""

    def __init__(self, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.L = positive("L", L, infinite=True)

    def add_class_constraints(self) -> None:
        against_minimisers(
            self,
            "qg_convexity",
            lambda xs, gs, fs, x, g, f: fs >= f + g * (xs - x) + g**2 * (1 / (2 * self.L)),
        )
        super().add_class_constraints()


class ConvexIndicatorFunction(Function):
    """0 on a closed convex set of diameter at most `D`, which lies within `R` of `center`."""

    def __init__(
        self, D: float = math.inf, R: float = math.inf, center: Point | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        self.D, self.R = nonnegative("D", D, infinite=True), nonnegative("R", R, infinite=True)
        if center is not None and not isinstance(center, Point):
            raise InputError(f"center must be a point, not {type(center).__name__}")
        self.center = Point() if center is None else center

    def add_class_constraints(self) -> None:
        self.for_each("value", lambda x, g, f: f == 0)
        self.for_pairs("convexity", lambda xi, gi, fi, xj, gj, fj: gj * (xi - xj) <= 0)
        if math.inf > self.D:
            self.for_pairs(
                "diameter", lambda xi, gi, fi, xj, gj, fj: (xi - xj) ** 2 <= self.D**2, symmetry=True
            )
        if math.inf > self.R:
            self.for_each("radius", lambda x, g, f: (x - self.center) ** 2 <= self.R**2)


class ConvexSupportFunction(Function):
    """The support function of a closed convex set that lies within `M` of the origin."""

    def __init__(self, M: float = math.inf, **options: Any) -> None:
        super().__init__(**options)
        self.M = nonnegative("M", M, infinite=True)

    def add_class_constraints(self) -> None:
        self.for_each("fenchel_value", lambda x, g, f: g * x == f)
        self.for_pairs("convexity", lambda xi, gi, fi, xj, gj, fj: xj * (gi - gj) <= 0)
        bound_subgradients(self, self.M)
