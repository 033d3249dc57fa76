"""Convex functions that are L_m-smooth along each block m of a partition. Necessary conditions only."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from bnbqcqp.support.errors import InputError
from pep_models.language.block_partition import BlockPartition
from pep_models.language.constants import positive
from pep_models.language.expression import Expression
from pep_models.language.function import Function
from pep_models.language.point import Point
from pep_models.language.positivity import geometric_mean


class BlockSmoothConvexFunctionCheap(Function):
    """One inequality for each pair of samples and each block."""

    single_valued = True

    def __init__(self, partition: BlockPartition, L: Sequence[float], **options: Any) -> None:
        super().__init__(**options)
        if not isinstance(partition, BlockPartition):
            raise InputError(f"partition must come from declare_block_partition, not be {partition!r}")
        self.partition, self.companions = partition, (partition,)
        self.L = [positive("L", constant) for constant in np.ravel(np.array(L, dtype=object))]
        if len(self.L) != partition.d:
            raise InputError(f"L must have one constant for each of the {partition.d} blocks")

    def add_class_constraints(self) -> None:
        for block in range(self.partition.d):
            self.for_pairs(f"smoothness_convexity_block_{block}", partial(self._inequality, block))

    def _inequality(self, block: int, *pair: Any) -> Any:
        return self._slack(block, *pair) >= 0

    def _slack(self, block: int, xi: Any, gi: Any, fi: Any, xj: Any, gj: Any, fj: Any) -> Expression:
        return fi - fj - gj * (xi - xj) - self._gap(block, gi - gj)

    def _gap(self, block: int, change: Point) -> Expression:
        return self.partition.get_block(change, block) ** 2 / (2 * self.L[block])


class BlockSmoothConvexFunctionExpensive(BlockSmoothConvexFunctionCheap):
    """Also conditions on triples, after Rubbens, Hendrickx and Taylor (arXiv:2504.14377).

    Move from x_i along block m, and bound the value there from below by samples j and k through block n.
    With S the slacks in block m and C the gaps of g_j - g_k, for each t in [0, 1]:

        (1 - t) S_ij + t S_ik  >=  t (1 - t) (C_n - C_m).
    """

    def add_class_constraints(self) -> None:
        super().add_class_constraints()
        blocks = range(self.partition.d)
        for sample in self.list_of_points if len(blocks) > 1 else ():
            for j, k in combinations([other for other in self.list_of_points if other is not sample], 2):
                gaps = [self._gap(block, j.g - k.g) for block in blocks]
                for m in blocks:
                    first, second = self._slack(m, *sample, *j), self._slack(m, *sample, *k)
                    room = first + second + 2 * geometric_mean(self, first, second)
                    for n in blocks:
                        if n != m:
                            self.add_constraint(gaps[n] - gaps[m] <= room)
