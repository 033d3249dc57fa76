"""A task and a guarantee as Ipopt's problem and its starting point."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.guarantee import Guarantee, framed_sdp
from pep_models.design.problem import formulate
from pep_models.design.task import Task

# Ipopt's tolerances suit a model whose value and coefficients lie within this factor of 1.
WELL_SCALED = 1e3


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """The problem's objective is the guarantee over `unit`. It begins with the parameters over `sizes`."""

    problem: Problem
    start: Floats
    unit: float
    sizes: Floats

    def parameters(self, x: Floats) -> Floats:
        return x[: len(self.sizes)] * self.sizes


def scaled_problem(task: Task, point: Guarantee) -> ScaledProblem:
    dual, constraints, unit = task.dual, task.constraints, 1.0
    lengths, sizes = np.ones(len(dual.names)), np.ones(len(task.names))
    extremes = np.array(
        [
            np.abs(dual.coefficient).max(initial=1.0),
            point.value or 1.0,
            task.sizes(point.parameters).max() or 1.0,
        ]
    )
    if np.abs(np.log(np.abs(extremes))).max() > math.log(WELL_SCALED):
        frame = point.own_frame(dual, diagonal=True)
        unit, lengths = frame.unit, framed_sdp(dual, point.parameters, frame)[1]
        # Powers of two leave the box exactly as it is.
        sizes = np.ldexp(0.25, np.frexp(task.sizes(point.parameters))[1])
        factors = frame.rows.diagonal()[dual.row] / np.append(lengths, 1.0)[dual.multiplier]
        dual = replace(dual, coefficient=dual.coefficient * factors * dual.monomials.at(sizes)[dual.monomial])
        constraints = replace(
            constraints, matrix=(constraints.matrix * constraints.monomials.at(sizes)).tocsr()
        )
    joint = formulate(
        replace(task, dual=dual, constraints=constraints, lower=task.lower / sizes, upper=task.upper / sizes)
    )
    start = joint.point(point.parameters / sizes, point.multipliers * lengths)
    return ScaledProblem(joint.problem, start, unit, sizes)
