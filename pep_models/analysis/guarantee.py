"""The worst case of one method: the dual SDP with the parameters fixed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.dual import DualProgram
from pep_models.analysis.frame import Frame
from pep_models.analysis.sides import Sdp, solve_sdp

# The relative accuracy asked of a value that is reported.
ACCURACY = 1e-9
# A frame serves while the value stays within this factor of its unit.
FRAME_REACH = 3.0
# Each new frame gains up to eight digits.
MOST_FRAMES = 4

Stop = Callable[[], bool]


def never() -> bool:
    return False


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

    @property
    def well_framed(self) -> bool:
        return 1 / FRAME_REACH < abs(self.value) / self.frame.unit < FRAME_REACH

    def own_frame(self, dual: DualProgram, diagonal: bool = False) -> Frame:
        if self.centre is None:
            unit = abs(self.value) if 0 < abs(self.value) < math.inf else 1.0
            scales = np.append(1 / unit, np.ones(dual.shape[0] - 1))
            return Frame(sparse.diags_array(scales, format="csr"), unit)
        multipliers, weights = self.centre
        matrix = dual.at(self.parameters)
        terms = abs(matrix) @ np.append(np.abs(multipliers), 1.0)
        estimate = (matrix @ np.append(multipliers, 1.0))[0] if self.value == math.inf else self.value
        return Frame.around(dual, terms, weights, abs(estimate) or self.frame.unit, diagonal)


def framed_sdp(dual: DualProgram, parameters: Floats, frame: Frame) -> tuple[Sdp, Floats]:
    """The SDP in a frame, with columns of length 1. Its variables are the multipliers times `lengths`."""
    scaled, count = frame.apply(dual.at(parameters)), len(dual.names)
    lengths = np.sqrt(np.bincount(scaled.col, scaled.data**2, count + 1))[:-1]
    lengths[lengths == 0] = 1.0
    terms = scaled.row, scaled.col, scaled.data / np.append(lengths, 1.0)[scaled.col]
    return Sdp(
        terms=terms, variables=count, signed=dual.nonnegatives, zeros=dual.zeros, psd=dual.psd
    ), lengths


def _solve_in_frame(
    dual: DualProgram, parameters: Floats, frame: Frame, tolerance: float, stop: Stop
) -> Guarantee:
    sdp, lengths = framed_sdp(dual, parameters, frame)
    solution = solve_sdp(sdp, tolerance, stop)

    def restore(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return x / lengths, frame.unit * (weights @ frame.rows)

    found = solution.status in ("solved", "inaccurate")
    has_centre = solution.centre is not None and (found or solution.status == "failed")
    return Guarantee(
        parameters,
        solution.value * frame.unit if found else math.inf,
        solution.status,
        *restore(solution.x, solution.weights),
        restore(*solution.centre) if solution.centre is not None and has_centre else None,
        frame,
    )


def evaluate(dual: DualProgram, parameters: Floats, stop: Stop, tolerance: float = ACCURACY) -> Guarantee:
    """The worst case with every inequality, solved again in its own frame until the scales agree."""
    best = latest = _solve_in_frame(dual, parameters, Frame.identity(dual), tolerance, stop)
    for round_ in range(MOST_FRAMES):
        if latest.well_framed and (latest.status == "solved" or round_ > 0):
            break
        if latest.centre is None and latest.value == math.inf:
            break
        latest = _solve_in_frame(dual, parameters, latest.own_frame(dual), tolerance, stop)
        if latest.value < math.inf or best.value == math.inf:
            best = latest
    return best
