"""Carrying a bound on an early residual to a later metric.

Where every iteration from k on is the same map, and that map has the Lipschitz constant c in the algorithm's
weighted norm, the residual at K is at most c^(K - k) times the one at k. Both facts are read from the
circuit.
"""

import math

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.toolkit.circuits import EPSILON, Circuit, SlopeMap
from pep_models.verification.symbols import Norm, Quadratic
from pep_models.verification.trace import Carry, Recording

# The proof takes dense eigenvalue problems of the size of an iterate.
LARGEST_ITERATE = 600


class Contraction:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        # Entry k - 1 is the map from residual k to residual k + 1. Equal neighbours are one object.
        self._steps: list[SlopeMap | None] = []
        self._constants: list[tuple[SlopeMap, Floats, float]] = []

    def carry(self, metric: Quadratic | Norm, iterations: int) -> Carry | None:
        """Row k - 1 is for the residual of iteration k. Its factor is inf if it proves nothing."""
        weights, circuit = self._recording.weights, self._recording.recorder.circuit()
        residuals = [gates for gates in self._recording.residuals[:iterations] if gates is not None]
        if isinstance(metric, Norm):
            vector, factor, power = metric.vector, metric.factor, 1
        elif np.array_equal(metric.left, metric.right):
            vector, factor, power = metric.left, 1.0, 2
        else:
            return None
        if len(residuals) < iterations or max(len(weights), len(vector)) > LARGEST_ITERATE:
            return None
        self._extend_steps(circuit, residuals)
        factors = np.full(iterations + 1, math.inf)
        for k in reversed(range(iterations)):
            if k + 1 < iterations and self._steps[k] is self._steps[iterations - 2]:
                factors[k] = factors[k + 1] * self._constant(self._steps[k], weights) * (1 + EPSILON)
            if k + 2 >= iterations:
                output = SlopeMap.between(circuit, residuals[k], vector)
                factors[k] = np.fmin(factors[k], factor * self._constant(output, np.ones(len(vector))))
        factors = np.where(np.isnan(factors), math.inf, np.maximum(factors, np.finfo(float).tiny))[:-1]
        return (
            Carry(np.array(residuals), weights, factors, power) if np.isfinite(factors[:-1]).any() else None
        )

    def _extend_steps(self, circuit: Circuit, residuals: list[Ints]) -> None:
        for k in range(len(self._steps), len(residuals) - 1):
            step = SlopeMap.between(circuit, residuals[k], residuals[k + 1])
            self._steps.append(self._steps[-1] if k and step and step.equals(self._steps[-1]) else step)

    def _constant(self, slopes: SlopeMap | None, weights: Floats) -> float:
        if slopes is None:
            return math.inf
        for known, known_weights, constant in self._constants:
            if (known is slopes or known.equals(slopes)) and np.array_equal(known_weights, weights):
                return constant
        self._constants.append((slopes, weights, slopes.constant(self._recording.weights, weights)))
        return self._constants[-1][2]
