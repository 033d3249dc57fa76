"""A frame that follows the parameters.

A change of an early step moves every later iterate by far more than its distance to the solution, unless the
gradients change with it. In a fixed basis the valley of good methods is therefore sharply curved. The program
does not depend on its basis, so a step may change that too. It takes the one in which the points of the
inequalities move least, each beside its own length.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.factored import Numbers

# Keeps the frame still along directions that hold less than this share of the points' squared lengths.
RIDGE = 1e-5
TINY = 1e-200


class Transport:
    """From the points of `numbers`, in a frame in which the Gram matrix is diag(centre)."""

    def __init__(self, numbers: Numbers, centre: Floats) -> None:
        self._weights = [1 / (side**2 @ centre + TINY) for side in (numbers.left, numbers.right)]
        self._numbers, self._ridge = numbers, np.diag(RIDGE / centre)
        self._factor = self._normal(numbers)

    def _normal(self, numbers: Numbers) -> Floats:
        left, right = self._weighted(numbers)
        factor, failed = dpotrf(left @ numbers.left + right @ numbers.right + self._ridge, lower=1)
        if failed:
            raise np.linalg.LinAlgError("the points are not finite")
        return factor

    def _weighted(self, numbers: Numbers) -> tuple[Floats, Floats]:
        return numbers.left.T * self._weights[0], numbers.right.T * self._weights[1]

    def linearised(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """For bases with these shares in the points: the map from their moves to the change of the frame, and
        the quadratic form in their moves that is left of the points' relative moves."""
        on_left, on_right = self._weighted(self._numbers)
        pull = on_left @ left + on_right @ right
        turn = -dpotrs(self._factor, pull, lower=1)[0]
        return turn, (left.T * self._weights[0]) @ left + (right.T * self._weights[1]) @ right + pull.T @ turn

    def change(self, moved: Numbers) -> Floats:
        """The factor on the frame for other parameters, whose points in the old frame are `moved`."""
        (left, right), old = self._weighted(moved), self._numbers
        back = left @ (old.left - moved.left) + right @ (old.right - moved.right)
        return np.eye(len(back)) + dpotrs(self._normal(moved), back, lower=1)[0]
