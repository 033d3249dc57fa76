"""Nodes packed for a file or the network. Most coordinates are the same in all nodes, and are kept once."""

from dataclasses import dataclass

import numpy as np

from bnbqcqp.search.relaxator import Node
from bnbqcqp.support.arrays import Floats, Ints

# Nodes are compared in batches of about this many numbers, which fit in the cache.
BATCH_NUMBERS = 2**16


@dataclass(frozen=True, eq=False)
class Boxes:
    """A box is its lower ends followed by its upper ends. Node k is `base` with `counts[k]` entries changed.

    `positions` and `values` list the changes, node after node. Hints are left behind.
    """

    base: Floats
    bounds: Floats
    depths: Ints
    counts: Ints
    positions: Ints
    values: Floats

    @staticmethod
    def pack(nodes: list[Node]) -> "Boxes":
        base = np.concatenate(nodes[0][:2]) if nodes else np.zeros(0)
        counts, positions, values = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
        step = 1 + BATCH_NUMBERS // (1 + len(base))
        for first in range(0, len(nodes), step):
            batch = nodes[first : first + step]
            boxes = np.concatenate([side for node in batch for side in node[:2]])
            changed = np.flatnonzero(boxes.reshape(len(batch), -1) != base)
            counts.append(np.bincount(changed // len(base), minlength=len(batch)))
            positions.append(changed % len(base))
            values.append(boxes[changed])
        bounds = np.array([node.bound for node in nodes], float)
        depths = np.array([node.depth for node in nodes], np.int64)
        changes = np.concatenate(counts), np.concatenate(positions), np.concatenate(values)
        return Boxes(base, bounds, depths, *changes)

    def unpack(self) -> list[Node]:
        nodes, size, end = [], len(self.base) // 2, 0
        for bound, depth, count in zip(
            *(a.tolist() for a in (self.bounds, self.depths, self.counts)), strict=True
        ):
            box, start, end = self.base.copy(), end, end + count
            box[self.positions[start:end]] = self.values[start:end]
            nodes.append(Node(box[:size], box[size:], bound, depth))
        return nodes

    def is_consistent(self) -> bool:
        return bool(
            len(self.bounds) == len(self.depths) == len(self.counts)
            and self.counts.sum() == len(self.positions) == len(self.values)
            and (self.counts >= 0).all()
            and ((self.positions >= 0) & (self.positions < len(self.base))).all()
            and not any(np.isnan(part).any() for part in (self.base, self.bounds, self.values))
        )
