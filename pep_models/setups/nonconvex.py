"""Any fixed-step method on a smooth nonconvex function: the worst min_i |grad f(x_i)|^2.

The parameters are cumulative steps, x_i = x_0 - sum_j h_ij grad f(x_j) / L. The minimiser may lie anywhere,
so only its value f* enters, which no gradient step can pass.
"""

from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.functions import SmoothFunction
from pep_models.pep import PEP
from pep_models.setups import methods
from pep_models.setups.base import Setup


class Nonconvex(Setup):
    def model(self) -> PEP:
        pep = PEP()
        return self._with_rows(pep, methods.rows_of(self.declare(pep, self.from_table(np.eye(self.horizon)))))

    def stated_model(self, parameters: Floats) -> tuple[PEP, Floats]:
        pep, steps = PEP(), methods.triangle(self.to_table(parameters))
        rows = methods.rows_of(pep.declare_parameters(len(steps), start=steps.tolist(), name="h"))
        sums = accumulate(rows, lambda last, row: [a + b for a, b in zip([*last, 0], row, strict=True)])
        return self._with_rows(pep, sums), steps

    def _with_rows(self, pep: PEP, rows: Iterable[Any]) -> PEP:
        """Each row weighs the gradients so far, in a step from the first point."""
        f = pep.declare_function(SmoothFunction, L=self.L)
        points = [pep.set_initial_point()]
        pep.set_initial_condition(f(points[0]) - f.infimum() <= self.R**2)
        for row in rows:
            x = points[0]
            for h, point in zip(row, points, strict=True):
                x = x - h / self.L * f.gradient(point)
            points.append(x)
        for x in points:
            pep.set_performance_metric(f.gradient(x) ** 2)
        return pep

    def from_table(self, table: Floats) -> Floats:
        return methods.triangle(np.cumsum(table, axis=0))

    def to_table(self, parameters: Floats) -> Floats:
        return np.diff(methods.table_of(parameters), axis=0, prepend=0.0)

    def stepsizes(self, parameters: Floats) -> list[Any]:
        return methods.rows_of(methods.triangle(self.to_table(parameters)).tolist())

    def momentum_form(self, parameters: Floats) -> dict[str, list[float]] | None:
        return methods.momentum_form(self.to_table(parameters))

    def generous_box(self) -> tuple[float, float]:
        return -4.0, 4.0

    def known_methods(self) -> dict[str, Floats]:
        return {
            "gd": self.from_table(np.eye(self.horizon)),
            "akz": self.from_table(methods.akz(self.horizon)),
        }
