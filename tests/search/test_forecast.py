"""The estimate of the work left, against trees whose size is known."""

import math

import pytest
from toy_relaxator import IntervalRelaxator, bottom, bowl, no_presolve

from bnbqcqp import solve
from bnbqcqp.options import Options
from bnbqcqp.result import Progress
from bnbqcqp.runtime.checkpoint_file import read_checkpoint
from bnbqcqp.runtime.log import Log
from bnbqcqp.search.forecast import Forecast
from bnbqcqp.search.growth import Stage, nodes_left
from bnbqcqp.search.incumbent import Best, Incumbent
from bnbqcqp.search.loop import Search
from bnbqcqp.search.relaxator import Node
from bnbqcqp.search.tree import Frontier, Tree
from bnbqcqp.support.clock import Clock


def estimates(problem, start, seconds_per_node=0.5):
    """The forecast after each node of a search, on a clock that the nodes drive."""
    incumbent, options = Incumbent(problem, Options()), Options()
    incumbent.use(no_presolve(problem, options, Clock()))
    incumbent.offer_original(start)
    search, seen = Search(Tree(Frontier([Node(problem.lower, problem.upper)])), incumbent, Clock()), []

    def after_node():
        search.forecast.update(search.tree, incumbent.best, 100 + seconds_per_node * search.tree.processed)
        seen.append(search.forecast.latest)

    search.work(0, IntervalRelaxator(problem), after_node)
    return seen


def test_the_estimate_is_within_a_factor_of_three_in_the_middle_of_a_search():
    seen = estimates(bowl(3), bottom(3))
    assert seen[0] == (None, None)
    for done in range(len(seen) // 4, 3 * len(seen) // 4):
        assert 1 / 3 < seen[done].seconds_left / (0.5 * (len(seen) - done)) < 3
        assert 1 / 3 < seen[done].share_done / (done / len(seen)) < 3


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e6, 1), (0, 1e-16), (-5e9, 1e9)])
@pytest.mark.parametrize("done", [2000, 5000, 9000])
def test_a_tree_that_keeps_its_trends_is_estimated_alike_in_any_units(origin, unit, done):
    """It has 10,000 nodes, and the cube root of its gap falls from 1 to 0.1."""

    def stage(nodes):
        gap = (1 - 0.9 * nodes / 10_000) ** 3
        return Stage(nodes, round(0.8 * nodes * (1 - nodes / 10_000)), origin - unit * gap)

    history = [stage(nodes) for nodes in range(100, done, 100)]
    left = nodes_left(history, stage(done), origin - 1e-3 * unit, origin)
    assert left == pytest.approx(10_000 - done, rel=0.15)


def test_a_tree_that_shows_no_sign_of_ending_is_far_from_done():
    history = [Stage(nodes, 3 * nodes // 4, 0.0) for nodes in range(100, 1100, 100)]
    assert nodes_left(history, history[-1], 0.99, 1.0) > 20 * 1000


def test_there_is_no_estimate_without_a_point():
    forecast, history = Forecast(), [Stage(50, 40, 0.0)]
    tree = Tree(Frontier([Node(bottom(), bottom())], processed=100, history=history))
    forecast.update(tree, Best(math.inf, math.inf, math.inf), 1.0)
    assert forecast.latest == (None, None)


def test_a_checkpoint_keeps_what_the_estimate_needs(tmp_path, use_relaxator):
    use_relaxator()
    keywords = {"start": bottom(3), "threads": 1}
    solve(bowl(3), node_limit=90, checkpoint=tmp_path / "whole", **keywords)
    for nodes in (60, 30):
        solve(bowl(3), node_limit=nodes, checkpoint=tmp_path / "pieces", **keywords)
    whole, pieces = (read_checkpoint(tmp_path / name).history for name in ("whole", "pieces"))
    assert pieces == whole and 85 < whole[-1].nodes <= 90


def test_a_finished_search_has_nothing_left(use_relaxator):
    use_relaxator()
    seen = []
    solve(bowl(2), on_progress=seen.append)
    assert (seen[-1].share_done, seen[-1].seconds_left) == (1, 0)


@pytest.mark.parametrize(
    ("seconds", "text"), [(None, "-"), (0.2, "1 s"), (100, "2 min"), (9000, "3 h"), (1e300, ">99 d")]
)
def test_the_log_gives_the_time_in_a_fitting_unit(capsys, seconds, text):
    nothing = dict.fromkeys(("objective", "bound", "gap", "x"))
    progress = Progress(seconds=1, nodes=5, open_nodes=2, share_done=0.999, seconds_left=seconds, **nothing)
    Log(True).tick(progress, 3)
    assert capsys.readouterr().err.splitlines()[-1].split("99%")[1].strip() == text
