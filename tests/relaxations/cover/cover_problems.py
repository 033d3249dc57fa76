"""Problems for the cover relaxator, and their relaxations."""

import numpy as np

import bnbqcqp
from bnbqcqp.backends.clarabel import solve_with_clarabel
from bnbqcqp.relaxations.cover.embedding import Embedding, parametrise
from bnbqcqp.relaxations.cover.node_solver import NodeSolver
from bnbqcqp.relaxations.cover.relaxation import Relaxation
from bnbqcqp.relaxations.cover.structure import find_cover
from pep_models.design.problem import formulate
from pep_models.design.task import Task
from pep_models.setups import GradientDescent, Nonconvex, StronglyConvex

# Each with its optimum, from tables 2, 11 and 13 of the BnB-PEP paper.
SETUPS = {
    "gradient-descent": (GradientDescent(2, box=(0, 8)), 0.0659459764),
    "strongly-convex": (StronglyConvex(2, box=(-4, 4)), 0.0409444),
    "nonconvex": (Nonconvex(2, box=(0, 3)), 0.4902031),
}


def pep_problem(name):
    """With bounded multipliers, against which the check can charge where iterates coincide."""
    task = Task.of(SETUPS[name][0].model())
    return formulate(task, np.full(task.dual.nonnegatives, 20.0)).problem


def node_solver(problem, still=()):
    """Without the inequalities, which only bound the multipliers."""
    program = parametrise(problem, Embedding.of(problem, find_cover(problem)))
    program = program.keeping(np.arange(program.scalar_rows) <= program.equations)
    return NodeSolver(Relaxation(program, program.dimension, still), solve_with_clarabel)


def eigenvalue_problem(seed, integer=False):
    """A model that minimises the top eigenvalue of a matrix in (a, y), and that eigenvalue as a function."""
    matrices = np.random.default_rng(seed).normal(size=(5, 3, 3))
    matrices += matrices.transpose(0, 2, 1)

    def matrix(a, y):
        return sum(w * m for w, m in zip([1.0, a, y, a * y, a * a], matrices, strict=True))

    model = bnbqcqp.Model()
    a = model.add_variable(-2, 2, integer=integer, name="a")
    y, top = model.add_variable(-1, 1, name="y"), model.add_variable(name="top")
    model.add_psd_constraint(top * np.eye(3) - matrix(a, y))
    model.minimize(top)
    return model, lambda a, y: np.linalg.eigvalsh(matrix(a[..., None, None], y[..., None, None]))[..., -1]
