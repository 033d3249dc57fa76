"""Which restriction a box needs."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.toolkit.sdp import Monomial, Monomials
from pep_models.design.restriction.algebra import Terms, by_atom, divide, plain_atoms
from pep_models.design.restriction.model import Factor, Restricted
from pep_models.design.restriction.steps import (
    DivideStep,
    MergeGradients,
    SplitPiece,
    Step,
    ZeroVector,
    coincidences,
    forcing_side,
    is_implicit,
    on_face,
    opposite_pieces,
)

# A quantity is near 0 on a box if it comes within this share of its range there. No unit enters, and a box
# that does not reach 0 stops being near as it shrinks.
NEAR = 0.01
# The end of a box that was cut at a root differs from it by the rounding of a change of units.
ROUNDING = 1e-15


class Variant:
    """A restricted model, the steps that led to it, and the variants that one more step gives."""

    def __init__(self, model: Restricted, steps: tuple[Step, ...], parameters: int) -> None:
        self.model, self.steps, self._parameters = model, steps, parameters
        self._children: dict[tuple[type, Step], Variant | None] = {}
        self._on_faces: dict[tuple[Factor, ...], Variant | None] = {}

    def for_box(
        self, lower: Floats, upper: Floats, face: tuple[Factor, ...], divides: bool
    ) -> tuple["Variant", Floats]:
        """The variant in which nothing comes near to losing its slack, and each side's share in its loss.

        `face` lists the roots that the box is near. With `divides`, merges are avoided where they can be.
        """
        variant, loss = self, np.zeros(len(lower))
        while True:
            for step, vector, shares in variant._near(lower, upper):
                if divides and (child := variant._divided(step, vector, face)):
                    break
                if child := variant._child(step):
                    loss += shares
                    break
                if is_implicit(variant.model, step) and (child := variant._divided(step, vector, face)):
                    break
            else:
                child = variant._on_face(face)
                if child is None:
                    return variant, loss / max(1.0, loss.sum())
                for factor in getattr(child.steps[-1], "face", ()):
                    loss[factor.parameter] += 0.5
            variant = child

    @cached_property
    def roots(self) -> list[list[Any]]:
        """For each parameter, 0 and the values at which a coefficient of a coincidence vanishes."""
        roots: list[list[Any]] = [[0] for _ in range(self._parameters)]
        for _, vector in self._coincidences:
            for polynomial in by_atom(vector).values():
                if len(polynomial) == 2 and () in polynomial and len(monomial := max(polynomial)) == 1:
                    root = -polynomial[()] / polynomial[monomial]
                    if all(abs(root - known) > 1e3 * ROUNDING * abs(root) for known in roots[monomial[0]]):
                        roots[monomial[0]].append(root)
        return roots

    def _child(self, step: Step) -> "Variant | None":
        if (type(step), step) not in self._children:
            model = step.apply(self.model)
            child = None if model is None else Variant(model, (*self.steps, step), self._parameters)
            self._children.setdefault((type(step), step), child)
        return self._children[type(step), step]

    def _divided(self, step: Step, vector: Terms, face: tuple[Factor, ...]) -> "Variant | None":
        if not (isinstance(step, MergeGradients) and vector):
            return None
        factors = tuple(own for own in face if not divide(vector, own.parameter, own.root)[1])
        return self._child(DivideStep(*step, factors)) if factors else None

    def _near(self, lower: Floats, upper: Floats) -> Iterator[tuple[Step, Terms, Floats]]:
        """The coincidences whose vector is near 0 on the box, to first order, with each side's part in it."""
        if not self._coincidences:
            return
        starts, (is_near, ranges) = self._coefficients[2], self._vanishing(lower, upper)
        for k in np.flatnonzero(np.logical_and.reduceat(is_near, starts[:-1])):
            rows = slice(starts[k], starts[k + 1])
            if (side := self._forcing_sides[k]) is not None:
                ends = np.array([lower, upper])
                kept = ends[:, side.parameter]
                kept[:] = (np.maximum if side.side > 0 else np.minimum)(kept, float(side.root))
                is_outside = kept[0] == kept[1] and lower[side.parameter] < upper[side.parameter]
                if is_outside or not self._vanishing(*ends)[0][rows].all():
                    continue
            shares = (ranges[rows] / np.maximum(ranges[rows].sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
            yield *self._coincidences[k], shares / max(shares.sum(), 1e-300)

    def _vanishing(self, lower: Floats, upper: Floats) -> tuple[Flags, Floats]:
        """For each coefficient, whether it comes near 0 on the box, and how far each side moves it."""
        (monomials, matrix, _), centre = self._coefficients, (lower + upper) / 2
        sizes = np.abs(matrix @ monomials.at(centre)).reshape(-1, 1 + len(centre))
        ranges = sizes[:, 1:] * (upper - centre)
        return sizes[:, 0] <= (1 + 2 * NEAR) * ranges.sum(axis=1), ranges

    @cached_property
    def _forcing_sides(self) -> list[Factor | None]:
        return [forcing_side(self.model, step, vector) for step, vector in self._coincidences]

    def _on_face(self, face: tuple[Factor, ...]) -> "Variant | None":
        if face not in self._on_faces:
            self._on_faces[face] = next(filter(None, map(self._child, self._face_steps(face))), None)
        return self._on_faces[face]

    def _face_steps(self, face: tuple[Factor, ...]) -> Iterator[Step]:
        """For the inequalities without slack on the face, with as few of its factors as will do."""
        for k in self._bare_pieces:
            terms = self.model.pieces[k].terms
            used = {parameter for _, monomial in terms for parameter in monomial}
            own = tuple(factor for factor in face if factor.parameter in used)
            if on_face(terms, own):
                yield ZeroVector(k, own)
                continue
            for factor in own:
                if not on_face(terms, fewer := tuple(other for other in own if other != factor)):
                    own = fewer
            yield SplitPiece(k, own)
        yield from opposite_pieces(self.model, face)

    @cached_property
    def _bare_pieces(self) -> list[int]:
        """The open pieces to which no constant and no free scalar gives slack everywhere."""
        return [
            k
            for k, piece in enumerate(self.model.pieces)
            if piece.terms
            and piece.square is None
            and all(len(atom) == 2 for atom in plain_atoms(piece.terms))
        ]

    @cached_property
    def _coincidences(self) -> list[tuple[Step, Terms]]:
        """Those that no earlier step has dealt with."""
        done = {step[:3] for step in self.steps if isinstance(step, MergeGradients | DivideStep)}
        return [(step, vector) for step, vector in coincidences(self.model) if step[:3] not in done]

    @cached_property
    def _coefficients(self) -> tuple[Monomials, Floats, list[int]]:
        """Rows for each coefficient of the coincidences and its derivatives, and each vector's first."""
        groups = [list(by_atom(vector).values()) or [{}] for _, vector in self._coincidences]
        rows = [row for group in groups for own in group for row in _with_derivatives(own, self._parameters)]
        factors = sorted({(), *(monomial for row in rows for monomial in row)})
        matrix = np.array([[float(row.get(monomial, 0)) for monomial in factors] for row in rows])
        return Monomials(factors, self._parameters), matrix, np.cumsum([0, *map(len, groups)]).tolist()


def _with_derivatives(polynomial: dict[Monomial, Any], parameters: int) -> list[dict[Monomial, Any]]:
    derivatives: list[dict[Monomial, Any]] = [{} for _ in range(parameters)]
    for monomial, weight in polynomial.items():
        for place, k in enumerate(monomial):
            derivatives[k][monomial[:place] + monomial[place + 1 :]] = monomial.count(k) * weight
    return [polynomial, *derivatives]


def nearby_face(roots: Sequence[Sequence[Any]], lower: Floats, upper: Floats) -> tuple[Factor, ...]:
    """For each side that ends at or near a root, and does not straddle it, the factor that vanishes there."""
    face = []
    for k, (own, low, high) in enumerate(zip(roots, lower.tolist(), upper.tolist(), strict=True)):
        for root, side in ((root, side) for root in own for side in (1, -1)):
            if -ROUNDING * abs(root) <= side * ((low if side > 0 else high) - root) <= NEAR * (high - low):
                face.append(Factor(k, root, side))
                break
    return tuple(face)
