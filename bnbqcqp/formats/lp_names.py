"""Which words of an LP file are names.

The format lets a name hold most punctuation, so algebra that it lacks, such as `(x + y)^2`, `x/y` or
`abs(x)`, would pass for new variables. A plain name is always taken. Any other is taken only where the file
shows that a name is meant.
"""

import re
from collections.abc import Container

from bnbqcqp.formats.lp_tokens import INFINITIES, Tokens, is_number
from bnbqcqp.formats.syntax import quote
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError

FUNCTIONS = {
    "abs", "acos", "asin", "atan", "ceil", "cos", "cosh", "exp", "floor", "ln", "log", "log10", "log2", "max",
    "min", "mod", "norm", "pow", "power", "prod", "round", "sign", "sin", "sinh", "sqr", "sqrt", "square",
    "sum", "tan", "tanh",
}  # fmt: skip
_LETTERS = r"[\w\u0300-\u036f.#$&@~?'\"`]"
_PLAIN = re.compile(rf"{_LETTERS}+")
_USUAL = re.compile(r"\w+(?:\[[\w,]*\])?", re.ASCII)
_WORD = re.compile(r"[^\W\d][\w.]*")
_INNERMOST_INDEX = re.compile(r"\([^()\[\]{}]*\)|\[[^()\[\]{}]*\]|\{[^()\[\]{}]*\}")
# Python counts these as letters, but they are exponents and fractions.
_RAISED = re.compile("[\u00b2\u00b3\u00b9\u00bc-\u00be\u2070-\u207f]")
# These make a formula only beside a variable.
_PUNCTUATION = re.compile("[!%,;]")
DEEPEST_INDEX = 8


def is_plain(name: str) -> bool:
    """Letters, digits and harmless marks, with indices in brackets as in `flow(a,b)`."""
    if _USUAL.fullmatch(name):
        return True
    stem, bracket, _ = name.partition("(")
    if not _PLAIN.match(name) or (bracket and stem.lower() in FUNCTIONS):
        return False
    outside = _without_indices(name)
    return bool(_PLAIN.fullmatch(outside)) and not _RAISED.search(outside)


class NameCheck:
    """Whether a word is a name may show only later in the file. `vouched_for` are stand-ins that we wrote."""

    def __init__(self, tokens: Tokens, vouched_for: Container[str]) -> None:
        self.declared: set[str] = set()  # those with a bound or a type
        self._tokens, self._vouched_for = tokens, vouched_for
        self._first_lines: dict[str, int] = {}  # of the names that are not plain
        # In Gurobi's files a number can be a name. One that stands alone could also be a constant.
        self._lone_number: tuple[int, str] | None = None
        self._has_numbers_as_names = False

    def note(self, name: str, is_new: bool, could_be_constant: bool) -> None:
        """The word at the cursor stands where a variable must."""
        tokens = self._tokens
        if could_be_constant:
            self._lone_number = self._lone_number or (tokens.line(), name)
        elif tokens.from_gurobi and is_number(name):
            self._has_numbers_as_names = True
        if not is_new:
            return
        if not tokens.at_name():
            raise tokens.unexpected("a variable")
        if name.lower() in (*INFINITIES, "nan"):
            raise InputError(f"{quote(name)} can be neither a coefficient nor a variable")
        if not is_plain(name) and name not in self._vouched_for:
            if {"(", ")"} & set(_without_indices(name)):
                raise InputError(f"{quote(name)} is no name, and the LP format has no parentheses")
            self._first_lines[name] = tokens.line()

    def finish(self, variables: Container[str]) -> None:
        for name, line in () if self._tokens.from_gurobi else self._first_lines.items():
            if any(word in variables and word != name for word in _operands(name)):
                raise LineError(line, f"{quote(name)} is a formula of variables, which the LP format lacks")
            if name not in self.declared and not is_plain(_PUNCTUATION.sub("_", name)):
                raise LineError(
                    line,
                    f"{quote(name)} looks like a formula, which the LP format lacks; "
                    "if it is a name, list it under 'Bounds'",
                )
        if self._lone_number and not self._has_numbers_as_names:
            raise LineError(
                self._lone_number[0],
                f"in a file from Gurobi {quote(self._lone_number[1])} may be a constant or a name: "
                "remove Gurobi's header comment, or list the name under 'Bounds'",
            )


def _operands(name: str) -> list[str]:
    stem, _, index = name.partition("(")
    return _WORD.findall(index if index and stem.lower() in FUNCTIONS else _RAISED.sub(" ", name))


def _without_indices(name: str) -> str:
    for _ in range(DEEPEST_INDEX):
        name, count = _INNERMOST_INDEX.subn("", name)
        if not count:
            break
    return name
