"""Conditions on triples, after Rubbens, Hendrickx and Taylor (arXiv:2504.14377). They are necessary only.

A further point w = (x, g) obeys an inequality Q_m(w - w_m) <= 0 with each of three samples. Weigh these by
a_m >= 0, choose x and eliminate g. What remains is a cubic in a:

    sum over pairs m < n, and over l, of   a_m a_n a_l (Q_m adj(Q_l) Q_n)(w_m - w_n)  >=  0.

It is required to be a sum of squares in the roots of a. By the symmetry of their signs, the 7 by 7 matrix of
that sum splits into three blocks of size 2 and one of size 1.
"""

from itertools import combinations, permutations
from typing import Any

import numpy as np

from pep_models.language.function import Sample
from pep_models.language.positivity import geometric_mean
from pep_models.operators.monotone import (
    CocoerciveStronglyMonotoneOperatorCheap,
    LipschitzStronglyMonotoneOperatorCheap,
    PairwiseOperator,
    Shape,
    quadratic,
)


class _Refined(PairwiseOperator):
    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        for twice, once in permutations(self.shapes().values(), 2):
            for triple in combinations(self.list_of_points, 3):
                for odd in range(3):
                    self._require_cubic(triple, [once if m == odd else twice for m in range(3)])

    def _require_cubic(self, samples: tuple[Sample, ...], shapes: list[Shape]) -> None:
        matrices = [np.array([[a, b], [b, c]], dtype=float) for a, b, c in shapes]
        # Each determinant is negative or 0. Scaling to -1 changes no condition, and balances the blocks.
        matrices = [q / (np.sqrt(abs(q[0, 0] * q[1, 1] - q[0, 1] ** 2)) or 1) for q in matrices]
        adjugates = [np.array([[q[1, 1], -q[0, 1]], [-q[0, 1], q[0, 0]]]) for q in matrices]

        def term(m: int, middle: int, n: int) -> Any:
            q = matrices[m] @ adjugates[middle] @ matrices[n]
            return quadratic(
                (q[0, 0], q[0, 1], q[1, 1]), samples[m].x - samples[n].x, samples[m].g - samples[n].g
            )

        a, b, c = (
            term(m, k, n) + 2 * geometric_mean(self, term(m, m, k), term(n, n, k))
            for k, m, n in ((0, 1, 2), (1, 0, 2), (2, 0, 1))
        )
        self.add_constraint(a + b + c >= 0)


class LipschitzStronglyMonotoneOperatorExpensive(_Refined, LipschitzStronglyMonotoneOperatorCheap):
    """`L`-Lipschitz and `mu`-strongly monotone, with the conditions on triples."""


class CocoerciveStronglyMonotoneOperatorExpensive(_Refined, CocoerciveStronglyMonotoneOperatorCheap):
    """`beta`-cocoercive and `mu`-strongly monotone, with the conditions on triples."""
