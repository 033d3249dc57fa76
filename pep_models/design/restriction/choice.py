"""Which restriction a box needs."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.design.restriction.algebra import Polynomial, Terms, by_atom, divide, plain_atoms, ratio
from pep_models.design.restriction.model import Factor, Restricted
from pep_models.design.restriction.nearness import NEAR, Vectors, next_near, tabulate
from pep_models.design.restriction.steps import (
    DivideStep,
    MergeGradients,
    MergeProjections,
    SplitPiece,
    Step,
    ZeroVector,
    coincidences,
    forcing_side,
    is_implicit,
    on_face,
    opposite_pieces,
)

# The end of a box that was cut at a root differs from it by the rounding of a change of units.
CUT_ERROR = 1e-15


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
        polynomials = [
            own
            for _, vector in self._coincidences
            for own in by_atom(vector).values()
            if len(own) == 2 and () in own
        ]
        for parameter, root in chain.from_iterable(
            map(_linear_factors, [*polynomials, *self._rays.values()])
        ):
            if all(abs(root - known) > 1e3 * CUT_ERROR * abs(root) for known in roots[parameter]):
                roots[parameter].append(root)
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
        shares, k = np.empty(len(lower)), -1
        while (k := next_near(self._vectors, k + 1, lower, upper, shares)) >= 0:
            if k not in self._rays or _can_be_positive(self._rays[k], lower, upper):
                yield *self._coincidences[k], shares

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
    def _rays(self) -> dict[int, Polynomial]:
        """For each coincidence of two projections, how far along the normal the second one starts."""
        steps = enumerate(step for step, _ in self._coincidences)
        rays = ((k, step.along_ray(self.model)) for k, step in steps if isinstance(step, MergeProjections))
        return {k: ray[0] for k, ray in rays if ray}

    @cached_property
    def _vectors(self) -> Vectors:
        sides = [forcing_side(self.model, step, vector) for step, vector in self._coincidences]
        return tabulate([vector for _, vector in self._coincidences], sides)


def nearby_face(roots: Sequence[Sequence[Any]], lower: Floats, upper: Floats) -> tuple[Factor, ...]:
    """For each side that ends at or near a root, and does not straddle it, the factor that vanishes there."""
    face = []
    for k, (own, low, high) in enumerate(zip(roots, lower.tolist(), upper.tolist(), strict=True)):
        for root in own:
            # Arithmetic on an exact root is slow.
            reach, rounded = NEAR * (high - low), float(root)
            least = -CUT_ERROR * abs(rounded)
            if side := (least <= low - rounded <= reach) or -(least <= rounded - high <= reach):
                face.append(Factor(k, root, int(side)))
                break
    return tuple(face)


def _linear_factors(polynomial: Polynomial) -> Iterator[tuple[int, Any]]:
    """Each parameter and root other than 0 that give an affine factor of a polynomial."""
    for parameter in sorted({k for monomial in polynomial for k in monomial}):
        slope, constant = divide({((), monomial): w for monomial, w in polynomial.items()}, parameter, 0)
        if (factor := ratio(constant, slope)) is not None:
            yield parameter, -factor


def _can_be_positive(polynomial: Polynomial, lower: Floats, upper: Floats) -> bool:
    """At a corner of the box, beyond rounding."""
    used = sorted({k for monomial in polynomial for k in monomial})
    for corner in product(*((lower[k], upper[k]) for k in used)):
        at = dict(zip(used, corner, strict=True))
        terms = [float(w) * math.prod(at[k] for k in monomial) for monomial, w in polynomial.items()]
        if sum(terms) > 10 * CUT_ERROR * sum(map(abs, terms)):
            return True
    return False
