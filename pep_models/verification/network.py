"""An algorithm once its decided maximum steps are gone.

With w = (1, u, y) and u in the inputs' region, the undecided steps are y = max(x, 0) with x = steps @ w, and
the metric is (left @ w) . (right @ w). A step sees only the outputs of earlier layers.
"""

from dataclasses import dataclass

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.verification.regions import Product


@dataclass(frozen=True, eq=False)
class Network:
    """`lower < 0 < upper` bound x over the region. `layers` are slices of the steps.

    The algorithm's metric, in exact arithmetic, is within `error` of the network's.
    """

    inputs: Product
    steps: Floats
    lower: Floats
    upper: Floats
    layers: tuple[slice, ...]
    left: Floats
    right: Floats
    error: float

    @property
    def first_output(self) -> int:
        """Where y begins in w."""
        return 1 + self.inputs.size

    @property
    def cost(self) -> int:
        return self.steps.size

    def run(self, points: Floats) -> Floats:
        """w for each row u."""
        w = np.hstack([np.ones((len(points), 1)), points, np.zeros((len(points), len(self.steps)))])
        outputs = w[:, self.first_output :]
        for layer in self.layers:
            outputs[:, layer] = np.maximum(w @ self.steps[layer].T, 0.0)
        return w

    def values(self, points: Floats) -> Floats:
        w = self.run(points)
        return np.einsum("ij,ij->i", w @ self.left.T, w @ self.right.T)

    def gradients(self, points: Floats) -> Floats:
        w = self.run(points)
        slopes = (w @ self.left.T) @ self.right + (w @ self.right.T) @ self.left
        for layer in reversed(self.layers):
            is_active = w[:, self.first_output :][:, layer] > 0
            slopes += (slopes[:, self.first_output :][:, layer] * is_active) @ self.steps[layer]
        return slopes[:, 1 : self.first_output]
