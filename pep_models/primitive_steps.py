"""Steps that are defined by a condition on their outcome. Any `gamma` may hold unknown parameters."""

from collections.abc import Iterable
from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.language.expression import Expression
from pep_models.language.function import Function, Sample
from pep_models.language.point import Point

__all__ = [
    "bregman_gradient_step",
    "bregman_proximal_step",
    "epsilon_subgradient_step",
    "exact_linesearch_step",
    "inexact_gradient_step",
    "inexact_proximal_step",
    "linear_optimization_step",
    "proximal_step",
    "shifted_optimization_step",
]


def proximal_step(x0: Point, f: Function, gamma: Any) -> Sample:
    """(x, g, f(x)) with x = x0 - gamma g and g a subgradient at x. For an operator, its resolvent."""
    g = Point()
    return _sample(f, x0 - gamma * g, g)


def shifted_optimization_step(dir: Point, f: Function) -> Sample:
    """(x, dir, f(x)) with `dir` a subgradient at x, so that x is stationary for f - <dir, .>."""
    return _sample(f, Point(), dir)


def linear_optimization_step(dir: Point, ind: Function) -> Sample:
    """(x, -dir, 0) with x a minimiser of <dir, .> over the set that `ind` indicates."""
    return _sample(ind, Point(), -dir)


def bregman_gradient_step(gx0: Point, sx0: Point, mirror_map: Function, gamma: Any) -> Sample:
    """(x, s, h(x)) where the mirror map h has the gradient s = sx0 - gamma gx0."""
    return _sample(mirror_map, Point(), sx0 - gamma * gx0)


def bregman_proximal_step(
    sx0: Point, mirror_map: Function, min_function: Function, gamma: Any
) -> tuple[Point, Point, Expression, Point, Expression]:
    """(x, s, h(x), g, f(x)) where h has the gradient s = sx0 - gamma g, and f the subgradient g."""
    x, g, value = _sample(min_function, Point(), Point())
    return *_sample(mirror_map, x, sx0 - gamma * g), g, value


def exact_linesearch_step(
    x0: Point, f: Function, directions: Iterable[Point], name: str | None = None
) -> Sample:
    """(x, g, f(x)) with g orthogonal to x - x0 and to each direction: a relaxation of a span search."""
    x = Point(name=name)
    g, value = f.oracle(x)
    for direction in (x - x0, *directions):
        f.add_constraint(g * direction == 0)
    return Sample(x, g, value)


def inexact_gradient_step(
    x0: Point, f: Function, gamma: Any, epsilon: Any, notion: str = "absolute"
) -> tuple[Point, Point, Expression]:
    """(x0 - gamma d, d, f(x0)) with |d - g| at most `epsilon`, times |g| if the notion is "relative"."""
    if notion not in ("absolute", "relative"):
        raise InputError(f"notion must be 'absolute' or 'relative', not {notion!r}")
    g, value = f.oracle(x0)
    # Scaling the error by epsilon leaves the SDP an interior when epsilon is 0.
    error = Point()
    f.add_constraint(error**2 <= (g**2 if notion == "relative" else 1))
    direction = g + epsilon * error
    return x0 - gamma * direction, direction, value


def epsilon_subgradient_step(
    x0: Point, f: Function, gamma: Any
) -> tuple[Point, Point, Expression, Expression]:
    """(x0 - gamma g, g, f(x0), epsilon) with g an epsilon-subgradient at x0. The caller bounds epsilon."""
    value, epsilon = f(x0), Expression()
    dual = _sample(f, Point(), Point())
    f.add_constraint(_fenchel_gap(x0, value, dual) <= epsilon)
    return x0 - gamma * dual.g, dual.g, value, epsilon


def inexact_proximal_step(
    x0: Point, f: Function, gamma: Any, opt: str = "PD_gapII"
) -> tuple[Point, Point, Expression, Point, Point, Expression, Expression]:
    """(x, g, f(x), w, v, f(w), epsilon): the pair (x, v) has a primal-dual gap of at most epsilon.

    v is a subgradient at w. "PD_gapI" asks no more, "PD_gapII" has v = g, and "PD_gapIII" x = x0 - gamma v.
    """
    if opt not in ("PD_gapI", "PD_gapII", "PD_gapIII"):
        raise InputError(f"opt must be 'PD_gapI', 'PD_gapII' or 'PD_gapIII', not {opt!r}")
    v, epsilon = Point(), Expression()
    error = Point.of({}) if opt == "PD_gapIII" else Point()
    primal = _sample(f, x0 - gamma * v + error, v if opt == "PD_gapII" else Point())
    dual = primal if opt == "PD_gapII" else _sample(f, Point(), v)
    f.add_constraint(error**2 / 2 + gamma * _fenchel_gap(primal.x, primal.f, dual) <= epsilon)
    return *primal, *dual, epsilon


def _sample(function: Function, x: Point, g: Point) -> Sample:
    sample = Sample(x, g, Expression())
    function.add_point(sample)
    return sample


def _fenchel_gap(x: Point, value: Expression, dual: Sample) -> Expression:
    """f(x) + f*(v) - <v, x> for the subgradient v of `dual`."""
    return value - dual.f - dual.g * (x - dual.x)
