"""The question: an algorithm, the sets of its parameters and starts, and a metric."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.sets import ConvexSet
from pep_models.verification.symbols import Vector

MOST_ITERATIONS = 10_000

Metric = Callable[[Vector, Sequence[Vector]], Any]


def squared_residual(parameters: Vector, iterates: Sequence[Vector]) -> Any:
    """|z^K - z^(K-1)|^2, which is the metric unless another is given."""
    residual = iterates[-1] - iterates[-2]
    return residual @ residual


@runtime_checkable
class Conditional(Protocol):
    """A metric that speaks of a real solver, and does so only under some conditions."""

    def assumptions(self, parameters: ConvexSet) -> list[str]: ...


class Family(Protocol):
    """What performance estimation knows of a ready algorithm."""

    def squared_distance(self, parameters: Floats, start: Floats, options: Options) -> float:
        """From the start to a fixed point."""

    def worst_residual(self, iterations: int, options: Options) -> float:
        """Over the whole class of problems, from a start within distance 1 of a fixed point."""


@dataclass(frozen=True)
class Algorithm:
    """`run(parameters, start)` yields z^1, z^2, ..., of which the first `iterations` count.

    The sizes, where given, are checked against the sets. `weights` scale an iterate's entries to the norm in
    which the iteration may be nonexpansive: that is proved before it is used.
    """

    run: Callable[[Vector, Vector], Iterable[Vector]]
    iterations: int
    parameter_size: int | None = None
    start_size: int | None = None
    family: Family | None = None
    weights: ArrayLike | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.run):
            raise InputError("run must be a function of the parameters and the start")
        object.__setattr__(
            self, "iterations", arguments.count(self.iterations, "iterations", MOST_ITERATIONS)
        )

    def iterates(self, parameters: Vector, start: Vector) -> list[Vector]:
        """z^0, ..., z^K."""
        return [start, *one_by_one(self, parameters, start)]


def one_by_one(algorithm: Algorithm, parameters: Vector, start: Vector) -> Iterator[Vector]:
    """z^1, ..., z^K."""
    count = 0
    # Copies, so that a step in place such as `z -= ...` changes neither the inputs nor earlier iterates.
    for iterate in islice(algorithm.run(_copy(parameters), _copy(start)), algorithm.iterations):
        count += 1
        yield _copy(iterate)
    if count < algorithm.iterations:
        raise InputError(f"iterations is {algorithm.iterations}, but run yields {count} iterates")


@dataclass(frozen=True)
class Case:
    """`metric(parameters, [z^0, ..., z^K])` is a quadratic or a norm, whose largest value is sought."""

    algorithm: Algorithm
    parameters: ConvexSet
    start: ConvexSet
    metric: Metric = squared_residual

    def __post_init__(self) -> None:
        if not isinstance(self.algorithm, Algorithm):
            raise InputError("algorithm must be a ready algorithm, or Algorithm(run, iterations)")
        for name, size in (
            ("parameters", self.algorithm.parameter_size),
            ("start", self.algorithm.start_size),
        ):
            given = getattr(self, name)
            if not isinstance(given, ConvexSet):
                raise InputError(f"{name} must be a Point, a Box, a Ball or a Polyhedron")
            if size not in (None, given.size):
                raise InputError(f"{name} has {given.size} entries, but the algorithm takes {size}")

    def replay(self, parameters: ArrayLike, start: ArrayLike) -> float:
        """The metric after a plain run in NumPy."""
        theta = arguments.vector(parameters, "parameters", self.parameters.size)
        iterates = self.algorithm.iterates(theta, arguments.vector(start, "start", self.start.size))
        return float(self.metric(theta, iterates))

    def stopped_after(self, iterations: int) -> "Case":
        """The same case with fewer iterations."""
        return replace(self, algorithm=replace(self.algorithm, iterations=iterations))

    def inputs_at(self, u: Floats) -> tuple[Floats, Floats]:
        """The parameters and the start at a point of the two sets' regions."""
        split = self.parameters.region.size
        return self.parameters.at(u[:split]), self.start.at(u[split:])


def _copy(x: Vector) -> Vector:
    return x.copy() if isinstance(x, np.ndarray) else x
