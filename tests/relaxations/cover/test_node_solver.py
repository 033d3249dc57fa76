import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.cover.cover_problems import SETUPS, node_solver, pep_problem
from scipy import sparse
from scipy.linalg import block_diag

from bnbqcqp.backends.clarabel import solve_with_clarabel
from bnbqcqp.backends.cones import (
    LONGEST_STEP,
    STEP_RESOLUTION,
    WORK_SQUARES,
    Packing,
    invert,
    longest_step,
    subtract_product,
)
from bnbqcqp.certify.cover import Slacks, checked_bound
from bnbqcqp.relaxations.cover.bound_factors import add_rows, apply_rows
from bnbqcqp.relaxations.cover.boxes import affine_minorant
from bnbqcqp.relaxations.cover.elimination import solve_blocks
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.schur import factor_system, workspace
from bnbqcqp.support.clock import Clock

EXACT = Aim(np.inf, -np.inf, 0.0)
PROBLEMS = {name: pep_problem(name) for name in SETUPS}


def small_box(solver, width=0.2):
    size = solver.relaxation.dimension
    return solver.relaxation.at(np.linspace(1.3, 1.8, size), np.full(size, width), np.ones(size))


@given(linear=st.integers(0, 9), sizes=st.lists(st.sampled_from([1, 3, 3, 3, 6]), min_size=1, max_size=9))
def test_the_cone_kernels_agree_with_numpy(linear, sizes):
    rng, packing = np.random.default_rng(linear), Packing(0, linear, sizes)
    cones, work = packing.cones, np.empty(WORK_SQUARES * max(sizes) ** 2)

    def inside():
        squares = (m @ m.T + np.eye(len(m)) for m in (rng.normal(size=(n, n)) for n in sizes))
        return np.concatenate([1 + rng.random(linear), *map(np.ravel, squares)])

    def whole(vector):
        return block_diag(np.diag(vector[:linear]), *packing.matrices(vector))

    left, middle, right, result = inside(), inside(), inside(), np.ones(len(cones.weight))
    a, b, c, ones = map(whole, (left, middle, right, result))
    subtract_product(cones, left, middle, right, result, work)
    np.testing.assert_allclose(whole(result), ones - (a @ b @ c + c @ b @ a) / 2, atol=1e-10)
    assert invert(cones, left, result, work)
    np.testing.assert_allclose(whole(result), np.linalg.inv(a), atol=1e-12)
    for place in np.flatnonzero(packing.identity()):
        assert not invert(cones, np.where(np.arange(len(left)) == place, -1e-9, left), result, work)
    exact = min(LONGEST_STEP, 1 / np.linalg.eigvals(np.linalg.solve(a, 9 * b)).real.max())
    step = longest_step(cones, left, -9 * middle, work)
    assert STEP_RESOLUTION * exact <= step <= exact * (1 + 1e-12)
    assert longest_step(cones, left, middle, work) == LONGEST_STEP


@pytest.mark.parametrize("name", SETUPS)
def test_the_structured_products_are_those_of_the_sparse_matrix(name):
    relaxation, rng = node_solver(PROBLEMS[name]).relaxation, np.random.default_rng(0)
    rows = sparse.csr_array(relaxation.pattern.rows[::-1])
    z, x = (rng.normal(size=size) for size in rows.shape)
    image, pulled = np.full(len(z), np.nan), x.copy()
    apply_rows(relaxation.blocks, x, image)
    add_rows(relaxation.blocks, z, -2.0, pulled)
    np.testing.assert_allclose(image, rows @ x, atol=1e-13)
    np.testing.assert_allclose(pulled, x - 2 * rows.T @ z, atol=1e-12)


@pytest.mark.parametrize("name", SETUPS)
def test_the_elimination_agrees_with_dense_algebra(name):
    solver = node_solver(PROBLEMS[name])
    blocks, pattern, program = solver.relaxation.blocks, solver.relaxation.pattern, small_box(solver)
    cones, space = pattern.cones, workspace(blocks, pattern.cones)
    for part in space:
        part[:] = np.nan
    x, w, z = solver.solve(program, Aim(-1.0, -np.inf, 0.0), Clock()).point
    rows = sparse.csr_array(pattern.rows[::-1]).toarray()
    coupling = sparse.csc_array(program.data.coupling[::-1]).toarray()
    inverse, weighted = np.empty(len(z)), np.zeros(rows.T.shape)
    invert(cones, rows @ x, inverse, space.scratch)
    for column, result in zip(rows.T.copy(), weighted, strict=True):
        subtract_product(cones, z, -column, inverse, result, space.scratch)
    hessian = weighted @ rows
    assert factor_system(blocks, cones, program.data.coupling, z, inverse, 0.0, space)
    factor, expected = (
        np.triu(space.schur[: len(w), : len(w)]),
        coupling @ np.linalg.solve(hessian, coupling.T),
    )
    np.fill_diagonal(factor, 1 / factor.diagonal())
    factor = factor[:, blocks.coupling.position]
    np.testing.assert_allclose(factor.T @ factor, expected, atol=1e-6 * np.abs(expected).max())
    vector = hessian @ x
    solve_blocks(blocks, space.factors, vector, space.scratch)
    np.testing.assert_allclose(vector, x, atol=1e-5)


@pytest.mark.parametrize("still", [(), (1,)])
@pytest.mark.parametrize("name", SETUPS)
def test_the_bound_is_clarabel_s_value(name, still):
    solver = node_solver(PROBLEMS[name], still)
    program = small_box(solver)
    answer = solve_with_clarabel(solver.conic_program(program), 1e-9)
    value = program.offset + program.unit * program.data.cost @ answer.x
    assert solver.solve(program, EXACT, Clock()).bound == pytest.approx(value, rel=2e-5)
    assert solver.solve_generally(program, EXACT, Clock()).bound == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("name", SETUPS)
def test_a_still_side_gives_a_smaller_system_and_no_higher_bound(name):
    whole, still = (node_solver(PROBLEMS[name], sides) for sides in ((), (0,)))
    assert still.relaxation.order < whole.relaxation.order
    assert (
        0
        < still.solve(small_box(still), EXACT, Clock()).bound
        < whole.solve(small_box(whole), EXACT, Clock()).bound
    )


@pytest.mark.parametrize("name", SETUPS)
def test_the_bound_factors_are_nonnegative_on_the_box_and_add_up_to_their_number(name):
    """The check of a dual point takes both for granted."""
    pattern = node_solver(PROBLEMS[name]).relaxation.pattern
    rows, starts = sparse.csr_array(pattern.rows[::-1])[: pattern.cones.start[0]], pattern.shape.group_rows
    for d in np.random.default_rng(0).integers(-4, 5, (40, pattern.powers.shape[1])) / 4:
        values = rows @ (d**pattern.powers).prod(axis=1)
        assert values.min() >= 0 and (np.add.reduceat(values, starts[:-1]) == np.diff(starts)).all()


def test_the_solver_stops_once_the_node_is_decided():
    solver = node_solver(PROBLEMS["gradient-descent"])
    program = small_box(solver)
    exact = solver.solve(program, EXACT, Clock())
    closed = solver.solve(program, Aim(0.8 * exact.bound, -np.inf, 0.15), Clock())
    left_open = solver.solve(program, Aim(1.5 * exact.bound, -np.inf, 0.15), Clock())
    assert 0.8 * exact.bound <= closed.bound <= exact.bound and left_open.bound <= exact.bound
    assert closed.decided and left_open.decided
    assert max(closed.iterations, left_open.iterations) < exact.iterations


@pytest.mark.parametrize("name", SETUPS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_a_bound_never_passes_the_worst_case_sampled_in_its_box(name, seed):
    """A third of the sides end at a step of zero, where the dual has no interior."""
    rng, solver, pep = np.random.default_rng(seed), node_solver(PROBLEMS[name]), SETUPS[name][0].model()
    size = solver.relaxation.dimension
    lower = rng.uniform(0, 2, size) * (rng.random(size) < 2 / 3)
    radius = 10 ** rng.uniform(-2.5, 0) * rng.uniform(0.3, 1, size)
    solution = solver.solve(solver.relaxation.at(lower + radius, radius, np.ones(size)), EXACT, Clock())
    minorant = affine_minorant(solver.relaxation, solution, lower + radius, radius)
    assert solution.bound > 0
    for share in [np.zeros(size), rng.integers(0, 2, size), *rng.random((2, size))]:
        h = lower + 2 * radius * share
        worst = pep.solve(parameters=h, verbose=0) * (1 + 1e-6)
        assert solution.bound <= worst and minorant.lowest(h, h) <= worst


@given(seed=st.integers(0, 10**6), noise=st.sampled_from([1e-9, 1e-7, 1e-5, 1e-3, 1e-1]))
def test_no_damaged_dual_point_gives_a_false_bound(seed, noise):
    rng, solver = np.random.default_rng(seed), node_solver(PROBLEMS["gradient-descent"])
    relaxation, program = solver.relaxation, small_box(solver)
    exact = solver.solve(program, EXACT, Clock())
    _, w, z = exact.point
    growth = 1 + noise * rng.random()
    w, z = growth * w * (1 + noise * rng.normal(size=len(w))), growth * z
    w[0] += noise
    slacks = Slacks(*np.zeros((2, len(relaxation.free))), np.zeros(len(exact.minorant)))
    bound = checked_bound(relaxation.pattern.shape, program.data, w, z, slacks)
    assert program.offset + program.unit * bound <= exact.bound * (1 + 1e-6)


@pytest.mark.parametrize("name", SETUPS)
def test_a_nearby_solution_saves_steps_and_changes_no_answer(name):
    solver = node_solver(PROBLEMS[name])
    program, wider = small_box(solver, 0.15), small_box(solver, 0.2)
    exact = solver.solve(program, EXACT, Clock()).bound
    near = solver.solve(wider, Aim(exact, -np.inf, 1.0), Clock()).point
    for cutoff in (0.98 * exact, 1.02 * exact):
        cold, warm = (solver.solve(program, Aim(cutoff, -np.inf, 1.0), Clock(), own) for own in (None, near))
        assert warm.decided and (warm.bound >= cutoff) == (cutoff < exact)
        assert warm.bound <= exact * (1 + 1e-6) and warm.iterations < cold.iterations


def test_a_ruined_start_costs_only_time():
    solver = node_solver(PROBLEMS["gradient-descent"])
    program = small_box(solver)
    exact = solver.solve(program, EXACT, Clock())
    ruined = exact.point._replace(z=-exact.point.z, w=np.full(len(exact.point.w), np.nan))
    solution = solver.solve(program, Aim(0.9 * exact.bound, -np.inf, 1.0), Clock(), ruined)
    assert 0.9 * exact.bound <= solution.bound <= exact.bound * (1 + 1e-6)
