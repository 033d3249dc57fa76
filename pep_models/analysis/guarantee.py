"""An estimate of one method's guarantee, from the multiplied-out dual SDP with the parameters fixed.

It is quick for short methods and shows the structure of a proof, but nothing checks it. A value to report
comes from `checked`.
"""

import math
from dataclasses import dataclass, field

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.dual import DualProgram
from pep_models.analysis.sdp.frames import Frame, Goal, solve_in_frames
from pep_models.analysis.sdp.solver import Sdp, Stop

__all__ = ["ACCURACY", "Guarantee", "Stop", "evaluate", "framed_sdp", "never"]

# The relative accuracy asked of the solver.
ACCURACY = 1e-9


@dataclass(frozen=True, eq=False)
class Guarantee:
    """`value` is infinite where no guarantee was found; `status` is then `infeasible` if there is none.

    `weights` is the worst case, as the weights of the dual's rows in the Lagrangian. `centre` holds central
    multipliers and weights, and `frame` is the one in which the SDP was solved.
    """

    parameters: Floats
    value: float
    status: str
    multipliers: Floats = field(repr=False)
    weights: Floats = field(repr=False)
    centre: tuple[Floats, Floats] | None = field(repr=False)
    frame: Frame = field(repr=False)

    def own_frame(self, dual: DualProgram, diagonal: bool = False) -> Frame:
        sdp = dual.sdp_at(self.parameters)
        unit = abs(self.value) if 0 < abs(self.value) < math.inf else self.frame.unit
        return Frame.around(sdp, self.centre, unit, diagonal) if self.centre else Frame.of_unit(sdp, unit)


def never() -> bool:
    return False


def framed_sdp(dual: DualProgram, parameters: Floats, frame: Frame) -> tuple[Sdp, Floats]:
    """The SDP in a frame. Its variables are the multipliers times the lengths returned."""
    return frame.applied_to(dual.sdp_at(parameters))


def evaluate(
    dual: DualProgram, parameters: Floats, stop: Stop, tolerance: float = ACCURACY, frame: Frame | None = None
) -> Guarantee:
    """The `frame` of a method nearby saves a solve."""
    solutions = solve_in_frames(dual.sdp_at(parameters), Goal(tolerance), stop, first=frame)
    last = next((solution for solution in reversed(solutions) if solution.found), solutions[-1])
    value, centre = (last.value, last.centre) if last.found else (math.inf, None)
    return Guarantee(parameters, value, last.status, last.x, last.weights, centre, last.frame)
