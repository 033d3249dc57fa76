"""Any fixed-step method on a smooth strongly convex function: the worst |grad f(x_N)|^2.

The model is stated for the convex function f - mu/2 |x - x*|^2, in whose gradients the iterates have the
coefficients alpha. That keeps them affine in the parameters, whereas they have degree N in the stepsizes h.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.functions import SmoothConvexFunction, SmoothStronglyConvexFunction
from pep_models.pep import PEP
from pep_models.setups import methods
from pep_models.setups.base import Setup


@dataclass(frozen=True)
class StronglyConvex(Setup):
    mu: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.mu, Real) and 0 <= self.mu < self.L):
            raise InputError(f"mu must be at least 0 and below L = {self.L:g}, not {self.mu!r}")

    def model(self) -> PEP:
        pep = PEP()
        f = pep.declare_function(SmoothConvexFunction, L=self.L - self.mu)
        x_star, x0 = f.stationary_point(), pep.set_initial_point()
        pep.set_initial_condition((x0 - x_star) ** 2 <= self.R**2)
        x, directions = x0, []
        for row in methods.rows_of(self.declare(pep, self.from_table(np.eye(self.horizon)), "alpha")):
            directions.append((f.gradient(x) + self.mu * (x0 - x_star)) / self.L)
            x = x0
            for alpha, direction in zip(row, directions, strict=True):
                x = x - alpha * direction
        pep.set_performance_metric((f.gradient(x) + self.mu * (x - x_star)) ** 2)
        return pep

    def stated_model(self, parameters: Floats) -> tuple[PEP, Floats]:
        pep = PEP()
        f = pep.declare_function(SmoothStronglyConvexFunction, L=self.L, mu=self.mu)
        x_star, x = f.stationary_point(), pep.set_initial_point()
        pep.set_initial_condition((x - x_star) ** 2 <= self.R**2)
        steps, gradients = methods.triangle(self.to_table(parameters)), []
        for row in methods.rows_of(pep.declare_parameters(len(steps), start=steps.tolist(), name="h")):
            gradients.append(f.gradient(x))
            for h, gradient in zip(row, gradients, strict=True):
                x = x - h / self.L * gradient
        pep.set_performance_metric(f.gradient(x) ** 2)
        return pep, steps

    def from_table(self, table: Floats) -> Floats:
        """The coefficients alpha of the method with these stepsizes h."""
        alpha = np.zeros((self.horizon + 1, self.horizon))
        for i, row in enumerate(table):
            alpha[i + 1] = alpha[i] + row - self.mu / self.L * row @ alpha[:-1]
        return methods.triangle(alpha[1:])

    def to_table(self, parameters: Floats) -> Floats:
        alpha = np.vstack([np.zeros(self.horizon), methods.table_of(parameters)])
        mixing = np.eye(self.horizon) - self.mu / self.L * alpha[:-1]
        return np.tril(np.linalg.solve(mixing.T, np.diff(alpha, axis=0).T).T)

    def stepsizes(self, parameters: Floats) -> list[Any]:
        return methods.rows_of(methods.triangle(self.to_table(parameters)).tolist())

    def momentum_form(self, parameters: Floats) -> dict[str, list[float]] | None:
        return methods.momentum_form(self.to_table(parameters))

    def generous_box(self) -> tuple[float, float]:
        reach = max(4.0, self.horizon + 1.0)
        return -reach, reach

    def known_methods(self) -> dict[str, Floats]:
        tables = {
            "gd": np.eye(self.horizon),
            "ogm": methods.ogm(self.horizon),
            "ogm-g": methods.ogm_g(self.horizon),
            "item": methods.item(self.horizon, self.mu / self.L),
        }
        return {name: self.from_table(table) for name, table in tables.items()}
