"""Gurobi's LP sections for general constraints, nonlinear functions and piecewise costs.

Their grammar has parentheses and commas, which elsewhere are parts of names. So they are read from the text,
in which spaces set the names apart, and not from the file's words.
"""

import re
from collections.abc import Callable

from bnbqcqp.formats.builder import OBJECTIVE, Builder
from bnbqcqp.formats.general import (
    General,
    Node,
    Point,
    add_general,
    add_piecewise_cost,
    place_of,
    require_supported,
    tree_value,
)
from bnbqcqp.formats.lp_names import is_plain
from bnbqcqp.formats.lp_tokens import COMPARISONS, INFINITIES, is_number
from bnbqcqp.formats.syntax import parse_coefficient, parse_number, quote, sides_of
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import at_line

_SPACE = re.compile(r"\s*")
_LABEL = re.compile(r"([^\s:]+)\s*:")
_COLON = re.compile(":")
# How finely Gurobi would approximate a function that we take as it is.
_OPTIONS = re.compile(r"\(\s*Func[^()]*\)")
_HEAD = re.compile(r"(\S+)\s+=\s*([A-Za-z]\w*(?:\.\d+)?)")
_LIST = re.compile(r"\((\s.*?)(?<=\s)\)(?!\S)", re.DOTALL)
_ORDER = re.compile(r"\(\s*([^\s()]+)\s*\)")
_POINT = re.compile(r"\(\s*([^\s,()]+)\s*,\s*([^\s,()]+)\s*\)")
_NODE = re.compile(r"\(\s*(\w+)\s*,\s*(\S+?)\s*,\s*(-?\d{1,9})\s*\)")
_MONOMIAL = re.compile(r"\s*([+-]?)\s*(?:([\d.]\S*)\s+)?(\S+)(?:\s+\^\s*(\d+))?\s*")
_SIDE = re.compile(r"([<>=]=|=[<>]|[<>=])\s*(\S+)")


class GeneralSection:
    """The text of one section, whose first line has the number `line`. Its statements join the builder."""

    def __init__(self, builder: Builder, text: str, line: int) -> None:
        self.builder, self.text, self.line = builder, text, line
        self.position = 0

    def read(self, statement: Callable[["GeneralSection"], object]) -> None:
        self._match(_SPACE)
        while self.position < len(self.text):
            with at_line(self.line):
                statement(self)

    def general_constraint(self) -> None:
        name = self._name()
        self._match(_OPTIONS)
        result, kind = self._expect(_HEAD, "a variable, '=' and a function such as MAX").groups()
        require_supported(kind := kind.upper(), name)
        add_general(self.builder, self._with_arguments(General(name, kind, self._column(result))))

    def nonlinear_row(self) -> None:
        name = self._name()
        body = tree_value(self.builder.graph, self._tree(), place_of(name))
        comparison, side = self._expect(_SIDE, "a node, or a comparison with a number").groups()
        row = self.builder.add_row(name, *sides_of(COMPARISONS[comparison], parse_number(side)))
        self.builder.add_polynomial(row, body)

    def nonlinear_objective(self) -> None:
        self.builder.add_polynomial(OBJECTIVE, tree_value(self.builder.graph, self._tree(), "the objective"))

    def piecewise_cost(self) -> None:
        column = self._column(self._expect(_LABEL, "a variable and ':'")[1])
        self.builder.claim_cost(column)
        add_piecewise_cost(self.builder, column, self._points())

    def _with_arguments(self, constraint: General) -> General:
        kind = constraint.kind
        if kind == "NL":
            self._expect(_COLON, "':'")
            return constraint._replace(tree=self._tree())
        numbers = [parse_number(self._expect(_ORDER, "the norm's order")[1])] if kind == "NORM" else []
        inside = self._expect(_LIST, "arguments in parentheses, all set apart by spaces")[1]
        if kind in ("POLY", "POW"):
            return self._with_powers(constraint, inside)
        words = [word.strip() for word in re.split(r",\s", inside) if word.strip()]
        if kind in ("MAX", "MIN"):
            constants = [word for word in words if self._is_constant(word)]
            words = [word for word in words if not self._is_constant(word)]
            numbers = sorted(map(parse_number, constants), reverse=kind == "MAX")
        if kind == "PWL":
            self._expect(_COLON, "':'")
            constraint = constraint._replace(pairs=self._points())
        return constraint._replace(columns=[*map(self._column, words)], number=next(iter(numbers), None))

    def _with_powers(self, constraint: General, inside: str) -> General:
        if constraint.kind == "POW":
            base, _, exponent = inside.rpartition("^")
            number = parse_coefficient(exponent.strip())
            return constraint._replace(columns=[self._column(base.strip())], number=number)
        pairs: list[Point] = []
        columns, position = set(), 0
        while position < len(inside):
            term = _MONOMIAL.match(inside, position)
            if term is None or (pairs and not term[1]):
                raise InputError(f"expected a term such as '+ 2 x ^ 3', not {quote(inside[position:])}")
            sign, position = -1.0 if term[1] == "-" else 1.0, term.end()
            if term[2] is None and self._is_constant(term[3]) and term[4] is None:
                pairs.append((0.0, sign * parse_coefficient(term[3])))
            else:
                columns.add(self._column(term[3]))
                pairs.append((float(term[4] or 1), sign * parse_coefficient(term[2] or "1")))
        return constraint._replace(columns=list(columns), pairs=pairs)

    def _name(self) -> str | None:
        label = self._match(_LABEL)
        return label[1] if label else None

    def _points(self) -> list[Point]:
        points = iter(lambda: self._match(_POINT), None)
        return [(parse_coefficient(point[1]), parse_coefficient(point[2])) for point in points]

    def _tree(self) -> list[Node]:
        found = [self._expect(_NODE, "a node such as '( PLUS , -1 , -1 )'")]
        found += iter(lambda: self._match(_NODE), None)
        return [
            Node(name, self._column(datum) if name == "VARIABLE" else parse_coefficient(datum), int(parent))
            for name, datum, parent in ((node[1].upper(), node[2], node[3]) for node in found)
        ]

    def _is_constant(self, word: str) -> bool:
        unsigned = word.removeprefix("-").removeprefix("+")
        return word not in self.builder.columns and (is_number(unsigned) or unsigned.lower() in INFINITIES)

    def _column(self, name: str) -> int:
        if name not in self.builder.columns and (not is_plain(name) or self._is_constant(name)):
            raise InputError(f"expected a variable, not {quote(name)}")
        return self.builder.column(name)

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """What the pattern finds at the cursor, which then moves past it and the spaces after it."""
        self.builder.clock.spend(1)
        if found := pattern.match(self.text, self.position):
            end = _SPACE.match(self.text, found.end()).end()  # type: ignore[union-attr]
            self.line += self.text.count("\n", self.position, end)
            self.position = end
        return found

    def _expect(self, pattern: re.Pattern[str], wanted: str) -> re.Match[str]:
        if found := self._match(pattern):
            return found
        rest = self.text[self.position :].partition("\n")[0]
        raise InputError(f"expected {wanted}, not {quote(rest) if rest else 'the end of the section'}")


# In the order of reading: a piecewise cost is checked against the linear ones alone.
STATEMENTS = {
    "piecewise costs": GeneralSection.piecewise_cost,
    "general constraints": GeneralSection.general_constraint,
    "nonlinear rows": GeneralSection.nonlinear_row,
    "nonlinear objective": GeneralSection.nonlinear_objective,
}
