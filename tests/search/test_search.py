"""The loop's statuses and bounds, also under relaxators that misbehave."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits
from toy_relaxator import IntervalRelaxator, bottom, bowl

import bnbqcqp
from bnbqcqp import engine, solve
from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.presolve import Presolved
from bnbqcqp.search.incumbent import Incumbent
from bnbqcqp.search.relaxator import Node, Relaxed, Stalled
from bnbqcqp.search.tree import Frontier, Tree
from bnbqcqp.search.watch import LostOptimum

pytestmark = pytest.mark.usefixtures("use_relaxator")


class Diver(IntervalRelaxator):
    def dives(self, child, goal):
        return True


def one_variable(lower=0, upper=1, at_least=None):
    model = bnbqcqp.Model()
    x = model.add_variable(lower, upper)
    model.minimize(x)
    if at_least is not None:
        model.add_constraint(x >= at_least)
    return model.to_problem()


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("relaxator", [IntervalRelaxator, Diver])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_optimum_is_found_and_proved(use_relaxator, threads, relaxator, sign):
    use_relaxator(relaxator=relaxator)
    result = solve(bowl(2, maximize=sign < 0), threads=threads, watch=bottom(2))
    assert result.status == "optimal"
    assert sign * result.bound <= 1 <= sign * result.objective
    assert result.gap <= 1e-4


def test_one_thread_repeats_exactly():
    first, second = (replace(solve(bowl(2), threads=1), seconds=0) for _ in range(2))
    assert first == second


@pytest.mark.parametrize("limit", [0, 1, 2, 25])
@pytest.mark.parametrize("relaxator", [IntervalRelaxator, Diver])
def test_the_node_limit_is_exact_on_many_threads(use_relaxator, limit, relaxator):
    use_relaxator(relaxator=relaxator)
    result = solve(bowl(), node_limit=limit, threads=6)
    assert (result.status, result.nodes) == ("node_limit", limit)


def test_the_time_limit_keeps_a_true_bound():
    result = solve(bowl(12), time_limit=0.1, start=np.zeros(12))
    assert result.status == "time_limit"
    assert result.bound is None or result.bound <= 1 <= result.objective


def test_a_relaxator_that_hangs_is_left_behind_with_its_parents_bound(use_relaxator):
    release, hanging = threading.Event(), threading.Event()

    class Hanging(IntervalRelaxator):
        def relax(self, node, goal):
            if node.depth:
                hanging.set()
                release.wait(60)
            return super().relax(node, goal)

    root = solve(bowl(), node_limit=1)
    use_relaxator(relaxator=Hanging)
    result = solve(bowl(), threads=1, on_progress=lambda _: hanging.is_set())
    release.set()
    assert (result.status, result.nodes, result.bound) == ("interrupted", 1, root.bound)


def test_a_busy_worker_keeps_the_search_open_while_others_run_dry(use_relaxator):
    class SlowAtTheOptimum(IntervalRelaxator):
        def relax(self, node, goal):
            if node.depth == 3 and np.all((node.lower <= bottom(2)) & (bottom(2) <= node.upper)):
                threading.Event().wait(0.2)
            return super().relax(node, goal)

    use_relaxator(relaxator=SlowAtTheOptimum)
    result = solve(bowl(2), threads=4)
    assert result.status == "optimal"
    assert result.bound <= 1 <= result.objective <= 1.0002


def test_both_children_of_the_root_are_worked_on_at_once(use_relaxator):
    meeting = threading.Barrier(2, timeout=60)

    class Meeting(IntervalRelaxator):
        def relax(self, node, goal):
            if node.depth == 1:
                meeting.wait()
            return super().relax(node, goal)

    use_relaxator(relaxator=Meeting)
    assert solve(bowl(2), threads=2).status == "optimal"


@pytest.mark.parametrize("bound", [-math.inf, math.nan, 0.5])
@pytest.mark.parametrize("start", [None, [0, 0]])
def test_a_stalled_node_is_neither_optimal_nor_infeasible(use_relaxator, bound, start):
    class Stalling(IntervalRelaxator):
        def relax(self, node, goal):
            return Relaxed(node._replace(bound=bound))

        def suggest(self, relaxed, goal):
            return []

        def branch(self, relaxed, goal):
            raise Stalled("x[0] has no bound")

    use_relaxator(relaxator=Stalling)
    result = solve(bowl(2), start=start)
    assert (result.status, result.message) == ("stalled", "x[0] has no bound")
    assert result.bound == (0.5 if bound == 0.5 else None)


def test_nan_from_a_relaxator_closes_nothing(use_relaxator):
    class Careless(IntervalRelaxator):
        def relax(self, node, goal):
            relaxed = super().relax(node, goal)
            return replace(relaxed, trimmed=math.nan) if node.depth == 2 else relaxed

        def suggest(self, relaxed, goal):
            return [np.full(2, math.nan), *super().suggest(relaxed, goal)]

        def branch(self, relaxed, goal):
            return [child._replace(bound=math.nan) for child in super().branch(relaxed, goal)]

    use_relaxator(relaxator=Careless)
    result = solve(bowl(2), threads=1)
    assert result.status == "stalled"
    assert result.bound < 0.9


def test_what_a_relaxator_trims_counts_in_the_bound(use_relaxator):
    class Trimming(IntervalRelaxator):
        def relax(self, node, goal):
            return Relaxed(node._replace(bound=math.inf), trimmed=goal.cutoff)

    use_relaxator(relaxator=Trimming)
    assert solve(bowl(2), start=bottom(2), rel_gap=0.25).bound == pytest.approx(0.75)
    assert solve(bowl(2), target=0.5).status == "interrupted"
    assert solve(bowl(2)).status == "infeasible"


def test_a_point_that_only_the_presolved_problem_accepts_proves_nothing(use_relaxator, monkeypatch):
    class Finished(IntervalRelaxator):
        def branch(self, relaxed, goal):
            return []

    use_relaxator(relaxator=Finished)
    monkeypatch.setattr(engine, "presolve", lambda *_: Presolved(one_variable(), np.copy, np.copy))
    result = solve(one_variable(at_least=0.5))
    assert (result.status, result.x) == ("stalled", None)
    result = solve(one_variable(at_least=0.5), start=[0.9])
    assert (result.status, result.objective, result.bound) == ("stalled", 0.9, 0)


@pytest.mark.parametrize(("value", "status"), [(0.5, "optimal"), (0.25, "stalled")])
def test_a_problem_that_presolve_finishes(monkeypatch, value, status):
    model = bnbqcqp.Model()
    model.minimize(value)
    presolved = Presolved(model.to_problem(), lambda _: np.array([value]), lambda _: np.zeros(0))
    monkeypatch.setattr(engine, "presolve", lambda *_: presolved)
    result = solve(one_variable(at_least=0.5))
    assert (result.status, result.bound) == (status, value)


@pytest.mark.parametrize(("direction", "status"), [(-1.0, "unbounded"), (1.0, "stalled"), (0.0, "stalled")])
def test_only_a_true_ray_proves_unboundedness(use_relaxator, direction, status):
    class Pointing(IntervalRelaxator):
        def relax(self, node, goal):
            return Relaxed(node)

        def suggest(self, relaxed, goal):
            return [Ray(np.zeros(1), np.array([direction]))]

        def branch(self, relaxed, goal):
            raise Stalled("x1 has no bound")

    use_relaxator(relaxator=Pointing)
    result = solve(one_variable(-math.inf, math.inf))
    assert (result.status, result.bound) == (status, None)


@given(
    st.floats(-1e12, 1e12),
    st.sampled_from([0, 1e-15, 1e-12, 1e-4, 0.5, 1]),
    st.sampled_from([0, 1e-12, 1e-6]),
)
def test_a_bound_at_the_cutoff_meets_the_gap(value, rel_gap, abs_gap):
    incumbent = Incumbent(one_variable(-1e13, 1e13), bnbqcqp.Options(rel_gap=rel_gap, abs_gap=abs_gap))
    incumbent.offer_original(np.array([value]))
    distance = value - incumbent.best.cutoff
    assert 0 <= distance <= abs_gap or 0 <= distance / max(abs(value), 1e-10) <= rel_gap


@pytest.mark.parametrize("sign", [1, -1])
def test_a_target_stops_the_search_on_either_side(sign):
    problem = bowl(2, maximize=sign < 0)
    nodes = solve(problem, threads=1).nodes
    reached, missed = (solve(problem, target=sign * target, threads=1) for target in (1.1, 0.9))
    assert reached.status == missed.status == "interrupted"
    assert "is reached" in reached.message
    assert sign * reached.objective <= 1.1
    assert "out of reach" in missed.message
    assert 0.9 < sign * missed.bound <= 1
    assert max(reached.nodes, missed.nodes) < nodes / 2


def test_a_target_inside_the_gap_ends_optimal():
    assert solve(bowl(2), target=0.999, rel_gap=0.1, start=bottom(2)).status == "optimal"


def test_the_watch_catches_a_false_bound(use_relaxator):
    class Lying(IntervalRelaxator):
        def relax(self, node, goal):
            return Relaxed(node._replace(bound=2.0))

    use_relaxator(relaxator=Lying)
    with pytest.raises(LostOptimum, match="the relaxation"):
        solve(bowl(), watch=bottom())


def test_an_error_in_any_worker_reaches_the_caller(use_relaxator):
    class Failing(IntervalRelaxator):
        def relax(self, node, goal):
            return 1 / (node.depth - 4) and super().relax(node, goal)

    use_relaxator(relaxator=Failing)
    with pytest.raises(ZeroDivisionError):
        solve(bowl(), threads=3)


def test_blas_has_one_thread_during_a_solve_only():
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    seen = []
    with threadpool_limits(2):
        before = blas_threads()
        solve(bowl(), node_limit=1, on_incumbent=lambda _: seen.append(blas_threads()))
        assert (seen, blas_threads()) == ([{1}], before)


def test_near_the_memory_limit_the_search_dives_and_drops_nothing(monkeypatch):
    sizes, replace_node = [], Tree.replace
    monkeypatch.setattr(
        Tree, "replace", lambda tree, *rest: (replace_node(tree, *rest), sizes.append(len(tree)))
    )
    solve(bowl(), threads=1, rel_gap=1e-2)
    assert max(sizes) > 200
    sizes.clear()
    result = solve(bowl(), threads=1, rel_gap=1e-2, memory_limit=0.01, watch=bottom())
    assert max(sizes) < 70
    assert result.status == "optimal"
    assert result.bound <= 1 <= result.objective


def test_hints_count_towards_the_memory_limit():
    heavy = Node(np.zeros(1), np.ones(1), 0.0, hint={"cuts": [np.zeros(2**17)]})
    tree = Tree(Frontier([heavy] * 4), megabytes=3)
    tree.take(0, math.inf)
    tree.replace(0, [heavy._replace(bound=1.0)], math.inf, dive=False)
    assert (tree.take(0, math.inf).bound, tree.bound) == (1, 0)
