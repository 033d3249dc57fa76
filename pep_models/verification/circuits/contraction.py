"""Proved rates at which one map shrinks the residuals d of a run.

The map is d -> F d + G S H d, where S holds the slopes of its clips. A *pattern* says of each slope whether
it is 0, 1 or anywhere between. With all of them open, an operator splitting is only nonexpansive. With limits
that stay inactive it contracts, but as a rule in another norm, which a Riccati equation proposes.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from pep_models.verification.circuits.lipschitz import Sector, operator_norm
from pep_models.verification.circuits.slope_map import Matrices

# A slope of a pattern, doubled.
FLAT, OPEN, PASSING = 0, 1, 2
# The rates that are tried: these powers of the least that is possible. Nearer to it, a norm gets more skewed.
POWERS = (0.92, 0.8, 0.6, 0.35, 0.1)
# A faster rate than the first gains little, and a slower one than the second is not worth a norm of its own.
RATES = 0.1, 1 - 1e-5
# An entry to which a step gives less than this share of the norm has far too small a weight.
LIGHT = 0.03
# The rates that are remembered take about this many numbers, and so do the boxes of earlier searches.
REMEMBERED_NUMBERS = 2**24


@dataclass(frozen=True, eq=False)
class Decay:
    """Let r = |norm @ d|. After a step it is at most `factor` r, and d is `image @ b` for some |b| <= r.

    The arguments of the clips move by at most `reach` r in that step. And r <= `stretch` |weights * d|.
    """

    factor: float
    norm: Floats
    image: Floats
    reach: Floats
    stretch: float


class Contraction:
    """The rates of one map. `natural` holds for all slopes, in the norm |weights * d|."""

    def __init__(self, values: Matrices, errors: Matrices, inner: Ints, weights: Floats) -> None:
        """`inner` names for each slope the one that acts just before it, or itself."""
        self._arguments = values, errors, inner, weights
        self._values, self._errors, self._inner, self.weights = self._arguments
        everywhere = np.full(len(inner), OPEN)
        sector, moved = self._sector(everywhere, weights, weights)
        constants = [sector.balanced(by_rows).constant() for by_rows in (False, True)]
        self._by_rows, factor = constants[1] <= constants[0], float(min(constants) + moved)
        # Without relaxation OSQP hardly remembers its x, which is then bounded by the step before.
        gains = np.linalg.norm(sector.F, axis=1) + np.linalg.norm(np.abs(sector.G) @ np.abs(sector.H), axis=1)
        is_light, self._heavier, last = (gains > 0) & (gains < LIGHT), weights, factor
        if is_light.any():
            F, G, H = sector.balanced(self._by_rows)
            gain = operator_norm(F[is_light]) + operator_norm(G[is_light]) * operator_norm(H)
            self._heavier = weights * np.where(is_light, max(1.0, min(factor, 1.0) / gain), 1.0)
            sector, moved = self._sector(everywhere, weights, self._heavier)
            last = sector.balanced(self._by_rows).constant() + moved
        image = np.diag(last / self._heavier) * (1 + 2 * EPSILON)
        self.natural = Decay(factor, np.diag(weights), image, self._reach(np.diag(1 / weights)), 1.0)
        self._remembered = lru_cache(REMEMBERED_NUMBERS // (2 * len(weights) ** 2))(self._find_rate)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Another machine finds the rates again."""
        return Contraction, self._arguments

    def pattern(self, lower: Floats, upper: Floats, low: Floats, high: Floats) -> Ints:
        """For clips with the limits `low` and `high`, whose arguments stay in these ranges."""
        slopes = np.where((low <= lower) & (upper <= high), PASSING, OPEN)
        slopes[(upper <= low) | (lower >= high)] = FLAT
        while not np.array_equal(slopes, joint := np.minimum(slopes, slopes[self._inner])):
            slopes = joint
        return slopes

    def rate(self, pattern: Ints) -> Decay | None:
        """One with a factor below 1, if that can be proved."""
        return self._remembered(pattern.astype(np.int8).tobytes())

    def _find_rate(self, pattern: bytes) -> Decay | None:
        sector, moved = self._sector(np.frombuffer(pattern, np.int8), self._heavier, self._heavier)
        sector = sector.balanced(self._by_rows)
        least = max(sector.slowest_rate(), RATES[0])
        for power in POWERS if least < RATES[1] else ():
            shape = sector.invariant_ellipsoid(least**power)
            if shape is not None and (rate := self._proved(sector, moved, shape, least**power)):
                return rate
        return None

    def _proved(self, sector: Sector, moved: float, inverse: Floats, guess: float) -> Decay | None:
        """With R near the inverse of T, d = T b for some |b| <= |R d| / (1 - |I - R T|)."""
        norm, share = np.linalg.inv(inverse), (2 * len(inverse) + 8) * EPSILON
        F, G, H, R, T = (float(np.linalg.norm(matrix)) for matrix in (*sector, norm, inverse))
        miss = float(np.linalg.norm(np.eye(len(norm)) - norm @ inverse)) + 2 * share * R * T
        turned = Sector(norm @ sector.F @ inverse, norm @ sector.G, sector.H @ inverse)
        factor = (turned.constant_at(guess, guess) + R * T * (moved + 2 * share * (F + G * H))) / (1 - miss)
        if not (0 < factor < 1 and miss < 0.5):
            return None
        weighted: Floats = norm * self._heavier
        inverse = inverse / self._heavier[:, None] / (1 - 2 * miss)
        stretch = operator_norm(weighted / self.weights) * (1 + share)
        return Decay(factor, weighted, factor * inverse, self._reach(inverse), stretch)

    def _reach(self, inverse: Floats) -> Floats:
        H, errors = self._values.H, self._errors.H + (len(inverse) + 4) * EPSILON * np.abs(self._values.H)
        return np.linalg.norm(np.abs(H @ inverse) + 2 * errors @ np.abs(inverse), axis=1)

    def _sector(self, pattern: Ints, before: Floats, after: Floats) -> tuple[Sector, float]:
        """The maps from `before * d` to `after * d`, and how far the errors may move them in the norm."""
        (F, G, H), (F_error, G_error, H_error) = (
            x.scaled(before, after) for x in (self._values, self._errors)
        )
        moved = F_error + G_error @ (np.abs(H) + H_error) + np.abs(G) @ H_error
        moved += (len(H) + 8) * EPSILON * (np.abs(F) + 2 * np.abs(G) @ np.abs(H))
        is_open = (pattern == OPEN) & G.any(axis=0) & H.any(axis=1)
        sector = Sector(F + (G * (pattern / 2)) @ H, G[:, is_open] / 2, H[is_open])
        return sector, 2 * float(np.linalg.norm(moved)) if np.isfinite(moved).all() else math.inf
