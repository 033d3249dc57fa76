import json
import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pep_models.cli import main
from pep_models.proofs import Proof
from pep_models.proofs.checker.formulas import evaluate, parse
from pep_models.proofs.notation import Latex, Text
from pep_models.proofs.symbols import Symbols, typeset

EMPTY = {"parameters": {}, "vectors": [], "scalars": [], "points": [], "functions": {}, "conditions": {}}


def document(multipliers=None, **statement):
    statement = EMPTY | {"metrics": ["0"], "bound": "0"} | statement
    multipliers = {"metric(0)": "1"} | (multipliers or {})
    return {"format": "bnbpep proof", "version": 1, "statement": statement, "multipliers": multipliers}


def minimiser(function="f", label="0", condition="c", value="b"):
    samples = [{"label": "*", "x": "0", "g": "0", "f": "a"}, {"label": label, "x": "x", "g": "g", "f": value}]
    return Proof(
        document(
            {f"{function}.convexity({label},*)": "1"},
            vectors=["x", "g"],
            scalars=["a", value],
            functions={function: {"class": "ConvexFunction", "constants": {}, "samples": samples}},
            conditions={condition: {"formula": "|x|^2 - 1", "relation": "<= 0"}},
            metrics=[f"a - {value}"],
        )
    )


@pytest.mark.parametrize("place", ["function", "label", "condition"])
@pytest.mark.parametrize(
    "text", ["f be unrelated, and h", "a\nThen unrelated", r"\unrelated{}", "is_unrelated"]
)
def test_names_carry_no_text(place, text):
    proof = minimiser(**{place: text})
    assert "unrelated" not in proof.text() + proof.latex()
    assert "a - b <= 0" in proof.theorem() and ".convexity(" in proof.text()


@pytest.mark.parametrize("name", ["\u0430", "a\u00b2", "m", "min", "f_i", "lO", "a_is_not_b", "inf"])
def test_a_misleading_variable_is_renamed(name):
    assert "a - s1 <= 0" in minimiser(value=name).theorem()


def test_a_function_and_a_value_do_not_share_a_symbol():
    assert "Let F1 be" in minimiser(function="b").theorem()


@settings(max_examples=200, derandomize=True)
@given(st.lists(st.from_regex(r"[xuIl](_?[1lIO0]{1,2}|\[1\]|_star){0,2}", fullmatch=True), unique=True))
def test_distinct_names_get_distinct_symbols(names):
    symbols = Symbols(EMPTY | {"vectors": names, "functions": dict.fromkeys(names)})
    printed = [*symbols.variables.values(), *symbols.functions.values()]
    assert len({typeset(symbol).translate(str.maketrans("lIO", "110")) for symbol in printed}) == 2 * len(
        names
    )


FORMULAS = st.recursive(
    st.sampled_from(["2", "3", "0.5", "2e3", "7E-2"]),
    lambda inner: st.builds(
        str.format, st.sampled_from(["{}+{}", "{}-{}", "{}*{}", "{}/{}", "(-{}+{})"]), inner, inner
    ),
    max_leaves=8,
)


@settings(max_examples=200, derandomize=True)
@given(FORMULAS)
def test_a_printed_formula_means_what_was_evaluated(formula):
    try:
        value = evaluate(parse(formula), {}).get((), 0)
    except ValueError:
        return
    latex = Latex().formula(parse(formula)).replace(r"\cdot", "*").replace("^", "**")
    latex = latex.replace(r"\frac{", "QUOTIENT(").replace("}{", ",").replace("{", "(").replace("}", ")")
    for text in (Text().formula(parse(formula)), latex):
        exact = re.sub(r"[0-9.]+([eE]-?[0-9]+)?", r"Fraction('\g<0>')", text)
        assert eval(exact, {"Fraction": Fraction, "QUOTIENT": lambda a, b: a / b}) == value


@pytest.mark.parametrize("flag", ["--json", "--text", "--latex"])
def test_a_huge_bound_is_printed(flag, tmp_path, capsys):
    (path := tmp_path / "p.json").write_text(json.dumps(document(bound="*".join(["1e999"] * 5))))
    assert main(["check", str(path), flag]) == 0
    assert "4995" in capsys.readouterr().out
