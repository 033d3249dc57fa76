"""Linear operators, by the conditions of Bousselmi, Hendrickx and Glineur (arXiv:2302.08781)."""

from collections.abc import Callable, Sequence
from typing import Any

from pep_models.language.constants import nonnegative, real, require_order
from pep_models.language.function import Function, Sample
from pep_models.language.point import Point, null_point


def require_symmetric(
    function: Function, samples: Sequence[Sample], origin: Point, mu: float, L: float
) -> None:
    """g = Q (x - origin) for a symmetric Q with eigenvalues in [mu, L]."""
    function.add_constraints_from_two_lists_of_points(
        samples,
        samples,
        "symmetry",
        lambda xi, gi, fi, xj, gj, fj: (xi - origin) * gj == (xj - origin) * gi,
        symmetry=True,
    )
    _require_psd(function, samples, lambda i, j: (L * (i.x - origin) - i.g) * (j.g - mu * (j.x - origin)))


def is_linear(function: Function) -> bool:
    return isinstance(function, _Bounded | SymmetricLinearOperator)


def _require_norm(function: Function, L: float) -> None:
    _require_psd(function, function.list_of_points, lambda i, j: L**2 * (i.x * j.x) - i.g * j.g)


def _require_psd(
    function: Function, samples: Sequence[Sample], entry: Callable[[Sample, Sample], Any]
) -> None:
    size = range(len(samples))
    lower = [[entry(samples[i], samples[j]) for j in range(i + 1)] for i in size]
    if samples:
        function.add_psd_matrix([[lower[max(i, j)][min(i, j)] for j in size] for i in size], "spectrum")


class _Bounded(Function):
    letter = "A"
    single_valued = True

    def __init__(self, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.L = nonnegative("L", L)

    def add_class_constraints(self) -> None:
        _require_norm(self, self.L)


class LinearOperator(_Bounded):
    """Linear, of norm at most `L`. `T` is its adjoint."""

    def __init__(self, L: float, **options: Any) -> None:
        super().__init__(L, **options)
        self.T = _Bounded(L, name=self.name and f"{self.name}.T")
        self.T.companions, self.companions = (self,), (self.T,)

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        self.add_constraints_from_two_lists_of_points(
            self.list_of_points, self.T.list_of_points, "adjoint", lambda x, y, f, u, v, h: x * v == y * u
        )


class SkewSymmetricLinearOperator(_Bounded):
    """Linear, of norm at most `L`, and the negative of its adjoint."""

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        self.for_each("diagonal", lambda x, g, f: x * g == 0)
        self.for_pairs("antisymmetry", lambda xi, gi, fi, xj, gj, fj: xi * gj + xj * gi == 0, symmetry=True)


class SymmetricLinearOperator(Function):
    """Linear and symmetric, with eigenvalues between `mu` and `L`."""

    letter = "A"
    single_valued = True

    def __init__(self, mu: float, L: float, **options: Any) -> None:
        super().__init__(**options)
        self.mu, self.L = real("mu", mu), real("L", L)
        require_order(mu, L)

    def add_class_constraints(self) -> None:
        require_symmetric(self, self.list_of_points, null_point, self.mu, self.L)
