"""The subgradient method on a 1-weakly convex function with subgradients of norm at most L.

The metric is the mean of |f'(y_k)|^2 over k = 0, ..., N, where y_k = prox_{f/2}(x_k), so that f'(y_k) is the
gradient of the Moreau envelope at x_k. The potential is a multiple of that envelope's excess over inf f.
As in the paper, the analysis bounds only the subgradients that the method uses.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.design.potentials import Link, chain
from pep_models.functions import WeaklyConvexLipschitzFunction
from pep_models.language.expression import Expression, Parameter
from pep_models.language.point import Point
from pep_models.pep import PEP
from pep_models.setups.base import Setup


@dataclass(frozen=True)
class WeaklyConvex(Setup):
    R: float = 0.1

    assumptions = ("the guarantee is proved one step at a time, with the Moreau envelope as its potential",)

    def model(self) -> PEP:
        pep = PEP()
        (h,) = self.declare(pep, self.known_methods()["davis-drusvyatskiy"])
        chain(pep, [self.link(pep, h, k) for k in range(self.horizon + 1)], initial=[self.R**2])
        return pep

    def link(self, pep: PEP, h: Parameter, k: int) -> Link:
        f = pep.declare_function(WeaklyConvexLipschitzFunction, rho=1, M=math.inf, name=f"step{k}")
        lowest, x = Expression(), pep.set_initial_point()
        subgradient, value = f.oracle(x)
        f.add_constraint(subgradient**2 <= self.L**2, name="bounded_subgradient")
        f.add_constraint(value >= lowest, name="lower_bound(x)")

        def envelope(x: Point, name: str) -> tuple[Expression, Point]:
            gradient, value = Point(), Expression()
            f.add_point((x - gradient / 2, gradient, value))
            f.add_constraint(value >= lowest, name=f"lower_bound({name})")
            return value - lowest + gradient**2 / 4, gradient

        (before, gradient), (after, _) = envelope(x, "y"), envelope(x - h * subgradient, "y+")
        return Link([before], [after], gradient**2 / (self.horizon + 1))

    def generous_box(self) -> tuple[float, float]:
        return 0.0, max(0.5, 2 * self.R / self.L)

    def known_methods(self) -> dict[str, Floats]:
        ratio, count = self.R / self.L, self.horizon + 1
        return {
            "davis-drusvyatskiy": np.array([ratio / math.sqrt(count)]),
            "corollary": np.array([math.sqrt(4 * ratio**2 * count + 1) / (2 * count)]),
        }
