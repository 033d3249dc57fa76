"""The part of a circuit that maps some differences to others. It is linear but for its CHANGE gates."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from pep_models.verification.circuits.circuit import BLUR, CHANGE, SUM, ZERO, Circuit, mark_operands


class Matrices(NamedTuple):
    """d -> F d + G S H d, where the diagonal S holds the slopes of the CHANGE gates, each in [0, 1]."""

    F: Floats
    G: Floats
    H: Floats

    def scaled(self, before: Floats, after: Floats) -> "Matrices":
        """From `before * d` to `after * result`."""
        return Matrices(after[:, None] * self.F / before, after[:, None] * self.G, self.H / before)


class SlopeMap(NamedTuple):
    """Entries are numbered: first the sources, then the zero, then the gates in their order.

    Two maps with equal arrays are the same function, wherever their gates stand in a circuit.
    """

    sources: int
    row: Ints
    column: Ints
    weight: Floats
    changes: Ints  # the CHANGE gates
    arguments: Ints  # and their first operands
    outputs: Ints
    blurs: Ints

    @staticmethod
    def between(circuit: Circuit, sources: Ints, outputs: Ints) -> tuple["SlopeMap", Ints] | None:
        """The map and its CHANGE gates. None if the outputs depend on more than the sources and slopes."""
        # No gate before the first source is looked at, so a late step costs no more than an early one.
        first = int(sources[sources != ZERO].min(initial=len(circuit.kind) - 1))
        last = max(int(outputs.max()), int(sources.max()), first) + 1
        terms = slice(circuit.start[first], circuit.start[last])

        def local(gates: Ints) -> Ints:
            """0 stands for the zero, and 1 for all that is too early."""
            return np.where(gates == ZERO, 0, np.maximum(gates - first + 2, 1))

        kind, start = (
            np.r_[SUM, -1, circuit.kind[first:last]],
            np.r_[0, 0, circuit.start[first : last + 1] - terms.start],
        )
        kind[2 : 2 + max(circuit.first_gate - first, 0)] = -1
        operand, sources, outputs = local(circuit.operand[terms]), local(sources), local(outputs)
        begin = start[:-1]
        end = np.where(kind == CHANGE, begin + 1, start[1:])
        end[sources] = begin[sources]
        marked = np.zeros(len(kind), dtype=bool)
        marked[outputs] = True
        mark_operands(begin, end, operand, marked)
        marked[sources] = marked[0] = False
        gates = np.flatnonzero(marked)
        if not np.isin(kind[gates], (SUM, CHANGE, BLUR)).all():
            return None
        number = np.zeros(len(kind), np.int64)
        number[sources], number[gates] = np.arange(len(sources)), len(sources) + 1 + np.arange(len(gates))
        number[0] = len(sources)
        changes, sums = gates[kind[gates] == CHANGE], gates[kind[gates] != CHANGE]
        counts = end[sums] - begin[sums]
        places = np.arange(counts.sum()) + np.repeat(end[sums] - np.cumsum(counts), counts)
        entries = np.repeat(number[sums], counts), number[operand[places]], circuit.weight[terms][places]
        named = changes, operand[begin[changes]], outputs, gates[kind[gates] == BLUR]
        return SlopeMap(len(sources), *entries, *(number[some] for some in named)), changes + first - 2

    def equals(self, other: "SlopeMap") -> bool:
        return all(map(np.array_equal, self, other))  # type: ignore[arg-type]

    def inner_changes(self) -> Ints:
        """For each CHANGE gate, the place of the one that is its argument, or its own place."""
        places = np.minimum(self.changes.searchsorted(self.arguments), len(self.changes) - 1)
        return np.where(self.changes[places] == self.arguments, places, np.arange(len(self.changes)))

    def matrices(self) -> tuple[Matrices, Matrices] | None:
        """The matrices, and bounds on the errors of their entries. Slopes in a row count as their product.

        None if the argument of one CHANGE gate depends on another in any other way.
        """
        n, (values, errors) = self.sources, self._expanded()
        inner = self.inner_changes()
        while (inner[inner] != inner).any():
            inner = inner[inner]
        arguments = self.arguments[inner]
        if (np.abs(values) + errors)[arguments, n:].any() or not np.isfinite(errors).all():
            return None
        errors += 4 * EPSILON * np.abs(values)
        value, error = (
            Matrices(x[self.outputs, :n], x[self.outputs, n:], x[arguments, :n]) for x in (values, errors)
        )
        return value, error

    def _expanded(self) -> tuple[Floats, Floats]:
        """Each entry as a row of coefficients of the sources and the CHANGE gates, and their errors."""
        size = 1 + max(self.sources, int(self.outputs.max()))
        free = np.r_[np.arange(self.sources), self.changes]
        identity, start = sparse.eye_array(size, format="csr"), np.zeros((size, len(free)))
        start[free, np.arange(len(free))] = 1.0
        signed, absolute = (
            sparse.csr_array((weight, (self.row, self.column)), shape=(size, size))
            for weight in (self.weight * ~np.isin(self.row, self.blurs), np.abs(self.weight))
        )
        values = spsolve_triangular(identity - signed, start)
        shares = (np.bincount(self.row, minlength=size)[:, None] + 2) * EPSILON
        shares[self.blurs] += 1
        return values, spsolve_triangular(identity - absolute, shares * (absolute @ np.abs(values)))
