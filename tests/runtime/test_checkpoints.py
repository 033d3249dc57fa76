import hashlib
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from toy_relaxator import IntervalRelaxator, bottom, bowl

import bnbqcqp
from bnbqcqp import InputError, engine, solve
from bnbqcqp.presolve import Presolved
from bnbqcqp.runtime.boxes import Boxes
from bnbqcqp.runtime.checkpoint_file import encode, read_checkpoint
from bnbqcqp.search.relaxator import Node, Stalled

pytestmark = pytest.mark.usefixtures("use_relaxator")
# Written by the first release for `stored_problem()`, after 12 nodes. Never write it again.
VERSION_1 = Path(__file__).with_name("version-1.checkpoint")


def stored_problem():
    model = bnbqcqp.Model()
    x, y = model.add_variables(2, -1, 1)
    model.add_constraint(x * y <= 2)
    model.add_psd_constraint([[2, x], [x, 2]])
    model.maximize(-1 - (x - 0.375) * (x - 0.375) - (y + 0.625) * (y + 0.625))
    return model.to_problem()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.mark.parametrize("maximize", [False, True])
def test_a_run_in_pieces_equals_an_unbroken_one(path, maximize):
    problem = bowl(2, maximize)
    results = [solve(problem, threads=1, node_limit=50, checkpoint=path) for _ in range(10)]
    assert [result.nodes for result in results[:3]] == [50, 100, 150]
    assert replace(results[-1], seconds=0) == replace(solve(problem, threads=1), seconds=0)
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_checkpoints_taken_while_threads_work_resume_to_the_optimum(path):
    copies = set()

    def copy(progress):
        if path.exists():
            copies.add(path.read_bytes())

    keywords = {"checkpoint": path, "rel_gap": 1e-3, "watch": bottom()}
    solve(bowl(), threads=3, checkpoint_every=0, on_progress=copy, **keywords)
    assert len(copies) > 1
    for content in sorted(copies)[:4]:
        path.write_bytes(content)
        result = solve(bowl(), **keywords)
        assert result.status == "optimal"
        assert result.bound <= 1 <= result.objective


def test_a_finished_run_answers_without_searching(path, use_relaxator):
    use_relaxator(assumptions=["x is small"])
    first = solve(bowl(2), checkpoint=path)
    use_relaxator(relaxator=None)
    again = solve(bowl(2), checkpoint=path)
    assert replace(again, seconds=0) == replace(first, seconds=0)
    assert again.assumptions == ["x is small"]


@pytest.mark.parametrize("loose", [{"rel_gap": 0.3}, {"target": 0.5}, {"rel_gap": 0.6, "node_limit": 35}])
def test_a_tighter_gap_reopens_what_was_closed(path, loose):
    first = solve(bowl(2), checkpoint=path, threads=1, **loose)
    assert solve(bowl(2), checkpoint=path, node_limit=1).bound >= first.bound
    result = solve(bowl(2), checkpoint=path, watch=bottom(2))
    assert result.status == "optimal"
    assert result.gap <= 1e-4
    assert result.bound <= 1


def test_another_presolve_keeps_the_point_and_the_bound_but_not_the_boxes(path, monkeypatch):
    def mirror(problem, options, clock):
        terms = problem.objective
        signs = np.where((terms.first < 0) == (terms.second < 0), 1, -1)
        mirrored = replace(problem, objective=replace(terms, coefficient=terms.coefficient * signs))
        return Presolved(mirrored, np.negative, np.negative)

    first = solve(bowl(2), checkpoint=path, node_limit=100)
    before = path.read_bytes()
    monkeypatch.setattr(engine, "presolve", mirror)
    resumed = solve(bowl(2), checkpoint=path, node_limit=0)
    assert (resumed.x, resumed.bound) == (first.x, first.bound)
    assert Path(f"{path}.old").read_bytes() == before
    result = solve(bowl(2), checkpoint=path, watch=bottom(2))
    assert result.status == "optimal"
    assert result.bound <= 1


def test_stalled_nodes_are_tried_again(path, use_relaxator):
    class Stalling(IntervalRelaxator):
        def branch(self, relaxed, goal):
            raise Stalled("not today")

    use_relaxator(relaxator=Stalling)
    assert solve(bowl(2), checkpoint=path).status == "stalled"
    use_relaxator()
    assert solve(bowl(2), checkpoint=path).status == "optimal"


def test_a_failing_relaxator_loses_no_work(path, use_relaxator):
    class Failing(IntervalRelaxator):
        def relax(self, node, goal):
            if node.depth == 5:
                raise ZeroDivisionError
            return super().relax(node, goal)

    use_relaxator(relaxator=Failing)
    with pytest.raises(ZeroDivisionError):
        solve(bowl(2), checkpoint=path, threads=1)
    assert read_checkpoint(path).processed > 5
    use_relaxator()
    assert solve(bowl(2), checkpoint=path, watch=bottom(2)).status == "optimal"


def test_a_run_without_time_leaves_the_file_alone(path):
    first = solve(bowl(), checkpoint=path, node_limit=50)
    before = path.read_bytes()
    result = solve(bowl(), checkpoint=path, time_limit=0)
    assert (result.status, result.bound, result.x, result.nodes) == ("time_limit", first.bound, first.x, 50)
    assert path.read_bytes() == before


def test_version_1_gives_its_point_and_nothing_that_it_proved(path):
    shutil.copy(VERSION_1, path)
    resumed = solve(stored_problem(), checkpoint=path, node_limit=0)
    assert (resumed.nodes, resumed.objective, resumed.bound) == (12, -1.15625, None)
    assert "earlier release" in resumed.message
    assert Path(f"{path}.old").read_bytes() == VERSION_1.read_bytes()
    saved = read_checkpoint(path)
    assert (saved.version, saved.boxes.depths.tolist(), saved.floor) == (3, [0], 1.15625)
    result = solve(stored_problem(), checkpoint=path, watch=[0.375, -0.625])
    assert (result.status, result.objective) == ("optimal", -1)


@pytest.mark.parametrize("version", [1, 2])
def test_a_false_claim_of_an_earlier_release_is_not_repeated(path, version):
    claim = replace(read_checkpoint(VERSION_1), bound=1.15625, floor=1.15625, boxes=Boxes.pack([]))
    claim = replace(claim, version=version)
    path.write_bytes(content := encode(claim))
    assert solve(stored_problem(), checkpoint=path, time_limit=0).bound is None
    assert solve(stored_problem(), checkpoint=path).objective == -1
    assert Path(f"{path}.old").read_bytes() == content


def resealed(content, old, new):
    first, _, body = content.split(b"\n", 2)
    body = body.replace(old, new)
    return b"\n".join([first, hashlib.sha256(body).hexdigest().encode(), body])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: b"", "is empty"),
        (lambda content: b"Minimize\n x\nEnd\n", "is not a checkpoint"),
        (lambda content: content[:-1], "checksum"),
        (lambda content: content[:25], "checksum"),
        (lambda content: content[:-3] + b"\1" + content[-2:], "checksum"),
        (lambda content: content.replace(b"\n", b"\r\n"), "checksum"),
        (lambda content: content.replace(b"checkpoint 1", b"checkpoint 4"), "format version 4"),
        (lambda content: resealed(content, b'"x": 2', b'"x": 3'), "do not fit"),
        (lambda content: resealed(content, b'"processed": 12', b'"processed": "12"'), "do not fit"),
        (lambda content: resealed(content, b'"lengths"', b'"widths"'), "do not fit"),
    ],
)
def test_a_damaged_file_is_refused_and_left_untouched(path, damage, cause):
    path.write_bytes(content := damage(VERSION_1.read_bytes()))
    with pytest.raises(InputError, match=cause):
        solve(stored_problem(), checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    "change",
    [{"maximize": False}, {"upper": [1, 2]}, {"integer": [True, False]}, {"row_upper": [3]}, {"psd": ()}],
)
def test_the_checkpoint_of_another_problem_is_refused_and_left_untouched(path, change):
    shutil.copy(VERSION_1, path)
    with pytest.raises(InputError, match="another problem"):
        solve(replace(stored_problem(), **change), checkpoint=path)
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_a_bad_path_fails_before_the_search(tmp_path, use_relaxator):
    use_relaxator(relaxator=None)
    with pytest.raises(InputError, match="cannot write"):
        solve(bowl(), checkpoint=tmp_path / "missing" / "run")
    with pytest.raises(InputError, match="is not a file"):
        solve(bowl(), checkpoint=tmp_path)


def test_a_later_failure_to_save_does_not_lose_the_result(tmp_path):
    (folder := tmp_path / "folder").mkdir()
    result = solve(
        bowl(2), checkpoint=folder / "run", on_incumbent=lambda _: shutil.rmtree(folder, ignore_errors=True)
    )
    assert result.status == "optimal"
    assert "cannot write" in result.message


@given(
    arrays(
        float,
        st.tuples(st.integers(0, 5), st.just(2), st.integers(1, 4)),
        elements=st.floats(allow_nan=False),
    )
)
def test_boxes_unpack_to_what_was_packed(boxes):
    nodes = [Node(lower, upper, -math.inf if k else 1.5, k, "hint") for k, (lower, upper) in enumerate(boxes)]
    for before, after in zip(nodes, Boxes.pack(nodes).unpack(), strict=True):
        assert np.array_equal(before[:2], after[:2])
        assert (after.bound, after.depth, after.hint) == (before.bound, before.depth, None)


def test_only_the_coordinates_that_differ_are_stored():
    lower = np.zeros(5000)
    boxes = Boxes.pack([Node(lower, np.append(np.ones(4999), k)) for k in range(30)])
    assert boxes.values.tolist() == list(range(1, 30))
    assert [node.upper[-1] for node in boxes.unpack()] == list(range(30))


def test_a_tiny_objective_resumes_in_its_own_units(path):
    problem = replace(stored_problem(), objective=stored_problem().objective.scaled(1e-9))
    first, again = (solve(problem, checkpoint=path, node_limit=limit) for limit in (12, 0))
    assert first.status == "node_limit" and (again.objective, again.bound) == (first.objective, first.bound)
    assert read_checkpoint(path).bound == -first.bound
    assert solve(problem, checkpoint=path).objective == pytest.approx(-1e-9, rel=1e-4, abs=0)
