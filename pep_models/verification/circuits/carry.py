"""The last iterations of a run, as far as they all apply one map. That is read from the circuit."""

from dataclasses import dataclass, field, replace

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.circuit import Circuit
from pep_models.verification.circuits.contraction import Contraction
from pep_models.verification.circuits.slope_map import SlopeMap

# The proof takes dense eigenvalue problems of the size of a vector.
LARGEST_VECTOR = 600


@dataclass(frozen=True, eq=False)
class Carry:
    """Row j of each array of gates is for iteration `first + j`, up to the last.

    `arguments` are those of the map's clips, whose limits are `low` and `high`. `lengths` bound, for some
    iterations, the weighted length of the residual over all inputs.
    """

    contraction: Contraction
    first: int
    iterates: Ints
    residuals: Ints
    arguments: Ints
    low: Floats
    high: Floats
    lengths: dict[int, float] = field(default_factory=dict)

    @property
    def last(self) -> int:
        return self.first + len(self.iterates) - 1

    @property
    def gates(self) -> Ints:
        return np.hstack([self.iterates, self.residuals, self.arguments])

    def renumbered(self, number: Ints) -> "Carry":
        iterates, residuals, arguments = number[self.iterates], number[self.residuals], number[self.arguments]
        return replace(self, iterates=iterates, residuals=residuals, arguments=arguments)


class CarryFinder:
    """For one run, which may grow from call to call together with its circuit."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights
        # Entry k is the map from the residual of iteration k to the next. Equal neighbours are one object.
        self._steps: dict[int, tuple[SlopeMap, Ints] | None] = {}
        self._latest: tuple[SlopeMap, Contraction | None] | None = None

    def carry(
        self, circuit: Circuit, iterates: list[Ints], residuals: list[Ints | None], clock: Clock
    ) -> Carry | None:
        """Entry k - 1 of each list is for iteration k."""
        last = first = len(residuals)
        if len(self._weights) > LARGEST_VECTOR or (step := self._step(circuit, residuals, last - 1)) is None:
            return None
        slopes, changes = step
        limits = circuit.low[changes], circuit.high[changes]
        clips = [circuit.operand[circuit.start[changes] + 1]]
        while not clock.expired() and (step := self._step(circuit, residuals, first - 1)):
            changes = step[1]
            is_same = (step[0] is slopes or step[0].equals(slopes)) and all(
                map(
                    np.array_equal,
                    (*limits, clips[-1]),
                    (
                        circuit.low[changes],
                        circuit.high[changes],
                        circuit.operand[circuit.start[changes] + 1],
                    ),
                )
            )
            if not is_same:
                break
            first -= 1
            self._steps[first] = slopes, changes
            clips.append(circuit.operand[circuit.start[changes] + 2])
        if clock.expired() or (contraction := self._contraction(slopes)) is None:
            return None
        arguments = circuit.operand[circuit.start[np.array(clips[::-1])]]
        return Carry(
            contraction,
            first,
            np.array(iterates[first - 1 :]),
            np.array(residuals[first - 1 :]),
            arguments,
            *limits,
        )

    def _step(self, circuit: Circuit, residuals: list[Ints | None], k: int) -> tuple[SlopeMap, Ints] | None:
        if k not in self._steps and k >= 1:
            old, new = residuals[k - 1 : k + 1]
            is_vector = old is not None and new is not None and len(old) == len(new) == len(self._weights)
            self._steps[k] = SlopeMap.between(circuit, old, new) if is_vector else None  # type: ignore[arg-type]
        return self._steps.get(k)

    def _contraction(self, slopes: SlopeMap) -> Contraction | None:
        if self._latest is None or not self._latest[0].equals(slopes):
            matrices = slopes.matrices()
            found = (
                None if matrices is None else Contraction(*matrices, slopes.inner_changes(), self._weights)
            )
            self._latest = slopes, found
        return self._latest[1]
