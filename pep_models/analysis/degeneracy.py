"""What keeps an SDP from having an interior, read off its terms.

A design's program, the search for a proof and the leaves of a proof of optimality all use these rules. A term
lies in a `column`, which is the inner product of the vectors `left` and `right`. A scalar has -1 for both.
Only `spanning_rows` rounds: the rest looks at places and signs, and so holds for fractions too.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.gram_program import GramProgram

SPANNED = 1e-13  # a row this near to the span of others, relative to its length, lies in it


def sides(program: GramProgram) -> tuple[Ints, Ints]:
    """`left` and `right` of each term."""
    others = np.full(program.scalars + 1, -1)
    left, right = (np.append(side, others)[program.column] for side in np.tril_indices(program.gram_size))
    return left, right


def slopes(program: GramProgram, inequalities: Flags) -> Floats:
    """The coefficient of each term that is a plain multiple of an unknown in these forms, and else 0."""
    is_plain = inequalities[program.form] & (program.monomial == 0) & (program.column < program.shape[1] - 1)
    return np.where(is_plain, program.coefficient, 0.0)


def _is_length(left: Ints, right: Ints) -> Flags:
    return (left == right) & (left >= 0)


def is_free(left: Ints, right: Ints) -> Flags:
    """Terms that no cone restricts: scalars, and inner products with a vector whose length no term sees."""
    seen = left[_is_length(left, right)]
    return ~(np.isin(left, seen) & np.isin(right, seen))


def escaping(column: Ints, left: Ints, right: Ints, slope: Floats) -> Flags:
    """Terms whose column can run off at no cost, and so meet their inequalities, which get no multiplier.

    `slope` has the sign of the term in an inequality `<= 0`. It is 0 where a change may cost, as in an
    equation, in the objective, in a constant or beside a parameter.
    """
    free = is_free(left, right)
    can_grow, can_fall = ~np.isin(column, column[slope >= 0]), ~np.isin(column, column[slope <= 0])
    return can_grow & (free | _is_length(left, right)) | can_fall & free


def groups(vectors: Ints, left: Ints, right: Ints) -> list[Ints]:
    """The vectors in groups between which no term takes an inner product."""
    size = vectors.max(initial=0) + 1
    graph = sparse.coo_array((np.ones(len(left)), (left, right)), shape=(size, size))
    group = connected_components(graph, directed=False)[1][vectors]
    return [vectors[group == number] for number in np.unique(group)]


def appearances(form: Ints, left: Ints, right: Ints, weight: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    """The forms' matrices, one above the other, as rows, columns and values.

    No form changes along a dependence of its columns, so only vectors that span them are needed.
    """
    return np.append(form * size + left, form * size + right), np.append(right, left), np.tile(weight, 2)


def spanning_rows(matrix: sparse.sparray | Floats, order: Iterable[int]) -> Flags:
    """Marks each row that the rows before it in `order` do not span."""
    # A random projection keeps the dependencies, and makes the rows short.
    sketch = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], matrix.shape[0] + 8))
    kept, basis = np.zeros(len(sketch), dtype=bool), np.zeros_like(sketch)
    for k in order:
        rest = sketch[k] - basis @ sketch[k] @ basis
        rest -= basis @ rest @ basis
        length = np.sqrt(rest @ rest)
        kept[k] = length > SPANNED * np.sqrt(sketch[k] @ sketch[k])
        if kept[k]:
            basis[k] = rest / length
    return kept
