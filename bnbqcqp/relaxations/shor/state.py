"""What one round hands to the next, and a node to its children."""

from dataclasses import dataclass, replace

import numpy as np

from bnbqcqp.certify.shor_frame import Frame
from bnbqcqp.relaxations.shor.cuts import ShorCuts
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class State:
    """Multipliers are in the objective's units. `permanent` has one per quadratic row, then per quantity."""

    frame: Frame
    cuts: ShorCuts
    permanent: Floats
    moments: Floats
    values: Floats  # of all variables; only those outside the moment matrix are kept up

    @staticmethod
    def cold(structure: ShorStructure, frame: Frame) -> "State":
        moments = frame.basis @ frame.basis.T
        moments[1:, 1:] *= max(frame.reach, 0.0) / frame.basis.shape[1]
        permanent = np.zeros(structure.functions.count - 1 + len(frame.centre))
        cuts = ShorCuts.none(structure.problem.size).with_products(structure.first_products, frame)
        return State(frame, cuts, permanent, moments, frame.centre[: structure.problem.size])

    @property
    def bytes(self) -> int:
        cuts = self.cuts
        parts = self.moments, self.frame.basis, self.permanent, cuts.triples, cuts.planes, cuts.multipliers
        return sum(part.nbytes for part in parts)

    def moved(self, frame: Frame) -> "State":
        """A start for the relaxation of a smaller box."""
        moments = frame.moments_from(self.frame, self.moments)
        # A narrower box magnifies the moments, so they are pulled back to a size that it allows.
        allowed = frame.largest
        shrink = allowed / np.sqrt(np.maximum(np.diag(moments), allowed**2))
        cuts = self.cuts.moved(self.frame, frame)
        return State(frame, cuts, self.permanent, moments * np.outer(shrink, shrink), self.values)

    def multipliers(self) -> Floats:
        """In the order of the relaxation's rows."""
        return np.concatenate([self.permanent[self._slots()], self.cuts.multipliers])

    def updated(self, multipliers: Floats, moments: Floats, values: Floats) -> "State":
        slots, permanent = self._slots(), np.zeros(len(self.permanent))
        permanent[slots] = multipliers[: len(slots)]
        return State(
            self.frame, replace(self.cuts, multipliers=multipliers[len(slots) :]), permanent, moments, values
        )

    def _slots(self) -> Ints:
        rows = len(self.permanent) - len(self.frame.centre)
        return np.concatenate([np.arange(rows), rows + self.frame.free])
