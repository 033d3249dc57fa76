"""L-smooth functions with f(x) - f* <= |g|^2 / (2 mu). The conditions are necessary only.

The refinements are those of Rubbens, Hendrickx and Taylor (arXiv:2504.14377). Join samples i and j through
a further point that obeys the Lojasiewicz inequality, and eliminate that point. With S the slack of the
smoothness inequality, k = 2 mu / (L + mu), p = f_i - f* - |g_i|^2 / 2L and q = f_j - f* + |g_j|^2 / 2L,

    (1 - a) (k - a) S  >=  a ((1 - a)^2 p - (1 - k) q)      for each a in [0, 2 mu / (2 L + mu)].
"""

from itertools import permutations
from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.functions.convex import against_minimisers
from pep_models.functions.nonconvex import smoothness_slack
from pep_models.language.constants import nonnegative, positive, require_order
from pep_models.language.function import Function
from pep_models.language.positivity import require_nonnegative_cubic


class _Lojasiewicz(Function):
    single_valued = True

    def __init__(self, L: float, mu: float, **options: Any) -> None:
        super().__init__(**options)
        self.L, self.mu = positive("L", L), positive("mu", mu)
        require_order(mu, L)
        self.k, self.largest_alpha = 2 * mu / (L + mu), 2 * mu / (2 * L + mu)

    def add_class_constraints(self) -> None:
        L, mu = self.L, self.mu
        against_minimisers(self, "lojasiewicz", lambda xs, gs, fs, x, g, f: f - fs <= g**2 / (2 * mu))
        against_minimisers(self, "lower_bound", lambda xs, gs, fs, x, g, f: f - fs >= g**2 / (2 * L))

    def _terms(self, xi: Any, gi: Any, fi: Any, xj: Any, gj: Any, fj: Any) -> tuple[Any, Any, Any]:
        """S, p and (1 - k) q."""
        L, lowest = self.L, self.list_of_stationary_points[0].f
        p, q = fi - lowest - gi**2 / (2 * L), fj - lowest + gj**2 / (2 * L)
        return smoothness_slack(L, xi, gi, fi, xj, gj, fj), p, (1 - self.k) * q


class SmoothQuadraticLojasiewiczFunctionCheap(_Lojasiewicz):
    """The plain inequalities, and the refined one for a single `alpha` if it is given."""

    def __init__(self, L: float, mu: float, alpha: float | None = None, **options: Any) -> None:
        super().__init__(L, mu, **options)
        if alpha is not None and nonnegative("alpha", alpha) > self.largest_alpha:
            raise InputError(f"alpha must be at most 2 mu / (2 L + mu) = {self.largest_alpha}, not {alpha}")
        self.alpha = alpha

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        self.for_pairs("smoothness", lambda *pair: smoothness_slack(self.L, *pair) >= 0)
        if a := self.alpha:

            def refined(*pair: Any) -> Any:
                slack, p, q = self._terms(*pair)
                return slack >= a / ((1 - a) * (self.k - a)) * ((1 - a) ** 2 * p - q)

            self.for_pairs("smoothness_lojasiewicz", refined)


class SmoothQuadraticLojasiewiczFunctionExpensive(_Lojasiewicz):
    """The refined inequality for every `alpha` at once."""

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        k, top = self.k, self.largest_alpha
        for first, second in permutations(self.list_of_points, 2):
            slack, p, q = self._terms(*first, *second)
            c0, c1 = k * slack, top * (q - p - (1 + k) * slack)
            c2, c3 = top**2 * (slack + 2 * p), -(top**3) * p
            # a = top t / (1 + t) turns the interval into t >= 0.
            require_nonnegative_cubic(self, c0, 3 * c0 + c1, 3 * c0 + 2 * c1 + c2, c0 + c1 + c2 + c3)
