"""A sum of products of a circuit's gates, once the decided clips are gone.

With w = (1, u, y) and u in the inputs' region, the undecided steps are y = max(x, 0) with x = steps @ w, and
the function is (left @ w) . (right @ w). A step sees only the outputs of earlier layers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.support.arrays import Floats
from pep_models.verification.circuits.regions import Product


@dataclass(frozen=True, eq=False)
class Network:
    """`lower < 0 < upper` bound x over the region. Each entry of w lies in [-1, 1]. `layers` slice the steps.

    The circuit's function, in exact arithmetic, is within `error` of the network's. The bounds and the error
    leave room to call `reduced` once, to scale each y by a rounded factor, and to multiply out the products.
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

    def reduced(self) -> tuple["Network", Floats]:
        """Without the inputs that nothing sees. The orthonormal basis maps the new inputs to the old."""
        rows, seen = np.vstack([self.steps, self.left, self.right]), slice(1, self.first_output)
        inputs, basis = self.inputs.shadow(rows[:, seen])
        change = linalg.block_diag(1.0, basis, np.eye(len(self.steps)))
        steps, left, right = np.split(rows @ change, np.cumsum([len(self.steps), len(self.left)]))
        return replace(self, inputs=inputs, steps=steps, left=left, right=right), basis

    def bound_from(self, first: Floats, second: Floats, weights: Floats, level: float) -> float:
        """A bound on the circuit's function, if sum weights * (first @ w) * (second @ w) is never negative.

        Add that sum to the function and subtract `level`. What is left is a quadratic form in w, which is at
        most its largest eigenvalue times the size of w. The factors may have been rounded a few times.
        """
        first, second = np.vstack([self.left, weights[:, None] * first]), np.vstack([self.right, second])
        form, size = first.T @ second, first.shape[1]
        form[0, 0] -= level
        if not np.isfinite(form).all():
            return math.inf
        spectrum = np.linalg.eigvalsh((form + form.T) / 2)
        terms = abs(level) + np.abs(first).sum(axis=1) @ np.abs(second).sum(axis=1)
        rounding = sum_error(len(first)) * terms + sum_error(4 * size) * size * np.abs(spectrum).max()
        return float(level + size * max(spectrum[-1], 0.0) + rounding + self.error)
