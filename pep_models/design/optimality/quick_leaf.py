"""Rounds a leaf, tests it and writes its JSON in machine code, for claims that are inequalities with room.

It does what `proofs.leaf_rounding` does in fractions. The values and certificates are whole numbers times a
power of two, so only the test's sums round, and each test asks for far more room than they can lose. So the
checker accepts what is returned. Whatever is refused here goes to the exact code.
"""

import json
import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel
from pep_models.design.optimality.quick_text import (
    CLOSE,
    MOST_DIGITS,
    OPEN,
    write_byte,
    write_factors,
    write_number,
    write_rows,
)
from pep_models.proofs.checker.hypotheses import METRIC
from pep_models.proofs.checker.leaves import GRAM
from pep_models.proofs.checker.polynomials import Polynomial, exponents, first_monomials, variable
from pep_models.proofs.checker.positivity import ODD_EXPONENTS
from pep_models.proofs.claim_program import ClaimProgram, factors_of
from pep_models.proofs.leaf_rounding import CERTIFICATE_BITS, VALUE_BITS

# The room that a test asks for, as a share of its terms. It covers rounded sums, and a box whose exact ends
# differ from the search's by 1e-14.
ROOM = 1e-11
# The checker's whole scales of the columns are at least 0.8 of those that even out the diagonal.
DOMINANCE = 0.75
# A root leaves out the largest of these shares of its matrix's diagonal that it can, as room for rounding.
SPARED = (1e-3, 1e-5, 1e-7, 1e-9)
LARGEST_WHOLE = 2.0**62


class Table(NamedTuple):
    """The scalar claims of a substitution, as polynomials in d whose coefficients lie in *slots*.

    Claim c has the terms from `starts[c]` on. A term is its weight, times powers of the centre and the
    radius, times the monomial `divisors[term]` of d, times the value of its atom. `slots[m, k]` is the place
    of monomial m times entry k of [1, d], and those of [1, d] come first.
    """

    starts: Ints
    weights: Floats
    shifts: Ints
    centre_powers: Ints
    radius_powers: Ints
    divisors: Ints
    atoms: Ints
    slots: Ints
    is_even: Flags  # for each slot
    shares: Floats  # of the slack of each multiplier, in each claim
    labels: np.ndarray  # the bytes before each claim's certificate
    label_starts: Ints


class Solution(NamedTuple):
    """A dual point in the model's units. `values` has a row for each atom, and two spare ones."""

    centre: Floats
    radius: Floats
    values: Floats
    gram: Floats
    moment_squares: Floats
    products: Floats


def tabulate(claims: ClaimProgram, shares: Floats, variables: int) -> Table:
    """`shares` has a row for each claim but the first."""
    substitution, affine = claims.substitution, first_monomials(variables, 1 + variables)
    atoms = {atom: k for k, atom in enumerate([*substitution.atoms, (), METRIC])}
    expansions = [_expansion(polynomial) for polynomial in substitution.coefficients]
    divisors, shifts = {monomial: k for k, monomial in enumerate(affine)}, dict[tuple[int, int], int]()
    starts, terms, weights = [0], [], []
    for claim in substitution.claims[1:]:
        for atom, place in claim.entries[0][0]:
            for monomial, divisor, weight in expansions[place]:
                shift = shifts.setdefault((monomial - divisor, divisor), len(shifts))
                terms.append((shift, divisors.setdefault(divisor, len(divisors)), atoms[atom]))
                weights.append(weight)
        starts.append(len(terms))
    slots = {monomial: k for k, monomial in enumerate(affine)}
    places = [[slots.setdefault(divisor + own, len(slots)) for own in affine] for divisor in divisors]
    powers = np.array([[list(exponents(m).ljust(variables, b"\0")) for m in pair] for pair in shifts])
    labels = [b"," + json.dumps(claim.label).encode() + b":" for claim in substitution.claims[1:]]
    shift_of, divisor_of, atom_of = np.array(terms).T.copy()
    return Table(
        np.array(starts),
        np.array(weights),
        shift_of,
        powers[:, 0].copy(),
        powers[:, 1].copy(),
        divisor_of,
        atom_of,
        np.array(places),
        np.array([not monomial & ODD_EXPONENTS for monomial in slots]),
        shares,
        np.frombuffer(b"".join(labels), dtype=np.uint8).copy(),
        np.cumsum([0, *map(len, labels)]),
    )


def _expansion(polynomial: Polynomial) -> list[tuple[int, int, float]]:
    """Each monomial in the parameters, with each monomial of d that it gives, and that one's weight."""
    terms = []
    for monomial, weight in polynomial.terms.items():
        parts = Polynomial({0: 1})
        for k in factors_of(monomial):
            parts = parts * Polynomial({0: 1, variable(k): 1})
        terms += [
            (monomial, own, count * weight / polynomial.denominator) for own, count in parts.terms.items()
        ]
    return terms


def quick_leaf(table: Table, solution: Solution, sizes: Floats, bound: float) -> bytes | None:
    """The record of a leaf that claims this bound. `sizes` are typical of the atoms."""
    shift = max(0, VALUE_BITS[0] - math.frexp(sizes.min())[1])
    whole = np.rint(np.ldexp(solution.values, shift))
    if not np.abs(whole).max() < LARGEST_WHOLE:
        return None
    values = np.ldexp(whole, -shift)
    values[-2:, 0] = 1.0, bound
    side, lengths = values.shape[1], np.sqrt(np.einsum("kii->i", solution.gram))
    gram_shift = CERTIFICATE_BITS[1] - math.frexp(lengths[lengths > 0].min(initial=math.inf) / side)[1]
    if not math.ldexp(lengths.max(), gram_shift) < LARGEST_WHOLE:
        return None
    numbers = whole.size + solution.gram.size + len(table.starts) * 8 * side**2
    text = np.empty(MOST_DIGITS * numbers + len(table.labels), dtype=np.uint8)
    middle = write_rows(text, 0, whole[:-2])
    end = _certify_gram(values, solution.gram, gram_shift, text, middle)
    if end < 0 or (end := _certify(table, solution._replace(values=values), text, end)) < 0:
        return None
    parts = 1 << shift, text[1:middle].tobytes(), GRAM.encode(), text[middle:end].tobytes()
    return b'{"denominator":%d,"values":[%b],"certificates":{"%b":%b}}' % parts


@kernel
def _certify(table: Table, solution: Solution, text: np.ndarray, at: int) -> int:
    """Write the certificates of the scalar claims that need one. Returns their end, or -1."""
    centre, radius, values, _, moment_squares, products = solution
    shifts, claim_terms = np.ones(len(table.centre_powers)), np.empty(len(table.is_even))
    for shift in range(len(shifts)):
        for k in range(len(centre)):
            shifts[shift] *= (
                centre[k] ** table.centre_powers[shift, k] * radius[k] ** table.radius_powers[shift, k]
            )
    for claim in range(len(table.starts) - 1):
        claim_terms[:], size = 0.0, 0.0
        for term in range(table.starts[claim], table.starts[claim + 1]):
            weight = table.weights[term] * shifts[table.shifts[term]]
            for k in range(values.shape[1]):
                part = weight * values[table.atoms[term], k]
                claim_terms[table.slots[table.divisors[term], k]] += part
                size += abs(part)
        if _least(claim_terms, table.is_even) >= ROOM * size:
            continue
        square, weights = (
            _weighted(table.shares[claim], moment_squares),
            _weighted(table.shares[claim], products),
        )
        for byte in table.labels[table.label_starts[claim] : table.label_starts[claim + 1]]:
            at = write_byte(text, at, byte)
        root, needed, end = _root(square), needed_products(weights), -1
        for bits in CERTIFICATE_BITS[:2]:
            if end < 0:
                end = _certify_claim(table, claim_terms.copy(), size, root, needed, bits, text, at)
        if end < 0:
            return -1
        at = end
    return at


@kernel
def _certify_claim(
    table: Table,
    rest: Floats,
    size: float,
    root: Floats,
    needed: Floats,
    bits: int,
    text: np.ndarray,
    at: int,
) -> int:
    reach = max(_largest(root), math.sqrt(_largest(needed)))
    if not 0 < reach < math.inf:
        return -1
    shift = bits - math.frexp(reach)[1]
    unit, slots, root = 0.25**shift, table.slots, _whole(root, shift)
    at = write_number(text, write_byte(text, at, OPEN), -2 * shift)
    if _largest(root) > 0:
        at = write_byte(text, write_rows(text, write_factors(text, at, -1, -1), root), CLOSE)
    for vector in root:
        for i in range(len(vector)):
            for j in range(len(vector)):
                rest[slots[i, j]] -= unit * vector[i] * vector[j]
                size += abs(unit * vector[i] * vector[j])
    for a in range(len(needed)):
        for b in range(len(needed)):
            whole = np.rint(math.sqrt(needed[a, b]) * 2.0**shift)
            if whole != 0:
                weight, first, second = unit * whole * whole, 1 - 2 * (a % 2), 1 - 2 * (b % 2)
                rest[0] -= weight
                rest[1 + a // 2] -= first * weight
                rest[1 + b // 2] -= second * weight
                rest[slots[1 + a // 2, 1 + b // 2]] -= first * second * weight
                size += 4 * weight
                at = write_rows(text, write_factors(text, at, a, b), np.full((1, 1), whole))
                at = write_byte(text, at, CLOSE)
    return write_byte(text, at, CLOSE) if _least(rest, table.is_even) >= ROOM * size else -1


@kernel
def _certify_gram(values: Floats, squares: Floats, shift: int, text: np.ndarray, at: int) -> int:
    """The Gram matrix is the sum of the `squares`, times 1 + d_0, 1 - d_0, 1 + d_1, ..."""
    order, unit = squares.shape[1], 0.25**shift
    rest, spread = values.copy(), np.zeros((order, order))
    at = write_number(text, write_byte(text, at, OPEN), -2 * shift)
    for factor in range(len(squares)):
        root = _whole(_root(squares[factor]), shift)
        at = write_byte(text, write_rows(text, write_factors(text, at, factor, -1), root), CLOSE)
        for vector in root:
            for i in range(order):
                for j in range(i + 1):
                    entry, part = i * (i + 1) // 2 + j, unit * vector[i] * vector[j]
                    rest[entry, 0] -= part
                    rest[entry, 1 + factor // 2] -= (1 - 2 * (factor % 2)) * part
                    spread[i, j] += 2 * ROOM * abs(part)
    diagonal = np.empty(order)
    for i in range(order):
        for j in range(i + 1):
            entry = i * (i + 1) // 2 + j
            for k in range(values.shape[1]):
                spread[i, j] += abs(rest[entry, k]) + ROOM * abs(values[entry, k])
            spread[j, i] = spread[i, j]
        diagonal[i] = 2 * rest[i * (i + 3) // 2, 0] - spread[i, i]
    for i in range(order):
        total = 0.0
        for j in range(order):
            if i != j and spread[i, j] != 0:
                total += spread[i, j] / np.sqrt(diagonal[i] * diagonal[j])
        if not (diagonal[i] >= 0 and total <= DOMINANCE):
            return -1
    return write_byte(text, at, CLOSE)


@kernel
def _weighted(shares: Floats, matrices: Floats) -> Floats:
    total = np.zeros(matrices.shape[1:])
    for k in range(len(shares)):
        for i in range(len(total) if shares[k] != 0 else 0):
            for j in range(len(total)):
                total[i, j] += shares[k] * matrices[k, i, j]
    return total


@kernel
def _largest(matrix: Floats) -> float:
    largest = 0.0
    for entry in matrix.flat:
        largest = max(largest, abs(entry))
    return largest


@kernel
def _whole(matrix: Floats, shift: int) -> Floats:
    whole = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            whole[i, j] = np.rint(matrix[i, j] * 2.0**shift)
    return whole


@kernel
def _least(terms: Floats, is_even: Flags) -> float:
    least = terms[0]
    for slot in range(1, len(terms)):
        least -= max(-terms[slot], 0.0) if is_even[slot] else abs(terms[slot])
    return least


@kernel
def needed_products(weights: Floats) -> Floats:
    """Of the four products (1 +- d_k)(1 +- d_l), the excess of one sign of d_k d_l over the other.

    Two of opposite signs add up to a multiple of one factor, which is plainly nonnegative.
    """
    needed = np.zeros(weights.shape)
    for a in range(0, len(weights), 2):
        for b in range(0, len(weights), 2):
            excess = weights[a, b] + weights[a + 1, b + 1] - weights[a, b + 1] - weights[a + 1, b]
            flip = int(excess < 0)
            first = int(weights[a + 1, b + 1 - flip] > weights[a, b + flip])
            needed[a + first, b + (first ^ flip)] = taken = min(
                abs(excess), weights[a + first, b + (first ^ flip)]
            )
            needed[a + 1 - first, b + 1 - (first ^ flip)] = abs(excess) - taken
    return needed


@kernel
def _root(matrix: Floats) -> Floats:
    """Rows v, which end in more and more zeros, with sum v v' a little below a PSD matrix. Or else zeros."""
    order = len(matrix)
    for spared in SPARED:
        rest, root, is_definite = matrix.copy(), np.zeros((order, order)), True
        for k in range(order - 1, -1, -1):
            is_definite &= matrix[k, k] == 0 or rest[k, k] > spared * matrix[k, k]
            if matrix[k, k] > 0 and is_definite:
                root[k, k] = math.sqrt(rest[k, k] - spared * matrix[k, k])
                for i in range(k):
                    root[k, i] = rest[k, i] / root[k, k]
                    for j in range(i + 1):
                        rest[i, j] -= root[k, i] * root[k, j]
        if is_definite:
            return root
    return np.zeros((order, order))
