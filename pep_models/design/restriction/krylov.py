"""Linear operators and quadratic functions, sampled where no parameter enters.

The equations of a linear class, such as <x_i, g_j> = <x_j, g_i>, hold on a box only for gradients that are
polynomials of high degree in the steps. So each iterate is written as sum_k p_k(h) v_k over a Krylov basis
x_0, A x_0, A^2 x_0, ..., and its image as sum_k p_k(h) A v_k. The class's conditions on the pairs (v_k, A
v_k) imply those on the iterates and are free of parameters. Nothing is lost, as every operator of the class
has them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.compiler import Compiled
from pep_models.design.restriction.algebra import Terms, by_atom, combine, plain_atoms, solved_for, times
from pep_models.design.restriction.model import Reader, Restricted, Sample
from pep_models.functions import SmoothStronglyConvexQuadraticFunction as Quadratic
from pep_models.language.function import Function
from pep_models.language.point import Point
from pep_models.operators import LinearOperator, SkewSymmetricLinearOperator, SymmetricLinearOperator

# Subclasses may ask for more, and are left alone.
LINEAR = (Quadratic, LinearOperator, SkewSymmetricLinearOperator, SymmetricLinearOperator)

Pair = tuple[Terms, int]  # a vector without parameters, and the index of its image in the basis


def on_krylov_basis(model: Restricted, compiled: Compiled) -> Restricted:
    """The model itself if it has no linear class, or if its steps are too entangled for such a basis."""
    spanned = with_krylov_basis(model, compiled)
    return model if spanned is model else _with_conditions(spanned, compiled)


def _functions(compiled: Compiled) -> tuple[list[Function], list[Any]]:
    """All of them, and those of a linear class."""
    functions = [holder for holder in compiled.holders if isinstance(holder, Function)]
    return functions, [function for function in functions if type(function) in LINEAR]


def with_krylov_basis(model: Restricted, compiled: Compiled) -> Restricted:
    """The same, but with the conditions still on the iterates."""
    functions, owners = _functions(compiled)
    linear = [functions.index(own) for owner in owners for own in (owner, *owner.companions)]
    places = [(k, i) for k in linear for i in range(len(model.functions[k].samples))]
    centred = {k for k in linear if type(functions[k]) is Quadratic}

    def sample(model: Restricted, k: int, i: int) -> tuple[Terms, Terms]:
        samples = model.functions[k].samples
        return combine((1, samples[i].x), (-(k in centred), samples[0].x)), samples[i].g

    if not any(monomial for place in places for _, monomial in sample(model, *place)[0]):
        return model
    result = model
    for place in places:
        x, g = sample(result, *place)
        # After a proximal step, x holds its own image.
        if not by_atom(g).keys().isdisjoint(by_atom(x)):
            result = (result.with_explicit_point(x, by_atom(g)) or (result,))[0]
    pairs: dict[int, list[Pair]] = {k: [] for k in linear}
    while places:
        waiting = {
            atom for place in places for atom, _ in sample(result, *place)[1] if atom < len(model.vectors)
        }
        ready = [place for place in places if waiting.isdisjoint(by_atom(sample(result, *place)[0]))]
        if not ready:
            return model
        places.remove(place := ready[0])
        x, g = sample(result, *place)
        result, image = _image(result, x, pairs[place[0]])
        atom = max((atom for atom in plain_atoms(g) if atom in waiting), default=None)
        if excess := combine((1, g), (-1, image)):
            if atom is None:
                return model
            result = result.with_vector(atom, solved_for(atom, excess))
    sampled = list(result.functions)
    for k, own in pairs.items():
        images = [by_atom(sample.g) for sample in sampled[k].samples]
        sampled[k] = sampled[k]._replace(
            samples=(),
            basis=tuple(Sample(vector, {(index, ()): 1}, {}) for vector, index in own),
            weights=tuple(tuple(image.get(index, {}) for _, index in own) for image in images),
        )
    return replace(result, functions=tuple(sampled))


def vector_units(model: Restricted, known: Floats) -> Floats:
    """The `known` units of the model's own vectors, and then those of the images in its Krylov bases."""
    units = np.append(known, np.ones(len(model.vectors) - len(known)))
    images = {max(g)[0]: (x, own) for own in model.functions for x, g, _ in own.basis}
    for index, (x, function) in sorted(images.items()):
        norm = max(abs(function.mu), abs(function.L) if np.inf > function.L else 0) or 1
        units[index] = float(norm) * max(abs(float(number)) * units[atom] for (atom, _), number in x.items())
    return units


def _image(model: Restricted, x: Terms, pairs: list[Pair]) -> tuple[Restricted, Terms]:
    """A x, by elimination with the known pairs. What they do not span joins them, with a new image."""
    image: Terms = {}
    position = 0
    while x:
        if position == len(pairs):
            first = min(monomial for _, monomial in x)
            part: Terms = {(atom, ()): number for (atom, monomial), number in x.items() if monomial == first}
            pairs.append((part, len(model.vectors)))
            model = replace(model, vectors=(*model.vectors, {(len(model.vectors), ()): 1}))
        vector, index = pairs[position]
        pivot = max(vector)
        weight = {
            monomial: number / vector[pivot] for monomial, number in by_atom(x).get(pivot[0], {}).items()
        }
        x, image = combine((1, x), (-1, times(weight, vector))), image | times(weight, {(index, ()): 1})
        position += 1
    return model, image


def _with_conditions(model: Restricted, compiled: Compiled) -> Restricted:
    """Swap the conditions on the iterates for those that new members of the classes put on the pairs."""
    functions, owners = _functions(compiled)
    pairs = {
        own: model.functions[functions.index(own)].basis
        for owner in owners
        for own in (owner, *owner.companions)
    }
    basis: list[Any] = [Point() for _ in model.vectors]
    read = Reader([own.leaf for own in basis], []).read

    def point(vector: Terms) -> Any:
        return sum(number * basis[atom] for (atom, _), number in vector.items())

    # A quadratic's values are no linear matter, and their equations stay.
    old = [
        own
        for function in pairs
        for own in (*function.list_of_class_constraints, *function.list_of_class_psd)
    ]
    replaced = {id(own) for own in old if not str(own.name).startswith("value(")}
    stated = compiled.constraints[compiled.program.inequalities :]
    equations = [terms for terms, own in zip(model.equations, stated, strict=True) if id(own) not in replaced]
    matrices = [
        terms for terms, own in zip(model.matrices, compiled.matrices, strict=True) if id(own) not in replaced
    ]
    for owner in owners:
        twin = type(owner)(**{name: getattr(owner, name) for name in ("mu", "L") if hasattr(owner, name)})
        twins = (twin, *twin.companions)
        for function, new in zip((owner, *owner.companions), twins, strict=True):
            for pair in pairs[function]:
                x, g = point(pair.x), point(pair.g)
                new.add_point((x, g, x * g / 2))
        for new in twins:
            new.set_class_constraints()
            equations += [read(own.expression) for own in new.list_of_class_constraints]
            matrices += [
                tuple(map(read, own[np.tril_indices(own.shape[0])])) for own in new.list_of_class_psd
            ]
    return replace(model, equations=tuple(equations), matrices=tuple(matrices))
