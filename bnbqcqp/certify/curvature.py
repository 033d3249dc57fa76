"""A diagonal matrix below the Hessian of a Lagrangian: numbers m with  d'Hd >= sum_j m_j d_j^2  for every d.

Candidates are tried by factorising H - diag(m), for each connected component of H, from the best down:

1. a positive share of H's diagonal, where H is definite;
2. zero;
3. -sigma / radius_j^2 on the variables with two bounds, for growing sigma.

Rounding is then taken off m. A variable without two bounds cannot bear a negative m_j. Where H is
singular, it gets 0 if exact arithmetic shows that this holds.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.rational import is_semidefinite, symmetric_lines
from bnbqcqp.certify.semidefinite import (
    Factors,
    Sparsity,
    any_in_component,
    components,
    factorise,
    symmetric,
)
from bnbqcqp.certify.tolerances import CANCELLATION, ROUNDING
from bnbqcqp.support.arrays import Flags, Floats

# The candidates: shares of the diagonal, and sigma beside H's largest row. On a box the last always passes.
SHARES = np.append([1e-5, 1e-8, 1e-11], np.zeros(25))
# A floor further below zero than this share of its terms is not worth the exact test.
NEARLY_FLAT = 1e-9
SIGMAS = np.append(np.zeros(4), 4.0 ** np.arange(-22, 2))


class Hessian(NamedTuple):
    """H. The sizes bound the terms from which each entry was summed, and the errors its rounding."""

    sparsity: Sparsity
    diagonal: Floats
    entries: Floats
    diagonal_sizes: Floats
    entry_sizes: Floats
    diagonal_errors: Floats
    entry_errors: Floats
    exact_terms: Callable[[Flags], list[tuple[int, int, Fraction]]]  # those among the flagged variables


class Floor(NamedTuple):
    """d'Hd >= sum_j values_j d_j^2 + |factors.root d|^2. A value is -inf where nothing is known."""

    values: Floats
    factors: Factors
    has_root: Flags  # elsewhere the last term must be left out


def curvature_floor(hessian: Hessian, radius: Floats, extra: float = 0.0) -> Floor:
    """For steps d that are 0 where the radius is. `extra` is added to sigma, in the Lagrangian's units."""
    sparsity, diagonal, size = hessian.sparsity, hessian.diagonal, len(radius)
    first, second = sparsity.first, sparsity.second
    linked = (hessian.entry_sizes > 0) & (radius[first] > 0) & (radius[second] > 0)
    labels, entries = components(size, first[linked], second[linked]), hessian.entries * linked
    coupled, is_open = np.bincount(labels)[labels] > 1, radius == np.inf
    reach = np.where(is_open, 0.0, radius)
    largest = np.zeros(size)
    np.maximum.at(
        largest,
        labels,
        reach * (symmetric(sparsity, hessian.diagonal_sizes, hessian.entry_sizes * linked) @ reach),
    )
    with np.errstate(over="ignore"):
        per_sigma = np.divide(1.0, reach, out=np.zeros(size), where=reach > 0) ** 2

    def attempt(level: np.ndarray) -> tuple[Floats, Factors]:
        with np.errstate(over="ignore", invalid="ignore"):
            shift = (SIGMAS[level] * largest[labels] + extra) * per_sigma
        candidate = SHARES[level] * np.abs(diagonal) - CANCELLATION / 2 * hessian.diagonal_sizes - shift
        return candidate, factorise(sparsity, labels, np.where(coupled, diagonal - candidate, 0.0), entries)

    values, factors = attempt(np.zeros(size, dtype=np.int64))
    if not factors.passed[coupled].all():
        failing, passing = (
            np.zeros(size, dtype=np.int64),
            np.where(factors.passed | ~coupled, 0, len(SHARES) - 1),
        )
        while (passing - failing > 1).any():
            middle = (failing + passing + 1) // 2
            passed = attempt(middle)[1].passed
            failing, passing = np.where(passed, failing, middle), np.where(passed, middle, passing)
        values, factors = attempt(passing)

    # An error e in an entry costs at most e (w_j / w_i) d_i^2 + e (w_i / w_j) d_j^2, for any weights w.
    weights = np.where(factors.passed, factors.scale, 1.0)
    errors = symmetric(sparsity, hessian.diagonal_errors, hessian.entry_errors * linked) @ weights / weights
    values = np.where(coupled, values, diagonal)
    values = np.where(
        factors.passed | ~coupled, values - ROUNDING * np.abs(values) - errors - factors.errors, -np.inf
    )

    doubtful = is_open & (values < 0)
    hopeless = (doubtful & ~(values >= -NEARLY_FLAT * hessian.diagonal_sizes)) | ~np.isfinite(values)
    doubtful &= ~any_in_component(labels, hopeless)
    tested = any_in_component(labels, doubtful)
    if tested.any():
        flat = np.where(doubtful, 0.0, values)
        forms: dict[int, list[tuple[int, int, Fraction]]] = {label: [] for label in labels[tested]}
        shifts = [(j, j, -Fraction(flat[j])) for j in np.flatnonzero(tested & (radius > 0)).tolist()]
        for term in hessian.exact_terms(tested & (radius > 0)) + shifts:
            forms[labels[term[0]]].append(term)
        holds = [label for label, form in forms.items() if is_semidefinite(symmetric_lines(form))]
        values = np.where(np.isin(labels, holds), flat, values)
    return Floor(np.where(radius > 0, values, 0.0), factors, factors.passed & ~tested)
