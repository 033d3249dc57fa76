"""A design as a QCQP that any solver can read."""

import math

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.guarantee import evaluate, never
from pep_models.design.cholesky_form import cholesky_form
from pep_models.design.problem import formulate
from pep_models.design.structure import restrict, slack_pivots
from pep_models.design.task import Task
from pep_models.language.model import PepModel


def export(pep: PepModel, bound: float = math.inf, like: Floats | None = None) -> tuple[Problem, list[str]]:
    """The Cholesky form, and what it assumes. `like` are parameters whose proof's structure is imposed."""
    if not bound > 0:
        raise InputError(f"the bound on the multipliers must be positive, not {bound}")
    task = Task.of(pep)
    assumptions = task.box_sentences()
    if bound < math.inf:
        assumptions.append(f"no multiplier and no entry of the slack is above {bound:g} in size")
    if like is None:
        return cholesky_form(formulate(task).problem, bound), assumptions
    restriction = restrict(task, evaluate(task.dual, like, never), never)
    dual = restriction.task.dual
    problem = formulate(restriction.task, np.full(dual.nonnegatives, restriction.largest_multiplier)).problem
    columns = slack_pivots(dual, restriction.proof)
    listed = "; ".join(", ".join(map(str, block)) or "none" for block in columns)
    assumptions += [
        *restriction.assumptions,
        f"the slack has low rank: the nonzero columns of P are {listed}",
    ]
    return cholesky_form(problem, bound, columns), assumptions
