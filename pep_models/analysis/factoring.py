"""From expressions to a `Factored` program, and from that to a sample of its terms that shows its units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.degeneracy import spanning_rows
from pep_models.analysis.factored import CHUNK, FREE, MATRIX, OBJECTIVE, SIGNED, Factored, Table
from pep_models.analysis.forms import Numbering, as_columns
from pep_models.analysis.gram_program import GramProgram, sum_equal
from pep_models.analysis.recurrence import Recurrence, first_terms
from pep_models.analysis.sdp.polynomial.monomials import Monomials
from pep_models.language.combination import Combination, Leaf, Monomial, Terms
from pep_models.language.expression import Expression, Polynomial
from pep_models.language.point import FEW_TERMS, Blend, InnerProduct, Point, nests_in, terms_of

# A sample has all terms of an inner product with at most this many, and else one for each entry.
MOST_TERMS = 400


class Factoring:
    """The `program` of some expressions: the objective, inequalities, equations, and entries of matrices.

    A model does not change when all points, or all values of a function, are shifted together. The leaves
    that this makes redundant are fixed at 0, and `vectors` and `scalars` list the others.
    """

    def __init__(
        self,
        expressions: Sequence[Expression],
        counts: tuple[int, int, tuple[int, ...]],
        unknowns: int,
        on_progress: Callable[[], None],
    ) -> None:
        self._vectors, self._scalars, self._factors = Numbering(), Numbering(), Numbering({(): 0})
        self._bases = Numbering()
        self._scaled: dict[tuple[Point, Monomial], Point] = {}
        products, linear, left, right = self._read(expressions, on_progress)
        entries: list[Any] = []
        for number, base in enumerate(self._bases):
            on_progress()
            if isinstance(base, Leaf) or not base.is_nested:
                entries += self._entries(number, base.terms if isinstance(base, Point) else {(base, ()): 1})
        self._nests = {nest: row for row, nest in enumerate(nests_in(self._bases))}
        self._steps = self._steps_of_nests()
        self.all_vectors: list[Leaf] = list(self._vectors)
        self.leaves: list[Leaf] = [*self._vectors, *self._scalars]
        self.symbols = {symbol for monomial in self._factors for symbol in monomial}
        self._tables = products, linear, left, right, as_columns(entries, 4)
        self._counts, self._unknowns = counts, unknowns

    def assemble(self) -> None:
        """Choose the basis, then set `vectors`, `scalars` and `program`."""
        (owner, weight), linear, *sides, entries = self._tables
        inequalities, equations, sizes = self._counts
        triangles = [size * (size + 1) // 2 for size in sizes]
        cones = [OBJECTIVE, SIGNED, FREE, *range(MATRIX, MATRIX + len(sizes))]
        cone = np.repeat(cones, [1, inequalities, equations, *triangles])
        factor = np.ones(len(cone))
        factor[cone >= MATRIX] = -np.sqrt(1 + np.concatenate([np.zeros(0), *map(off_diagonal, sizes)]))
        left, right = (
            sparse.csr_array((shares, (row, base)), shape=(len(owner), len(self._bases)))
            for row, base, shares in sides
        )
        monomials = self._monomials()
        self._plain = bases = Table((len(self._bases), len(self._vectors)), *entries)
        if self._nests:
            monomials, bases = self._with_nests(monomials)
        form, column, monomial, coefficient = linear
        width = len(self._scalars) + 1
        table = Table((len(cone), width), form, column % width, monomial, coefficient * factor[form])
        # What is redundant for random parameters is so for all.
        draws = np.random.default_rng(0).uniform(0.7, 1.3, (2 if self._unknowns else 1, self._unknowns))
        values = [monomials.at(draw) for draw in draws]
        both = sparse.vstack([left, right], format="csr")
        self._kept = kept = _needed(list(self._vectors), [both @ _sparse(bases, each) for each in values])
        free = _needed(list(self._scalars), [_sparse(table, each)[:, :-1] for each in values])
        self.vectors = [leaf for leaf, stays in zip(self._vectors, kept, strict=True) if stays]
        self.scalars = [leaf for leaf, stays in zip(self._scalars, free, strict=True) if stays]
        self.program = Factored(
            monomials=monomials,
            bases=_columns(bases, kept),
            left=left,
            right=right,
            weight=weight * factor[owner],
            owner=owner,
            linear=_columns(table, np.append(free, True)),
            cone=cone,
        )

    def terms_multiplied_out(self) -> float:
        """About how many there are. Terms that two bases share cancel in their difference."""
        program = self.program
        counts = np.bincount(program.bases.row, minlength=len(self._bases))
        for base in self._nests.keys() & self._bases:
            counts[self._bases[base]] = len(base.terms)
        left, right = (np.abs(side.sign() @ counts) for side in (program.left, program.right))
        return float(left @ right)

    def outline(self) -> Factored:
        """The program with a few terms in place of each nest. They have the units of all others."""
        if not self._nests:
            return self.program
        terms = first_terms(list(self._nests))
        entries = [e for base, row in self._bases.items() for e in self._entries(row, terms.get(base, {}))]
        bases = self._plain.plus(Table(self._plain.shape, *as_columns(entries, 4)))
        return replace(self.program, monomials=self._monomials(), bases=_columns(bases, self._kept))

    def _monomials(self) -> Monomials:
        return Monomials([tuple(leaf.index for leaf in m) for m in self._factors], self._unknowns)

    def _entries(self, row: int, terms: Terms) -> list[Any]:
        entries: list[Any] = []
        for (leaf, monomial), weight in terms.items():
            entries += row, self._vectors[leaf], self._factors[monomial], weight
        return entries

    def _steps_of_nests(self) -> Table:
        """Each nest as a combination of the leaves and then the nests."""
        plain: list[Any] = []
        nested: list[Any] = []
        for nest, row in self._nests.items():
            for part, weight in nest.parts:
                if part in self._nests:
                    for (_, monomial), share in terms_of(weight).items():
                        nested += row, self._nests[part], self._factors[monomial], share
                else:
                    plain += self._entries(row, Combination.__mul__(part, weight).terms)
        shape, (row, source, *rest) = (len(self._nests), len(self._vectors)), as_columns(nested, 4)
        on_nests = Table((shape[0], sum(shape)), row, source + shape[1], *rest)
        return Table(shape, *as_columns(plain, 4)).plus(on_nests)

    def _with_nests(self, monomials: Monomials) -> tuple[Monomials, Table]:
        """Each coordinate of a nested base is one more monomial."""
        places = [
            (row, self._nests[base], self._vectors[leaf])
            for base, row in self._bases.items()
            if base in self._nests
            for leaf in base.atoms
        ]
        row, nest, leaf = np.array(places, dtype=np.int64).T
        slots = len(monomials.factors) + np.arange(len(row))
        recurrence = Recurrence(monomials.extended([()] * len(row)), self._steps, slots, nest, leaf)
        return recurrence, self._plain.plus(Table(self._plain.shape, row, leaf, slots, np.ones(len(row))))

    def _read(self, expressions: Sequence[Expression], on_progress: Callable[[], None]) -> list[list[Any]]:
        products: list[Any] = []
        linear: list[Any] = []
        left: list[Any] = []
        right: list[Any] = []
        for form, expression in enumerate(expressions):
            if not form % CHUNK:
                on_progress()
            for (atom, monomial), weight in _with_fewer_products(expression.terms).items():
                if type(atom) is InnerProduct:
                    number = len(products) // 2
                    products += form, weight
                    self._mix(self._times(atom.left, monomial) if monomial else atom.left, 1, number, left)
                    self._mix(atom.right, 1, number, right)
                else:
                    linear += (
                        form,
                        -1 if atom is None else self._scalars[atom],
                        self._factors[monomial],
                        weight,
                    )
        return [as_columns(products, 2), as_columns(linear, 4), as_columns(left, 3), as_columns(right, 3)]

    def _mix(self, point: Point, share: Any, product: int, table: list[Any]) -> None:
        """List a point as a sum of bases. A short point without parameters is a sum of leaves."""
        if point.depth and isinstance(point, Blend):
            for part, weight in point.parts:
                self._mix(part, share * weight, product, table)
        elif point in self._bases or point.is_nested or not _is_short(point.terms):
            table += product, self._bases[point], share
        else:
            for (leaf, _), weight in point.terms.items():
                table += product, self._bases[leaf], share * weight

    def _times(self, point: Point, monomial: Monomial) -> Point:
        if (point, monomial) not in self._scaled:
            self._scaled[point, monomial] = point * Polynomial.of({(None, monomial): 1})
        return self._scaled[point, monomial]


def _is_short(terms: Terms) -> bool:
    return len(terms) <= FEW_TERMS and not any(monomial for _, monomial in terms)


def _with_fewer_products(terms: Terms) -> Terms:
    """|a|^2 - |b|^2 as <a - b, a + b>, which also keeps its digits where a and b are long and alike."""
    if len(terms) != 2:
        return terms
    ((first, factor), weight), ((second, other_factor), other_weight) = terms.items()
    are_squares = all(type(atom) is InnerProduct and atom.left is atom.right for atom in (first, second))
    if not are_squares or factor != other_factor or weight != -other_weight:
        return terms
    return {(InnerProduct(first.left - second.left, first.left + second.left), factor): weight}


def _sparse(table: Table, monomials: Floats) -> sparse.csr_array:
    values = table.coefficient * monomials[table.monomial]
    return sparse.csr_array((values, (table.row, table.column)), shape=table.shape)


def _needed(leaves: list[Leaf], matrices: list[sparse.csr_array]) -> Flags:
    """The leaves whose columns span all. Those of stationary points are the first to go."""
    generator, sketch = np.random.default_rng(0), np.zeros((len(leaves), len(leaves) + 8))
    for matrix in matrices:
        for first in range(0, matrix.shape[0], CHUNK):
            rows = matrix[first : first + CHUNK].toarray()
            rows /= np.abs(rows).sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
            sketch += rows.T @ generator.uniform(-1, 1, (len(rows), sketch.shape[1]))
    return spanning_rows(sketch, sorted(range(len(leaves)), key=lambda k: leaves[k].anchors))


def _columns(table: Table, kept: Flags) -> Table:
    live, numbers = kept[table.column], np.cumsum(kept) - 1
    rest = table.monomial[live], table.coefficient[live]
    return Table((table.shape[0], int(kept.sum())), table.row[live], numbers[table.column[live]], *rest)


def sample_of_terms(program: Factored, parameters: Floats | None, initial: Flags, kinds: Any) -> GramProgram:
    """The program multiplied out, but for most terms of its long products. It serves only to fit units.

    With `parameters`, it has numbers in their place. `initial` marks the initial conditions among the forms.
    """
    bases, linear, factors = program.bases, program.linear, program.monomials.factors
    if parameters is not None:
        values = program.monomials.at(parameters)
        bases, linear = (own.times(values)._replace(monomial=0 * own.monomial) for own in (bases, linear))
    size, count = program.vectors, len(factors)
    places = bases.row, bases.monomial * size + bases.column
    entries = sparse.csr_array((bases.coefficient, places), shape=(bases.shape[0], count * size))
    left, right = program.left @ entries, program.right @ entries
    product, a, b = _pairs_of_entries(np.diff(left.indptr), np.diff(right.indptr))
    a, b = a + left.indptr[product], b + right.indptr[product]
    (first, i), (second, j) = (
        np.divmod(side.astype(np.int64), size) for side in (left.indices[a], right.indices[b])
    )
    pairs, monomial = np.unique(np.r_[0, first * count + second, linear.monomial], return_inverse=True)
    numbering = Numbering()
    numbers = [numbering[tuple(sorted(factors[k // count] + factors[k % count]))] for k in pairs.tolist()]
    high, triangle = np.maximum(i, j), size * (size + 1) // 2
    shape = len(program.cone), triangle + program.scalars + 1, len(numbering)
    terms = (
        np.append(program.owner[product], linear.row),
        np.append(high * (high + 1) // 2 + np.minimum(i, j), triangle + linear.column),
        np.array(numbers)[monomial[1:]],
    )
    weights = np.append(program.weight[product] * left.data[a] * right.data[b], linear.coefficient)
    keys, coefficient = sum_equal(np.ravel_multi_index(terms, shape), weights)
    form, column, monomial = np.unravel_index(keys, shape)
    inequalities, equations = (int(np.sum(program.cone == cone)) for cone in (SIGNED, FREE))
    return GramProgram(
        gram_size=size,
        scalars=program.scalars,
        inequalities=inequalities,
        equations=equations,
        matrix_sizes=tuple(int(np.sqrt(2 * len(forms))) for forms in program.matrices),
        monomials=tuple(numbering),
        form=form,
        monomial=monomial,
        column=column,
        coefficient=coefficient,
        labels=tuple(map(str, range(1, 1 + inequalities + equations))),
        initial=tuple(map(str, np.flatnonzero(initial))),
        kinds=kinds,
    )


def _pairs_of_entries(left: Ints, right: Ints) -> tuple[Ints, Ints, Ints]:
    """For products of points with so many entries: each term's product, and its entry on either side."""
    is_long = left.astype(np.int64) * right > MOST_TERMS
    sizes = np.where(is_long, np.maximum(left, right), left * right)
    product = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[product]
    return (
        product,
        np.where(is_long[product], place % left[product], place // right[product]),
        place % right[product],
    )
