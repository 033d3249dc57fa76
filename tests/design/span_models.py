"""Methods with a free coefficient for each earlier gradient."""

import math

from pep_models import PEP
from pep_models.functions import SmoothConvexFunction

METRICS = {
    "value": lambda f, x, best: f(x) - f(best),
    "distance": lambda f, x, best: (x - best) ** 2,
    "gradient": lambda f, x, best: f.gradient(x) ** 2,
}


def full_method(
    steps, kind=SmoothConvexFunction, metric="value", start="distance", size=1, bounds=None, **constants
):
    """The model, and its function, minimiser and iterates."""
    pep = PEP()
    f = pep.declare_function(kind, **(constants or {"L": 1}))
    best, points, gradients = f.stationary_point(), [pep.set_initial_point()], []
    pep.set_initial_condition(METRICS[start](f, points[0], best) <= size)
    length = 1 / f.L if hasattr(f, "L") else math.sqrt(size / (steps + 1)) / f.M
    for k in range(steps):
        gradients.append(f.gradient(points[-1]))
        weights = pep.declare_parameters(k + 1, bounds=bounds, start=[0] * k + [length], name=f"s{k}")
        points.append(points[-1] - sum(w * g for w, g in zip(weights, gradients, strict=True)))
    if metric:
        pep.set_performance_metric(METRICS[metric](f, points[-1], best))
    return pep, f, best, points


def ogm_value(steps):
    """Kim and Fessler's guarantee, which Drori showed to be the least."""
    theta = 1.0
    for k in range(steps):
        theta = (1 + math.sqrt(1 + (8 if k == steps - 1 else 4) * theta**2)) / 2
    return 1 / (2 * theta**2)


def item_value(steps, ratio):
    """Taylor and Drori's."""
    total = 0.0
    for _ in range(steps):
        total = ((1 + ratio) * total + 2 * (1 + math.sqrt((1 + total) * (1 + ratio * total)))) / (
            1 - ratio
        ) ** 2
    return 1 / (1 + ratio * total)
