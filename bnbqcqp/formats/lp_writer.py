"""LP files in the part of the format that other solvers read as we do."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from bnbqcqp.formats.lp_constant import CONSTANT, CONSTANT_COMMENT
from bnbqcqp.formats.lp_names import is_plain
from bnbqcqp.formats.lp_tokens import HEADING_STARTS
from bnbqcqp.formats.names import name_comments, portable_names
from bnbqcqp.formats.syntax import format_number
from bnbqcqp.formats.term_list import Term
from bnbqcqp.formats.writing import (
    finite_stand_in,
    is_range,
    refuse_huge_bounds,
    split_rows,
    terms_by_row,
    without_row_constants,
)
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE

LINE_WIDTH = 100
RESERVED = HEADING_STARTS | {"free", "subject", "to", "that", CONSTANT.lower()}
_FORBIDDEN = re.compile(r"[^A-Za-z0-9_(),.#$%&@!?{}|~]")
# Some readers take whatever C's strtod accepts for a number.
_LOOKS_NUMERIC = re.compile(r"[0-9.(),]|inf|nan|$", re.IGNORECASE)


def lp_lines(problem: Problem) -> Iterator[str]:
    problem = without_row_constants(problem)
    refuse_huge_bounds(problem)
    problem = split_rows(problem, is_range(problem))
    names = portable_names(problem.names, _repair)
    *row_names, objective_name = portable_names([*problem.row_names, "obj"], _repair)
    yield from name_comments("variable", problem.names, names, "\\")
    yield from name_comments("row", problem.row_names, row_names, "\\")
    has_constant = bool((problem.objective.second == ONE).any())
    if has_constant:
        yield CONSTANT_COMMENT
    yield "Maximize" if problem.maximize else "Minimize"
    yield from _wrap([f"{objective_name}:", *_objective_words(problem, names)])
    yield "Subject To"
    rows = zip(row_names, terms_by_row(problem.rows), problem.row_lower, problem.row_upper, strict=True)
    for name, terms, lower, upper in rows:
        words = _linear_words(terms, names) + _quadratic_words(terms, names, halved=False)
        yield from _wrap([f"{name}:", *(words or [f"0 {name}" for name in names[:1]]), _side(lower, upper)])
    yield "Bounds"
    for name, lower, upper in zip(names, problem.lower, problem.upper, strict=True):
        if (lower, upper) == (-math.inf, math.inf):
            yield f" {name} free"
        elif (lower, upper) != (0, math.inf):
            yield f" {_bound(lower)} <= {name} <= {_bound(upper)}"
    if has_constant:
        yield f" {CONSTANT} = 1"
    if problem.integer.any():
        yield "Generals"
        yield from _wrap(name for name, whole in zip(names, problem.integer, strict=True) if whole)
    yield "End"


def _repair(name: str) -> str:
    name = _FORBIDDEN.sub("_", name.replace("[", "(").replace("]", ")"))
    if not is_plain(name):
        name = re.sub(r"\W", "_", name)
    return f"_{name}" if _LOOKS_NUMERIC.match(name) or name.lower() in RESERVED else name


def _objective_words(problem: Problem, names: Sequence[str]) -> list[str]:
    """Every variable is listed, because readers number them as they appear."""
    (terms,) = terms_by_row(problem.objective)
    linear = {second: coefficient for first, second, coefficient in terms if first == ONE}
    words = [f"{_signed(linear.get(column, 0.0))} {name}" for column, name in enumerate(names)]
    if ONE in linear:
        words.append(f"{_signed(linear[ONE])} {CONSTANT}")
    return words + _quadratic_words(terms, names, halved=True)


def _linear_words(terms: Sequence[Term], names: Sequence[str]) -> list[str]:
    return [f"{_signed(c)} {names[second]}" for first, second, c in terms if first == ONE]


def _quadratic_words(terms: Sequence[Term], names: Sequence[str], halved: bool) -> list[str]:
    words = [
        f"{_signed(2 * c if halved else c)} {names[i]} " + ("^2" if i == j else f"* {names[j]}")
        for i, j, c in terms
        if i != ONE
    ]
    return ["+ [", *words, "] / 2" if halved else "]"] if words else []


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {format_number(abs(value))}"


def _bound(value: float) -> str:
    return "+inf" if value == math.inf else format_number(value)


def _side(lower: float, upper: float) -> str:
    sense, value = ("=", lower) if lower == upper else ("<=", upper) if upper < math.inf else (">=", lower)
    return f"{sense} {format_number(finite_stand_in(value))}"


def _wrap(words: Iterable[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) >= LINE_WIDTH:
            yield line
            line = "  "
        line += " " + word
    yield line
