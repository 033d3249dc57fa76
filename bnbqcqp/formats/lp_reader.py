"""The LP format, in the dialects of CPLEX, Gurobi, SCIP, HiGHS and the modelling tools."""

import math

from bnbqcqp.formats.builder import OBJECTIVE, Builder, Switch
from bnbqcqp.formats.lp_constant import fold_constant
from bnbqcqp.formats.lp_general import STATEMENTS, GeneralSection
from bnbqcqp.formats.lp_names import NameCheck
from bnbqcqp.formats.lp_runs import Runs
from bnbqcqp.formats.lp_tokens import COMPARISONS, END, INFINITIES, Tokens, is_number
from bnbqcqp.formats.names import original_names, restore_names
from bnbqcqp.formats.syntax import as_bound, parse_coefficient, parse_number, quote
from bnbqcqp.formats.term_list import Term
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError

MIRRORED = {"<": ">", ">": "<", "=": "="}
SIGNS = ("+", "-")
# In the objective Gurobi writes `__pwl(x)` for the cost that the section PWLObj gives.
PIECEWISE_MARK = "__pwl("


def parse_lp(text: str, clock: Clock) -> Problem:
    tokens, originals = Tokens(text, clock), original_names(text, comment="\\")
    reader = _Reader(tokens, NameCheck(tokens, vouched_for=originals["variable"]), Builder(clock))
    try:
        reader.read_sections()
    except LineError:
        raise
    except InputError as error:
        raise LineError(tokens.line(), str(error)) from None
    return restore_names(fold_constant(reader.finish(), text), originals)


class _Reader:
    def __init__(self, tokens: Tokens, names: NameCheck, builder: Builder) -> None:
        self.tokens, self.names, self.builder = tokens, names, builder
        self.runs = Runs(tokens, names, builder)
        self.in_objective = True
        self.binaries: set[int] = set()
        self.general: list[tuple[str, GeneralSection]] = []
        self.promised_costs: dict[int, int] = {}  # the line of each column's `__pwl`

    def read_sections(self) -> None:
        statements = {
            "rows": self._row,
            "cuts": self._row,
            "bounds": self._bound,
            "integers": lambda: self.builder.integer.add(self._declaration()),
            "binaries": lambda: self.binaries.add(self._declaration()),
            "semis": lambda: self.builder.semicontinuous.add(self._declaration()),
            "sos": self._sos,
        }
        runs = {"rows": self.runs.rows, "bounds": self.runs.bounds}
        self._objective()
        self.in_objective = False
        while (section := self._enter_section()) != "end":
            if section in STATEMENTS:
                self._set_aside(section)
            while not self._at_heading():
                in_list = section in ("integers", "binaries", "semis")
                if title := self.tokens.unknown_heading(self.builder.columns, in_list):
                    raise InputError(f"the section {quote(title)} is not supported")
                if section not in runs or not runs[section]():
                    statements[section]()
        if self.tokens.peek() != END:
            raise self.tokens.unexpected("nothing after 'End'")

    def finish(self) -> Problem:
        builder = self.builder
        self.names.finish(builder.columns)
        for column in self.binaries:
            builder.make_binary(column)
        for section, statement in STATEMENTS.items():
            for text in (text for title, text in self.general if title == section):
                text.read(statement)
        for column, line in self.promised_costs.items():
            if column not in builder.with_cost:
                raise LineError(line, f"'PWLObj' gives no cost for {quote(builder.names[column])}")
        return builder.build()

    def _set_aside(self, section: str) -> None:
        """One of Gurobi's sections is read last, when the bounds are known."""
        tokens = self.tokens
        if not tokens.starts_line():
            raise tokens.unexpected("a new line after the heading")
        line = tokens.line()
        while not self._at_heading():
            tokens.position += 1
        self.general.append((section, GeneralSection(self.builder, tokens.text_from(line), line)))

    def _at_heading(self) -> bool:
        return self.tokens.peek() == END or self.tokens.heading(self.builder.columns) is not None

    def _enter_section(self) -> str:
        tokens = self.tokens
        if tokens.peek() == END:
            raise InputError("the file stops before 'End'; is it cut short?")
        section, length = tokens.heading(self.builder.columns) or (None, 0)
        if section is None:
            raise tokens.unexpected("'+', '-' or a section such as 'Subject To'")
        title = " ".join(tokens.peek(k) for k in range(length)).replace(" - ", "-")
        if section == "unsupported":
            raise InputError(f"the section {title!r} is not supported")
        if section in ("minimize", "maximize"):
            raise InputError("a second objective is not supported")
        tokens.position += length
        tokens.skip(":")
        return section

    def _objective(self) -> None:
        tokens = self.tokens
        section, length = tokens.heading(()) or (None, 0)
        if section not in ("minimize", "maximize"):
            raise tokens.unexpected("'Minimize' or 'Maximize'")
        self.builder.maximize = section == "maximize"
        tokens.position += length
        if "".join(tokens.peek(k) for k in range(3)).lower().startswith("multi-objectives"):
            raise InputError("the section 'multi-objectives' is not supported")
        tokens.skip(":")
        if not self._at_heading():
            self._label()
        is_open = not self._at_heading()
        while is_open and self.runs.objective():
            is_open = tokens.peek() in (*SIGNS, "[")
        if is_open:
            self.builder.add_terms(OBJECTIVE, self._sum())

    def _label(self) -> str | None:
        tokens = self.tokens
        if tokens.peek(1) != ":":
            return None
        tokens.position += 2
        return tokens.peek(-2)

    def _variable(self, could_be_constant: bool = False) -> int:
        name = self.tokens.peek()
        self.builder.clock.spend(1)
        self.names.note(name, name not in self.builder.columns, could_be_constant)
        self.tokens.position += 1
        return self.builder.column(name)

    def _declaration(self) -> int:
        self.names.declared.add(self.tokens.peek())
        return self._variable()

    def _sign(self) -> float:
        tokens, sign = self.tokens, 1.0
        while (word := tokens.peek()) in SIGNS:
            sign = -sign if word == "-" else sign
            tokens.position += 1
        return sign

    def _sum(self, bracketed: bool = False) -> list[Term]:
        tokens = self.tokens
        terms: list[Term] = []
        while True:
            sign = self._sign()
            if not bracketed and tokens.skip("["):
                terms += self._bracket(sign)
            else:
                terms.append(self._term(sign, bracketed))
            if tokens.peek() not in SIGNS and (bracketed or tokens.peek() != "["):
                return terms

    def _bracket(self, factor: float) -> list[Term]:
        tokens = self.tokens
        terms = [] if tokens.peek() == "]" else self._sum(bracketed=True)
        if not tokens.skip("]"):
            raise tokens.unexpected("'+', '-' or ']'")
        if tokens.skip("/"):
            if tokens.peek() not in ("2", "2.", "2.0"):
                raise tokens.unexpected("2 after '/'")
            tokens.position += 1
            factor /= 2
        return [(first, second, factor * coefficient) for first, second, coefficient in terms]

    def _term(self, coefficient: float, bracketed: bool) -> Term:
        tokens = self.tokens
        number = tokens.peek()
        if is_number(number) and not (tokens.from_gurobi and bracketed and tokens.peek(1) in ("*", "^")):
            tokens.position += 1
            if not tokens.skip("*") and (not tokens.at_name() or self._at_heading()):
                return self._lone_number(coefficient)
            coefficient *= parse_coefficient(number)
        if tokens.peek().startswith(PIECEWISE_MARK):
            return self._promised_cost(coefficient)
        first, second = ONE, self._variable()
        if tokens.skip("*"):
            first = self._variable()
        elif tokens.skip("^"):
            if tokens.peek() not in ("2", "2.", "2.0"):
                raise tokens.unexpected("the exponent 2")
            tokens.position += 1
            first = second
        if tokens.peek() in ("*", "^"):
            raise InputError("a term of degree above 2 is not supported")
        return first, second, coefficient

    def _promised_cost(self, factor: float) -> Term:
        line, name = self.tokens.line(), self.tokens.peek().removeprefix(PIECEWISE_MARK).removesuffix(")")
        if factor != 1 or not self.in_objective:
            raise InputError("a piecewise cost can only be added to the objective, without a factor")
        self.tokens.position += 1
        self.promised_costs[column := self.builder.column(name)] = line
        return ONE, column, 0.0

    def _lone_number(self, sign: float) -> Term:
        """The number just passed, as a term. Gurobi writes no constant in a sum, so there it is a name."""
        tokens = self.tokens
        if tokens.peek() == "[":
            raise InputError("a factor in front of '[' is not allowed: move it inside")
        if not tokens.from_gurobi:
            return ONE, ONE, sign * parse_coefficient(tokens.peek(-1))
        tokens.position -= 1
        return ONE, self._variable(could_be_constant=True), sign

    def _comparison(self) -> str:
        if self.tokens.peek() not in COMPARISONS:
            raise self.tokens.unexpected("'+', '-', '<=', '>=' or '='")
        return COMPARISONS[self.tokens.take()]

    def _number_ahead(self) -> int:
        """How many words the signed number at the cursor has, and 0 if there is none."""
        signs = int(self.tokens.peek() in SIGNS)
        word = self.tokens.peek(signs)
        return signs + 1 if is_number(word) or word.lower() in INFINITIES else 0

    def _number(self) -> float:
        sign = self._sign()
        value = sign * parse_number(self.tokens.peek())
        self.tokens.position += 1
        return value

    def _row(self) -> None:
        tokens = self.tokens
        name = self._label()
        if tokens.peek(1) == "=" and tokens.peek(3) == "->":
            self._indicator(name)
        elif tokens.peek().upper() in ("S1", "S2") and tokens.peek(1) == "::":
            self._sos_members(name)
        else:
            self.builder.add_row(name, *self._row_body())

    def _row_body(self) -> tuple[float, float, list[Term]]:
        """`terms <= number`, or the range `number <= terms <= number`."""
        tokens = self.tokens
        sides: list[tuple[str, float]] = []
        length = self._number_ahead()
        if length and tokens.peek(length) in COMPARISONS and not self._is_constant_row(length):
            value = self._number()
            sides.append((MIRRORED[self._comparison()], value))
        terms = [] if tokens.peek() in COMPARISONS else self._sum()
        sides.append((self._comparison(), self._number()))
        if len(sides) == 2 and {sense for sense, _ in sides} != {"<", ">"}:
            raise LineError(tokens.line(-1), "the two comparisons of a range must point the same way")
        if not tokens.starts_line() and tokens.peek(1) != ":":
            raise InputError(f"the right-hand side must be one number, but {quote(tokens.peek())} follows")
        lower = max((as_bound(value) for sense, value in sides if sense != "<"), default=-math.inf)
        upper = min((as_bound(value) for sense, value in sides if sense != ">"), default=math.inf)
        return lower, upper, terms

    def _is_constant_row(self, length: int) -> bool:
        """Whether `number <=` at the cursor is followed by no more than a number on its line."""
        self.tokens.position += length + 1
        right = self._number_ahead()
        constant = right > 0 and self.tokens.starts_line(right)
        self.tokens.position -= length + 1
        return constant

    def _indicator(self, name: str | None) -> None:
        tokens = self.tokens
        line, column = tokens.line(), self._variable()
        tokens.skip("=")
        value = self._number()
        if value not in (0, 1):
            raise InputError("an indicator variable must be compared with 0 or 1")
        tokens.skip("->")
        self.builder.add_indicator(name, Switch(column, value == 1, line), *self._row_body())

    def _bound(self) -> None:
        tokens = self.tokens
        sides = []
        if self._number_ahead() and not self._bound_starts_with_name():
            value = self._number()
            sides.append((MIRRORED[self._comparison()], value))
        column = self._declaration()
        if tokens.peek() in COMPARISONS:
            sides.append((self._comparison(), self._number()))
        elif not sides:
            if tokens.peek().lower() != "free":
                raise LineError(tokens.line(-1), f"expected a bound or 'free' after {quote(tokens.peek(-1))}")
            tokens.position += 1
            sides = [(">", -math.inf), ("<", math.inf)]
        if len(sides) == 2 and {sense for sense, _ in sides} != {"<", ">"}:
            raise LineError(tokens.line(-1), "the two comparisons of a bound must point the same way")
        for sense, value in sides:
            if sense != "<":
                self.builder.lower[column] = as_bound(value)
            if sense != ">":
                self.builder.upper[column] = as_bound(value)

    def _bound_starts_with_name(self) -> bool:
        """Whether the line is Gurobi's `7 <= 4` or `7 free`, about a variable named 7."""
        tokens = self.tokens
        if not tokens.from_gurobi or not is_number(tokens.peek()):
            return False
        return tokens.peek(1) not in COMPARISONS or self._is_constant_row(1)

    def _sos(self) -> None:
        self._sos_members(self._label())

    def _sos_members(self, name: str | None) -> None:
        tokens = self.tokens
        line, kind = tokens.line(), tokens.peek().upper()
        if kind not in ("S1", "S2") or tokens.peek(1) != "::":
            raise tokens.unexpected("'S1 ::' or 'S2 ::'")
        tokens.position += 2
        members = []
        while tokens.peek(1) == ":" and (is_number(tokens.peek(2)) or tokens.peek(2) in SIGNS):
            column = self._variable()
            tokens.skip(":")
            members.append((self._number(), column))
        try:
            self.builder.add_sos(name, int(kind[1]), members)
        except InputError as error:
            raise LineError(line, str(error)) from None
