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
from bnbqcqp.search.growth import Growth
from bnbqcqp.search.incumbent import Best, Incumbent
from bnbqcqp.search.loop import Search
from bnbqcqp.search.relaxator import Node
from bnbqcqp.search.tree import Frontier, Tree
from bnbqcqp.support.clock import Clock


def open_node(depth, bound=-math.inf):
    return Node(bottom(), bottom(), bound, depth)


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


@pytest.mark.parametrize("step", [1, 2])
def test_open_nodes_get_the_descendants_of_their_depth(step):
    growth = Growth()
    for _ in range(1000):
        growth.count(0, [step] * 3)
        growth.count(step, [2 * step] * 2)
        growth.count(2 * step, [])
    growth.note(-math.inf, 1.0)
    nodes = [open_node(0), open_node(step)]
    assert growth.nodes_left(nodes, -math.inf, 1.0, 1.0) == pytest.approx(10 + 3, rel=0.01)
    half_closed = [open_node(0, 0.5)]
    assert growth.nodes_left(half_closed, 0.0, 1.0, 1.0) == pytest.approx(1 + 9 / 2, rel=0.01)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e6, 1), (0, 1e-16), (-5e9, 1e9)])
def test_the_gap_is_extrapolated_alike_in_any_units(origin, unit):
    growth = Growth()
    for nodes in range(1, 1001):
        growth.count(nodes % 10, [nodes % 10 + 1] * 4)
        growth.note(origin - unit / nodes, origin - 1e-5 * unit)
    left = growth.nodes_left([open_node(0)], origin - 1e-3 * unit, origin - 1e-5 * unit, origin)
    assert left == pytest.approx(9000, rel=1e-3)


def test_there_is_no_estimate_without_a_point():
    growth, forecast = Growth(), Forecast()
    for depth in range(100):
        growth.count(depth, [depth + 1] * 2)
    tree = Tree(Frontier([Node(bottom(), bottom())], processed=100, growth=growth))
    forecast.update(tree, Best(math.inf, math.inf, math.inf), 1.0)
    assert forecast.latest == (None, None)


def test_a_checkpoint_keeps_what_the_estimate_needs(tmp_path, use_relaxator):
    use_relaxator()
    keywords = {"start": bottom(3), "threads": 1}
    solve(bowl(3), node_limit=90, checkpoint=tmp_path / "whole", **keywords)
    for nodes in (60, 30):
        solve(bowl(3), node_limit=nodes, checkpoint=tmp_path / "pieces", **keywords)
    whole, pieces = (read_checkpoint(tmp_path / name).growth for name in ("whole", "pieces"))
    assert pieces == whole and whole.nodes == 90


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
