"""Callbacks, starting points, the log and printed results."""

import io
import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest
from toy_relaxator import bottom, bowl

import bnbqcqp
from bnbqcqp import InputError, solve

pytestmark = pytest.mark.usefixtures("use_relaxator")


@pytest.mark.parametrize("sign", [1, -1])
def test_callbacks_see_each_incumbent_and_the_end(sign):
    problem, incumbents, reports = bowl(2, maximize=sign < 0), [], []
    result = solve(problem, threads=3, on_incumbent=incumbents.append, on_progress=reports.append)
    values = [sign * seen.objective for seen in incumbents]
    assert len(values) > 2
    assert values == sorted(set(values), reverse=True)
    assert all(problem.value(list(seen.x.values())) == pytest.approx(seen.objective) for seen in incumbents)
    bounds = [sign * seen.bound for seen in reports if seen.bound is not None]
    assert bounds == sorted(bounds)
    last = reports[-1]
    assert (last.objective, last.bound, last.nodes) == (result.objective, result.bound, result.nodes)


@pytest.mark.parametrize("name", ["on_incumbent", "on_progress"])
def test_a_callback_stops_the_solve(name):
    result = solve(bowl(12), **{name: lambda _: np.True_})
    assert (result.status, result.message) == ("interrupted", "a callback stopped the solve")


def test_a_number_from_a_callback_does_not_stop_it():
    assert solve(bowl(2), on_incumbent=lambda _: io.StringIO().write("text")).status == "optimal"


@pytest.mark.parametrize("name", ["on_incumbent", "on_progress"])
def test_an_error_in_a_callback_reaches_the_caller(name):
    with pytest.raises(ZeroDivisionError):
        solve(bowl(12), **{name: lambda _: 1 / 0})


@pytest.mark.parametrize("start", [bottom(2), {"x[1]": 0.1, "x[0]": 0.3}])
def test_a_start_is_the_first_incumbent(start):
    assert solve(bowl(2), start=start, node_limit=0).objective == pytest.approx(1)


def test_an_infeasible_start_is_ignored_aloud(capsys):
    model = bnbqcqp.Model()
    model.add_constraint(model.add_variable(0, 1) >= 0.5)
    assert model.solve(start=[0], node_limit=0, verbose=True).x is None
    assert "starting point is ignored" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"start": [0]}, "there are 2 variables"),
        ({"watch": [0, np.nan]}, r"not finite for 'x\[1\]'"),
        ({"start": "ab"}, "one number for each variable"),
        ({"watch": {"x[0]": 0}}, r"no value for 'x\[1\]'"),
        ({"start": {"y": 0}}, "'y', which is not the name"),
        ({"on_progress": 3}, "on_progress must be a function"),
    ],
)
def test_bad_arguments_name_their_cause(keywords, cause):
    with pytest.raises(InputError, match=cause):
        solve(bowl(2), **keywords)


def test_a_model_is_not_a_problem():
    with pytest.raises(InputError, match="to_problem"):
        solve(bnbqcqp.Model())


def test_the_library_is_silent_unless_verbose(capfd):
    solve(bowl(2))
    assert capfd.readouterr() == ("", "")
    result = solve(bowl(2), verbose=True, threads=2)
    out, log = capfd.readouterr()
    assert out == ""
    assert "\r" not in log
    for text in (
        "Minimise: 2 variables",
        "Relaxation: intervals",
        "Incumbent",
        f"Explored {result.nodes} nodes",
    ):
        assert text in log
    relax = next(line for line in log.splitlines() if line.startswith("relax"))
    assert 0.9 * result.nodes <= int(relax.split()[2]) <= result.nodes


def test_a_terminal_gets_a_live_line_that_is_erased(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    solve(bowl(12), verbose=True, on_progress=lambda _: " open, bound " in terminal.getvalue())
    shown = [line.split("\r")[-1] for line in terminal.getvalue().split("\n")]
    assert not any(" open, bound " in line for line in shown)
    assert shown[-2].startswith("Best objective")


def test_a_closed_pipe_does_not_end_the_solve(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stderr", Closed())
    assert solve(bowl(2), verbose=True).status == "optimal"


def test_results_print_in_a_terminal_and_a_notebook():
    result = solve(bowl(12), start=np.zeros(12), node_limit=0)
    result = replace(result, x={"<b>": 1.5} | result.x, assumptions=["x < 1"])
    lines = [" ".join(line.split()) for line in str(result).splitlines()]
    assert {"status node_limit", "bound -", "assumes x < 1", "point <b> = 1.5", "and 3 more"} <= set(lines)
    assert "&lt;b&gt; = 1.5" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_an_interruption_crosses_processes_with_its_result():
    assert pickle.loads(pickle.dumps(bnbqcqp.Interrupted("so far"))).result == "so far"
