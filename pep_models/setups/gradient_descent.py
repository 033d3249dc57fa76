"""Gradient descent without momentum on a smooth convex function: the worst f(x_N) - f*."""

from dataclasses import replace

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.design import Growth
from pep_models.functions import SmoothConvexFunction
from pep_models.pep import PEP
from pep_models.setups import methods
from pep_models.setups.base import Setup


class GradientDescent(Setup):
    def model(self) -> PEP:
        pep = PEP()
        f = pep.declare_function(SmoothConvexFunction, L=self.L)
        x_star, x = f.stationary_point(), pep.set_initial_point()
        pep.set_initial_condition((x - x_star) ** 2 <= self.R**2)
        for h in self.declare(pep, np.ones(self.horizon)):
            x = x - h / self.L * f.gradient(x)
        pep.set_performance_metric(f(x) - f(x_star))
        return pep

    def generous_box(self) -> tuple[float, float]:
        return 0.0, max(8.0, 2.0 * self.horizon)

    def known_methods(self) -> dict[str, Floats]:
        return {
            "gd": np.ones(self.horizon),
            "constant": np.full(self.horizon, methods.best_constant_step(self.horizon)),
            "silver": methods.silver_schedule(self.horizon),
            "composed": methods.composed_schedule(self.horizon),
        }

    def growth(self) -> Growth:
        return Growth(replace(self, horizon=length).model() for length in range(1, self.horizon))
