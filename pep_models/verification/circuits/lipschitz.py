"""Proved Lipschitz constants of the part of a circuit that maps some differences to others.

Such a part is linear but for its CHANGE gates, whose slopes lie in [0, 1]. With one layer of them it is

    d  ->  F d + G S H d,    for some diagonal S with entries in [-1, 1].

Let r, t > 0, and let s bound the norm of [[F / r, G / t], [t H / r, 0]]. Applied to (r d, t S H d), that
matrix gives |result|^2 + t^2 |H d|^2 <= s^2 (r^2 |d|^2 + t^2 |H d|^2), and t |H| <= s r. So the constant is
at most r s max(s, 1). Floating point proposes r and t, and a Cholesky factorisation proves s.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from bnbqcqp.support.arrays import Floats, Ints
from pep_models.verification.circuits.affine_forms import EPSILON
from pep_models.verification.circuits.circuit import BLUR, CHANGE, CLIP, PRODUCT, ZERO, Circuit, mark_operands


def operator_norm(matrix: Floats) -> float:
    """An upper bound on the largest singular value, or inf.

    If Cholesky's method runs through on B, then B is within (n + 1) eps trace(B) of a semidefinite matrix.
    """
    largest = np.abs(matrix).max(initial=0.0)
    if not 0 < largest < math.inf:
        return 0.0 if largest == 0 else math.inf
    unit = 2.0 ** math.frexp(largest)[1]
    gram, (rows, size) = (matrix / unit).T @ (matrix / unit), matrix.shape
    guess = _top_eigenvalue(gram)
    margin = (rows + size + 4) * EPSILON * (size * guess + np.trace(gram))
    try:
        np.linalg.cholesky((guess + margin) * np.eye(size) - gram)
    except np.linalg.LinAlgError:
        return math.inf
    return unit * math.sqrt(guess + 3 * margin)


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
    def between(circuit: Circuit, sources: Ints, outputs: Ints) -> "SlopeMap | None":
        """None if the outputs depend on anything but the sources and the slopes."""
        kind, begin, operand = circuit.kind, circuit.start[:-1], circuit.operand
        end = np.where(kind == CHANGE, begin + 1, circuit.start[1:])
        end[sources] = begin[sources]
        marked = np.zeros(len(kind), dtype=bool)
        marked[outputs] = True
        mark_operands(begin, end, operand, marked)
        marked[sources] = marked[ZERO] = False
        gates = np.flatnonzero(marked)
        if (gates < circuit.first_gate).any() or np.isin(kind[gates], (CLIP, PRODUCT)).any():
            return None
        number = np.zeros(len(kind), np.int64)
        number[sources], number[gates] = np.arange(len(sources)), len(sources) + 1 + np.arange(len(gates))
        number[ZERO] = len(sources)
        changes, sums = gates[kind[gates] == CHANGE], gates[kind[gates] != CHANGE]
        arguments = operand[begin[changes]]
        # Two slopes in a row are one slope.
        while (nested := marked[arguments] & (kind[arguments] == CHANGE)).any():
            arguments[nested] = operand[begin[arguments[nested]]]
        counts = end[sums] - begin[sums]
        terms = np.arange(counts.sum()) + np.repeat(end[sums] - np.cumsum(counts), counts)
        entries = np.repeat(number[sums], counts), number[operand[terms]], circuit.weight[terms]
        named = changes, arguments, outputs, gates[kind[gates] == BLUR]
        return SlopeMap(len(sources), *entries, *(number[some] for some in named))

    def equals(self, other: "SlopeMap | None") -> bool:
        return other is not None and all(map(np.array_equal, self, other))  # type: ignore[arg-type]

    def constant(self, source_weights: Floats, output_weights: Floats) -> float:
        """A c with |output_weights * outputs| <= c |source_weights * sources| for all slopes, or inf."""
        n, (values, errors) = self.sources, self._expanded()
        is_used = (np.abs(values) + errors)[self.outputs, n:].any(axis=0)
        arguments = self.arguments[is_used]
        if (np.abs(values) + errors)[arguments, n:].any() or not np.isfinite(errors).all():
            return math.inf
        errors += 4 * EPSILON * np.abs(values)
        columns = np.r_[1 / source_weights, np.full(is_used.sum(), 0.5)]
        values, errors = (x[:, np.r_[np.ones(n, bool), is_used]] * columns for x in (values, errors))
        out, out_error = (x[self.outputs] * output_weights[:, None] for x in (values, errors))
        G, G_error, H, H_error = out[:, n:], out_error[:, n:], values[arguments, :n], errors[arguments, :n]
        # A slope in [0, 1] is (1 + S) / 2. `moved` bounds how far the errors move any entry of F or of G S H.
        F, size = out[:, :n] + G @ H, np.abs(G) @ np.abs(H)
        moved = out_error[:, :n] + 2 * (G_error @ (np.abs(H) + H_error) + np.abs(G) @ H_error)
        moved += (len(H) + 6) * EPSILON * (np.abs(F) + 2 * size)
        gain = operator_norm(F) if not size.any() else min(_gain(F, G, H, side) for side in (0, 1))
        return float(gain + 2 * np.linalg.norm(moved))

    def _expanded(self) -> tuple[Floats, Floats]:
        """Each entry as a row of coefficients of the sources and the CHANGE gates, and their errors."""
        size = 1 + int(np.concatenate([[self.sources], self.outputs]).max())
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


def _gain(F: Floats, G: Floats, H: Floats, side: int) -> float:
    """S commutes with a diagonal scaling. It gives unit length to the columns of G, or to the rows of H."""
    is_used = G.any(axis=0) & H.any(axis=1)
    G, H = G[:, is_used], H[is_used]
    scales = np.linalg.norm(H, axis=1) if side else 1 / np.linalg.norm(G, axis=0)
    G, H = G * scales, H / scales[:, None]
    axes, lengths, _ = np.linalg.svd(G, full_matrices=False)
    direct, through, across = F.T @ F, H.T @ H, axes.T @ F

    def t_squared(exponent: float) -> float:
        return float(lengths[0] ** 2 * (1 + math.exp(exponent)))

    def r_squared(exponent: float) -> float:
        """The least r that gives s = 1, by a Schur complement."""
        t2 = t_squared(exponent)
        return _top_eigenvalue(direct + t2 * through + (across.T * (lengths**2 / (t2 - lengths**2))) @ across)

    from scipy.optimize import minimize_scalar  # slow to import, and short runs never get here

    best = minimize_scalar(r_squared, bounds=(-20, 20), method="bounded", options={"xatol": 1e-7})
    r, t = math.sqrt(best.fun), math.sqrt(t_squared(best.x))
    s = operator_norm(np.block([[F / r, G / t], [t * H / r, np.zeros((len(H), len(H)))]]))
    return r * s * max(s, 1.0)


def _top_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix)[-1])
