"""The checker refuses a leaf that misses a condition of an argument, and an argument that does not apply."""

import copy
import json
from fractions import Fraction

import numpy as np
import pytest
from design import design_models
from design.span_models import full_method

from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.guarantee import never
from pep_models.design import pilot
from pep_models.design.all_methods import span_bound
from pep_models.design.arguments import Arguments
from pep_models.design.optimality import dual_points, quick_leaf
from pep_models.design.restriction.exact_model import ExactModel
from pep_models.functions import ConvexLipschitzFunction
from pep_models.functions import SmoothStronglyConvexFunction as Strong
from pep_models.proofs import ProofRejected, load
from pep_models.proofs.checker.chain import Chain
from pep_models.proofs.checker.one_sided import loose_samples
from pep_models.proofs.checker.optimality import LowerBound
from pep_models.proofs.checker.span import Span
from pep_models.setups import StronglyConvex

MODELS = {
    "value": lambda: full_method(2),
    "strongly convex value": lambda: full_method(2, Strong, mu=0.1, L=1),
    "distance": lambda: full_method(2, Strong, "distance", mu=0.1, L=1),
    "gradient": lambda: full_method(2, metric="gradient"),
    "strongly convex gradient": lambda: full_method(2, Strong, "gradient", mu=0.1, L=1),
    "subgradients": lambda: full_method(2, ConvexLipschitzFunction, M=1),
}


def statement_of(pep):
    return Arguments(pep, compile_pep(pep), is_exact=True).statement.record | {"bound": "1e99"}


def document_of(statement, found):
    claim = {"box": None, "constraints": [], "lower_bound": str(found.bound), "leaves": 1}
    return claim | {
        "statement": statement,
        "substitutions": [found.substitution],
        "tree": [found.leaf | {"substitution": 0}],
    }


def check(document):
    claim = LowerBound(document)
    claim.check_leaves(list(claim.leaves_of(document["tree"])))


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_a_leaf_that_gains_by_missing_a_condition_is_rejected(build):
    span = Span(statement := statement_of(build()[0]))
    honest, caught = span_bound(span, Chain(span, 1), never), 0
    check(document_of(statement, honest))
    for label in Chain(span, 1).statement["conditions"]:
        chain = Chain(span, 1)
        del chain.statement["conditions"][label]
        forged = span_bound(span, chain, never)
        if forged is not None and forged.bound > honest.bound * Fraction(1001, 1000):
            caught += 1
            with pytest.raises(ProofRejected, match="is not shown to hold"):
                check(document_of(statement, forged))
    assert caught >= 4


@pytest.fixture(scope="module")
def all_methods():
    span = Span(statement := statement_of(design_models.descent(2)))
    return document_of(statement, span_bound(span, Chain(span, 1), never))


def changed(document, path, value):
    document = copy.deepcopy(document)
    *parents, last = [int(key) if key.lstrip("-").isdigit() else key for key in path.split("|")]
    record = document
    for key in parents:
        record = record[key]
    record[last] = value
    return document


SAMPLES, LATER = "statement|functions|f|samples", {"formula": "f1 - f_star", "relation": "<= 0"}
FORGED_SPANS = {
    "a step to the minimiser": (f"{SAMPLES}|3|x", "x_star", "leaves the span"),
    "a hair towards it": (f"{SAMPLES}|3|x", "x2 + (x_star - x0)/1e30", "leaves the span"),
    "an implicit step": (f"{SAMPLES}|2|x", "x0 - g1", "leaves the span"),
    "a later gradient": (f"{SAMPLES}|2|x", "x0 - g2", "leaves the span"),
    "a gradient that is not free": (f"{SAMPLES}|3|g", "2*g1", "of its own"),
    "a shared value": (f"{SAMPLES}|3|f", "f1", "of its own"),
    "a second minimiser": (f"{SAMPLES}|3|g", "0", "one minimiser"),
    "a minimiser that moves": (f"{SAMPLES}|0|x", "x_star + g1", "depend on no sample"),
    "a least value that moves": (f"{SAMPLES}|0|f", "f2", "depend on no sample"),
    "a nonconvex class": ("statement|functions|f|class", "SmoothFunction", "does not cover"),
    "a condition on a later sample": ("statement|conditions|later", LATER, "later sample"),
    "a condition on a later point": (
        "statement|conditions|later",
        LATER | {"formula": "|x2 - x0|^2"},
        "later sample",
    ),
    "a condition with a parameter": (
        "statement|conditions|own",
        LATER | {"formula": "h[0]*f0"},
        "needs a box",
    ),
    "a negative weight": ("statement|metrics|0", "f2 - f_star - |x2 - x_star|^2", "below 0"),
    "a weight with a parameter": ("statement|metrics|0", "h[0]*(f2 - f_star)", "depends on a parameter"),
    "a bare value": ("statement|metrics|0", "f2", "no sum of values"),
    "the length of a step": ("statement|metrics|0", "|x2 - x1|^2", "no gradient, and no distance"),
    "a mean of gradients": ("statement|metrics|0", "|g2 + g1|^2", "no gradient, and no distance"),
    "too many exact steps": ("substitutions|0|argument", 3, "exact steps"),
    "no exact step": ("substitutions|0|argument", 0, "exact steps"),
    "a prefix without a box": ("substitutions|0|argument", 2, "needs a box"),
    "no argument without a box": ("substitutions|0|argument", None, "needs a box"),
    "a split without a box": ("tree|0", {"split": 0, "at": "1"}, "no split"),
    "an empty leaf without a box": ("tree|0", {"empty": [0, [[], [1]]]}, "not shown to be empty"),
}


@pytest.mark.parametrize(("path", "value", "cause"), FORGED_SPANS.values(), ids=FORGED_SPANS)
def test_a_statement_outside_the_span_argument_is_rejected(all_methods, path, value, cause):
    with pytest.raises(ProofRejected, match=cause):
        check(changed(all_methods, path, value))


def test_a_shift_may_not_leave_the_convex_functions():
    statement = statement_of(StronglyConvex(1).model())
    text = json.dumps(statement).replace("0.1", "(0 - 0.1)")
    with pytest.raises(ValueError, match="convex classes"):
        Chain(Span(json.loads(text)), 1)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("substitutions|0|argument", "two-sided"),
        ("substitutions|0|argument", True),
        ("substitutions|0|argument", [1]),
        ("constraints", [{"formula": "h[0]", "relation": "<= 0"}]),
        ("tree|0|values|0", [1, 1]),
    ],
)
def test_a_malformed_argument_is_refused(all_methods, path, value):
    with pytest.raises(ValueError):
        check(changed(all_methods, path, value))


NOT_LOOSE = {
    "the metric has the gradient": ("statement|metrics|0", "f2 - f_star - |g2|^2"),
    "the metric falls with the value": ("statement|metrics|0", "f_star - f2"),
    "another metric does": ("statement|metrics", ["f2 - f_star", "f0 - f2"]),
    "its weight has a parameter": ("statement|metrics|0", "(1 - h[0])*(f2 - f_star)"),
    "a condition has the gradient": ("statement|conditions|own", LATER | {"formula": "|g2|^2"}),
    "a condition has the value": ("statement|conditions|own", LATER | {"formula": "f2 - f0"}),
    "a point has the gradient": ("statement|points|-1|formula", "x1 - g2"),
    "another sample has the value": (f"{SAMPLES}|2|f", "f2"),
    "the class is another": ("statement|functions|f|class", "ConvexQGFunction"),
}


@pytest.mark.parametrize(("path", "value"), NOT_LOOSE.values(), ids=NOT_LOOSE)
def test_a_sample_that_something_uses_stays_two_sided(all_methods, path, value):
    assert loose_samples(all_methods["statement"]) == [("f", 3)]
    assert loose_samples(changed(all_methods, path, value)["statement"]) == []


def first_two_steps(arguments):
    return ExactModel.of_chain(Chain(arguments.span, 3).statement, arguments.span, 3), np.arange(2)


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """A proof with one-sided leaves, and leaves that know only the first steps."""
    path = tmp_path_factory.mktemp("proof") / "p.json"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Arguments, "prefix", first_two_steps)
        patch.setattr(pilot, "USEFUL", -1)
        design_models.descent(3).design(optimality_proof=path, rel_gap=0.01, threads=1, effort=0.2)
    assert "first steps alone" in (text := load(path).text()) and "whose gradient nothing uses" in text
    return json.loads(path.read_text())


def test_a_leaf_holds_only_under_its_own_argument(tree):
    for k, record in enumerate(tree["substitutions"]):
        other = None if record["argument"] == "one-sided" else record["argument"] - 1
        with pytest.raises((ProofRejected, ValueError)):
            check(changed(tree, f"substitutions|{k}|argument", other))


def test_a_tree_cannot_claim_all_real_parameters(tree):
    with pytest.raises(ProofRejected):
        check(tree | {"box": None})


def test_machine_code_returns_only_leaves_that_the_checker_accepts(tmp_path, monkeypatch):
    """Also from dual points that are so damaged that about half of them must be refused."""
    rng, verdicts = np.random.default_rng(0), []

    def damaged(table, solution, sizes, bound):
        noise = 10 ** rng.uniform(-9, -2) * rng.normal(size=solution.values.shape)
        verdicts.append(
            quick_leaf.quick_leaf(
                table, solution._replace(values=solution.values * (1 + noise)), sizes, bound
            )
        )
        return verdicts[-1]

    monkeypatch.setattr(dual_points, "quick_leaf", damaged)
    design = StronglyConvex(2, (0, 4)).design(
        optimality_proof=tmp_path / "p.json", rel_gap=0.01, threads=1, effort=0.2
    )
    assert load(tmp_path / "p.json").lower_bound > 0.989 * design.value
    assert 5 <= verdicts.count(None) <= len(verdicts) - 5
