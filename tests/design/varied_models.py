"""Designs over many classes and steps, in odd units and with boxes from 0."""

from pep_models import PEP, functions, operators
from pep_models import primitive_steps as steps


def start_near(pep, point, radius):
    x = pep.set_initial_point()
    pep.set_initial_condition((x - point) ** 2 <= radius**2)
    return x


def forward_backward():
    pep = PEP()
    forward = pep.declare_function(operators.CocoerciveOperator, beta=0.004)
    backward = pep.declare_function(operators.StronglyMonotoneOperator, mu=30)
    zero = (forward + backward).stationary_point()
    x = start_near(pep, zero, 700)
    for h in pep.declare_parameters(2, bounds=(0, 0.05)):
        x = steps.proximal_step(x - h * forward.gradient(x), backward, h)[0]
    pep.set_performance_metric((x - zero) ** 2)
    return pep


def projected_subgradient():
    pep = PEP()
    f = pep.declare_function(functions.ConvexLipschitzFunction, M=0.03)
    region = pep.declare_function(functions.ConvexIndicatorFunction)
    best = (f + region).stationary_point()
    x = start_near(pep, best, 450)
    region(x)
    for h in pep.declare_parameters(2, bounds=(0, 4e4)):
        x = steps.proximal_step(x - h * f.subgradient(x), region, 1)[0]
    pep.set_performance_metric(f(x) - f(best))
    return pep


def restricted_secant_momentum():
    pep = PEP()
    f = pep.declare_function(functions.RsiEbFunction, mu=2e3, L=7e3)
    best = f.stationary_point()
    x = last = start_near(pep, best, 0.02)
    step, momentum = pep.declare_parameters(2, bounds=(0, [1e-3, 1]))
    for _ in range(2):
        x, last = x - step * f.gradient(x) + momentum * (x - last), x
    pep.set_performance_metric((x - best) ** 2)
    return pep


def quadratic_growth():
    pep = PEP()
    f = pep.declare_function(functions.ConvexQGFunction, L=0.06)
    best = f.stationary_point()
    x = start_near(pep, best, 33)
    for h in pep.declare_parameters(2, bounds=(0, 50)):
        x = x - h * f.subgradient(x)
    pep.set_performance_metric(f(x) - f(best))
    return pep


def optimistic_gradient():
    pep = PEP()
    field = pep.declare_function(operators.LipschitzStronglyMonotoneOperatorCheap, mu=80, L=400)
    zero = field.stationary_point()
    x = start_near(pep, zero, 5)
    step, optimism = pep.declare_parameters(2, bounds=(0, 0.01))
    before = field.gradient(x)
    for _ in range(2):
        now = field.gradient(x)
        x, before = x - step * now - optimism * (now - before), now
    pep.set_performance_metric((x - zero) ** 2)
    return pep


def noisy_gradient():
    pep = PEP()
    f = pep.declare_function(functions.SmoothConvexFunction, L=5e4)
    best = f.stationary_point()
    x = start_near(pep, best, 0.3)
    for h in pep.declare_parameters(2, bounds=(0, 1e-4)):
        x = steps.inexact_gradient_step(x, f, h, 900, notion="absolute")[0]
    pep.set_performance_metric(f(x) - f(best))
    return pep


def relaxed_resolvent():
    pep = PEP()
    field = pep.declare_function(operators.CocoerciveStronglyMonotoneOperatorCheap, mu=0.002, beta=50)
    zero = field.stationary_point()
    x = start_near(pep, zero, 1e4)
    length, weight = pep.declare_parameters(2, bounds=(0, [300, 3]))
    for _ in range(2):
        x = x + weight * (steps.proximal_step(x, field, length)[0] - x)
    pep.set_performance_metric((x - zero) ** 2)
    return pep


def least_squares():
    pep = PEP()
    matrix = pep.declare_function(operators.LinearOperator, L=120)
    x = pep.set_initial_point()
    pep.set_initial_condition(x**2 <= 0.25)
    for h in pep.declare_parameters(2, bounds=(0, 5e-4)):
        x = x - h * matrix.T.gradient(matrix.gradient(x))
    pep.set_performance_metric(matrix.gradient(x) ** 2)
    return pep


def smooth_lipschitz_gradient_norm():
    pep = PEP()
    f = pep.declare_function(functions.SmoothConvexLipschitzFunction, L=0.008, M=0.5)
    best = f.stationary_point()
    x = pep.set_initial_point()
    pep.set_initial_condition(f(x) - f(best) <= 40)
    for h in pep.declare_parameters(3, bounds=(0, 600)):
        x = x - h * f.gradient(x)
    pep.set_performance_metric(f.gradient(x) ** 2)
    return pep


def davis_yin():
    pep = PEP()
    first = pep.declare_function(operators.MonotoneOperator)
    second = pep.declare_function(operators.CocoerciveOperator, beta=0.01)
    smooth = pep.declare_function(functions.SmoothStronglyConvexFunction, mu=25, L=90)
    length, weight = pep.declare_parameters(2, bounds=(0, [0.05, 2]))

    def sweep(w):
        x = steps.proximal_step(w, second, length)[0]
        y = steps.proximal_step(2 * x - w - length * smooth.gradient(x), first, length)[0]
        return w + weight * (y - x)

    other = pep.set_initial_point()
    pep.set_performance_metric((sweep(start_near(pep, other, 6)) - sweep(other)) ** 2)
    return pep


def quadratic_values():
    pep = PEP()
    f = pep.declare_function(functions.SmoothStronglyConvexQuadraticFunction, mu=0, L=1e3)
    best = f.stationary_point()
    x = start_near(pep, best, 0.3)
    for h in pep.declare_parameters(2, bounds=(0, 0.012)):
        x = x - h * f.gradient(x)
    pep.set_performance_metric(f(x) - f(best))
    return pep


def two_douglas_rachford_sweeps():
    """Iterates coincide where either parameter is 0, and to second order where both are."""
    pep = PEP()
    f = pep.declare_function(functions.SmoothStronglyConvexFunction, mu=5, L=200)
    g = pep.declare_function(functions.ConvexFunction)
    length, weight = pep.declare_parameters(2, bounds=(0, [1, 2]))

    def sweep(w):
        x = steps.proximal_step(w, g, length)[0]
        return w + weight * (steps.proximal_step(2 * x - w, f, length)[0] - x)

    other = pep.set_initial_point()
    first = start_near(pep, other, 2)
    pep.set_performance_metric((sweep(sweep(first)) - sweep(sweep(other))) ** 2)
    return pep


def inexact_proximal_point():
    """A step of 0 allows no error, which no one inequality says."""
    pep = PEP()
    f = pep.declare_function(functions.ConvexFunction)
    best = f.stationary_point()
    x = start_near(pep, best, 2)
    for h, notion in zip(pep.declare_parameters(2, bounds=(0, 5)), ("PD_gapI", "PD_gapII"), strict=True):
        last, (x, _, value, *_, error) = x, steps.inexact_proximal_step(x, f, h, opt=notion)
        pep.add_constraint(error <= 0.1 * (x - last) ** 2)
    pep.set_performance_metric(value - f(best))
    return pep


MODELS = [
    forward_backward,
    projected_subgradient,
    restricted_secant_momentum,
    quadratic_growth,
    optimistic_gradient,
    noisy_gradient,
    relaxed_resolvent,
    least_squares,
    smooth_lipschitz_gradient_norm,
    davis_yin,
    inexact_proximal_point,
    quadratic_values,
    two_douglas_rachford_sweeps,
]
