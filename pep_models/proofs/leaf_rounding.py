"""From a floating-point worst case with slack to a leaf that the checker accepts.

The values are rounded to multiples of a power of two, and corrected so that the equations hold exactly. What
the solver never saw, because it can grow without limit, is made large enough. Then each claim gets the
shortest of a few certificates that passes the checker's own test, so a leaf that is returned is valid.
"""

import math
from collections.abc import Callable, Iterator
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.proofs.checker.formulas import Form, add
from pep_models.proofs.checker.hypotheses import METRIC
from pep_models.proofs.checker.leaves import GRAM, Claim, Cube, matrix_of
from pep_models.proofs.checker.limits import LEAF_BITS
from pep_models.proofs.checker.polynomials import Terms, degree, first_monomials
from pep_models.proofs.checker.positivity import Triangle, is_dominant, least
from pep_models.proofs.claim_program import ClaimProgram, Escape
from pep_models.proofs.elimination import solve_exactly

# The precisions that are tried in turn, of the values and of a certificate.
VALUE_BITS, CERTIFICATE_BITS = (28, 54), (13, 24, 50)
# A leaf claims this share less than the search found. That is its room for rounding.
SHAVING = 2e-6
# Raising one atom can undo what another was raised for, but never in a circle.
MOST_RAISES = 20


class Term(NamedTuple):
    """A product of a `Region`'s factors, times a weight or the squares that a PSD matrix stands for."""

    factors: tuple[int, ...]
    weight: float | Floats


class Approximation(NamedTuple):
    """A row of coefficients and a typical size for each atom, and the solver's certificate of each claim."""

    values: Floats
    sizes: Floats
    terms: Callable[[str], list[Term]]  # by label


def shaved(bound: float, share: float = SHAVING) -> float:
    """Less by this share, and a decimal of no more digits than that needs."""
    context = Context(1 + math.ceil(-math.log10(share)), ROUND_FLOOR)
    return float(context.create_decimal(Decimal(bound - share * abs(bound))))


def rounded_leaf(
    claims: ClaimProgram, escapes: list[Escape], cube: Cube, guess: Approximation, bound: Fraction
) -> dict[str, Any] | None:
    if not np.isfinite(guess.values).all():
        return None
    for bits in VALUE_BITS:
        leaf = _Leaf(claims, cube, guess, bound, bits)
        leaf.meet_equations()
        leaf.raise_unseen(escapes)
        if (record := leaf.record()) is not None:
            return record
    return None


def emptiness(cube: Cube) -> dict[str, Any] | None:
    """The leaf of a box on which one of the constraints plainly fails."""
    region = cube.region
    for k, constraint in list(enumerate(region.factors))[2 * region.variables :]:
        if (miss := least((constraint * -1).terms)) > 0:
            return {"empty": [(constraint.denominator // miss).bit_length(), [[k], [1]]]}
    return None


class _Leaf:
    def __init__(
        self, claims: ClaimProgram, cube: Cube, guess: Approximation, bound: Fraction, bits: int
    ) -> None:
        self._claims, self._region, self._guess, self._bound = claims, cube.region, guess, bound
        self._coefficients, self._common = cube.coefficients(claims.substitution)
        self._monomials = first_monomials(cube.region.variables, guess.values.shape[1])
        self._atoms = claims.substitution.atoms
        shift = max(0, bits - math.frexp(guess.sizes.min(initial=1.0))[1])
        rows = np.rint(np.ldexp(guess.values, shift)).tolist()
        self._values: dict[Any, Terms] = {(): {0: 1 << shift}}
        for atom, row in zip(self._atoms, rows, strict=True):
            self._values[atom] = {m: int(w) for m, w in zip(self._monomials, row, strict=True) if w}
        self._rescale(bound.denominator // math.gcd(bound.denominator, 1 << shift))

    def _rescale(self, factor: int) -> None:
        if factor > 1:
            self._values = {a: {m: w * factor for m, w in terms.items()} for a, terms in self._values.items()}
        self._values[METRIC] = {0: int(self._bound * self._values[()][0])}

    def _matrix(self, claim: Claim) -> Triangle:
        return matrix_of(claim, self._coefficients, self._values)

    def _change(self, atom: Any, monomial: int, amount: int) -> None:
        self._values[atom][monomial] = self._values[atom].get(monomial, 0) + amount

    def meet_equations(self) -> None:
        """Each coefficient of each equation is linear in the values' coefficients.

        Parameters raise an equation's degree. An atom that none multiplies may get terms of that degree.
        """
        equations: list[Form] = []
        polynomials = self._claims.substitution.coefficients
        pairs = [pair for claim in self._claims.equations for pair in claim.entries[0][0]]
        varying = {atom for atom, place in pairs if polynomials[place].degree}
        highest = degree(self._monomials[-1]) + max((polynomials[k].degree for _, k in pairs), default=0)
        variables, solved = self._region.variables, self._monomials
        self._monomials = first_monomials(variables, math.comb(variables + highest, highest))
        room = dict(zip(self._atoms, self._guess.sizes.tolist(), strict=True))
        for claim in self._claims.equations:
            own: dict[int, Form] = {
                m: add({}, {(): Fraction(w)}) for m, w in self._matrix(claim)[0][0].items()
            }
            for atom, place in claim.entries[0][0]:
                for first, weight in self._coefficients[place].items() if self._values[atom] and atom else ():
                    for second in solved if atom in varying else self._monomials:
                        own.setdefault(first + second, {})[atom, second] = Fraction(weight, self._common)
            for equation in own.values():
                if () in equation:
                    equation[()] /= self._common
                equations.append(equation)
        changes = solve_exactly(equations, lambda unknown: room[unknown[0]])
        self._rescale(factor := math.lcm(*(change.denominator for change in changes.values())))
        for (atom, monomial), change in changes.items():
            self._change(atom, monomial, int(change * factor))

    def raise_unseen(self, escapes: list[Escape]) -> None:
        for _ in range(MOST_RAISES):
            is_settled = not self._lengthen()
            for claim, atom, slope in escapes:
                if (lowest := least(self._matrix(claim)[0][0])) < 0:
                    amount = math.ceil(Fraction(-lowest, self._common) / abs(slope))
                    self._change(atom, 0, amount if slope > 0 else -amount)
                    is_settled = False
            if is_settled:
                return

    def _lengthen(self) -> bool:
        """Make the vectors that the solver gave no length so long that their inner products do not matter."""
        terms = self._guess.terms(GRAM)
        order = self._claims.program.gram_size
        seen = sum((np.diagonal(np.asarray(t.weight))[:order] for t in terms), np.zeros(order)) > 0
        sizes = {
            (i, j): sum(map(abs, self._values[min(i, j), max(i, j)].values()))
            for i in np.flatnonzero(~seen).tolist()
            for j in range(order)
            if i != j
        }
        if not any(sizes.values()):
            return False
        gram, certificate = (
            self._matrix(self._claims.substitution.claims[0]),
            certificate_of(terms, order, 50),
        )
        rest, denominator = self._region.remainder(gram, self._common * self._values[()][0], certificate)
        room = [max(1, least(row[-1]) * self._values[()][0] // denominator) for row in rest]
        needed = [0] * order
        for (i, j), size in sizes.items():
            needed[i] += (8 * order * size) ** 2 // room[j] + bool(size) if seen[j] else 8 * order * size
        missing = {i: need - self._values[i, i].get(0, 0) for i, need in enumerate(needed) if need}
        for i, amount in missing.items():
            self._change((i, i), 0, max(0, amount))
        return max(missing.values()) > 0

    def record(self) -> dict[str, Any] | None:
        certificates, denominator = {}, self._values[()][0]
        for claim in self._claims.substitution.claims:
            if is_dominant(matrix := self._matrix(claim)):
                continue
            for certificate in _certificates(self._guess.terms(claim.label), len(matrix)):
                if is_dominant(self._region.remainder(matrix, self._common * denominator, certificate)[0]):
                    certificates[claim.label] = certificate
                    break
            else:
                return None
        rows = [_trimmed([self._values[atom].get(m, 0) for m in self._monomials]) for atom in self._atoms]
        if max(abs(w) for row in [[denominator], *rows] for w in row).bit_length() > LEAF_BITS.most:
            return None
        return {"denominator": denominator, "values": rows, "certificates": certificates}


def _certificates(terms: list[Term], order: int) -> Iterator[list[Any]]:
    for bits in CERTIFICATE_BITS[order > 1 :] if terms else ():
        yield certificate_of(terms, order, bits)


def certificate_of(terms: list[Term], order: int, bits: int) -> list[Any]:
    roots = [(t.factors, _root(t.weight)) for t in terms if isinstance(t.weight, np.ndarray)]
    plain = [(t.factors, math.sqrt(t.weight)) for t in terms if isinstance(t.weight, float) and t.weight > 0]
    # Each row of the claim needs its own share of the precision.
    reach = np.full(order, max((root for _, root in plain), default=0.0))
    for _, root in roots:
        reach = np.maximum(reach, np.abs(root).reshape(-1, order).max(axis=0, initial=0))
    shift = bits - math.frexp(reach[reach > 0].min(initial=math.inf) if reach.any() else 1.0)[1]
    certificate: list[Any] = [-2 * shift]
    for factors, root in roots:
        vectors = [_trimmed(list(map(int, row))) for row in np.rint(np.ldexp(root, shift)).tolist()]
        certificate.append([list(factors), *filter(None, vectors)])
    certificate += [[list(factors), [w]] for factors, root in plain if (w := round(math.ldexp(root, shift)))]
    return certificate


def _root(matrix: Floats) -> Floats:
    """Rows v with sum v v' a little below a PSD matrix, by a diagonal that leaves room for rounding.

    The rows end in zeros, which a file leaves out.
    """
    used = np.flatnonzero(matrix.diagonal() > 0)[::-1]
    lengths = np.sqrt(matrix.diagonal()[used])
    balanced, root = (
        matrix[np.ix_(used, used)] / np.outer(lengths, lengths),
        np.zeros((len(used), len(matrix))),
    )
    try:
        lowest = np.linalg.eigvalsh(balanced).min(initial=1.0)
        root[:, used] = np.linalg.cholesky(balanced - lowest / 2 * np.eye(len(used))).T * lengths
    except np.linalg.LinAlgError:
        return root[:0]
    return root


def _trimmed(numbers: list[int]) -> list[int]:
    while numbers and not numbers[-1]:
        numbers.pop()
    return numbers
