"""The ways to restrict a model. Each step's `apply` gives the restricted model, or None if it would not help.

None of them can make a bound false: whatever is substituted, the inequalities that do not vanish are kept.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, combinations
from typing import Any, NamedTuple

from pep_models.design.restriction.algebra import (
    Polynomial,
    Terms,
    by_atom,
    combine,
    divide,
    inner,
    plain_atoms,
    ratio,
    solved_for,
    times,
)
from pep_models.design.restriction.model import Factor, Piece, Restricted, Sample


class MergeGradients(NamedTuple):
    """Where x_j can come near x_i, let the function be its class's simplest member between the two.

    That is a quadratic of curvature c, which is 0 or else the class's least: g_j = g_i + c (x_j - x_i), and
    f_j = f_i + <g_i + g_j, x_j - x_i> / 2. The pair's inequalities then vanish, or are multiples of a square.
    """

    function: int
    i: int
    j: int

    def apply(self, model: Restricted) -> Restricted | None:
        function = model.functions[self.function]
        step, change = _differences(model, self)
        # Two subgradients at one point may differ.
        if not step and not function.single_valued:
            return _with_values_merged(model, self)
        for curvature in dict.fromkeys([0, function.mu]):
            excess = combine((1, change), (-curvature, step))
            merged = model.with_zero_vector(excess, change) if excess else model
            merged = merged and _with_squares(_with_values_merged(merged, self) or merged, self.function)
            if merged and _difficulty(merged) < _difficulty(model):
                return merged
        return None


class MergePoints(NamedTuple):
    """Where g_j can come near g_i, as in a mirror step of length 0, let x_j = x_i + (g_j - g_i) / L."""

    function: int
    i: int
    j: int
    is_sum: bool  # the gradients that come near are those of a sum of functions

    def apply(self, model: Restricted) -> Restricted | None:
        (step, change), L = _differences(model, self), model.functions[self.function].L
        is_smooth = math.inf > L and model.functions[self.function].single_valued and not self.is_sum
        merged = model.with_zero_vector(combine((1, step), (-1 / L if is_smooth else 0, change)), step)
        return merged and _with_squares(_with_values_merged(merged, self) or merged, self.function)


class MergeProjections(NamedTuple):
    """For the projection of a point on the normal ray at x_i, or near it: x_j - x_i = c g_i - g_j + r.

    For an indicator, where c >= 0 and r = 0, c times one of the pair's
    inequalities plus the other reads |x_j - x_i|^2 <= 0. If r is 0 for all parameters, let x_j = x_i, which
    loses nothing. Otherwise let g_i = 0, which leaves a pair that `MergeGradients` can deal with.
    """

    function: int
    i: int
    j: int

    def apply(self, model: Restricted) -> Restricted | None:
        (first, second), ray = _pair(model, self), self.along_ray(model)
        if ray and ray[1]:
            return model.with_zero_vector(first.g, first.g)
        return model.with_zero_vector(_differences(model, self)[0], second.g)

    def along_ray(self, model: Restricted) -> tuple[Polynomial, Terms] | None:
        """c and r, for a pair of this kind."""
        (first, second), step = _pair(model, self), _differences(model, self)[0]
        if not model.functions[self.function].is_indicator:
            return None
        if any(len(own.g) != 1 or not plain_atoms(own.g) for own in (first, second)):
            return None
        (ray,), (own,) = first.g, second.g
        rest = {key: number for key, number in step.items() if key[0] not in (ray[0], own[0])}
        if (
            ray == own
            or own[0] not in plain_atoms(step)
            or step[own] * second.g[own] > 0
            or plain_atoms(rest)
        ):
            return None
        return {monomial: w / first.g[ray] for monomial, w in by_atom(step).get(ray[0], {}).items()}, rest


class DivideStep(NamedTuple):
    """Where x_j - x_i = t u for a product t of factors, measure the pair's differences in units of t.

    With new w and e, a smooth function gets g_j = g_i + t w and f_j = f_i + <g_i, x_j - x_i> + t^2 e. Any
    other keeps g_j and has t in place of t^2. This loses nothing, and `SplitPiece` then divides the
    inequalities by t.
    """

    function: int
    i: int
    j: int
    factors: tuple[Factor, ...]

    def apply(self, model: Restricted) -> Restricted | None:
        product: Terms = {((), ()): 1}
        for parameter, root, _ in self.factors:
            product = times({(parameter,): 1, (): -root}, product)
        t = by_atom(product)[()]
        is_smooth = model.functions[self.function].single_valued
        if is_smooth:
            change = _differences(model, self)[1]
            if (atom := max(plain_atoms(change), default=None)) is None:
                return None
            model = model.with_vector(
                atom, combine((1, solved_for(atom, change)), (1, times(t, {(atom, ()): 1})))
            )
        first, second = _pair(model, self)
        excess = combine((1, second.f), (-1, first.f), (-1, inner(first.g, _differences(model, self)[0])))
        if (scalar := max((atom for atom in plain_atoms(excess) if len(atom) == 1), default=None)) is None:
            return model if is_smooth else None
        new = times(t, {(scalar, ()): 1})
        return model.with_scalar(
            scalar, combine((1, solved_for(scalar, excess)), (1, times(t, new) if is_smooth else new))
        )


class SplitPiece(NamedTuple):
    """An inequality that vanishes on a face of the box is a sum of t_k q_k, where the t_k >= 0 vanish on that
    face. Ask for each q_k <= 0 instead."""

    piece: int
    face: tuple[Factor, ...]

    def apply(self, model: Restricted) -> Restricted | None:
        form, rest, factors, _ = model.pieces[self.piece]
        parts = []
        for factor in self.face:
            quotient, rest = divide(rest, factor.parameter, factor.root)
            parts.append(Piece(form, combine((factor.side, quotient)), (*factors, factor)))
        pieces = (*model.pieces[: self.piece], *parts, *model.pieces[self.piece + 1 :])
        return None if rest else replace(model, pieces=pieces)


class ZeroVector(NamedTuple):
    """Where an inequality reads |v|^2 <= 0 on a face, as after projecting a step of 0, let v = 0."""

    piece: int
    face: tuple[Factor, ...]

    def apply(self, model: Restricted) -> Restricted | None:
        terms = on_face(model.pieces[self.piece].terms, self.face)
        lengths = [atom for atom in plain_atoms(terms) if len(atom) == 2 and atom[0] == atom[1]]
        if not lengths or terms[max(lengths), ()] < 0:
            return None
        pivot = max(lengths)[0]
        vector = {
            (sum(atom) - pivot, monomial): number * (1 + (atom[0] == atom[1]))
            for (atom, monomial), number in terms.items()
            if len(atom) == 2 and pivot in atom
        }
        return model.with_zero_vector(vector, vector) if ratio(terms, inner(vector, vector)) else None


class TightPiece(NamedTuple):
    """Where two inequalities are opposite on a face, as in an inexact step of 0, let one be an equation."""

    piece: int
    face: tuple[Factor, ...]

    def apply(self, model: Restricted) -> Restricted | None:
        return model.with_zero_scalar(model.pieces[self.piece].terms)


Step = MergeGradients | MergePoints | MergeProjections | DivideStep | SplitPiece | ZeroVector | TightPiece


def opposite_pieces(model: Restricted, face: tuple[Factor, ...]) -> Iterator[TightPiece]:
    """Only a piece that has been split can have become the opposite of another."""
    for split in (piece for piece in model.open_pieces if piece.factors):
        terms = on_face(split.terms, face)
        for k, piece in enumerate(model.pieces if terms else ()):
            if piece.terms and (ratio(on_face(piece.terms, face), terms) or 0) < 0:
                yield TightPiece(k, split.factors)


def on_face(terms: Terms, face: tuple[Factor, ...]) -> Terms:
    for parameter, root, _ in face:
        terms = divide(terms, parameter, root)[1]
    return terms


def is_implicit(model: Restricted, step: Step) -> bool:
    """Whether a pair's points depend on its own gradients, so that a merge is no polynomial."""
    return isinstance(step, MergeGradients) and _resolvent_input(*_differences(model, step)) is not None


def forcing_side(model: Restricted, step: Step, vector: Terms) -> Factor | None:
    """For a pair with x_j - x_i = -gamma (g_j - g_i), the side of a parameter on which the two must coincide.

    Where gamma <= -1 / L, the curvature -1 / gamma is in the class, and they need not.
    """
    if not isinstance(step, MergeGradients) or vector == _differences(model, step)[0]:
        return None
    gamma, L = _resolvent_step(*_differences(model, step)), model.functions[step.function].L
    varying = [monomial for monomial in gamma if monomial]
    if math.inf == L or len(varying) != 1 or len(varying[0]) != 1:
        return None
    slope = gamma[varying[0]]
    return Factor(varying[0][0], (-1 / L - gamma.get((), 0)) / slope, 1 if slope > 0 else -1)


def coincidences(model: Restricted) -> Iterator[tuple[Step, Terms]]:
    """Each merge that some parameters call for, and the vector that is then near 0."""
    places: dict[frozenset[Any], list[tuple[int, int]]] = {}
    for number, function in enumerate(model.functions):
        for i, sample in enumerate(function.samples):
            places.setdefault(frozenset(sample.x.items()), []).append((number, i))
    for merge in _pairs_as_sampled(model):
        step, change = _differences(model, merge)
        inputs = _resolvent_input(step, change)
        if (ray := MergeProjections(*merge).along_ray(model)) and ray[0]:
            yield MergeProjections(*merge), ray[1]
        if _lies_inside(model, merge):
            continue
        if near := [own for own in (inputs, step) if own is not None and not plain_atoms(own)]:
            yield from ((merge, own) for own in near)
        elif change and not plain_atoms(change):
            yield MergePoints(*merge, False), change
        else:
            firsts, seconds = (dict(places[frozenset(sample.x.items())]) for sample in _pair(model, merge))
            for other in (other for other in firsts.keys() & seconds.keys() if other > merge.function):
                own = _differences(model, MergeGradients(other, firsts[other], seconds[other]))[1]
                if both := _vanishing_sum(change, own):
                    yield MergePoints(*merge, True), both


def _lies_inside(model: Restricted, pair: MergeGradients) -> bool:
    """Whether x_j lies in the set, on the normal at x_i. `SplitPiece` then does all that is needed."""
    (first, second), step = _pair(model, pair), _differences(model, pair)[0]
    is_on_normal = len(first.g) == 1 and by_atom(step).keys() == by_atom(first.g).keys()
    return is_on_normal and not second.g and model.functions[pair.function].is_indicator


def _pairs_as_sampled(model: Restricted) -> list[MergeGradients]:
    """Pairs of earlier samples come first, whatever their function, as their merges simplify later ones."""
    pairs = []
    for number, function in enumerate(model.functions):
        ages = accumulate((max(by_atom(sample.g), default=-1) for sample in function.samples), max)
        pairs += [(age, number, j, i) for j, age in enumerate(ages) for i in range(j)]
    return [MergeGradients(number, i, j) for _, number, j, i in sorted(pairs)]


def _resolvent_step(step: Terms, change: Terms) -> dict[tuple[int, ...], Any]:
    atom = max(plain_atoms(change), default=None)
    return {monomial: -number / change[atom, ()] for monomial, number in by_atom(step).get(atom, {}).items()}


def _resolvent_input(step: Terms, change: Terms) -> Terms | None:
    """After a proximal step, the difference of the x + gamma g. Where it is 0, the x coincide."""
    gamma = _resolvent_step(step, change)
    if not gamma or (gamma.keys() == {()} and gamma[()] < 0):
        return None
    return combine((1, step), (1, times(gamma, change)))


def _vanishing_sum(first: Terms, second: Terms) -> Terms | None:
    """A positive combination of two vectors that has no plain atom."""
    atom = max(plain_atoms(first), default=None)
    if (atom, ()) not in second or first[atom, ()] * second[atom, ()] > 0:
        return None
    both = combine((1, first), (-first[atom, ()] / second[atom, ()], second))
    return None if plain_atoms(both) else both


def _pair(model: Restricted, step: Any) -> tuple[Sample, Sample]:
    samples = model.functions[step.function].samples
    return samples[step.i], samples[step.j]


def _differences(model: Restricted, step: Any) -> tuple[Terms, Terms]:
    first, second = _pair(model, step)
    return combine((1, second.x), (-1, first.x)), combine((1, second.g), (-1, first.g))


def _with_values_merged(model: Restricted, step: Any) -> Restricted | None:
    first, second = _pair(model, step)
    rise = inner(combine((1, first.g), (1, second.g)), _differences(model, step)[0])
    return model.with_zero_scalar(combine((2, second.f), (-2, first.f), (-1, rise)))


def _with_squares(model: Restricted, function: int) -> Restricted | None:
    """Mark the pieces that are multiples of some |x_j - x_i|^2. None if one of them cannot hold."""
    pieces = list(model.pieces)
    pure = [
        k
        for k, own in enumerate(pieces)
        if own.square is None and all(len(a) == 2 for a in by_atom(own.terms))
    ]
    pure = [k for k in pure if pieces[k].terms]
    for first, second in combinations(model.functions[function].samples, 2) if pure else ():
        step = combine((1, second.x), (-1, first.x))
        square = inner(step, step)
        for k in pure:
            if pieces[k].square is None and (factor := ratio(pieces[k].terms, square)):
                if factor > 0:
                    return None
                pieces[k] = pieces[k]._replace(terms={((), ()): factor}, square=step)
    return replace(model, pieces=tuple(pieces))


def _difficulty(model: Restricted) -> int:
    """The open pieces, of which those with a free scalar count twice."""
    return sum(1 + any(len(atom) == 1 for atom, _ in piece.terms) for piece in model.open_pieces)
