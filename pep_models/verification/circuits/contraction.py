"""Carrying a bound on an early vector of a chain to a function of its end.

The chain d_1, ..., d_K are vectors of gates. Where each from k on follows from the one before by the same
map, and that map has the Lipschitz constant c in a weighted norm, |d_K| <= c^(K - k) |d_k|. Both facts are
read from the circuit.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from pep_models.verification.circuits.affine_forms import EPSILON
from pep_models.verification.circuits.circuit import Circuit
from pep_models.verification.circuits.lipschitz import SlopeMap

# The proof takes dense eigenvalue problems of the size of a vector.
LARGEST_VECTOR = 600


class Carry(NamedTuple):
    """For each row k, a function is at most (factors[k] |weights * the gates chain[k]|) ** power."""

    chain: Ints
    weights: Floats
    factors: Floats
    power: int

    def lengths(self, lower: Floats, upper: Floats) -> Floats:
        """The weighted lengths that the ranges of all gates allow. `from_length` charges their rounding."""
        return np.linalg.norm(np.maximum(-lower[self.chain], upper[self.chain]) * self.weights, axis=1)

    def from_length(self, row: int, length: float) -> float:
        """From a bound on the weighted length of that row's vector."""
        factor = float(self.factors[row])
        if factor == math.inf:
            return math.inf
        return math.prod([factor * float(length)] * self.power) * (1 + (len(self.weights) + 8) * EPSILON)


class Contraction:
    """For one chain, which may grow from call to call together with its circuit."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights
        # Entry k is the map from row k of the chain to row k + 1. Equal neighbours are one object.
        self._steps: list[SlopeMap | None] = []
        self._constants: list[tuple[SlopeMap, Floats, float]] = []

    def carry(
        self, circuit: Circuit, chain: list[Ints], vector: Ints, factor: float, power: int
    ) -> Carry | None:
        """For a function that is at most (factor |vector|) ** power. A row that proves nothing gets inf."""
        weights, count = self._weights, len(chain)
        if max(len(weights), len(vector)) > LARGEST_VECTOR:
            return None
        self._extend_steps(circuit, chain)
        factors = np.full(count + 1, math.inf)
        for k in reversed(range(count)):
            if k + 1 < count and self._steps[k] is self._steps[count - 2]:
                factors[k] = factors[k + 1] * self._constant(self._steps[k], weights) * (1 + EPSILON)
            if k + 2 >= count:
                output = SlopeMap.between(circuit, chain[k], vector)
                factors[k] = np.fmin(factors[k], factor * self._constant(output, np.ones(len(vector))))
        factors = np.where(np.isnan(factors), math.inf, np.maximum(factors, np.finfo(float).tiny))[:-1]
        return Carry(np.array(chain), weights, factors, power) if np.isfinite(factors[:-1]).any() else None

    def _extend_steps(self, circuit: Circuit, chain: list[Ints]) -> None:
        for k in range(len(self._steps), len(chain) - 1):
            step = SlopeMap.between(circuit, chain[k], chain[k + 1])
            self._steps.append(self._steps[-1] if k and step and step.equals(self._steps[-1]) else step)

    def _constant(self, slopes: SlopeMap | None, weights: Floats) -> float:
        if slopes is None:
            return math.inf
        for known, known_weights, constant in self._constants:
            if (known is slopes or known.equals(slopes)) and np.array_equal(known_weights, weights):
                return constant
        self._constants.append((slopes, weights, slopes.constant(self._weights, weights)))
        return self._constants[-1][2]
