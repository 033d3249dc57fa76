"""A metric as a circuit of the inputs, and the recording from which it is cut."""

import hashlib
from dataclasses import replace

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.case import Case, one_by_one
from pep_models.verification.circuits.carry import Carry, CarryFinder
from pep_models.verification.circuits.circuit import ONE
from pep_models.verification.circuits.ending import Ending
from pep_models.verification.circuits.products import GateProducts
from pep_models.verification.circuits.regions import Product
from pep_models.verification.recording import Recorder
from pep_models.verification.sets import ConvexSet
from pep_models.verification.symbols import Affine, Largest, Quadratic, blur

# Points are evaluated in batches of about this many numbers.
BATCH_NUMBERS = 2**21
# A circuit and a plain run round differently, but by less than these shares of the gates and of the metric.
ITERATE_ERROR, METRIC_ERROR = 1e-9, 1e-6


class Trace(GateProducts):
    """A metric, with its values and gradients in floating point."""

    @property
    def cost(self) -> int:
        return len(self.circuit.weight)

    def pruned(self) -> "Trace":
        carry = self.carry
        circuit, number = self.circuit.pruned(
            np.r_[self.left, self.right, carry.gates.ravel() if carry else ONE]
        )
        carry = carry and carry.renumbered(number)
        return replace(self, circuit=circuit, left=number[self.left], right=number[self.right], carry=carry)

    def digest(self) -> str:
        """The same for the same question."""
        digest = hashlib.sha256(
            repr([self.is_largest, *(type(r).__name__ for r, _ in self.inputs.parts)]).encode()
        )
        regions = [array for region, _ in self.inputs.parts for array in (region.rows, region.limits)]
        for array in map(np.asarray, (*self.circuit, self.left, self.right, *regions)):
            digest.update(repr(array.shape).encode() + array.tobytes())
        return digest.hexdigest()

    def values(self, points: Floats) -> Floats:
        products = np.hstack([self._products(self.circuit.values(batch)) for batch in self._batches(points)])
        return products.max(axis=0) if self.is_largest else products.sum(axis=0)

    def piece_at(self, point: Floats) -> int:
        """The piece that gives the metric its value."""
        return int(self._products(self.circuit.values(point[None])).argmax()) if self.is_largest else 0

    def gradients(self, points: Floats) -> Floats:
        return np.vstack([self._gradients(batch) for batch in self._batches(points)])

    def noise_at(self, point: Floats) -> float:
        """How far a plain run's metric may be from this one's. Only a sanity check rests on it."""
        values = np.abs(self.circuit.values(point[None])[:, 0])
        left, right, error = values[self.left], values[self.right], ITERATE_ERROR * values.max()
        with np.errstate(over="ignore"):
            return float(error * (left + right + error).sum() + METRIC_ERROR * left @ right)

    def _gradients(self, points: Floats) -> Floats:
        values = self.circuit.values(points)
        slopes, counts = np.zeros_like(values), 1.0
        if self.is_largest:
            counts = np.arange(len(self.left))[:, None] == self._products(values).argmax(axis=0)
        np.add.at(slopes, self.left, counts * values[self.right])
        np.add.at(slopes, self.right, counts * values[self.left])
        return self.circuit.gradients(values, slopes)

    def _products(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return values[self.left] * values[self.right]

    def _batches(self, points: Floats) -> list[Floats]:
        size = max(8, BATCH_NUMBERS // len(self.circuit.kind))
        return [points[first : first + size] for first in range(0, len(points), size)]


class Recording:
    """A case's run, as far as it has been asked for. `residuals[k - 1]` is z^k - z^(k-1), if that exists."""

    def __init__(self, case: Case) -> None:
        self.case, self.inputs = case, Product([case.parameters.region, case.start.region])
        self.recorder = Recorder(self.inputs.size)
        self.residuals: list[Ints | None] = []
        self._parameters, start = (
            self._vector(given, self.recorder.builder.inputs[at])
            for given, (_, at) in zip((case.parameters, case.start), self.inputs.parts, strict=True)
        )
        self._iterates, self._previous_run = [start], self.recorder.operations[:0]
        self._run = one_by_one(case.algorithm, self._parameters, start)
        weights = case.algorithm.weights
        self.weights = (
            np.ones(len(start)) if weights is None else arguments.positives(weights, "weights", len(start))
        )
        self._finder = CarryFinder(self.weights)

    def extend(self, iterations: int, clock: Clock) -> bool:
        """Whether so many iterations were recorded in time. A later call goes on where this one stopped."""
        while len(self._iterates) <= iterations and not clock.expired():
            self._iterate()
        return len(self._iterates) > iterations

    @np.errstate(over="ignore", invalid="ignore")
    def metric(self, iterations: int) -> Quadratic | Largest:
        self.extend(iterations, Clock())
        self.recorder.uses_changes = True
        value = self.case.metric(self._parameters, self._iterates[: iterations + 1])
        value = value if isinstance(value, Largest) else Quadratic.of(value, self.recorder)
        self.recorder.uses_changes = False
        return value

    def squared_length(self, iteration: int) -> Quadratic:
        """Of an earlier residual, in the algorithm's weights."""
        gates = self.residuals[iteration - 1]
        assert gates is not None
        scaled = Affine(self.recorder, gates) * self.weights
        return scaled @ scaled

    def is_squared_residual(self, metric: Quadratic | Largest, iteration: int) -> bool:
        gates = self.residuals[iteration - 1]
        if gates is None or not isinstance(metric, Quadratic):
            return False
        return np.array_equal(metric.left, gates) and np.array_equal(metric.right, gates)

    def carry(self, iterations: int, clock: Clock) -> Carry | None:
        iterates = [iterate.gates.ravel() for iterate in self._iterates[1 : iterations + 1]]
        return self._finder.carry(
            self.recorder.builder.circuit(), iterates, self.residuals[:iterations], clock
        )

    def bound_from_length(
        self, metric: Quadratic | Largest, iterations: int, length: float, clock: Clock
    ) -> float:
        """A bound on the metric from nothing but one on the 2-norm of the last residual."""
        residual = self.residuals[iterations - 1]
        assert residual is not None
        iterates = np.array([iterate.gates for iterate in self._iterates[iterations - 1 : iterations + 1]])
        ending = Ending(self._whole(metric), iterates, residual, 0.0)
        return float(ending.from_residual(length * np.eye(len(residual)), clock).max())

    def identity(self) -> str:
        """A digest of the sets and the first iteration, which is the same however many follow."""
        self.extend(1, Clock())
        gates = np.r_[self._parameters.gates, self._iterates[0].gates, self._iterates[1].gates.ravel()]
        return Trace(self.recorder.builder.circuit(), self.inputs, gates, gates).pruned().digest()

    def trace(self, metric: Quadratic | Largest, carry: Carry | None = None) -> Trace:
        return replace(self._whole(metric), carry=carry).pruned()

    def _whole(self, metric: Quadratic | Largest) -> Trace:
        if isinstance(metric, Largest):
            left, right, is_largest = metric.pieces, np.full(len(metric.pieces), ONE), True
        else:
            quadratic = Quadratic.of(metric, self.recorder)
            left, right, is_largest = quadratic.left, quadratic.right, False
        return Trace(self.recorder.builder.circuit(), self.inputs, left, right, is_largest)

    def _vector(self, given: ConvexSet, inputs: Ints) -> Affine:
        terms = Affine(self.recorder, np.r_[ONE, inputs])
        vector = terms @ np.vstack([given.center, given.basis.T])
        return vector + blur(given.thickness[:, None], terms[:1], b"set") if given.thickness.any() else vector

    @np.errstate(over="ignore", invalid="ignore")
    def _iterate(self) -> None:
        recorder, old = self.recorder, self._iterates[-1]
        recorder.operations.clear()
        new = old.like(next(self._run))
        if len(new.shape) > 1:
            raise InputError("an iterate must be a vector")
        new = Affine(recorder, new.as_gates().reshape(new.shape))
        run, residual = recorder.operations.copy(), None
        recorder.pair(run, self._previous_run)
        if new.shape == old.shape:
            residual = recorder.difference(new.gates.ravel(), old.gates.ravel())
            recorder.link(new.gates.ravel(), old.gates.ravel(), residual)
        self._iterates.append(new)
        self.residuals.append(residual)
        self._previous_run = run


def trace_of(case: Case) -> Trace:
    recording = Recording(case)
    return recording.trace(recording.metric(case.algorithm.iterations))
