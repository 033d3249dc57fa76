"""Convex functions with Lipschitz gradients."""

from typing import Any

from pep_models.functions.convex import bound_subgradients
from pep_models.language.constants import nonnegative, positive, real, require_order
from pep_models.language.function import Function, Sample
from pep_models.operators.linear import require_symmetric


class SmoothStronglyConvexFunction(Function):
    """Curvature between `mu` and `L`."""

    single_valued = True

    def __init__(self, mu: float, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu, self.L = real("mu", mu), positive("L", L, infinite=True)
        require_order(mu, L, strict=True)

    def _curvature(self) -> tuple[float, float]:
        return self.mu, self.L

    def add_class_constraints(self) -> None:
        mu, L = self.mu, self.L

        def interpolation(xi: Any, gi: Any, fi: Any, xj: Any, gj: Any, fj: Any) -> Any:
            step, change = xi - xj, gi - gj
            gap = change**2 * (1 / (2 * L))
            if mu:
                gap += mu / (2 * (1 - mu / L)) * (step - change * (1 / L)) ** 2
            return fi >= fj + gj * step + gap

        self.for_pairs("smoothness_strong_convexity" if mu else "smoothness_convexity", interpolation)


class SmoothConvexFunction(SmoothStronglyConvexFunction):
    """Convex, with an `L`-Lipschitz gradient."""

    def __init__(self, L: float, **options: Any) -> None:
        super().__init__(0, L, **options)


class SmoothConvexLipschitzFunction(SmoothConvexFunction):
    """Convex, with an `L`-Lipschitz gradient of norm at most `M`."""

    def __init__(self, L: float, M: float, **options: Any) -> None:
        super().__init__(L, **options)
        self.M = nonnegative("M", M, infinite=True)

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        bound_subgradients(self, self.M)


class SmoothStronglyConvexQuadraticFunction(Function):
    """f* + <x - x*, Q (x - x*)> / 2, where the eigenvalues of Q lie between `mu` and `L`."""

    single_valued = True

    def __init__(self, mu: float, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu, self.L = real("mu", mu), real("L", L)
        require_order(mu, L)
        self.center: Sample = super().stationary_point(True)

    def stationary_point(
        self, return_gradient_and_function_value: bool = False, name: str | None = None
    ) -> Any:
        """Always the same point, x*."""
        if name is not None:
            self.center.x.set_name(name)
        return self.center if return_gradient_and_function_value else self.center.x

    def add_class_constraints(self) -> None:
        xs, _, fs = self.center
        others = [sample for sample in self.list_of_points if sample.x is not xs or not sample.g.is_zero]
        self.for_each("value", lambda x, g, f: f - fs == g * (x - xs) / 2)
        require_symmetric(self, others, xs, self.mu, self.L)
