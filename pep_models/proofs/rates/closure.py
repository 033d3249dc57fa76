"""Whether an iteration maps its state to itself, so that it can be repeated.

The state before may be constrained: its entries can depend on each other, or on a sample, as x and the
gradient at x do. The state after must meet the same constraints. So there must be a linear substitution of
the model's leaves that turns each entry before into the one after, and each such sample into a sample of the
same function. The other samples are the iteration's calls of an oracle, which exist for any state.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.compiler import leaves_of
from pep_models.functions import SmoothStronglyConvexQuadraticFunction
from pep_models.language.constraint import Constraint
from pep_models.language.expression import Expression
from pep_models.language.function import Function
from pep_models.language.point import InnerProduct
from pep_models.language.state import Iteration
from pep_models.operators.linear import is_linear

DEPENDENCE = 1e-10  # a singular value or a residual below this share of the terms is rounding error
REFUSAL = "the iteration does not map the state to itself"


class _Sample(NamedTuple):
    """`rows` are the point, the gradient and, where it means something, the value."""

    function: Function
    name: str
    rows: Floats


def require_closed(
    iteration: Iteration, holders: dict[str, Any], conditions: list[Any], values: Floats
) -> None:
    functions = {name: holder for name, holder in holders.items() if isinstance(holder, Function)}
    constraints = [c for c in conditions if isinstance(c, Constraint)]
    parts = [part for f in functions.values() for sample in f.list_of_points for part in sample]
    parts += [entry for state in iteration[:2] for group in state for entry in group]
    space = _Space([*parts, *(c.expression for c in constraints)], values)
    before, after = map(np.array, zip(*_paired_rows(iteration, space), strict=True))
    if not _Matching(before, after, [], []).is_possible({}):
        raise InputError(f"{REFUSAL}: a linear relation among the entries before fails among those after")
    samples = [
        _Sample(f, f"sample {f.label(sample)} of {name}", np.array([*map(space.row, sample[: _parts(f)])]))
        for name, f in functions.items()
        for sample in f.list_of_points
    ]
    matching = _Matching(before, after, _constraining(before, samples), samples)
    images = matching.complete({})
    if images is None:
        names = ", ".join(sample.name for sample in matching.own)
        raise InputError(
            f"{REFUSAL}: the state before is tied to {names}, and no samples are tied to the state after in "
            "the same way. List the same quantities in both, each taken one iteration later"
        )
    _require_kept(constraints, space, matching.before, matching.images(images))


class _Space:
    """Combinations as rows of numbers, with a column for each leaf and one for the constant."""

    def __init__(self, combinations: list[Any], values: Floats) -> None:
        self.columns = {leaf: k for k, leaf in enumerate(dict.fromkeys([None, *leaves_of(combinations)]))}
        self.values = values

    def terms(self, combination: Any) -> Iterator[tuple[Any, float]]:
        for (atom, monomial), weight in combination.terms.items():
            yield atom, float(weight) * math.prod(self.values[symbol.index] for symbol in monomial)

    def row(self, combination: Any) -> Floats:
        """Without the inner products."""
        row = np.zeros(len(self.columns))
        for atom, weight in self.terms(combination):
            if not isinstance(atom, InnerProduct):
                row[self.columns[atom]] += weight
        return row

    def products(self, scalar: Expression) -> list[tuple[Floats, Floats]]:
        pairs = [(atom, weight) for atom, weight in self.terms(scalar) if isinstance(atom, InnerProduct)]
        return [(weight * self.row(atom.left), self.row(atom.right)) for atom, weight in pairs]

    def matrix(self, scalar: Expression) -> Floats:
        """The linear part is the product with the constant 1."""
        pairs = [*self.products(scalar), (self.row(scalar), np.eye(len(self.columns))[0])]
        half = sum(np.outer(*pair) for pair in pairs)
        return half + np.transpose(half)


def _parts(function: Function) -> int:
    return 2 if function.letter == "A" or _takes_combinations(function) else 3


def _takes_combinations(function: Function) -> bool:
    return is_linear(function) or isinstance(function, SmoothStronglyConvexQuadraticFunction)


def _paired_rows(iteration: Iteration, space: _Space) -> Iterator[tuple[Floats, Floats]]:
    one = np.eye(len(space.columns))[0]
    yield one, one
    for points in zip(iteration.before.points, iteration.after.points, strict=True):
        yield space.row(points[0]), space.row(points[1])
    for old, new in zip(iteration.before.scalars, iteration.after.scalars, strict=True):
        yield space.row(old), space.row(new)
        if len(space.products(old)) != len(space.products(new)):
            raise InputError(f"{REFUSAL}: write each scalar in the same way before and after")
        for factors in zip(space.products(old), space.products(new), strict=True):
            yield from zip(*factors, strict=True)


def _relations(rows: Floats) -> Floats:
    """A basis of the combinations of rows that vanish, whatever the units of the rows and the columns."""
    rows = rows / _sizes(rows, axis=0)
    sizes = _sizes(rows, axis=1)
    relations = linalg.null_space((rows / sizes[:, None]).T, DEPENDENCE).T
    return np.where(np.abs(relations) > DEPENDENCE, relations, 0.0) / sizes


def _sizes(rows: Floats, axis: int) -> Floats:
    sizes = np.abs(rows).max(axis=axis, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)


def _constraining(state: Floats, samples: list[_Sample]) -> list[_Sample]:
    """Take each gradient and value for a random multiple of its point. These are in a relation with the
    state."""
    generator = np.random.default_rng(0)
    equations: dict[Any, tuple[int, Floats]] = {}
    for k, (function, _, (point, *answers)) in enumerate(samples):
        for part, answer in enumerate(answers):
            slope = generator.uniform(1, 2) * _sizes(answer, 0) / _sizes(point, 0)
            # A point has one value, however many subgradients are taken at it.
            equations.setdefault((function, point.tobytes()) if part else k, (k, answer - slope * point))
    related: Any = _relations(np.array([*state, *(row for _, row in equations.values())])).any(axis=0)
    places = [
        k for (k, _), is_related in zip(equations.values(), related[len(state) :], strict=True) if is_related
    ]
    return [samples[k] for k in dict.fromkeys(places)]


class _Matching:
    """The search for an image of each of the state's `own` samples. A choice maps places in `own` to samples.

    A sample without a choice may go to any combination of its function's samples, as it may in the end if the
    function is linear.
    """

    def __init__(self, before: Floats, after: Floats, own: list[_Sample], samples: list[_Sample]) -> None:
        self.before, self.after = np.vstack([before, *(sample.rows for sample in own)]), after
        self.own, self.relations = own, _relations(self.before)
        self.candidates = [
            sorted((s for s in samples if s.function is sample.function), key=lambda s: s is not sample)
            for sample in own
        ]

    def complete(self, choice: dict[int, _Sample]) -> dict[int, _Sample] | None:
        if not self.is_possible(choice):
            return None
        for k, sample in enumerate(self.own):
            if k not in choice and not _takes_combinations(sample.function):
                return next(filter(None, (self.complete(choice | {k: s}) for s in self.candidates[k])), None)
        return choice

    def is_possible(self, choice: dict[int, _Sample]) -> bool:
        images = self.images(choice)
        sizes = np.abs(self.relations) @ (_sizes(self.before, axis=1) + np.abs(images).max(axis=1))[:, None]
        return bool((np.abs(self.relations @ images) <= 100 * DEPENDENCE * sizes).all())

    def images(self, choice: dict[int, _Sample]) -> Floats:
        """Of the rows `before`, with the combinations that come nearest to keeping their relations."""
        images, start, options = np.zeros_like(self.before), len(self.after), []
        images[:start] = self.after
        for k, sample in enumerate(self.own):
            rows = slice(start, start := start + len(sample.rows))
            images[rows] = choice.get(k, sample).rows
            for candidate in [] if k in choice else self.candidates[k]:
                options.append(option := np.zeros_like(images))
                option[rows] = candidate.rows
        if options and len(self.relations):
            effects = (self.relations @ np.array(options)).reshape(len(options), -1).T
            images -= np.tensordot(np.linalg.lstsq(effects, (self.relations @ images).ravel())[0], options, 1)
        return images


def _require_kept(constraints: list[Constraint], space: _Space, before: Floats, after: Floats) -> None:
    """A condition on the state before alone must have a counterpart on the state after."""
    inverse, matrices = np.linalg.pinv(before, DEPENDENCE), [space.matrix(c.expression) for c in constraints]

    def is_near(first: Floats, second: Floats) -> bool:
        return bool(np.abs(first - second).max() <= 100 * DEPENDENCE * np.abs(first).max())

    for constraint, matrix in zip(constraints, matrices, strict=True):
        within = inverse.T @ matrix @ inverse
        if is_near(matrix, before.T @ within @ before):
            image = after.T @ within @ after
            if not any(is_near(other, image) for other in matrices):
                raise InputError(
                    f"{REFUSAL}: the condition {constraint.name or constraints.index(constraint)} restricts "
                    "the state before, and none restricts the state after in the same way"
                )
