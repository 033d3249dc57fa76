"""The best ten steps on a smooth convex function, with an exact proof that no method does better.

Each step may use all gradients so far, with any real weights: 55 unknowns, and no bounds. The proof goes to
proof.json, for `bnbpep check`. Known answer: Kim and Fessler's optimised gradient method, with 1 / 159.07.
"""

from pep_models import PEP
from pep_models.functions import SmoothConvexFunction

pep = PEP()
f = pep.declare_function(SmoothConvexFunction, L=1)
x_star, x, gradients = f.stationary_point(), pep.set_initial_point(), []
pep.set_initial_condition((x - x_star) ** 2 <= 1)
for k in range(10):
    gradients.append(f.gradient(x))
    weights = pep.declare_parameters(k + 1, start=[0] * k + [1], name=f"h{k}")
    x = x - sum(weight * gradient for weight, gradient in zip(weights, gradients, strict=True))
pep.set_performance_metric(f(x) - f(x_star))

design = pep.design(optimality_proof="proof.json")
print(design.status, design.value, design.proved_bound)
assert design.status == "optimal" and abs(1 / design.proved_bound - 159.07) < 0.02
