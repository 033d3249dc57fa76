"""The cover relaxation, as a bound on the value of a parametric SDP over a box of its parameters."""

from bnbqcqp.relaxations.cover.bounding import Bounder, DualPoint, Solved, require_room
from bnbqcqp.relaxations.cover.boxes import error_shares
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.parametric import ParametricProgram
from bnbqcqp.relaxations.cover.relaxator import description
from bnbqcqp.relaxations.cover.surrogates import Choice, SurrogatePlanner, SurrogateRelaxator, value_problem

__all__ = [
    "Aim",
    "Bounder",
    "Choice",
    "DualPoint",
    "ParametricProgram",
    "Solved",
    "SurrogatePlanner",
    "SurrogateRelaxator",
    "description",
    "error_shares",
    "require_room",
    "value_problem",
]
