"""The formulas of a proof file, and their exact values.

    sum    = [-] term { (+ | -) term }
    term   = factor { (* | /) factor }
    factor = number | name | ( sum ) | < sum , sum > | "|" sum "|^2"

A formula is parsed into a `Tree`, which is both what is evaluated and what is printed. Its value is a `Form`:
a map from atoms to nonzero coefficients. The atom () is the constant 1, (i,) the i-th vector, (i, j) with
i <= j the inner product of two vectors, and a string a scalar. A coefficient is a fraction, or a `Polynomial`
where the parameters are left open.
"""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from pep_models.proofs.checker.limits import FORMULA_LENGTH, LITERAL_DIGITS, NESTING, quoted, require_short

Form = dict[Any, Any]

NAME = r"[^\W\d]\w*(?:\[[0-9]+\])?"
NUMBER = r"[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,3})?"
TOKEN = re.compile(rf"{NUMBER}|{NAME}|\|\^2|[^ ]", re.DOTALL)


class Tree(NamedTuple):
    """A "number" or a "name" has a `text`. A "sum" or a "product" has one operator in it for each of its
    `parts`. An "inner" product has two parts, and a squared "norm" has one."""

    kind: str
    text: str = ""
    parts: tuple["Tree", ...] = ()


def add(total: Form, form: Form, weight: Any = 1) -> Form:
    """Add `weight * form` to `total`, in place."""
    is_plain = type(weight) is int and weight == 1  # most sums are, and a product of fractions is slow
    for atom, coefficient in form.items():
        term = coefficient if is_plain else coefficient * weight
        if term := total[atom] + term if atom in total else term:
            total[atom] = term
        else:
            total.pop(atom, None)
    return total


def inner(left: Form, right: Form) -> Form:
    product: Form = {}
    vector(right)
    for (i,), weight in vector(left).items():
        add(product, {(min(i, j), max(i, j)): other for (j,), other in right.items()}, weight)
    return product


def coefficient(form: Form) -> Any:
    if form.keys() - {()}:
        raise ValueError("expected a number")
    return form.get((), Fraction(0))


def number(form: Form) -> Fraction:
    if not isinstance(value := coefficient(form), Fraction):
        raise ValueError("expected a number, not a parameter")
    return value


def vector(form: Form) -> Form:
    if not all(map(_is_vector, form)):
        raise ValueError("expected a vector")
    return form


def scalar(form: Form) -> Form:
    if any(map(_is_vector, form)):
        raise ValueError("expected a scalar, not a vector")
    return form


def _is_vector(atom: Any) -> bool:
    return isinstance(atom, tuple) and len(atom) == 1


def evaluate(tree: Tree, names: Mapping[str, Form]) -> Form:
    if tree.kind == "number":
        return add({}, {(): Fraction(tree.text)})
    if tree.kind == "name":
        if tree.text not in names:
            raise ValueError(f"{quoted(tree.text)} is not defined")
        return names[tree.text]
    parts = (evaluate(part, names) for part in tree.parts)
    if tree.kind in ("inner", "norm"):
        left = next(parts)
        return _short(inner(left, next(parts, left)))
    total = {} if tree.kind == "sum" else next(parts)
    for operator, part in zip(tree.text[tree.kind == "product" :], parts, strict=True):
        if operator in "+-":
            _short(add(total, part, 1 if operator == "+" else -1), part)
        elif operator == "/":
            if not part:
                raise ValueError("a division by zero")
            total = _short(add({}, total, 1 / number(part)))
        elif part.keys() <= {()}:
            total = _short(add({}, total, coefficient(part)))
        else:
            total = _short(add({}, part, coefficient(total)))
    return total


def _short(form: Form, changed: Form | None = None) -> Form:
    for atom in form if changed is None else form.keys() & changed.keys():
        require_short(form[atom])
    return form


def parse(formula: str) -> Tree:
    FORMULA_LENGTH.require(len(formula))
    # A class's rule is read once for each pair of samples. Long formulas must not stay in memory.
    return (_parsed if len(formula) < 1_000 else _parsed.__wrapped__)(formula)


@lru_cache(maxsize=256)
def _parsed(formula: str) -> Tree:
    return _sum(["", *reversed(TOKEN.findall(formula))], "", 0)


def _sum(tokens: list[str], end: str, depth: int) -> Tree:
    """Consume tokens from the end of the list, up to and including `end`."""
    NESTING.require(depth)
    signs, terms = [tokens.pop() if tokens[-1] == "-" else "+"], []
    while signs[-1] in ("+", "-"):
        terms.append(_term(tokens, depth + 1))
        signs.append(tokens.pop())
    if (last := signs.pop()) != end:
        raise ValueError(f"unexpected {quoted(last)}" if last else f"{end!r} is missing")
    return terms[0] if signs == ["+"] else Tree("sum", "".join(signs), tuple(terms))


def _term(tokens: list[str], depth: int) -> Tree:
    operators, factors = ["*"], [_factor(tokens, depth)]
    while tokens[-1] in ("*", "/"):
        operators.append(tokens.pop())
        factors.append(_factor(tokens, depth))
    return factors[0] if len(factors) == 1 else Tree("product", "".join(operators), tuple(factors))


def _factor(tokens: list[str], depth: int) -> Tree:
    token = tokens.pop()
    if token == "(":
        return _sum(tokens, ")", depth)
    if token == "<":
        return Tree("inner", "", (_sum(tokens, ",", depth), _sum(tokens, ">", depth)))
    if token == "|":
        return Tree("norm", "", (_sum(tokens, "|^2", depth),))
    if re.fullmatch(NUMBER, token):
        LITERAL_DIGITS.require(len(token))
        return Tree("number", token)
    if not re.fullmatch(NAME, token):
        raise ValueError(f"unexpected {quoted(token)}" if token else "the formula ends too soon")
    return Tree("name", token)
