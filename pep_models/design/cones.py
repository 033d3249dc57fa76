"""The PSD blocks of the local solver, as vectors: lower triangles with off-diagonal entries times sqrt(2).

Blocks of one size are handled as one stack of matrices.
"""

import math

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints


class Stack:
    """The blocks of one size; `rows[b]` are the places of block b in a vector."""

    def __init__(self, size: int, starts: Ints) -> None:
        self.left, self.right = np.tril_indices(size)
        self.size, self.rows = size, starts[:, None] + np.arange(len(self.left))
        self.roots = np.where(self.left == self.right, 1.0, math.sqrt(2))
        place = np.zeros((size, size), dtype=np.int64)
        place[self.left, self.right] = place[self.right, self.left] = np.arange(len(self.left))
        self._gather, self._shrink = self.rows[:, place], 1 / self.roots[place]

    def matrices(self, vector: Floats) -> Floats:
        return vector[self._gather] * self._shrink

    def write(self, matrices: Floats, vector: Floats) -> None:
        vector[self.rows] = matrices[:, self.left, self.right] * self.roots

    def add_congruence(self, bases: Floats, operator: Floats) -> None:
        """Add to `operator` the map from each block X to basis X basis'."""
        weights = self.roots / math.sqrt(2)
        for basis, rows in zip(bases, self.rows, strict=True):
            first, second = basis[:, self.left] * weights, basis[:, self.right]
            block = first[self.left] * second[self.right]
            block += first[self.right] * second[self.left]
            block *= weights[:, None]
            operator[rows[0] : rows[-1] + 1, rows[0] : rows[-1] + 1] += block


def stacks_of(first: int, sizes: tuple[int, ...]) -> list[Stack]:
    starts = first + np.cumsum([0, *(n * (n + 1) // 2 for n in sizes)])[:-1]
    return [Stack(size, starts[np.array(sizes) == size]) for size in sorted(set(sizes))]


class Scaling:
    """Nesterov and Todd's: `basis` T takes both Z = T diag(spectrum) T' and G = T^-T diag(spectrum) T^-1
    to one diagonal matrix. Raises `LinAlgError` if rounding has pushed either out of the cone."""

    def __init__(self, stack: Stack, slack: Floats, dual: Floats) -> None:
        self.stack = stack
        factor, gram = np.linalg.cholesky(stack.matrices(slack)), stack.matrices(dual)
        squares, vectors = np.linalg.eigh(factor.mT @ gram @ factor)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the dual is not positive definite")
        self.spectrum = np.sqrt(squares)
        self.basis = factor @ vectors / np.sqrt(self.spectrum)[:, None, :]
        self.inverse = self.basis.mT @ gram / self.spectrum[:, :, None]
        self._relative = 1 / np.sqrt(self.spectrum[:, :, None] * self.spectrum[:, None, :])

    def scaled(self, slack_step: Floats, dual_step: Floats) -> tuple[Floats, Floats]:
        matrices = self.stack.matrices
        return self.inverse @ matrices(slack_step) @ self.inverse.mT, self.basis.mT @ matrices(
            dual_step
        ) @ self.basis

    def fastest_fall(self, steps: tuple[Floats, Floats]) -> float:
        """The inverse of the length at which scaled steps leave the cone."""
        return -float(np.linalg.eigvalsh(np.array(steps) * self._relative).min())

    def write_goal(self, target: float, steps: tuple[Floats, Floats] | None, vector: Floats) -> None:
        """The dZ + W dG W that takes ZG to target I, allowing for the product of scaled `steps`."""
        goal = (target / self.spectrum - self.spectrum)[:, :, None] * np.eye(self.stack.size)
        if steps is not None:
            product = steps[0] @ steps[1]
            goal -= (product + product.mT) / (self.spectrum[:, :, None] + self.spectrum[:, None, :])
        self.stack.write(self.basis @ goal @ self.basis.mT, vector)
