import json

import pytest
from verification.small_cases import EXAMPLES

from bnbqcqp import InputError
from pep_models.verification import make_case, read_case

CASE = {
    "algorithm": "ista",
    "A": [[1, 2], [0, 1]],
    "lambda": 0.5,
    "stepsizes": [0.1],
    "parameters": {"ball": {"center": [1, 1], "radius": 0.25, "norm": 2}},
    "start": {"point": [0, 0]},
}
OSQP = json.loads((EXAMPLES / "osqp.json").read_text())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings(tmp_path, encoding):
    text = json.dumps(
        CASE | {"description": "größer", "algorithm": "ISTA"}, ensure_ascii=False, indent=1
    ).replace("\n", "\r\n")
    (tmp_path / "case.json").write_bytes(text.encode(encoding))
    assert read_case(tmp_path / "case.json").replay([1, 1], [0, 0]) == pytest.approx(0.05**2 + 0.25**2)


@pytest.mark.parametrize(
    ("metric", "value"),
    [
        ({}, 0.45**2 + 0.05**2),
        ({"norm": "inf"}, 0.45),
        ({"norm": 1, "of": ["residual", "parameters"]}, 2.5),
        ({"P": [[2, 0], [0, 0]]}, 2 * 0.05**2),
        ({"of": ["last"], "q": [1, 0], "constant": 2}, 2.95),
        ({"of": ["previous", "parameters"], "P": [[0, 0, 3, 0], [0] * 4, [0] * 4, [0] * 4]}, 3),
    ],
)
def test_metrics(metric, value):
    case = make_case(CASE | {"metric": metric, "A": [[1, 0], [0, 5]]})
    assert case.replay([1, 1], [1, 0]) == pytest.approx(value)


def ball(**changes):
    return {"parameters": {"ball": CASE["parameters"]["ball"] | changes}}


def polyhedron(A, b):
    return {"start": {"polyhedron": {"A": A, "b": b}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "version must be the number 1 or 2 for this release, not 3"),
        ({"algorithm": "newton"}, "unknown algorithm 'newton'"),
        ({"algorithm": ["ista"]}, "unknown algorithm"),
        ({"algorithm": "projected-gradient"}, "unknown key 'lambda'"),
        ({"stepsize": 1}, "unknown key 'stepsize'"),
        ({"A": [[1, 2], [3]]}, "A must be a matrix"),
        ({"A": [[1, "2"], [3, 4]]}, "A must be a matrix.*holds '2'"),
        ({"A": [[1, True], [3, 4]]}, "A must be a matrix.*holds True"),
        ({"A": [[1, None], [3, 4]]}, "A must be a matrix.*holds None"),
        ({"A": [[1, float("nan")], [3, 4]]}, "A must be finite"),
        ({"A": [[1, 10**400], [3, 4]]}, "A holds a number that is too large"),
        ({"A": [[1, 2]]}, "parameters has 2 entries, but the algorithm takes 1"),
        ({"lambda": -1}, "lambda must not be negative"),
        ({"lambda": [1]}, "lambda must be a number"),
        ({"stepsizes": []}, "stepsizes is empty"),
        ({"stepsizes": [0.1, 0]}, "stepsizes must be positive"),
        ({"stepsizes": 0.1}, "iterations is needed"),
        ({"stepsizes": "golden"}, "stepsizes must be"),
        ({"iterations": 3}, "stepsizes has 1 entries, not 3"),
        ({"stepsizes": 0.1, "iterations": 1.5}, "iterations must be a whole number"),
        ({"start": [0, 0]}, "start must be an object with one of the keys"),
        ({"start": {"cube": 1}}, "start: unknown set 'cube'"),
        ({"start": {"point": [0]}}, "start has 1 entries, but the algorithm takes 2"),
        ({"start": {"box": [0, 1]}}, "start.box: expected an object"),
        ({"start": {"box": {"lower": [0, 0]}}}, "start.box: the key 'upper' is missing"),
        ({"start": {"box": {"lower": [0, 2], "upper": [1, 1]}}}, "start.box: lower exceeds upper in entry 2"),
        (
            {"start": {"box": {"lower": [0, 0], "upper": [1, float("inf")]}}},
            "start.box: upper must be finite",
        ),
        (ball(radius=-1), "parameters.ball: radius must not be negative"),
        (ball(norm=3), "parameters.ball: norm must be"),
        (ball(centre=[1, 1]), "parameters.ball: unknown key 'centre'"),
        (polyhedron([[1, 0], [-1, 0]], [0, -1]), "start.polyhedron: .*empty"),
        (polyhedron([[0, 0]], [-1]), "start.polyhedron: .*empty"),
        (polyhedron([[0, 0]], [1]), "start.polyhedron: .*unbounded"),
        (polyhedron([[1, 0], [-1, 0], [0, 1]], [1, 1, 1]), "start.polyhedron: .*unbounded in entry 2"),
        (polyhedron([[1, 0]], [1, 1]), "start.polyhedron: b has 2 entries, not 1"),
        ({"metric": {"P": [[1]]}}, "metric: P has 1 rows, not 2"),
        ({"metric": {"norm": 2}}, "metric: unknown norm 2; the choices are 1 and"),
        ({"metric": {"norm": [1]}}, "metric: unknown norm"),
        ({"metric": {"norm": 1, "q": [1, 1]}}, "metric: norm and eps_rel cannot stand beside"),
        ({"metric": {"norm": "inf", "eps_rel": 0.1}}, "metric: eps_rel needs"),
        ({"metric": {"of": ["primal_residual"]}}, "metric: unknown vector 'primal_residual'"),
        ({"metric": {"of": ["gap"]}}, "metric: unknown vector 'gap'"),
    ],
)
def test_bad_input_is_named_with_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        make_case(CASE | changes)


@pytest.mark.parametrize("key", CASE)
def test_a_missing_key_is_named(key):
    with pytest.raises(InputError, match=f"the key '{key}' is missing"):
        make_case({name: value for name, value in CASE.items() if name != key})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"P": [[1, 1], [0, 1]]}, "P must be symmetric"),
        ({"P": [[1, 0], [0, -1]]}, "P must be positive semidefinite"),
        ({"P": [[0, 0], [0, 0]], "A": [[1, 1]] * 3, "sigma": 0}, "A' rho A is singular"),
        ({"alpha": 2}, "alpha must lie strictly between 0 and 2, but is 2"),
        ({"alpha": 0}, "alpha must lie strictly between 0 and 2"),
        ({"rho": [1, 1]}, "rho has 2 entries, not 3"),
        ({"l": [0, 0, 1]}, "l exceeds u in entry 3"),
        ({"U": [[1, 0]] * 3}, "U has 2 columns, not 1"),
        ({"project_start": "no"}, "project_start must be true or false"),
    ],
)
def test_bad_osqp_input(changes, message):
    with pytest.raises(InputError, match=message):
        make_case(OSQP | changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"algorithm": ista}', "line 2: malformed JSON in column 14"),
        ("", "line 1: malformed JSON in column 1"),
        ("[1]", "a case must be a JSON object"),
        ('{"A": 1, "A": 2}', "the key 'A' appears twice"),
        ("[" * 100_000, "the JSON is nested too deeply"),
        ("1" * 5000, "the JSON holds a number with too many digits"),
    ],
    ids=range(6),
)
def test_bad_json(tmp_path, text, message):
    (tmp_path / "case.json").write_text(text)
    with pytest.raises(InputError, match=f"case.json[:,] {message}"):
        read_case(tmp_path / "case.json")
