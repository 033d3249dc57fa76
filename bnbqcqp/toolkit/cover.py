"""The cover relaxation, for a caller who brings a `ParametricProgram` for each box of its parameters.

Subclass `CoverRelaxator`, and let its `solve` call `solve_program`. The search's problem is `value_problem`.
"""

from bnbqcqp.relaxations.cover.bounding import BoxSolver, DualPoint, Solved, require_room
from bnbqcqp.relaxations.cover.branching import Splitter
from bnbqcqp.relaxations.cover.embedding import value_problem
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.relaxator import CoverRelaxator, Findings, description

__all__ = [
    "Aim",
    "BoxSolver",
    "CoverRelaxator",
    "DualPoint",
    "Findings",
    "Solved",
    "Splitter",
    "description",
    "require_room",
    "value_problem",
]
