"""Each part of the relaxation against sampled feasible points, or against plain NumPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.shor.shor_problems import box_optimum, box_problem, random_problem
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.backends.dense_sdp import Products, solve_dense_sdp
from bnbqcqp.certify.minimisers import LooseVariables
from bnbqcqp.certify.shor_bound import certify
from bnbqcqp.certify.shor_frame import make_frame
from bnbqcqp.heuristics.descent import descend
from bnbqcqp.options import Options
from bnbqcqp.relaxations.shor.cuts import violated_triples
from bnbqcqp.relaxations.shor.relaxation import Functions, ShorProgram
from bnbqcqp.relaxations.shor.rounds import INTERIOR, SPLITTING, Outcome, Rounds
from bnbqcqp.relaxations.shor.splitting import project_on_moments
from bnbqcqp.relaxations.shor.state import State
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.relaxations.shor.tightening import Prober
from bnbqcqp.search.relaxator import Goal
from bnbqcqp.support.clock import Clock

SEEDS = st.integers(0, 10**6)
QUICK = settings(max_examples=15, deadline=None, derandomize=True)


def bounded(seed, method):
    """A node after some rounds, its feasible samples and their values."""
    problem = random_problem(seed, 4, ["linear", "ball", "quadratic"])
    structure = ShorStructure(problem)
    frame = make_frame(structure.linear, problem.lower, problem.upper, np.zeros(4, dtype=bool))
    outcome = Outcome(
        Functions(structure, frame, (problem.lower, problem.upper)), State.cold(structure, frame)
    )
    Rounds(structure, Options()).run(outcome, Goal(np.inf, np.inf, -np.inf, None, Clock()), method, 3)
    samples = np.random.default_rng(seed).uniform(problem.lower, problem.upper, (600, 4))
    samples = np.array([x for x in samples if (problem.rows(x) <= problem.row_upper).all()]).reshape(-1, 4)
    return problem, outcome, samples, np.array([problem.value(x) for x in samples])


@QUICK
@given(seed=SEEDS, method=st.sampled_from([SPLITTING, INTERIOR]), noise=st.sampled_from([0, 1e-3, 1, 1e3]))
def test_cuts_and_any_multipliers_respect_feasible_points(seed, method, noise):
    _, outcome, samples, values = bounded(seed, method)
    relaxation = ShorProgram(outcome.functions, outcome.state.cuts)
    assert all(relaxation.admits(x) for x in samples[:20])
    y = outcome.state.multipliers() / outcome.functions.scale
    y += noise * np.random.default_rng(seed).normal(size=len(y))
    assert certify(relaxation.program, y).bound <= values.min(initial=np.inf)
    assert len(samples) == 0 or certify(relaxation.program, y, weight=0.0).bound <= 0


@pytest.mark.parametrize("method", [SPLITTING, INTERIOR])
@pytest.mark.parametrize("way", ["multipliers", "probes"])
def test_tightening_shrinks_the_box_and_keeps_better_points(method, way):
    gained = 0.0
    for seed in range(8):
        problem, outcome, samples, values = bounded(seed, method)
        if len(values) < 10:
            continue
        incumbent, box = np.sort(values)[4], (problem.lower, problem.upper)
        if way == "multipliers":
            lower, upper = outcome.certificate.tighten(*box, incumbent)
        else:
            structure, goal = outcome.functions.structure, Goal(incumbent, incumbent, -np.inf, None, Clock())
            prober = Prober(structure, Rounds(structure, Options()))
            lower, upper = prober.tighten(outcome, box, np.array([1.0, 0.1, 0.1, 0.1]), method, goal)
        better = samples[values <= incumbent]
        assert ((lower <= better) & (better <= upper)).all()
        gained += (1 - (upper - lower) / (problem.upper - problem.lower)).sum()
    assert gained > 0.2


@QUICK
@given(seed=SEEDS)
def test_separation_finds_the_worst_triple(seed):
    rng = np.random.default_rng(seed)
    moments = rng.uniform(-0.5, 0.5, (6, 6))
    moments += moments.T

    def slack(literals):
        pairs = itertools.combinations(literals, 2)
        return 1 + sum((-1) ** (a + b) * moments[a // 2, b // 2] for a, b in pairs)

    triples, slacks = violated_triples(moments, np.ones(12, dtype=bool), 6)
    every = [t for t in itertools.combinations(range(12), 3) if len({a // 2 for a in t}) == 3]
    assert slacks == pytest.approx([slack(triple) for triple in triples])
    assert slacks.min(initial=0) == pytest.approx(min(0, *map(slack, every)))


@pytest.mark.parametrize("dimensions", [7, 4])
def test_the_projection_keeps_the_positive_eigenvalues(dimensions):
    rng = np.random.default_rng(0)
    basis = np.eye(7) if dimensions == 7 else np.linalg.qr(rng.normal(size=(7, dimensions)))[0]
    z, out = rng.normal(size=(7, 7)), np.zeros(49)
    spectrum, vectors = np.linalg.eigh(basis.T @ (z + z.T) @ basis)
    expected = basis @ (vectors * np.maximum(spectrum, 0)) @ vectors.T @ basis.T
    assert project_on_moments(np.ascontiguousarray(basis), np.tril(z + z.T).ravel(), out)
    assert out.reshape(7, 7) == pytest.approx(np.tril(expected), abs=1e-5)


@QUICK
@given(seed=SEEDS)
def test_optimality_reductions_keep_the_optimum_in_one_half(seed):
    problem = box_problem(seed, 4)
    loose, optima = LooseVariables(problem), []
    for low, high in ((0, 0.4), (0.4, 1)):
        box = loose.tighten(np.array([low, 0.0, 0, 0]), np.array([high, 1.0, 1, 1]))
        if box is not None:
            starts = np.array(list(itertools.product(*zip(*box, strict=True))))
            x = descend(loose, starts)
            optima += [problem.value(x)] * bool(((box[0] - 1e-7 <= x) & (x <= box[1] + 1e-7)).all())
    assert min(optima) == pytest.approx(box_optimum(problem), abs=1e-7)


@pytest.mark.parametrize("terms", [1, 3, 60])
def test_factored_terms_equal_the_matrices_that_they_stand_for(terms):
    """With 60 terms in no order, a variable has more of them than there are forms."""
    rng = np.random.default_rng(terms)
    forms, variable = rng.normal(size=(7, 5)), np.repeat(np.arange(4), terms)
    first, second = rng.integers(0, 7, (2, len(variable)))
    products = Products(forms, variable, first, second, rng.normal(size=len(variable)))
    blocks, triangle = np.zeros((4, 5, 5)), np.tril_indices(5)
    np.add.at(blocks, variable, np.einsum("k,ki,kj->kij", products.value, forms[first], forms[second]))
    block = (blocks + blocks.transpose(0, 2, 1))[:, *triangle].T
    box, offset = np.vstack([np.eye(4), -np.eye(4)]), np.append(np.ones(8), np.eye(5)[triangle])
    plain, bare = (
        ConicProgram(np.arange(4.0), sparse.csr_array(np.vstack([box, part])), offset, 0, 8, (5,))
        for part in (block, 0 * block)
    )
    values = [
        plain.cost @ found.x for found in (solve_dense_sdp(bare, products=products), solve_dense_sdp(plain))
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-7)
