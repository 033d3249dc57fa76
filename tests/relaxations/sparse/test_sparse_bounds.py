"""The sparse relaxation's bound and tightening on single boxes, against feasible points."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from certify.test_shor_claims import restated
from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp import Model
from bnbqcqp.backends.clarabel import solve_with_clarabel
from bnbqcqp.certify.lagrangian import Lagrangian
from bnbqcqp.relaxations.sparse.bounding import ConicBounder, best_minorant
from bnbqcqp.relaxations.sparse.chordal import ChordalGraph
from bnbqcqp.relaxations.sparse.rounding import sample
from bnbqcqp.relaxations.sparse.structure import SparseStructure, Split, product_sparsity
from bnbqcqp.support.clock import Clock

SEEDS = st.integers(0, 10**6)
QUICK = settings(max_examples=15, deadline=None, derandomize=True)


def bounded(problem):
    split = Split.of(problem).with_shared_blocks(coupled=True)
    size = len(split.variables)
    chordal = ChordalGraph.extending(size, *split.edges) if size else ChordalGraph.without_edges(0)
    structure = SparseStructure(split, chordal, product_sparsity(split.graph, problem.size))
    return structure, ConicBounder(structure, None, solve_with_clarabel).bound(
        problem.lower, problem.upper, Clock()
    )


def disturbed(multipliers, noise, rng):
    def shaken(part):
        return part + noise * rng.normal(size=part.shape) * (np.abs(part) + 1e-3)

    fields = ("rows", "secants", "corners", "cones")
    return multipliers._replace(**{name: shaken(getattr(multipliers, name)) for name in fields})


@QUICK
@given(seed=SEEDS)
def test_the_cliques_are_those_of_a_chordal_extension(seed):
    graph = nx.gnp_random_graph(12, 0.3, seed)
    chordal = ChordalGraph.extending(12, *np.array(graph.edges, dtype=np.int64).reshape(-1, 2).T)
    extension = nx.empty_graph(12)
    extension.add_edges_from(zip(*chordal.edges, strict=True))
    assert nx.is_chordal(extension) and all(extension.has_edge(*edge) for edge in graph.edges)
    cliques = sorted(sorted(clique) for group in chordal.cliques for clique in group.tolist())
    assert cliques == sorted(map(sorted, nx.find_cliques(extension)))


@QUICK
@given(
    seed=SEEDS,
    origin=st.sampled_from([0, 10**6]),
    spread=st.sampled_from([0, 30]),
    noise=st.sampled_from([0, 1e-3, 3]),
)
def test_any_multipliers_respect_points_that_are_exactly_feasible(seed, origin, spread, noise):
    problem, points, values = restated(seed, origin, spread)
    structure, outcome = bounded(problem)
    assert outcome.bound <= values[0]
    multipliers = disturbed(outcome.estimate.multipliers, noise, np.random.default_rng(seed))
    lagrangian = Lagrangian(structure.table, multipliers, problem.lower, problem.upper)
    minorant = best_minorant(lagrangian, lagrangian.floor, outcome.estimate)
    assert -math.inf < minorant.bound <= values[0]
    incumbent = values[:3].max()
    lower, upper = minorant.tighten(incumbent, np.ones(3, dtype=bool))
    assert ((lower <= points) & (points <= upper))[values <= incumbent].all()
    without_objective = Lagrangian(structure.table, multipliers, problem.lower, problem.upper, weight=0.0)
    assert not without_objective.minorant(outcome.estimate.x).proves_infeasible()


@QUICK
@given(seed=SEEDS, noise=st.sampled_from([0, 1e-2, 3]))
def test_multipliers_outside_a_dual_cone_prove_no_more_than_the_optimum(seed, noise):
    """The least s + t with (x - 1)^2 + 4 <= s t is 4."""
    model = Model()
    x, (s, t) = model.add_variable(lower=-5, upper=5), model.add_variables(2, lower=0, upper=10)
    model.add_constraint((x - 1) ** 2 + 4 <= s * t)
    model.minimize(s + t)
    problem = model.to_problem()
    structure, outcome = bounded(problem)
    assert structure.split.is_convex and outcome.bound == pytest.approx(4)
    multipliers = disturbed(outcome.estimate.multipliers, noise, np.random.default_rng(seed))
    lagrangian = Lagrangian(structure.table, multipliers, problem.lower, problem.upper)
    assert lagrangian.minorant(outcome.estimate.x).bound <= 4


def sign_chain(size):
    """Neighbours want given products of their signs, so x and -x are both optimal."""
    model, wishes = Model(), np.random.default_rng(0).choice([-1.0, 1.0], size - 1)
    x = model.add_variables(size, lower=-1, upper=1)
    model.add_constraint(x**2 == 1)
    model.minimize(-wishes @ (x[1:] * x[:-1]))
    return model.to_problem()


def test_a_sample_breaks_the_symmetry_that_hides_the_point_from_the_mean():
    problem = sign_chain(12)
    structure, outcome = bounded(problem)
    x = sample(structure, outcome.estimate, np.random.default_rng(0), Clock())
    assert np.abs(outcome.estimate.x).max() < 1e-6
    assert problem.value(x) == pytest.approx(-11, abs=1e-2) and outcome.bound == pytest.approx(-11)


def test_blocks_on_cliques_are_as_strong_as_one_block():
    """On a ring of five signs that all want to differ, Shor's bound is 5 cos(4 pi / 5)."""
    model = Model()
    x = model.add_variables(5, lower=-1, upper=1)
    model.minimize(sum(x[i] * x[j] for i, j in itertools.pairwise([0, 1, 2, 3, 4, 0])))
    structure, outcome = bounded(model.to_problem())
    assert structure.blocks[0] == (4, 4, 4)
    assert outcome.bound == pytest.approx(5 * math.cos(0.8 * math.pi), abs=1e-6)


def test_infeasibility_is_proved():
    model = Model()
    x = model.add_variables(3, lower=-1, upper=1)
    model.add_constraint(x**2 == 1)
    model.add_constraint(x[0] * x[1] + x[1] * x[2] + x[0] * x[2] <= -1.6)
    assert bounded(model.to_problem())[1].bound == math.inf


def test_the_multipliers_give_bounds_to_free_variables():
    """The nearest point to (0.1, 0.2) outside the unit disc, under a norm that couples the two."""
    model = Model()
    x = model.add_variables(2)
    model.add_constraint(x @ x >= 1)
    model.minimize((x[0] - 0.1) ** 2 + (x[1] - 0.2) ** 2 + (x[0] - x[1]) ** 2)
    problem = model.to_problem()
    outcome, incumbent = bounded(problem)[1], 0.8
    lower, upper = outcome.minorant.tighten(incumbent, np.ones(2, dtype=bool))
    samples = np.random.default_rng(0).uniform(-2, 2, (3000, 2))
    better = np.array([x for x in samples if x @ x >= 1 and problem.value(x) <= incumbent])
    assert len(better) > 3 and ((lower <= better) & (better <= upper)).all()
    assert (lower > -1).all() and (upper < 2).all()
