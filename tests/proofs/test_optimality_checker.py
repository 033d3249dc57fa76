"""The checker against a proof that is small enough to be written out here."""

import gzip
import json
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp import InputError
from pep_models.cli import main
from pep_models.proofs import ProofRejected, load
from pep_models.proofs.checker.limits import PARAMETERS
from pep_models.proofs.checker.polynomials import exponents, first_monomials, variable
from pep_models.proofs.checker.positivity import Region, is_dominant, least
from pep_models.proofs.files import node_line, write_optimality_proof


def step():
    """A step on a function with curvature between 1 and 3 contracts by max(1 - h, 3 h - 1)^2 >= 1/4.

    The substitutions make the function the quadratic of curvature 1 for h <= 1/2, and of curvature 3 above.
    """
    samples = [{"label": "*", "x": "0", "g": "0", "f": "0"}, {"label": "0", "x": "x", "g": "g", "f": "v"}]
    function = {"class": "SmoothStronglyConvexFunction", "constants": {"mu": "1", "L": "3"}}
    statement = {
        "parameters": {"h": "1/2"},
        "vectors": ["x", "g"],
        "scalars": ["v"],
        "points": [],
        "functions": {"f": function | {"samples": samples}},
        "conditions": {"start": {"formula": "|x|^2 - 1", "relation": "<= 0"}},
        "metrics": ["|x - h*g|^2"],
        "bound": "1/4",
    }
    multipliers = {
        "metric(0)": "1",
        "start": "1/4",
        "f.interpolation(*,0)": "1/2",
        "f.interpolation(0,*)": "1/2",
    }
    substitutions = [
        {
            "vectors": ["x"],
            "scalars": [],
            "definitions": [{"name": "g", "formula": f"{c}*x"}, {"name": "v", "formula": f"{c}/2*|x|^2"}],
        }
        for c in (1, 3)
    ]
    leaf = {"denominator": 1, "values": [[1]]}
    return {
        "format": "bnbpep optimality proof",
        "version": 1,
        "statement": statement,
        "multipliers": multipliers,
        "box": {"h": ["0", "1"]},
        "constraints": [],
        "lower_bound": "1/4",
        "leaves": 2,
        "substitutions": substitutions,
        "tree": [
            {"split": 0, "at": "1/2"},
            leaf | {"substitution": 0, "certificates": {"metric(0)": [-4, [[], [1, -1]]]}},
            leaf | {"substitution": 1, "certificates": {"metric(0)": [-4, [[], [3, 3]]]}},
        ],
    }


@pytest.fixture
def checked(tmp_path):
    def check(document, name="proof.json", **keywords):
        header = {key: value for key, value in document.items() if key != "tree"}
        write_optimality_proof(tmp_path / name, header, map(node_line, document["tree"]))
        return load(tmp_path / name, **keywords)

    return check


def changed(document, changes):
    for path, value in changes.items():
        *parents, last = [int(key) if key.isdigit() else key for key in path.split("|")]
        record = document
        for key in parents:
            record = record[key]
        record[last] = value
    return document


def test_the_theorem_has_two_sides(checked, tmp_path, capsys):
    proof = checked(step())
    assert proof.lower_bound == proof.bound == Fraction(1, 4)
    for words in ("0 <= h <= 1", "|x - h*g|^2 >= 1/4", "dimension from 2 on, some instance", "among those"):
        assert words in proof.theorem()
    assert "into 2 smaller" in proof.text() and r"\ge \frac{1}{4}" in proof.latex()
    assert main(["check", str(tmp_path / "proof.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["lower_bound"] == 0.25


def test_a_lower_bound_above_the_guarantee_is_rejected(checked):
    """Both parts hold here, as the guarantee's step lies outside the box."""
    document = step()
    document |= {"box": {"h": ["0", "1/4"]}, "lower_bound": "1/2", "leaves": 1}
    document["tree"] = [{"substitution": 0, "denominator": 1, "values": [[1]], "certificates": {}}]
    with pytest.raises(ProofRejected, match="passes the guarantee"):
        checked(document)
    assert checked(document | {"lower_bound": "1/4"}).lower_bound == Fraction(1, 4)


def test_a_class_that_is_only_necessary_gives_a_weaker_theorem(checked):
    document = step()
    function = document["statement"]["functions"]["f"]
    function["class"] = "LipschitzStronglyMonotoneOperatorCheap"
    document["multipliers"] = {"metric(0)": "1", "start": "9/4", "f.monotonicity(*,0)": "1"}
    document["multipliers"]["f.lipschitz(*,0)"] = "1/4"
    document["statement"]["bound"] = "9/4"
    theorem = checked(document | {"potential": True}).theorem()
    assert "some relaxed instance" in theorem and "may be lower" in theorem and "that potential" in theorem


def test_any_layout_of_the_file(checked, tmp_path):
    proof = checked(step(), "proof.json.gz")
    assert json.loads(gzip.decompress((tmp_path / "proof.json.gz").read_bytes())) == step()
    proof.save(path := tmp_path / "copy.json")
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    assert load(path).lower_bound == Fraction(1, 4)
    path.write_text(json.dumps(step(), indent=2, sort_keys=True), encoding="utf-16")
    assert load(path).lower_bound == Fraction(1, 4)


TREE = step()["tree"]
FREE = {"vectors": ["x", "g"], "scalars": ["v"]}
SMALLER_CLASS = {"statement|functions|f|constants|L": "2", "multipliers|start": "1", "statement|bound": "1"}
FORGERIES = {
    "a missing leaf": ({"tree": TREE[:2], "leaves": 1}, "do not cover"),
    "no leaf": ({"tree": [], "leaves": 0}, "do not cover"),
    "a leaf too many": ({"tree": [*TREE, TREE[1]]}, "after the end"),
    "a wrong count": ({"leaves": 3}, "number of leaves"),
    "a leaf for another box": ({"tree": [TREE[0], TREE[2], TREE[1]]}, "metric"),
    "a moved split": ({"tree|0|at": "0.5001"}, "metric"),
    "a split outside its box": ({"tree|0|at": "2"}, "no split"),
    "a split of no side": ({"tree|0|split": -1}, "no split"),
    "a gap between boxes": (
        {"tree": [{"split": 0, "at": "0.4"}, TREE[1], {"split": 0, "at": "0.6"}, TREE[2]]},
        "do not cover",
    ),
    "a raised bound": ({"lower_bound": "0.2500000000000000000001", "statement|bound": "1"}, "metric"),
    "a broken condition": ({"tree|1|values": [[2]]}, "start"),
    "a merge that breaks an inequality": ({"substitutions|1|definitions|0|formula": "4*x"}, "interpolation"),
    "a larger class": ({"statement|functions|f|constants|L": "3.1"}, "no sum of squares"),
    "a smaller class, whose guarantee holds": (SMALLER_CLASS, "node 2: 'f.interpolation"),
    "pieces that miss a part": (
        {"substitutions|0|pieces": {"start": [{"factors": [], "square": "x"}]}},
        "add up",
    ),
    "a box that is not empty": ({"tree|1": {"empty": [0, [[0], [1]]]}}, "empty"),
}


@pytest.mark.parametrize(("changes", "cause"), FORGERIES.values(), ids=FORGERIES)
def test_a_forgery_is_rejected(changes, cause, checked):
    with pytest.raises(ProofRejected, match=cause):
        checked(changed(step(), changes))


def unconstrained(metric, values, certificates=None, **substitution):
    """A statement without hypotheses, whose metric is never positive."""
    document = changed(step(), {"statement|functions": {}, "statement|conditions": {}, "leaves": 1})
    changed(document, {"statement|metrics": [metric], "statement|bound": "0", "lower_bound": "-9"})
    leaf = {"substitution": 0, "denominator": 1, "values": values, "certificates": certificates or {}}
    return document | {
        "multipliers": {"metric(0)": "1"},
        "substitutions": [FREE | substitution],
        "tree": [leaf],
    }


@pytest.mark.parametrize(
    "gram",
    [[[1], [0, 2], [1]], [[-1, 0, 2], [0], [1]], [[1], [2, 0, -2], [1]]],
    ids=["at the centre", "at the corners", "at the corners, off the diagonal"],
)
def test_a_gram_matrix_must_be_psd_on_the_whole_box(gram, checked):
    assert checked(unconstrained("-|x|^2", [[1], [0, 1], [1], []])).lower_bound == -9
    with pytest.raises(ProofRejected, match="Gram"):
        checked(unconstrained("-|x|^2", [*gram, []]))


def test_a_factor_must_keep_its_sign(checked):
    document = unconstrained(
        "-|x|^2", [[1], [], [], [-1]], pieces={"c": [{"factors": ["h"], "formula": "-v"}]}
    )
    document["statement"]["conditions"] = {"c": {"formula": "h*v", "relation": "<= 0"}}
    assert checked(document).lower_bound == -9
    with pytest.raises(ProofRejected, match="may be negative"):
        checked(changed(document, {"box|h": ["-1", "1"]}))


@pytest.mark.parametrize(
    "condition",
    [{"formula": "v", "relation": "= 0"}, {"matrix": [["1", "v"], ["0", "1"]], "relation": "is PSD"}],
)
@pytest.mark.parametrize("value", [[1], [-1], [0, 1]])
def test_equations_and_symmetry_must_hold_exactly(condition, value, checked):
    document = changed(unconstrained("-|x|^2", [[1], [], [], []]), {"statement|conditions": {"c": condition}})
    assert checked(document).lower_bound == -9
    with pytest.raises(ProofRejected, match="'c"):
        checked(changed(document, {"tree|0|values|3": value}))


def linear(**changes):
    """The identity at x and at h x, with the basis (x, x)."""
    samples = [
        {"label": str(k), "x": x, "g": g, "f": "0"} for k, (x, g) in enumerate([("x", "g"), ("h*x", "h*g")])
    ]
    basis = {"pairs": [{"x": "x", "g": "g"}], "weights": [["1"], ["h"]]} | changes
    substitution = {"vectors": ["x"], "definitions": [{"name": "g", "formula": "x"}]}
    document = unconstrained("-|x|^2", [[1], []], **substitution, bases={"A": {"samples": basis}})
    operator = {"class": "SymmetricLinearOperator", "constants": {"mu": "0", "L": "2"}, "samples": samples}
    return changed(document, {"statement|functions": {"A": operator}})


def test_a_basis_stands_in_for_the_samples_of_a_linear_class(checked):
    assert checked(linear()).lower_bound == -9
    for changes in ({"substitutions|0|bases": {}}, {"statement|functions|A|constants|L": "1/2"}):
        with pytest.raises(ProofRejected, match="spectrum"):
            checked(changed(linear(), changes))


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (linear(weights=[["1"], ["1/2"]]), "does not give the sample '1'"),
        (linear(pairs=[{"x": "x", "g": "x/2"}]), "does not give the sample '0'"),
        (linear(weights=[["1"]]), "a weight for each"),
        (linear(weights=["1", "h"]), "a list for each"),
        (changed(linear(), {"statement|functions|A|class": "SmoothStronglyConvexFunction"}), "not linear"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_false_basis_is_refused(document, cause, checked):
    with pytest.raises(InputError, match=cause):
        checked(document)


def test_a_box_may_be_empty_by_its_constraints(checked):
    constraint = {"formula": "h - 1/4", "relation": "<= 0"}
    document = changed(step(), {"constraints": [constraint], "tree|2": {"empty": [2, [[2], [1]]]}})
    theorem = checked(document).theorem()
    assert "h - 1/4 <= 0" in theorem and "outside the set" in theorem


def test_leaves_are_shared_among_processes(checked):
    document = unconstrained("-|x|^2", [[1], [], [], []])
    (leaf,), seen = document["tree"], []
    tree = [node for k in range(1, 80) for node in ({"split": 0, "at": f"{k}/80"}, leaf)]
    document |= {"tree": [*tree, leaf], "leaves": 80}
    checked(document, processes=2, on_progress=lambda *counts: seen.append(counts))
    assert seen[-1] == (80, 80)
    document["tree"][-1] = leaf | {"values": [[10], [], [], []]}
    with pytest.raises(ProofRejected, match="node 158"):
        checked(document, processes=2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tree": [{"split": 0, "at": f"1/{k}"} for k in range(2, 1100)]}, "1,000 levels"),
        ({"tree|1|values": [[10**1300]]}, "bits"),
        ({"tree|1|values": [[1] * 100]}, "degree"),
        ({"tree|1|values": [[0.5]]}, "whole numbers"),
        ({"tree|1|values": []}, "a value for each"),
        ({"tree|1|denominator": -1}, "positive denominator"),
        ({"tree|1|substitution": -1}, "no such substitution"),
        ({"tree|1": None}, "missing"),
        ({"tree|1|certificates|metric(0)": [10**9]}, "exponent"),
        ({"tree|1|certificates|metric(0)": [0, [[-1], [1]]]}, "does not exist"),
        ({"tree|1|certificates|metric(0)": [0, [[], [1] * 10**4]]}, "products"),
        ({"substitutions|0|definitions|0|formula": "x/h"}, "not a parameter"),
        ({"substitutions|0|definitions|0|formula": "h*" * 99 + "x"}, "degree"),
        ({"substitutions|0|definitions|0|formula": "1"}, "expected a vector"),
        ({"substitutions|0|definitions": []}, "not defined"),
        ({"box|h": ["1", "0"]}, "in order"),
        ({"lower_bound": "0+" * 2**21 + "0"}, "characters"),
        ({"leaves": 10**9}, "leaves"),
        ({"version": 3}, "version"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_or_oversized_proof_is_refused(changes, cause, checked):
    with pytest.raises(InputError, match=cause):
        checked(changed(step(), changes))


def test_a_file_that_was_cut_short_is_refused(checked, tmp_path):
    checked(step())
    content = (path := tmp_path / "proof.json").read_bytes()
    for end in (3, 20, len(content) // 2):
        path.write_bytes(content[:-end])
        with pytest.raises(InputError):
            load(path)


def value_at(terms, point):
    return sum(
        w * np.prod([d**e for d, e in zip(point, exponents(m), strict=False)]) for m, w in terms.items()
    )


@pytest.mark.parametrize("off_diagonal", range(8, 16))
def test_dominance_does_not_depend_on_the_denominator(off_diagonal):
    answers = {is_dominant([[{0: 7 * k}], [{1: off_diagonal * k}, {0: 29 * k}]]) for k in range(1, 40)}
    assert answers == {off_diagonal**2 <= 7 * 29}


SMALL = st.lists(st.integers(-3, 3), max_size=6)


@settings(max_examples=200, derandomize=True)
@given(
    st.lists(SMALL, min_size=3, max_size=3),
    SMALL,
    st.lists(st.integers(0, 3), max_size=2),
    st.integers(0, 40),
)
def test_what_is_certified_is_psd(entries, vector, factors, shift):
    a, b, c = (dict(zip(first_monomials(2, len(entry)), entry, strict=True)) for entry in entries)
    a[0], c[0] = a.get(0, 0) + shift, c.get(0, 0) + 3 * shift
    rest, denominator = Region(2, []).remainder([[a], [b, c]], 3, [-2, [factors, vector]])
    for point in product([-1, -0.5, 0, 1], repeat=2):
        whole, left = ([[value_at(t, point) for t in row] for row in m] for m in ([[a], [b, c]], rest))
        v = np.reshape(vector + [0] * (6 - len(vector)), (3, 2)).T @ [1, *point]
        factor = np.prod([1 + point[k // 2] * (-1) ** k for k in factors])
        assert left[1][0] / denominator == pytest.approx(whole[1][0] / 3 - factor * v[0] * v[1] / 4)
        if is_dominant(rest):
            assert np.linalg.eigvalsh([[whole[0][0], 0], whole[1]])[0] > -1e-12


@pytest.mark.parametrize("k", [0, 7, PARAMETERS.most - 1])
def test_only_an_even_power_counts_as_nonnegative(k):
    assert least({variable(k): 1}) == least({3 * variable(k): 1}) == -1
    assert least({2 * variable(k): 1}) == 0
