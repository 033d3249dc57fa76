"""The three figures that Ranjan and Stellato report in place of the exact worst case."""

import math

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.runs import single_threaded_blas
from pep_models.verification import arguments, ascent
from pep_models.verification.case import Case, squared_residual
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.circuits.regions import Product
from pep_models.verification.families import NoSolution
from pep_models.verification.formulation import objective_scale
from pep_models.verification.sdp_relaxation import relaxation_bound
from pep_models.verification.trace import trace_of

MOST_SAMPLES = 1_000_000
# Of the enclosure that the SDP is built on, as a share of each range.
PRECISION = 1e-10


def sample_maximum(case: Case, samples: int = 10_000, seed: int = 0) -> float:
    """The largest metric among uniformly drawn parameters and starts: a lower bound."""
    points = _draw(case, samples, seed)
    values = trace_of(case).values(points)
    return case.replay(*case.inputs_at(points[values.argmax()]))


def sdp_bound(case: Case, time_limit: float = math.inf) -> float:
    """An upper bound from the SDP relaxation with RLT and triangle cuts."""
    clock = Clock(Options(time_limit=time_limit).time_limit)
    with clock.pausing_for_compilation(), single_threaded_blas:
        trace = trace_of(case)
        attained = case.replay(*case.inputs_at(ascent.search(trace, np.random.default_rng(0), clock)))
        if not trace.inputs.size:
            return attained
        bounder = BoxBounder(trace, PRECISION)
        box, bound = bounder.bound(trace.inputs.lower, trace.inputs.upper), attained
        for piece in np.argsort(-box.bounds).tolist():
            crude = float(box.bounds[piece])
            if crude > bound:
                network = bounder.network(box, piece, clock)
                if network is not None and len(network.left):
                    crude = relaxation_bound(network.reduced()[0], objective_scale(attained, crude), clock)
                bound = max(bound, crude)
        return bound


def pep_bound(case: Case, samples: int = 200, seed: int = 0) -> float | None:
    """The worst squared residual over all problems with the same extreme eigenvalues.

    The start's distance from a solution is estimated from samples, so this is no proven bound. It is None for
    an algorithm or a metric of your own, for OSQP with a diagonal rho, and if a sample has no solution.
    """
    family, points = case.algorithm.family, _draw(case, samples, seed)
    if family is None or case.metric is not squared_residual:
        return None
    with single_threaded_blas:
        try:
            distance = max(family.squared_distance(*case.inputs_at(point)) for point in points)
        except NoSolution:
            return None
        return distance * family.worst_residual(case.algorithm.iterations)


def _draw(case: Case, samples: int, seed: int) -> Floats:
    random = np.random.default_rng(Options(seed=seed).seed)
    inputs = Product([case.parameters.region, case.start.region])
    return inputs.sample(arguments.count(samples, "samples", MOST_SAMPLES), random)
