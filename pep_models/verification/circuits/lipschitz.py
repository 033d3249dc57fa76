"""Proved operator norms, and Lipschitz constants of the maps

    d  ->  F d + G S H d,    for every diagonal S with entries in [-1, 1].

Let r, t > 0, and let s bound the norm of [[F / r, G / t], [t H / r, 0]]. Applied to (r d, t S H d), that
matrix gives |result|^2 + t^2 |H d|^2 <= s^2 (r^2 |d|^2 + t^2 |H d|^2), and t |H| <= s r. So the constant is
at most r s max(s, 1). Floating point proposes r and t, and a Cholesky factorisation proves s.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import EPSILON, Floats

# Doubling covers 2 ** this many iterations of the Riccati equation, and ends when the map has died down.
MOST_DOUBLINGS, DIED_DOWN = 24, 1e-5
MARGIN_SHARE = 0.5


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


class Sector(NamedTuple):
    """The maps above. No column of G and no row of H is 0."""

    F: Floats
    G: Floats
    H: Floats

    def balanced(self, by_rows: bool) -> "Sector":
        """S commutes with a diagonal scaling. It gives equal lengths to the rows of H or the columns of G."""
        if not len(self.H):
            return self
        scales = np.linalg.norm(self.H, axis=1) if by_rows else 1 / np.linalg.norm(self.G, axis=0)
        scales *= np.linalg.norm(self.H / scales[:, None], axis=1).max()
        return Sector(self.F, self.G * scales, self.H / scales[:, None])

    def constant(self) -> float:
        """In the Euclidean norm, with the best r and t."""
        F, G, H = self
        if not len(H):
            return operator_norm(F)
        axes, lengths, _ = np.linalg.svd(G, full_matrices=False)
        direct, through, across = F.T @ F, H.T @ H, axes.T @ F

        def t_squared(exponent: float) -> float:
            return float(lengths[0] ** 2 * (1 + math.exp(exponent)))

        def r_squared(exponent: float) -> float:
            """The least r that gives s = 1, by a Schur complement."""
            t2 = t_squared(exponent)
            return _top_eigenvalue(
                direct + t2 * through + (across.T * (lengths**2 / (t2 - lengths**2))) @ across
            )

        from scipy.optimize import minimize_scalar  # slow to import, and short runs never get here

        best = minimize_scalar(r_squared, bounds=(-20, 20), method="bounded", options={"xatol": 1e-7})
        return self.constant_at(math.sqrt(best.fun), math.sqrt(t_squared(best.x)))

    def constant_at(self, r: float, t: float) -> float:
        F, G, H = self
        s = operator_norm(np.block([[F / r, G / t], [t * H / r, np.zeros((len(H), len(H)))]]))
        return r * s * max(s, 1.0)

    def slowest_rate(self) -> float:
        """Of the two maps with S = I and S = -I. In no norm is the constant less."""
        turns = [self.G @ self.H, -self.G @ self.H] if len(self.H) else [0.0]
        return max(float(np.abs(np.linalg.eigvals(self.F + turn)).max()) for turn in turns)

    @np.errstate(over="ignore", invalid="ignore")
    def invariant_ellipsoid(self, rate: float) -> Floats | None:
        """A T such that r = t = rate seem to give s <= 1 in the coordinates T^-1 d. It proves nothing.

        X = T T' is the least solution of X = Q + A (I - X H'H)^-1 X A', with A = F / rate and
        Q = (G G' + margin I) / rate^2, found by structure-preserving doubling. The least ellipsoid hugs the
        residuals that a run can reach, and the margin keeps it from being flat.
        """
        size, (F, G, H) = len(self.F), self
        try:
            margin = MARGIN_SHARE * self._largest_margin(rate)
            A, B, X = F.T / rate, H.T @ H, (G @ G.T + margin * np.eye(size)) / rate**2
            for _ in range(MOST_DOUBLINGS):
                forward, spread = np.hsplit(np.linalg.solve(np.eye(size) - B @ X, np.hstack([A, B])), 2)
                growth = A.T @ X @ forward
                A, B, X = A @ forward, B + A @ spread @ A.T, X + growth
                np.linalg.cholesky(np.eye(len(H)) - H @ X @ H.T)
                if not 0 <= np.trace(growth) < math.inf:
                    return None
                if np.abs(A).max() < DIED_DOWN:
                    return np.linalg.cholesky((X + X.T) / 2)
        except np.linalg.LinAlgError:
            pass
        return None

    def _largest_margin(self, rate: float) -> float:
        """That the transfer function allows at the points +-rate, where a splitting method has its peaks."""
        margin = 1.0
        for point in (rate, -rate) if len(self.H) else ():
            response = np.linalg.solve(point * np.eye(len(self.F)) - self.F.T, self.H.T)
            driven = self.G.T @ response
            room = np.linalg.cholesky(np.eye(len(driven)) - driven.T @ driven)
            scaled = np.linalg.solve(room, response.T)
            margin = min(margin, 1 / _top_eigenvalue(scaled @ scaled.T))
        return margin


def _top_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix)[-1])
