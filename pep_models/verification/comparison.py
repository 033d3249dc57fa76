"""The three figures that Ranjan and Stellato report in place of the exact worst case."""

import math
from functools import partial

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.blas import single_threaded_blas
from bnbqcqp.support.clock import Clock
from pep_models.verification import arguments, ascent
from pep_models.verification.case import Case, squared_residual
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.circuits.regions import Product
from pep_models.verification.families import NoSolution
from pep_models.verification.formulation import objective_scale
from pep_models.verification.sdp_relaxation import relaxation_bound
from pep_models.verification.trace import Recording, trace_of
from pep_models.verification.worst_case import verify

MOST_SAMPLES = 1_000_000
# Of the enclosure that the SDP is built on, as a share of each range.
PRECISION = 1e-10
# The nodes of the search that proves the PEP bound.
CHECK_NODES = 200


def sample_maximum(case: Case, samples: int = 10_000, seed: int = 0) -> float:
    """The largest metric among uniformly drawn parameters and starts: a lower bound."""
    points = _draw(case, samples, seed)
    values = trace_of(case).values(points)
    return case.replay(*case.inputs_at(points[values.argmax()]))


def sdp_bound(case: Case, time_limit: float = math.inf) -> float:
    """An upper bound from the SDP relaxation with RLT and triangle cuts."""
    clock = Clock(Options(time_limit=time_limit).time_limit)
    with clock.pausing_for_compilation(), single_threaded_blas:
        recording, iterations = Recording(case), case.algorithm.iterations
        if not recording.extend(iterations, clock):
            return math.inf
        trace = recording.trace(recording.metric(iterations))
        attained = case.replay(*case.inputs_at(ascent.search(trace, np.random.default_rng(0), clock)))
        bounder = BoxBounder(trace, PRECISION)
        box, bound = bounder.bound(trace.inputs.lower, trace.inputs.upper, clock), attained
        for piece in np.argsort(-box.bounds).tolist():
            crude = float(box.bounds[piece])
            network = bounder.network(box, piece, clock) if crude > bound and trace.inputs.size else None
            if network is not None and len(network.left):
                relaxed = relaxation_bound(network.reduced()[0], objective_scale(attained, crude), clock)
                crude = relaxed if math.isfinite(relaxed) else crude
            bound = max(bound, crude)
        return bound


def pep_bound(
    case: Case, samples: int = 200, seed: int = 0, time_limit: float = math.inf, conic_solver: str = "auto"
) -> float | None:
    """The worst squared residual over all problems with the same extreme eigenvalues: an upper bound.

    The start's distance from a solution is estimated from samples. So the figure is then verified, and where
    a short search cannot prove it, it is raised to what that search does prove. It is None for an algorithm
    or a metric of your own, for OSQP with rows of different rho or with relaxation, and if a sample has no
    solution.
    """
    options = Options(time_limit=time_limit, conic_solver=conic_solver)
    clock = Clock(options.time_limit)
    family, points = case.algorithm.family, _draw(case, samples, seed)
    if family is None or case.metric is not squared_residual:
        return None
    with single_threaded_blas:
        try:
            distance = max(family.squared_distance(*case.inputs_at(point), options) for point in points)
        except NoSolution:
            return None
        estimate = distance * family.worst_residual(case.algorithm.iterations, options)
    if estimate == math.inf:
        return estimate
    search = partial(
        verify, case, clock=clock, node_limit=CHECK_NODES, seed=seed, threads=1, conic_solver=conic_solver
    )
    proved = search(estimate)
    if proved.verified is False:
        proved = search()
    return max(estimate, proved.upper_bound)


def _draw(case: Case, samples: int, seed: int) -> Floats:
    random = np.random.default_rng(Options(seed=seed).seed)
    inputs = Product([case.parameters.region, case.start.region])
    return inputs.sample(arguments.count(samples, "samples", MOST_SAMPLES), random)
