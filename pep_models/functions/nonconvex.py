"""Functions that need not be convex."""

from typing import Any

from pep_models.functions.convex import against_minimisers, bound_subgradients
from pep_models.language.constants import nonnegative, positive, real, require_order
from pep_models.language.expression import Expression
from pep_models.language.function import Function, anchor


def smoothness_slack(L: float, xi: Any, gi: Any, fi: Any, xj: Any, gj: Any, fj: Any) -> Expression:
    """Nonnegative for all pairs exactly if an L-smooth function has these samples."""
    step = xi - xj
    return fi - fj - (gi + gj) * step / 2 - (gi - gj) ** 2 / (4 * L) + L / 4 * step**2


class SmoothFunction(Function):
    """An `L`-Lipschitz gradient."""

    single_valued = True

    def __init__(self, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.L = positive("L", L)
        self.lowest: Expression | None = None

    def _curvature(self) -> tuple[float, float]:
        return -self.L, self.L

    def infimum(self) -> Expression:
        """Assume that f is bounded below, and return inf f. Unlike a minimiser, it adds no vector."""
        if self.lowest is None:
            self.lowest = anchor(Expression())
        return self.lowest

    def add_class_constraints(self) -> None:
        L = self.L
        self.for_pairs("smoothness", lambda *pair: smoothness_slack(L, *pair) >= 0)
        if self.lowest is not None:
            self.for_each("lower_bound", lambda x, g, f: f - g**2 / (2 * L) >= self.lowest)


class WeaklyConvexLipschitzFunction(Function):
    """f + rho/2 |x|^2 is convex, and subgradients have norm at most `M`. Necessary conditions only."""

    def __init__(self, rho: float, M: float, **options: Any) -> None:
        super().__init__(**options)
        self.rho, self.M = nonnegative("rho", rho), nonnegative("M", M, infinite=True)

    def add_class_constraints(self) -> None:
        self.for_pairs(
            "weak_convexity",
            lambda xi, gi, fi, xj, gj, fj: fi >= fj + gj * (xi - xj) - self.rho / 2 * (xi - xj) ** 2,
        )
        bound_subgradients(self, self.M)


class RsiEbFunction(Function):
    """The restricted secant inequality with `mu`, and the upper error bound with `L`."""

    def __init__(self, mu: float, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu, self.L = real("mu", mu), nonnegative("L", L)
        require_order(mu, L)

    def add_class_constraints(self) -> None:
        against_minimisers(self, "rsi", lambda xs, gs, fs, x, g, f: g * (x - xs) >= self.mu * (x - xs) ** 2)
        against_minimisers(self, "eb", lambda xs, gs, fs, x, g, f: g**2 <= self.L**2 * (x - xs) ** 2)
