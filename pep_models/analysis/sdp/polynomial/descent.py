"""A local solve: one interior-point path for the multipliers and the parameters together.

Each iteration is a step of a sequential SDP method that is not solved to the end, with exact second
derivatives and with damping in place of a trust region. The barrier smooths the SDP's value, which has kinks,
by a share `level` of it. The level falls once the parameters have settled. Values here are estimates: solve
the SDP at the parameters for one to report.
"""

import math
from contextlib import suppress

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.sdp.frames import FRAME_REACH
from pep_models.analysis.sdp.polynomial.domain import Domain
from pep_models.analysis.sdp.polynomial.iterate import Iterate
from pep_models.analysis.sdp.polynomial.program import PolynomialSdp
from pep_models.analysis.sdp.solver import CENTRAL_GAP, Pair, Stop

LEVEL_FALL = 0.2
# The parameters have settled when a step promises less than this share of the level.
SETTLED = 0.05
FIRST_DAMPING, LEAST_DAMPING, FREEZING_DAMPING, DAMPING_FACTOR = 0.1, 1e-12, 1e6, 4.0
# A step shorter than SHORT raises the damping, and one longer than FULL lowers it.
SHORT, FULL = 0.5, 0.95
# The parameters are held until this share of the start's infeasibility is left.
FEASIBLE = 1e-2
# On finer levels the dual matrix is singular because it converges, which is no reason to change the basis.
FINEST_REBASE = 1e-3
# A value that has fallen to this share of the start's is zero.
VANISHED = 1e-14
# So many short steps in a row mean that the path is lost.
PATIENCE = 25


class Descent:
    """`program` includes the domain's constraints. `value` and `centre` are those of its SDP at `start`.

    The parameters are held until the level has fallen to `smoothing`: a small one stays near the start.
    """

    def __init__(
        self,
        program: PolynomialSdp,
        domain: Domain,
        start: Floats,
        value: float,
        centre: Pair | None,
        smoothing: float,
    ) -> None:
        self.parameters, self.value = start, value
        self.level, self.smoothing = CENTRAL_GAP, smoothing
        self._unit = abs(value) or 1.0
        self._floor = VANISHED * self._unit
        self._damping, self._infeasibility, self._short_steps = FIRST_DAMPING, 1.0, 0
        self._iterate: Iterate | None = None
        has_rows = program.shape[0] > 1 + len(domain.constraints.is_equation)
        if centre is not None and (domain.lower < domain.upper).any() and has_rows:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                self._iterate = Iterate(program, domain, start, centre, self.level * self._unit)

    def run(self, level: float, most_iterations: int, stop: Stop) -> bool:
        """Whether the path was followed to this level. It can be taken further by another call."""
        for _ in range(most_iterations):
            if self._iterate is None or self.level < level or stop():
                break
            try:
                with np.errstate(all="ignore"):
                    self._step(self._iterate)
            except np.linalg.LinAlgError:
                self._iterate = None
            if (
                self._short_steps > PATIENCE
                or self._damping > FREEZING_DAMPING
                or not self._floor < abs(self.value) < math.inf
            ):
                self._iterate = None
        return self.level < level

    def _step(self, iterate: Iterate) -> None:
        held = self._infeasibility > FEASIBLE or self.level > self.smoothing
        at = iterate.linearise()
        if not held:
            self.value = at.value
        gap = self.level * max(abs(self.value), self._unit / FRAME_REACH**2)
        step, damping = iterate.advance(at, gap, FREEZING_DAMPING if held else self._damping)
        self._infeasibility *= 1 - step.length
        self._short_steps = self._short_steps + 1 if step.length < SHORT else 0
        self.parameters = iterate.parameters
        settled = step.gain * max(1.0, damping / FIRST_DAMPING) < SETTLED * gap
        if held:
            settled = self._infeasibility <= FEASIBLE and self.level > self.smoothing
        elif step.length < SHORT:
            self._damping = damping * DAMPING_FACTOR
        else:
            self._damping = max(LEAST_DAMPING, damping / DAMPING_FACTOR) if step.length > FULL else damping
        if settled and step.length > SHORT and iterate.gap < 3 * gap:
            self.level *= LEVEL_FALL
        if not 1 / FRAME_REACH < abs(self.value) / self._unit < FRAME_REACH:
            self._unit = max(abs(self.value), self._unit / FRAME_REACH**2)
            if self.level > FINEST_REBASE:
                iterate.rebase()
