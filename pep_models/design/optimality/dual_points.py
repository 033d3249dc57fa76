"""A dual point of the search, as a worst case and certificates in the model's own units.

The search minimises over multipliers, so the weights of its rows are the worst case: the scalars and the
Gram matrix. The slack of a multiplier is the slack of its inequality.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.toolkit.cover import DualPoint
from pep_models.analysis.dual import DualProgram
from pep_models.analysis.units import Units
from pep_models.design.optimality.quick_leaf import Solution, Table, needed_products, quick_leaf, tabulate
from pep_models.proofs.checker.hypotheses import METRIC
from pep_models.proofs.checker.leaves import GRAM
from pep_models.proofs.claim_program import ClaimProgram
from pep_models.proofs.leaf_rounding import Approximation, Term

# A scalar is resolved no finer than if it were this share of the largest value, in normalised units.
LEAST_SIZE = 1e-3


class Reading:
    """Where the parts of one surrogate's dual points belong.

    `dual` has the constraints on the parameters, each divided by its entry of `constraint_units`.
    """

    def __init__(
        self,
        claims: ClaimProgram,
        dual: DualProgram,
        units: Units,
        is_equation: Flags,
        constraint_units: Floats,
    ) -> None:
        self.claims, self._units = claims, units
        self.escapes = claims.escapes(dual.forms.tolist())
        self._multiplier = {form: k for k, form in enumerate([0, *dual.forms[: dual.nonnegatives].tolist()])}
        self._shares = {
            label: [(f, float(share * units.forms[f])) for f, share in shares if f in self._multiplier]
            for label, shares in claims.shares.items()
        }
        self._is_equation, self._constraint_units = is_equation, constraint_units
        equations, rows = int(self._is_equation.sum()), dual.shape[0]
        inequalities = len(self._is_equation) - equations
        self._constraint_rows = np.empty(len(self._is_equation), dtype=np.int64)
        self._constraint_rows[self._is_equation] = 1 + dual.equations - equations + np.arange(equations)
        self._constraint_rows[~self._is_equation] = rows - inequalities + np.arange(inequalities)
        self._rows = np.flatnonzero(dual.columns >= 0)[1:]
        self._columns = dual.columns[self._rows]
        left, right = np.tril_indices(claims.program.gram_size)
        is_twice = np.append(left != right, np.zeros(claims.program.scalars, dtype=bool))[self._columns]
        self._factors = np.where(self._rows <= dual.equations, -1.0, 1 / (1 + is_twice))
        blocks = dual.blocks()[: len(dual.psd) - inequalities - len(claims.matrices)]
        columns = dict(zip(self._rows.tolist(), self._columns.tolist(), strict=True))
        self._bases = [np.unique(left[[columns[r] for r in range(at.start, at.stop)]]) for _, at in blocks]
        self._atoms, self._column_units = (
            np.flatnonzero([a != METRIC for a in claims.columns]),
            units.columns[:-1],
        )

    def quick_leaf(self, point: DualPoint, bound: float) -> bytes | None:
        """A leaf's record, if the claims and the point are of the plain kind that machine code rounds."""
        if self._table is None:
            return None
        (values, sizes), units = self._values(point), self._units.parameters
        values = np.vstack([values, np.zeros((2, values.shape[1]))])
        box = point.centre * units, point.radius * units
        solution = Solution(*box, values, self._gram(point), point.moment_squares, point.products)
        return quick_leaf(self._table, solution, sizes, bound)

    @cached_property
    def _table(self) -> Table | None:
        claims = self.claims
        if claims.equations or claims.matrices or self.escapes or len(self._is_equation) or not self._bases:
            return None
        shares = np.zeros((len(claims.substitution.claims) - 1, len(self._multiplier)))
        for row, claim in zip(shares, claims.substitution.claims[1:], strict=True):
            for form, scale in self._shares[claim.label]:
                row[self._multiplier[form]] = scale
        return tabulate(claims, shares, len(self._units.parameters))

    def approximation(self, point: DualPoint) -> Approximation:
        matrices = self._matrix_terms(point)

        def terms(label: str) -> list[Term]:
            return matrices.get(label) or list(self._slack(point, self._shares.get(label, [])))

        return Approximation(*self._values(point), terms)

    def _values(self, point: DualPoint) -> tuple[Floats, Floats]:
        """The coefficients of each atom, and its typical size."""
        values = np.zeros((len(self.claims.columns), point.weights.shape[1]))
        values[self._columns] = self._factors[:, None] * point.weights[self._rows]
        reach = np.abs(values).max(axis=1, initial=0.0)
        sizes = np.maximum(reach, LEAST_SIZE * (reach.max(initial=0.0) or 1.0))
        return (values * self._column_units[:, None])[self._atoms], (sizes * self._column_units)[self._atoms]

    def _gram(self, point: DualPoint) -> Floats:
        """The squares that the factors 1 + d_0, 1 - d_0, ... weight."""
        lengths = self._units.vectors
        gram = np.zeros((2 * len(point.centre), len(lengths), len(lengths)))
        for basis, squares in zip(self._bases, point.squares, strict=False):
            gram[:, basis[:, None], basis] = squares
        return gram * np.outer(lengths, lengths)

    def _slack(self, point: DualPoint, shares: list[tuple[int, float]]) -> Iterator[Term]:
        """That of a sum of forms, each times its share."""
        own, scales = [self._multiplier[form] for form, _ in shares], np.array([scale for _, scale in shares])
        square, products = (
            np.einsum("i,ijk->jk", scales, part[own]) for part in (point.moment_squares, point.products)
        )
        if square.any():
            yield Term((), square)
        yield from _products(products)
        for form, scale in shares:
            if form == 0:
                yield from (Term(term.factors, term.weight * scale) for term in self._constraint_terms(point))

    def _constraint_terms(self, point: DualPoint) -> Iterator[Term]:
        """A weight w_0 + sum w_k d_k is what is left of w_0, plus the sum of |w_k| (1 +- d_k)."""
        factor = 2 * len(point.centre)
        for row, unit, is_equation in zip(
            self._constraint_rows, self._constraint_units, self._is_equation, strict=True
        ):
            constant, *slopes = (point.weights[row, : 1 + len(point.centre)] / unit).tolist()
            yield from (Term((factor, 2 * k + (w < 0)), abs(w)) for k, w in enumerate(slopes))
            rest = constant - sum(map(abs, slopes))
            yield Term((factor + 1,), -rest) if is_equation and rest < 0 else Term((factor,), rest)
            factor += 1 + int(is_equation)

    def _matrix_terms(self, point: DualPoint) -> dict[str, list[Term]]:
        matrices, first = (
            {GRAM: self._gram(point)},
            1 + self.claims.program.inequalities + self.claims.program.equations,
        )
        for claim, squares in zip(self.claims.matrices, point.squares[len(self._bases) :], strict=False):
            left, right = np.tril_indices(len(claim.entries))
            roots = np.sqrt(self._units.forms[first : first + len(left)][left == right])
            matrices[claim.label], first = squares * np.outer(roots, roots), first + len(left)
        return {
            label: [Term((k,), square) for k, square in enumerate(own)] for label, own in matrices.items()
        }


def _products(weights: Floats) -> Iterator[Term]:
    needed = needed_products(weights)
    return (Term((a, b), float(needed[a, b])) for a, b in np.argwhere(needed).tolist())
