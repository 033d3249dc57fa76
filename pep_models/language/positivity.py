"""Linear matrix inequalities that make a polynomial with expressions for coefficients nonnegative."""

from typing import Any

from pep_models.language.expression import Expression
from pep_models.language.function import Function


def geometric_mean(function: Function, first: Any, second: Any) -> Expression:
    """A new scalar m with m^2 <= first * second, where both are >= 0."""
    mean = Expression()
    function.add_psd_matrix([[first, mean], [mean, second]])
    return mean


def require_nonnegative_cubic(function: Function, c0: Any, c1: Any, c2: Any, c3: Any) -> None:
    """c0 + c1 t + c2 t^2 + c3 t^3 >= 0 for t >= 0: a square plus t times a square (Markov and Lukacs)."""
    even, odd = Expression(), Expression()
    function.add_psd_matrix([[c0, even], [even, c2 - 2 * odd]])
    function.add_psd_matrix([[c1 - 2 * even, odd], [odd, c3]])
