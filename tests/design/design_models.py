"""Models that no set-up covers, written as a user would."""

from pep_models import PEP
from pep_models.functions import (
    ConvexFunction,
    ConvexIndicatorFunction,
    SmoothConvexFunction,
    SmoothStronglyConvexFunction,
)
from pep_models.primitive_steps import bregman_gradient_step, linear_optimization_step, proximal_step


def smooth_convex(method, L=1, R=1):
    """`method(pep, f, x)` returns the last iterate."""
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=L)
    x_star, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - x_star) ** 2 <= R**2)
    pep.set_performance_metric(f(method(pep, f, x)) - f(x_star))
    return pep


def descent(steps, bounds=(0, 8), start=1, L=1, R=1):
    def method(pep, f, x):
        for h in pep.declare_parameters(steps, bounds=bounds, start=start):
            x = x - h * f.gradient(x)
        return x

    return smooth_convex(method, L, R)


def two_free_steps():
    def method(pep, f, x0):
        h = pep.declare_parameters(3, bounds=(0, 4), start=[1, 0, 1])
        x1 = x0 - h[0] * f.gradient(x0)
        return x1 - h[1] * f.gradient(x0) - h[2] * f.gradient(x1)

    return smooth_convex(method)


def heavy_ball(steps):
    def method(pep, f, x):
        step, momentum = pep.declare_parameters(2, bounds=(0, [3, 1]), start=[1, 0])
        previous = x
        for _ in range(steps):
            x, previous = x - step * f.gradient(x) + momentum * (x - previous), x
        return x

    return smooth_convex(method)


def proximal_gradient(L, mu):
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, L=L, mu=mu)
    g = pep.declare_function(ConvexFunction)
    x_star, x = (f + g).stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - x_star) ** 2 <= 1)
    (step,) = pep.declare_parameters(1, bounds=(0.1 / L, 3 / L), start=1 / L)
    x, _, _ = proximal_step(x - step * f.gradient(x), g, step)
    pep.set_performance_metric((x - x_star) ** 2)
    return pep


def contraction(mu, L, R=1):
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, L=L, mu=mu)
    x_star, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - x_star) ** 2 <= R**2)
    for h in pep.declare_parameters(2, bounds=(0, 8 / L), start=1 / L):
        x = x - h * f.gradient(x)
    pep.set_performance_metric((x - x_star) ** 2)
    return pep


def douglas_rachford(mu, L):
    """The contraction of one sweep, with the default start of 1 whatever L is."""
    pep = PEP()
    f, g = (
        pep.declare_function(SmoothStronglyConvexFunction, L=L, mu=mu),
        pep.declare_function(ConvexFunction),
    )
    step, relaxation = pep.declare_parameters(2, bounds=(0, [2, 3]))
    starts, ends = [pep.set_initial_point() for _ in range(2)], []
    for z in starts:
        x = proximal_step(z, g, step).x
        ends.append(z + relaxation * (proximal_step(2 * x - z, f, step).x - x))
    pep.set_initial_condition((starts[0] - starts[1]) ** 2 <= 1)
    pep.set_performance_metric((ends[0] - ends[1]) ** 2)
    return pep


def frank_wolfe(bounds):
    """Nothing bounds the first gradient, so the worst case is infinite unless a step is 1."""
    pep = PEP()
    f, hull = (
        pep.declare_function(SmoothConvexFunction, L=1),
        pep.declare_function(ConvexIndicatorFunction, D=1),
    )
    x_star, x = (f + hull).stationary_point(), pep.set_initial_point()
    hull.oracle(x)
    for h in pep.declare_parameters(2, bounds=bounds, start=0.5):
        x = x + h * (linear_optimization_step(f.gradient(x), hull).x - x)
    pep.set_performance_metric(f(x) - f(x_star))
    return pep


def no_lips(bounds):
    """Two mirror steps on a relatively smooth function. A step above 1 has an infinite worst case."""
    pep = PEP()
    f, excess = (pep.declare_function(ConvexFunction, reuse_gradient=True) for _ in range(2))
    x_star, x, kernel = f.stationary_point(), pep.set_initial_point(), f + excess
    dual = kernel.gradient(x)
    pep.set_initial_condition(kernel(x_star) - kernel(x) - dual * (x_star - x) <= 1)
    for h in pep.declare_parameters(2, bounds=bounds, start=bounds[0] + 0.5):
        x, dual, _ = bregman_gradient_step(f.gradient(x), dual, kernel, h)
    pep.set_performance_metric(f(x) - f(x_star))
    return pep
