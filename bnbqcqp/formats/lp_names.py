"""Which words of an LP file are names.

The format lets a name hold most punctuation, so algebra that it lacks, such as `(x + y)^2`, `x/y` or
`abs(x)`, would pass for new variables. A plain name is always taken. Any other is taken only where the file
shows that a name is meant.
"""

import re
from collections.abc import Container

from bnbqcqp.formats.syntax import quote

FUNCTIONS = {
    "abs", "acos", "asin", "atan", "ceil", "cos", "cosh", "exp", "floor", "ln", "log", "log10", "log2", "max",
    "min", "mod", "norm", "pow", "power", "prod", "round", "sign", "sin", "sinh", "sqr", "sqrt", "square",
    "sum", "tan", "tanh",
}  # fmt: skip
_LETTERS = r"[\w.#$&@~?'\"`]"
_PLAIN = re.compile(rf"{_LETTERS}+")
_WORD = re.compile(r"[^\W\d][\w.]*")
_INNERMOST_INDEX = re.compile(r"\([^()\[\]{}]*\)|\[[^()\[\]{}]*\]|\{[^()\[\]{}]*\}")
# Python counts these as letters, but they are exponents and fractions.
_RAISED = re.compile("[\u00b2\u00b3\u00b9\u00bc-\u00be\u2070-\u207f]")
DEEPEST_INDEX = 8


def is_plain(name: str) -> bool:
    """Letters, digits and harmless marks, with indices in brackets as in `flow(a,b)`."""
    if name.isascii() and name.isidentifier():
        return True
    stem, bracket, _ = name.partition("(")
    if not _PLAIN.match(name) or (bracket and stem.lower() in FUNCTIONS):
        return False
    outside = _without_indices(name)
    return bool(_PLAIN.fullmatch(outside)) and not _RAISED.search(outside)


def objection(name: str, variables: Container[str], declared: bool, from_gurobi: bool) -> str | None:
    """Why a word that is not plain cannot be a name. `declared`: a bound or a type is given for it."""
    outside = _without_indices(name)
    if "(" in outside or ")" in outside:
        return f"{quote(name)} is not a name, and the LP format has no parentheses: multiply them out"
    if from_gurobi:
        return None
    stem, _, index = name.partition("(")
    operands = _WORD.findall(index if index and stem.lower() in FUNCTIONS else _RAISED.sub(" ", name))
    if any(word in variables and word != name for word in operands):
        return f"{quote(name)} looks like a formula of variables, which the LP format does not have"
    if not declared:
        return (
            f"{quote(name)} looks like a formula, which the LP format does not have; "
            "if it is a name, list it under 'Bounds'"
        )
    return None


def _without_indices(name: str) -> str:
    for _ in range(DEEPEST_INDEX):
        name, count = _INNERMOST_INDEX.subn("", name)
        if not count:
            break
    return name
