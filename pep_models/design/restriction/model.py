"""A model after substitutions for its vectors and scalars. All numbers may be floats or exact fractions."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pep_models.analysis.compiler import Compiled
from pep_models.analysis.gram_program import GramProgram
from pep_models.design.restriction.algebra import (
    Polynomial,
    Terms,
    by_atom,
    combine,
    inner,
    plain_atoms,
    solved_for,
    substitute,
    times,
    total,
)
from pep_models.functions import ConvexIndicatorFunction
from pep_models.language.function import Function
from pep_models.language.point import InnerProduct


class Sample(NamedTuple):
    x: Terms
    g: Terms
    f: Terms


class Sampled(NamedTuple):
    """A function's samples, and its class's least and greatest curvature, or else 0 and inf.

    A linear class may have a `basis` in place of its samples, each of which is that times a row of `weights`.
    """

    samples: tuple[Sample, ...]
    mu: Any
    L: Any
    single_valued: bool
    basis: tuple[Sample, ...] = ()
    weights: tuple[tuple[Polynomial, ...], ...] = ()
    is_indicator: bool = False


class Factor(NamedTuple):
    """`side * (parameter - root)`, which is nonnegative on the boxes in question."""

    parameter: int
    root: Any
    side: int


class Piece(NamedTuple):
    """The model's form `form` is the sum of its pieces, each times its factors. A piece must be at most 0.

    With `square` it is so by itself, since `terms` is a number below 0 and the piece is that times
    |square|^2.
    """

    form: int
    terms: Terms
    factors: tuple[Factor, ...] = ()
    square: Terms | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Restricted:
    """`vectors` and `scalars` say what the model's own have become."""

    objective: Terms
    pieces: tuple[Piece, ...]
    equations: tuple[Terms, ...]
    matrices: tuple[tuple[Terms, ...], ...]  # lower triangles
    functions: tuple[Sampled, ...]
    vectors: tuple[Terms, ...]
    scalars: tuple[Terms, ...]

    @staticmethod
    def of(compiled: Compiled) -> "Restricted":
        program, reader = compiled.program, Reader(compiled.forms.vectors, compiled.forms.scalars)
        atoms = [*zip(*(side.tolist() for side in np.tril_indices(program.gram_size)), strict=True)]
        atoms += [*((k,) for k in range(program.scalars)), ()]
        forms: list[Terms] = [{} for _ in range(program.shape[0])]
        columns = program.form, program.column, program.monomial, program.coefficient
        for form, column, monomial, number in zip(*(part.tolist() for part in columns), strict=True):
            forms[form][atoms[column], program.monomials[monomial]] = number
        first = 1 + program.inequalities
        ends = first + np.cumsum([program.equations, *(n * (n + 1) // 2 for n in program.matrix_sizes)])
        return Restricted(
            objective=forms[0],
            pieces=tuple(Piece(k, forms[k]) for k in range(1, first)),
            equations=tuple(forms[first : ends[0]]),
            matrices=tuple(tuple(forms[start:end]) for start, end in pairwise(ends)),
            functions=tuple(reader.sampled(own) for own in compiled.holders if isinstance(own, Function)),
            vectors=tuple({(k, ()): 1} for k in range(program.gram_size)),
            scalars=tuple({((k,), ()): 1} for k in range(program.scalars)),
        )

    @property
    def open_pieces(self) -> list[Piece]:
        """Those that the worst case still has to meet."""
        return [piece for piece in self.pieces if piece.terms and piece.square is None]

    def values_of(self, compiled: Compiled, places: Collection[tuple[str, int]]) -> list[Any]:
        """The keys of the values of these samples, each of which is a function's name and a place."""
        functions = dict(zip(function_names(compiled), self.functions, strict=True))
        return [key for name, place in places for key in functions[name].samples[place].f]

    def without_samples(self, compiled: Compiled, places: Collection[tuple[str, int]]) -> "Restricted":
        """No merge will touch these."""
        functions = tuple(
            own._replace(samples=tuple(s for k, s in enumerate(own.samples) if (name, k) not in places))
            for name, own in zip(function_names(compiled), self.functions, strict=True)
        )
        return replace(self, functions=functions)

    def in_floats(self) -> "Restricted":
        """For a model without a basis or a restriction."""

        def each(forms: Iterable[Terms]) -> tuple[Terms, ...]:
            return tuple({key: float(number) for key, number in terms.items()} for terms in forms)

        return Restricted(
            objective=each([self.objective])[0],
            pieces=tuple(Piece(piece.form, each([piece.terms])[0]) for piece in self.pieces),
            equations=each(self.equations),
            matrices=tuple(map(each, self.matrices)),
            functions=tuple(
                Sampled(
                    tuple(Sample(*each(s)) for s in own.samples),
                    float(own.mu),
                    float(own.L),
                    own.single_valued,
                )
                for own in self.functions
            ),
            vectors=each(self.vectors),
            scalars=each(self.scalars),
        )

    def with_vector(self, index: int, image: Terms) -> "Restricted":
        products = {
            (max(index, k), min(index, k)): inner(image, image if k == index else {(k, ()): 1})
            for k in range(len(self.vectors))
        }
        return self._substituted({index: image}, products)

    def with_scalar(self, atom: tuple[int], image: Terms) -> "Restricted":
        return self._substituted({}, {atom: image})

    def with_zero_vector(self, vector: Terms, within: Terms) -> "Restricted | None":
        """The model in which this vanishes, by a substitution for the latest atom that is plain in both."""
        atom = max(set(plain_atoms(vector)) & set(plain_atoms(within)), default=None)
        return None if atom is None else self.with_vector(atom, solved_for(atom, vector))

    def with_zero_scalar(self, scalar: Terms) -> "Restricted | None":
        atom = max((atom for atom in plain_atoms(scalar) if len(atom) == 1), default=None)
        return None if atom is None else self.with_scalar(atom, solved_for(atom, scalar))

    def without_scalar_equations(self) -> "Restricted":
        """The same model, in which each equation that defines a scalar holds identically."""
        model = self
        for k in range(len(self.equations)):
            model = model.with_zero_scalar(model.equations[k]) or model
        return model

    def with_least_errors(self) -> "Restricted":
        """The same model, in which a scalar that one inequality alone holds up takes its least value.

        The error term of an inexact step is one. What its inequalities say together then stands in one.
        """
        model, values = self, [sample.f for function in self.functions for sample in function.samples]
        others = [self.objective, *self.equations, *values, *chain(*self.matrices)]
        for atom in sorted({(k,) for k in range(len(self.scalars))}.difference(*map(by_atom, others))):
            uses = [piece.terms for piece in model.pieces if atom in by_atom(piece.terms)]
            if all(atom in plain_atoms(terms) for terms in uses):
                floors = [terms for terms in uses if terms[atom, ()] < 0]
                if len(floors) == 1:
                    model = model.with_scalar(atom, solved_for(atom, floors[0]))
        return model

    def with_explicit_point(self, x: Terms, taken: Collection[int]) -> "tuple[Restricted, int] | None":
        """Let x itself be a basis vector, in the place of a plain atom of it that is not taken."""
        atom = max((atom for atom in plain_atoms(x) if atom not in taken), default=None)
        if atom is None:
            return None
        return self.with_vector(atom, combine((1, solved_for(atom, x)), (1, {(atom, ()): 1}))), atom

    def with_explicit_points(self) -> "Restricted":
        """The same model, in which the result x = z - gamma g of a proximal step is a basis vector, not z.

        For a smooth function and a long step, x is the small difference of two vectors. Its inequalities
        would hold only on narrow boxes, and now they are free of gamma.
        """
        model, taken = self, set[int]()
        for k, function in enumerate(self.functions):
            for i in range(len(function.samples) * function.single_valued):
                x, g, _ = model.functions[k].samples[i]
                taken.update(plain_atoms(g))
                is_implicit = any(monomial and atom in plain_atoms(g) for atom, monomial in x)
                if is_implicit and (found := model.with_explicit_point(x, taken)):
                    model = found[0]
                    taken.add(found[1])
        return model

    def program(self) -> GramProgram:
        """Its inequalities are the open pieces, and its equations those that do not hold identically."""
        pieces, equations = self.open_pieces, [terms for terms in self.equations if terms]
        forms = [self.objective, *(piece.terms for piece in pieces), *equations]
        forms += [entry for matrix in self.matrices for entry in matrix]
        size, count = len(self.vectors), len(self.scalars)
        triangle = size * (size + 1) // 2
        monomials: dict[tuple[int, ...], int] = {(): 0}
        table = [
            (
                form,
                monomials.setdefault(monomial, len(monomials)),
                atom[0] * (atom[0] + 1) // 2 + atom[1] if len(atom) == 2 else triangle + (*atom, count)[0],
            )
            for form, terms in enumerate(forms)
            for atom, monomial in terms
        ]
        form, monomial, column = np.array(table, dtype=np.int64).reshape(-1, 3).T
        return GramProgram(
            gram_size=size,
            scalars=count,
            inequalities=len(pieces),
            equations=len(equations),
            matrix_sizes=tuple(int((2 * len(matrix)) ** 0.5) for matrix in self.matrices),
            monomials=tuple(monomials),
            form=form,
            monomial=monomial,
            column=column,
            coefficient=np.array([float(number) for terms in forms for number in terms.values()]),
            labels=tuple(map(str, range(len(pieces) + len(equations)))),
        )

    def _substituted(self, vectors: Mapping[int, Terms], scalars: Mapping[Any, Terms]) -> "Restricted":
        def each(forms: tuple[Terms, ...]) -> tuple[Terms, ...]:
            return tuple(substitute(terms, scalars) for terms in forms)

        def samples(own: tuple[Sample, ...]) -> tuple[Sample, ...]:
            return tuple(
                Sample(substitute(x, vectors), substitute(g, vectors), substitute(f, scalars))
                for x, g, f in own
            )

        return replace(
            self,
            objective=substitute(self.objective, scalars),
            pieces=tuple(
                Piece(form, substitute(terms, scalars), factors, square and substitute(square, vectors))
                for form, terms, factors, square in self.pieces
            ),
            equations=each(self.equations),
            matrices=tuple(map(each, self.matrices)),
            functions=tuple(
                own._replace(samples=samples(own.samples), basis=samples(own.basis)) for own in self.functions
            ),
            vectors=tuple(substitute(vector, vectors) for vector in self.vectors),
            scalars=each(self.scalars),
        )


def function_names(compiled: Compiled) -> list[str]:
    """Those of a model's `functions`."""
    return [name for name, holder in compiled.named.items() if isinstance(holder, Function)]


class Reader:
    """Points and expressions of the language in a basis. Leaves outside it are 0."""

    def __init__(self, vectors: list[Any], scalars: list[Any], number: Callable[[Any], Any] = float) -> None:
        self._number = number
        self._atoms: dict[Any, Any] = {leaf: k for k, leaf in enumerate(vectors)}
        self._atoms |= {leaf: (k,) for k, leaf in enumerate(scalars)} | {None: ()}

    def read(self, combination: Any) -> Terms:
        parts: list[tuple[Any, float]] = []
        for (atom, symbols), weight in combination.terms.items():
            monomial = tuple(symbol.index for symbol in symbols)
            if isinstance(atom, InnerProduct):
                parts += times(
                    {monomial: self._number(weight)}, inner(self.read(atom.left), self.read(atom.right))
                ).items()
            elif atom in self._atoms:
                parts.append(((self._atoms[atom], monomial), self._number(weight)))
        return total(parts)

    def sampled(self, function: Function) -> Sampled:
        samples = tuple(Sample(*map(self.read, sample)) for sample in function.list_of_points)
        mu, L = (getattr(function, name, None) for name in ("mu", "L"))
        return Sampled(
            samples,
            self._number(mu if isinstance(mu, Real) else 0),
            self._number(L) if isinstance(L, Real) and 0 < abs(float(L)) < np.inf else np.inf,
            function.single_valued,
            is_indicator=isinstance(function, ConvexIndicatorFunction),
        )
