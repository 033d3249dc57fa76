"""Mehrotra's predictor-corrector method on the homogeneous self-dual embedding

    s = offset tau + A x,    A'z = cost tau,    kappa = -cost'x - offset'z,    s, z in K,    tau, kappa >= 0.

In the limit tau > 0 gives a solution and kappa > 0 a ray. Each direction is split into a multiple
theta = dtau / tau of the current point and a rest, whose right-hand sides stay small near the solution.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bnbqcqp.backends.cones import corrector, relative_range, transform
from bnbqcqp.backends.conic import ConicProgram, ConicSolution
from bnbqcqp.backends.dense_sdp.layout import Layout, Products
from bnbqcqp.backends.dense_sdp.newton import Direction, NewtonSystem, add_transposed, multiply
from bnbqcqp.support.arrays import Floats

MOST_ITERATIONS = 100
# Iterations in a row that bring neither a solution nor a ray closer, after which rounding has won.
PATIENCE = 5
# A run that stalls with an error below this is `inaccurate`, and otherwise `failed`.
REDUCED_TOLERANCE = 5e-5
# A ray counts when its residual is this small beside its gain; the second holds once the run has stalled.
RAY_TOLERANCE, REDUCED_RAY_TOLERANCE = 1e-9, 1e-6
# The cutoff test charges the dual residual against this many times the size of the current x.
CUTOFF_SAFETY = 10.0
# A given start is moved into the cones, and then this far inside: its slacks, and its dual point.
WARM_MARGINS = 1e-2, 2e-2


def solve_dense_sdp(
    program: ConicProgram,
    tolerance: float = 1e-8,
    should_stop: Callable[[], bool] | None = None,
    cutoff: float = math.inf,
    suffices: Callable[[Floats, Floats], bool] | None = None,
    products: Products | None = None,
    start: tuple[Floats, Floats] | None = None,
) -> ConicSolution:
    """Solve with one dense factorisation, of the size of `program.cost`, per iteration.

    The status is `stopped` once `should_stop()` or `suffices(x, dual)` holds, each asked once per iteration,
    or once a nearly feasible dual point has a value above `cutoff`. `start` is the (x, dual) of a similar
    program.
    """
    if not all(np.isfinite(part).all() for part in (program.cost, program.offset, program.matrix.data)):
        return ConicSolution(
            "failed", np.full(len(program.cost), np.nan), np.full(len(program.offset), np.nan)
        )
    with np.errstate(all="ignore"):
        return _run(_Embedding(Layout(program, products), start), tolerance, should_stop, cutoff, suffices)


def _run(
    point: "_Embedding",
    tolerance: float,
    should_stop: Callable[[], bool] | None,
    cutoff: float,
    suffices: Callable[[Floats, Floats], bool] | None,
) -> ConicSolution:
    best, records, idle = point.unscaled(), np.full(4, np.inf), 0
    for iteration in range(MOST_ITERATIONS + 1):
        errors = point.errors()
        if errors[0] < records[0]:
            best = point.unscaled()
        idle = 0 if (errors < 0.9 * records).any() else idle + 1
        records = np.fmin(records, errors)
        if errors[0] <= tolerance:
            return ConicSolution("solved", *best, iteration)
        if min(errors[1:3]) <= RAY_TOLERANCE:
            return point.ray(iteration)
        if (
            point.passes(cutoff)
            or (should_stop is not None and should_stop())
            or (suffices is not None and suffices(*point.unscaled()))
        ):
            return ConicSolution("stopped", *point.unscaled(), iteration)
        if idle >= PATIENCE or iteration == MOST_ITERATIONS or not point.advance():
            break
    if records[0] > REDUCED_TOLERANCE and min(errors[1:3]) <= REDUCED_RAY_TOLERANCE:
        return point.ray(iteration)
    status: Any = "inaccurate" if records[0] <= REDUCED_TOLERANCE else "failed"
    return ConicSolution(status, *best, iteration)


def _largest(vector: Floats) -> Any:
    return np.abs(vector).max(initial=0.0)


class _Embedding:
    """The current point and its residuals. Scalars are NumPy's, so that a breakdown gives NaN."""

    def __init__(self, layout: Layout, start: tuple[Floats, Floats] | None) -> None:
        self.layout, self.system = layout, NewtonSystem(layout)
        self.x, self.s = np.zeros(len(layout.cost)), layout.packing.identity()
        self.z = self.s.copy()
        self.tau = self.kappa = np.float64(1.0)
        self.degree = self.s.sum() + 1
        if start is not None:
            self._begin_near(*layout.reduce(*start))
        self._offset_sizes, self._cost_sizes = 1 + np.abs(layout.offset), 1 + np.abs(layout.cost)
        self._measure()

    def _begin_near(self, x: Floats, z: Floats) -> None:
        s = multiply(self.layout.rows, x, len(z)) + self.layout.offset
        s[: self.layout.cones.zeros] = 0.0
        if np.isfinite(x @ x + s @ s + z @ z):
            self.s, self.z = (self._inside(*own) for own in zip((s, z), WARM_MARGINS, strict=True))
            self.x, self.kappa = x, self.s @ self.z / self.degree

    def _inside(self, vector: Floats, margin: float) -> Floats:
        packing, cones = self.layout.packing, self.layout.cones
        signed = vector[cones.zeros : cones.start[0]]
        np.abs(signed, out=signed)
        for matrix in packing.matrices(vector):
            values, axes = np.linalg.eigh(matrix)
            matrix[...] = (axes * np.abs(values)) @ axes.T
        return vector + margin * packing.identity()

    def _measure(self) -> None:
        layout = self.layout
        self._primal_ray = multiply(layout.rows, self.x, len(self.s)) - self.s
        self._dual_ray = np.zeros(len(self.x))
        add_transposed(layout.rows, self.z, self._dual_ray)
        self.primal = self._primal_ray + self.tau * layout.offset
        self.dual = self._dual_ray - self.tau * layout.cost
        self.value: Any = layout.cost @ self.x
        self.dual_value: Any = -(layout.offset @ self.z)
        self.products: Any = self.s @ self.z

    def unscaled(self) -> tuple[Floats, Floats]:
        return self.layout.restore(self.x / self.tau, self.z / self.tau)

    def errors(self) -> Floats:
        """How far the point is from a solution, from a dual ray, from a primal ray and from feasibility."""
        tau = self.tau
        primal = _largest(self.primal / (tau * self._offset_sizes + _largest(self.x)))
        dual = _largest(self.dual / (tau * self._cost_sizes + _largest(self.z)))
        size = max(min(abs(self.value), abs(self.dual_value)), tau * min(1.0, 1 / self.layout.objective_unit))
        gap = max(abs(self.value - self.dual_value), self.products / tau) / size
        is_ray = self.kappa > tau
        return np.array(
            [
                np.max([primal, dual, gap]),
                _largest(self._dual_ray) / self.dual_value if is_ray and self.dual_value > 0 else np.inf,
                _largest(self._primal_ray) / -self.value if is_ray and self.value < 0 else np.inf,
                max(_largest(self.primal), _largest(self.dual)),
            ]
        )

    def ray(self, iteration: int) -> ConicSolution:
        errors = self.errors()
        status: Any = "infeasible" if errors[1] <= errors[2] else "unbounded"
        gain = self.layout.objective_unit * (self.dual_value if status == "infeasible" else -self.value)
        return ConicSolution(status, *self.layout.restore(self.x / gain, self.z / gain), iteration)

    def passes(self, cutoff: float) -> bool:
        if cutoff == math.inf or _largest(self.dual) > REDUCED_TOLERANCE * self.tau:
            return False
        charge = CUTOFF_SAFETY * np.abs(self.dual) @ (1 + np.abs(self.x) / self.tau)
        return bool((self.dual_value - charge) / self.tau * self.layout.objective_unit > cutoff)

    def advance(self) -> bool:
        """One iteration; False on a numerical breakdown."""
        cones, system = self.layout.cones, self.system
        if not system.factor(self.s, self.z):
            return False
        centre, pair = system.centre, self.tau * self.kappa
        self._scaled_primal = transform(cones, system.scaling, self.primal, False)
        self._radial = self._solve(1.0, -2 * centre)

        step, theta = self._direction(1.0, -centre, -pair)
        low, high = relative_range(cones, centre, step.scaled_z)
        affine = 1 / max(1.0, -low, 1 + high, -theta, 1 + theta)
        sigma = (1 - affine) ** 3
        target = sigma * (self.products + pair) / self.degree
        q = corrector(cones, centre, -centre - step.scaled_z, step.scaled_z, target)
        q_pair = target - pair + pair * theta * (1 + theta)

        step, theta = self._direction(1 - sigma, q, q_pair)
        kappa_rate = q_pair / pair - theta
        lows = [relative_range(cones, centre, side)[0] for side in (step.scaled_z, q - step.scaled_z)]
        reach = 1 / max(1e-2, -min(lows), -theta, -kappa_rate)
        length = min(1.0, (0.9 + 0.09 * min(1.0, reach)) * reach)
        if not math.isfinite(length * theta):
            return False
        ds = multiply(self.layout.rows, step.x, len(self.s)) + (1 - sigma + theta) * self.primal
        ds[: cones.zeros] = 0.0
        growth = 1 + length * theta
        self.x, self.s = growth * self.x + length * step.x, growth * self.s + length * ds
        self.z = growth * self.z + length * step.z
        self.tau, self.kappa = growth * self.tau, self.kappa * (1 + length * kappa_rate)
        self._measure()
        return True

    def _solve(self, share: float, q: Floats) -> tuple[Direction, Any]:
        """The direction that removes a share of the residuals at fixed tau, and its change of the gap."""
        step = self.system.solve(share * self.primal, share * self._scaled_primal, share * self.dual, q)
        gap = self.system.centre @ q + share * (self.products + self.tau * self.kappa)
        return step, gap + self.primal @ step.z - self.dual @ step.x

    def _direction(self, share: float, q: Floats, q_pair: float) -> tuple[Direction, float]:
        """The rest of a direction, though with the whole of dz~, and theta."""
        (step, gap), (radial, radial_gap) = self._solve(share, q), self._radial
        theta = -(gap + q_pair) / (radial_gap - 2 * self.tau * self.kappa)
        scaled_z = step.scaled_z + theta * (radial.scaled_z + self.system.centre)
        return Direction(step.x + theta * radial.x, step.z + theta * radial.z, scaled_z), theta
