"""The bound that any multipliers prove for a sparse problem, whoever found them.

The Lagrangian L is the objective less nonnegative multiples of functions that are nonnegative at every
feasible point of the box: the rows' slacks, products of two distances from the box's sides, and linear
forms from the dual of a cone. So objective >= L. Around any point p, with m from `curvature_floor`,

    L(p + d) >= L(p) + sum_j (g_j d_j + m_j d_j^2) + |G d|^2,      g = grad L(p).

Each term of the sum is minimised over the box by itself. Towards a side with no bound that needs m_j > 0, or
a g_j of the right sign, or one that is only the rounding of p and the multipliers. Sums are formed in
the platform's long double, and their rounding is charged.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.certify import exact
from bnbqcqp.certify.curvature import Floor, Hessian, curvature_floor
from bnbqcqp.certify.remainders import Effects, change_to_remove
from bnbqcqp.certify.semidefinite import Sparsity, symmetric
from bnbqcqp.certify.tolerances import CANCELLATION, NEAR_MISS, ROUNDING, sum_error
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, Ints

LONG_ROUNDING = float(np.finfo(np.longdouble).eps)
# The most roundings that a term meets outside the sum that forms its coefficient. NumPy sums in pairs.
OTHER_ROUNDINGS = 64
# Tightening places each new side to within 2^-HALVINGS of the range.
HALVINGS = 18


class ConeForms(NamedTuple):
    """Cones |r|^2 <= s t with s, t >= 0. `forms` are linear in (1, x): all s, all t, then all r."""

    forms: sparse.csr_array
    owner: Ints  # the cone of each entry of r


@dataclass(frozen=True, eq=False)
class Table:
    """The objective and the rows over the monomials: 1, each x_j, each x_j^2, and the sparsity's products."""

    functions: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Flags
    sparsity: Sparsity
    cones: ConeForms


class Multipliers(NamedTuple):
    rows: Floats  # positive for a row's lower side, negative for its upper side
    secants: Floats  # of (x - lower) (upper - x), for each variable
    products: Ints  # some of the sparsity's products ...
    corners: (
        Floats  # ... and for each, the multipliers of (x_i - l or u - x_i) (x_j - l or u - x_j), as 2 x 2
    )
    cones: Floats  # one for each of the cones' forms


class Lagrangian:
    """The objective counts `weight` times. Multipliers of the wrong sign count as 0."""

    def __init__(
        self, table: Table, multipliers: Multipliers, lower: Floats, upper: Floats, weight: float = 1.0
    ) -> None:
        self.table, self.lower, self.upper, size = table, lower, upper, len(lower)
        sides = np.where(multipliers.rows > 0, table.row_lower, table.row_upper)
        self.row_multipliers = y = np.where(np.isfinite(sides), multipliers.rows, 0.0)
        has_two_values = table.integer & (upper - lower == 1) & (lower == np.floor(lower))
        secants = np.where(has_two_values, multipliers.secants, np.maximum(multipliers.secants, 0.0))
        self.secants = np.where(np.isfinite(upper - lower), secants, 0.0)

        functions, forms = table.functions.tocoo(), table.cones.forms.tocoo()
        in_cones = -_in_dual_cones(table.cones, multipliers.cones)[forms.row]
        from_cones = in_cones * forms.data
        # Each term is a product of two numbers. Both are doubles, except in the constant.
        parts = [
            (functions.col, np.append(weight, -y)[functions.row], functions.data),
            (np.zeros(len(y), dtype=np.int64), y, np.where(y != 0, sides, 0.0)),
            (forms.col, in_cones, forms.data),
            *self._box_terms(multipliers),
        ]
        monomial, left, right = (np.concatenate(part) for part in zip(*parts, strict=True))
        terms, count = left.astype(np.longdouble) * right, functions.shape[1]
        monomial, left, right, terms = (part[terms != 0] for part in (monomial, left, right, terms))
        self._terms = monomial, left.astype(float), right.astype(float)
        self._coefficients = np.zeros(count, dtype=np.longdouble)
        np.add.at(self._coefficients, monomial, terms)
        self._sizes = np.bincount(monomial, np.abs(terms).astype(float), count).astype(float)
        self._errors = (
            LONG_ROUNDING * (np.bincount(monomial, minlength=count) + OTHER_ROUNDINGS) * self._sizes
        )
        self._errors += ROUNDING * np.bincount(forms.col, np.abs(from_cones), count)
        self._linear, self._squares = slice(1, 1 + size), slice(1 + size, 1 + 2 * size)
        self._products = slice(1 + 2 * size, None)
        self.hessian = self._matrix(self._coefficients)

    @property
    def linear_sizes(self) -> Floats:
        """The size of the terms in each variable's linear coefficient."""
        return self._sizes[self._linear]

    @cached_property
    def floor(self) -> Floor:
        return self.floor_with(0.0)

    def floor_with(self, extra: float) -> Floor:
        """A lower floor costs bound, and leaves better conditioned factors."""
        values = self._coefficients.astype(float)
        parts = (values, self._sizes, self._errors + ROUNDING * np.abs(values))
        split = (piece for part in parts for piece in (part[self._squares], part[self._products] / 2))
        hessian = Hessian._make((self.table.sparsity, *split, self._exact_hessian))
        return curvature_floor(hessian, (self.upper - self.lower) / 2, extra)

    def gradient(self, point: Floats) -> Floats:
        return (self._coefficients[self._linear] + 2 * (self.hessian @ point)).astype(float)

    def minorant(self, point: Floats, floor: Floor | None = None) -> "Minorant":
        """It is true around any point, and good around a minimiser."""
        point = np.where(self.lower == self.upper, self.lower, point)
        p, sparsity, floor = point.astype(np.longdouble), self.table.sparsity, floor or self.floor
        monomials = np.concatenate([[1], p, p * p, p[sparsity.first] * p[sparsity.second]])
        value = float(np.sum(self._coefficients * monomials) - self._errors @ np.abs(monomials))
        slopes, lengths = self.gradient(point), np.diff(self.hessian.indptr)
        doubt = self._errors[self._linear] + 2 * self._matrix(self._errors) @ np.abs(point)
        doubt += 2 * LONG_ROUNDING * lengths * (self._matrix(self._sizes) @ np.abs(point))
        sizes = self.linear_sizes + 2 * self._matrix(self._sizes) @ np.abs(point)
        cancels = np.abs(slopes) + doubt <= CANCELLATION * sizes
        cancels &= np.isinf(self.upper - self.lower) & (floor.values == 0)
        change, drift = self._change_to_flatten(point, cancels, sizes)
        if change == math.inf:
            cancels[:] = False
        elif change:
            weights = np.where(floor.factors.passed, floor.factors.scale, 1.0)
            softer = floor.values - change * (self._matrix(self._sizes) @ weights) / weights
            floor = floor._replace(values=np.where(floor.values == 0, 0.0, softer))
            value, doubt = value - change * float(self._sizes @ np.abs(monomials)), doubt + change * drift
        value -= ROUNDING * abs(value) + (np.abs(slopes) + doubt)[cancels] @ np.abs(point[cancels])
        doubt += ROUNDING * np.abs(slopes)
        return Minorant(
            self, floor, point, value, np.where(cancels, 0.0, slopes), np.where(cancels, 0.0, doubt)
        )

    def _change_to_flatten(self, point: Floats, flat: Flags, sizes: Floats) -> tuple[float, Floats]:
        """The share by which the point and the multipliers must change to remove the flat variables' slopes.

        `sizes` are those of the slopes' terms. The second result is how far a change of 1 moves each slope.
        """
        if not flat.any():
            return 0.0, np.zeros(len(point))
        size, extended, (first, second) = len(point), np.append(point, 1.0), self._factors
        (monomial, *numbers), ends = self._terms, np.array([first, second])
        variable, other = ends[:, monomial].ravel(), ends[::-1, monomial].ravel()
        own = np.append(flat, False)[variable]
        left, right = (np.tile(part, 2)[own] for part in numbers)
        remainder = exact.sums(variable[own], exact.triple_product(left, right, extended[other[own]]), size)
        if not remainder.any():
            return 0.0, remainder
        # The multiplier of a row that bends a variable without curvature stays, so that the floor holds.
        is_level = np.append(self.floor.values == 0, False)
        bends = (first != ONE) & (is_level[first] | is_level[second])
        rows = self.table.functions[1:]
        weights = self.row_multipliers * (abs(rows) @ bends == 0)
        each = np.tile(np.arange(len(first)), 2)
        places = each, ends.ravel() % (size + 1)
        gradients = sparse.csr_array((extended[ends[::-1].ravel()], places), (len(first), size + 1))
        hessian = self.hessian.astype(float)
        moves = np.divide(sizes, hessian.diagonal(), np.zeros(size), where=flat & (hessian.diagonal() > 0))
        effects = sparse.vstack(
            [(rows @ gradients)[:, :size] * weights[:, None], hessian * moves[:, None]], "csr"
        )
        wanted = flat & (sizes > 0)
        scaled = sparse.csr_array(effects[:, wanted] / sizes[wanted])
        may_keep = np.isfinite(self.lower) * 1.0 - np.isfinite(self.upper)
        change = change_to_remove(Effects.of(scaled), (remainder / sizes)[wanted], may_keep[wanted])
        return change, abs(effects).sum(axis=0)

    @cached_property
    def _factors(self) -> tuple[Ints, Ints]:
        """The two variables of each monomial."""
        each, sparsity = np.arange(len(self.lower)), self.table.sparsity
        first = np.concatenate([np.full(1 + len(each), ONE), each, sparsity.first])
        return first, np.concatenate([[ONE], each, each, sparsity.second])

    def _exact_hessian(self, chosen: Flags) -> list[tuple[int, int, Fraction]]:
        (monomial, left, right), flags = self._terms, np.append(chosen, False)
        first, second = (ends[monomial] for ends in self._factors)
        kept = flags[first] & flags[second]
        terms = zip(*(part[kept].tolist() for part in (first, second, left, right)), strict=True)
        return [(i, j, Fraction(a) * Fraction(b)) for i, j, a, b in terms]

    def _matrix(self, coefficients: np.ndarray) -> sparse.csr_array:
        return symmetric(self.table.sparsity, coefficients[self._squares], coefficients[self._products] / 2)

    def _box_terms(self, multipliers: Multipliers) -> list[tuple[Ints, np.ndarray, np.ndarray]]:
        """The monomials and the terms of -w (a + b x_i) (c + d x_j), for distances from the box's sides."""
        size, sparsity = len(self.lower), self.table.sparsity
        offsets, signs = np.stack([-self.lower, self.upper]).astype(np.longdouble), np.array([1.0, -1.0])
        k, near, far = np.nonzero(multipliers.corners > 0)
        products, own = multipliers.products[k], np.flatnonzero(self.secants)
        i, j = np.append(sparsity.first[products], own), np.append(sparsity.second[products], own)
        w = -np.append(multipliers.corners[k, near, far], self.secants[own])
        near, far = np.append(near, np.zeros_like(own)), np.append(far, np.ones_like(own))
        exists = np.isfinite(offsets[near, i]) & np.isfinite(offsets[far, j])
        w, a, c = (np.where(exists, part, 0.0) for part in (w, offsets[near, i], offsets[far, j]))
        return [
            (np.zeros_like(i), w * a, c),
            (1 + i, w * signs[near], c),
            (1 + j, w * signs[far], a),
            (1 + size + np.append(size + products, own), w * signs[near], signs[far]),
        ]


@dataclass(frozen=True, eq=False)
class Minorant:
    """L(point + d) >= value + sum_j (slopes_j d_j - doubt_j |d_j| + floor_j d_j^2) + |G d|^2."""

    lagrangian: Lagrangian
    floor: Floor
    point: Floats
    value: float
    slopes: Floats
    doubt: Floats

    @cached_property
    def gains(self) -> Floats:
        """The least value of each variable's term on the box."""
        return self._least(self.slopes, self.floor.values, self.lagrangian.lower, self.lagrangian.upper)

    @cached_property
    def bound(self) -> float:
        with np.errstate(invalid="ignore", over="ignore"):
            error = sum_error(OTHER_ROUNDINGS) * np.abs(self.gains).sum() + ROUNDING * abs(self.value)
            bound = float(self.value + self.gains.sum() - error)
        return bound if math.isfinite(bound) else -math.inf

    def proves_infeasible(self) -> bool:
        """For a Lagrangian without the objective: whether every point of the box misses some row."""
        return bool(self.bound > NEAR_MISS * np.abs(self.lagrangian.row_multipliers).sum())

    def tighten(self, incumbent: float, ellipsoid: Flags) -> tuple[Floats, Floats]:
        """The part of the box that holds every point which is no worse than the incumbent.

        The objective exceeds the bound by a variable's own term less its least value, by its secant's term,
        and by |G d|^2 >= d_j^2 / (G'G)^-1_jj. The last costs one solve for each variable of `ellipsoid`.
        """
        lower, upper, p = self.lagrangian.lower, self.lagrangian.upper, self.point
        if self.bound == -math.inf:
            return lower, upper
        secants = np.maximum(self.lagrangian.secants, 0.0)
        below, above = (np.where(secants > 0, side - p, 0.0) for side in (lower, upper))
        slopes = self.slopes + secants * (below + above)
        curvature = self.floor.values + self._stiffness(ellipsoid) - secants
        room = incumbent - self.bound + self.gains + secants * below * above
        reach = np.abs(below) + np.abs(above)
        sizes = (
            np.abs(self.gains)
            + np.abs(self.slopes) * reach
            + (secants + np.abs(self.floor.values)) * reach**2
        )
        room += 2 * ROUNDING * (abs(incumbent) + abs(self.bound) + sizes)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Only a guess at where a missing side could lie. Every cut is checked below.
            far = np.nan_to_num(
                2 * (np.abs(slopes) / curvature + np.sqrt(np.abs(room) / curvature)), posinf=0.0
            )
        start, end = np.where(lower > -np.inf, lower, p - far), np.where(upper < np.inf, upper, p + far)

        def cut_from(side: Floats, near: Floats, other: Floats) -> Floats:
            cut = side
            for _ in range(HALVINGS):
                middle = np.clip((near + other) / 2, lower, upper)
                least = self._least(slopes, curvature, np.minimum(side, middle), np.maximum(side, middle))
                cut, near = np.where(least > room, middle, cut), np.where(least > room, middle, near)
                other = np.where(least > room, other, middle)
            return cut

        return cut_from(lower, start, end), cut_from(upper, end, start)

    def _stiffness(self, chosen: Flags) -> Floats:
        """At most 1 / (G'G)^-1_jj. A computed column w of the inverse errs there by 3 errors @ w^2."""
        factors, stiffness = self.floor.factors, np.zeros(len(chosen))
        for j in np.flatnonzero(chosen & self.floor.has_root):
            column = factors.solve(np.eye(1, len(chosen), int(j))[0])
            error = 4 * factors.errors @ column**2
            if error < column[j] / 10:
                stiffness[j] = 1 / (column[j] + 2 * error)
        return stiffness

    def _least(self, slopes: Floats, curvature: Floats, lower: Floats, upper: Floats) -> Floats:
        below, above = lower - self.point, upper - self.point
        rising = _least_on_interval(slopes - self.doubt, curvature, np.maximum(below, 0.0), above)
        falling = _least_on_interval(-slopes - self.doubt, curvature, np.maximum(-above, 0.0), -below)
        return np.minimum(rising, falling)


def _least_on_interval(slope: Floats, curvature: Floats, start: Floats, end: Floats) -> Floats:
    """The minimum of slope s + curvature s^2 over 0 <= start <= s <= end, rounded down."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slope, curvature = slope - ROUNDING * np.abs(slope), curvature - ROUNDING * np.abs(curvature)
        falls = np.where(curvature == 0, slope, slope + curvature * (start + end)) < 0
        s = np.where(
            curvature > 0, np.clip(-slope / (2 * curvature), start, end), np.where(falls, end, start)
        )
        value = np.where(s == np.inf, -np.inf, np.where(s == 0, 0.0, s * (slope + curvature * s)))
    return np.where(end < start, np.inf, np.where(np.isnan(value + slope), -np.inf, value))


def _in_dual_cones(cones: ConeForms, multipliers: Floats) -> Floats:
    """a s + b t + u'r >= 0 on a cone if a, b >= 0 and |u|^2 <= 4 a b. Where that fails, u is shortened."""
    count = (len(multipliers) - len(cones.owner)) // 2
    heads, u = np.maximum(multipliers[: 2 * count], 0.0), multipliers[2 * count :]
    lengths = np.sqrt(np.bincount(cones.owner, u * u, count))
    lengths *= 1 + sum_error(np.bincount(cones.owner, minlength=count))
    allowed = 2 * np.sqrt(heads[:count]) * np.sqrt(heads[count:])
    shrink = np.divide(allowed, np.maximum(lengths, allowed), out=np.zeros(count), where=lengths > 0)
    return np.append(heads, u * shrink[cones.owner])
