"""A problem under construction, as readers meet it: names first, numbers in any order."""

import math
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, filterfalse
from typing import NamedTuple

import numpy as np

from bnbqcqp.formats.syntax import quote
from bnbqcqp.formats.term_list import Term, TermList
from bnbqcqp.lifting import Graph, Terms, lift
from bnbqcqp.lifting.logic import MAX_SOS_ROWS, sos_pairs
from bnbqcqp.lifting.polynomials import Polynomial
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError

OBJECTIVE = -1
MAX_VARIABLES = MAX_ROWS = 1_000_000


class Switch(NamedTuple):
    """The condition `x[column] == value` of an indicator constraint, and the line that states it."""

    column: int
    value: bool
    line: int = 0


class Builder:
    """Variables start as continuous and nonnegative. Row `OBJECTIVE` is the objective.

    A term may use the atoms of `graph` as variables.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.graph = Graph()
        self.maximize = False
        self.columns: dict[str, int] = {}
        self.names: list[str] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integer: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.row_names: list[str | None] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.terms = TermList()
        self._sos_rows = 0
        self._switches: list[Switch] = []

    def column(self, name: str) -> int:
        """The index of a variable, which is added if it is new."""
        if name not in self.columns:
            self.add_columns([name])
        return self.columns[name]

    def add_columns(self, names: Collection[str]) -> None:
        """The names must be distinct and new."""
        if len(self.names) + len(names) > MAX_VARIABLES:
            raise InputError(f"there are more variables than the limit of {MAX_VARIABLES}")
        self.columns.update(zip(names, count(len(self.names)), strict=False))
        self.names += names
        self.lower += [0.0] * len(names)
        self.upper += [math.inf] * len(names)

    def known_column(self, name: str) -> int:
        if name not in self.columns:
            raise InputError(f"the variable {quote(name)} is not in 'COLUMNS'")
        return self.columns[name]

    def make_binary(self, column: int) -> None:
        """It keeps any tighter bounds that it has."""
        self.integer.add(column)
        self.lower[column], self.upper[column] = max(self.lower[column], 0.0), min(self.upper[column], 1.0)

    def claim_cost(self, column: int) -> None:
        """Before a piecewise cost from a file, where Gurobi would let it replace another without a word."""
        if column in self.with_cost:
            raise InputError(f"{quote(self.names[column])} has a piecewise cost, and another cost beside it")
        self.with_cost.add(column)

    @cached_property
    def with_cost(self) -> set[int]:
        """The columns that have a linear cost when this is first asked, and those that have claimed one."""
        return {
            second for first, second, c in self.terms.of_rows([OBJECTIVE])[OBJECTIVE] if first == ONE and c
        }

    def add_row(self, name: str | None, lower: float, upper: float, terms: Sequence[Term] = ()) -> int:
        row = self._first_of_rows(1)
        self.row_names.append(name)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        self.add_terms(row, terms)
        return row

    def add_rows(self, names: Sequence[str | None], lower: Floats, upper: Floats) -> int:
        """The index of the first of these rows, which have no terms yet."""
        row = self._first_of_rows(len(names))
        self.row_names += names
        self.row_lower += lower.tolist()
        self.row_upper += upper.tolist()
        return row

    def add_terms(self, row: int, terms: Sequence[Term]) -> None:
        self.clock.spend(len(terms) + 1)
        self.terms.add(row, terms)

    def add_polynomial(self, row: int, polynomial: Polynomial) -> None:
        self.add_terms(row, [(*key, coefficient) for key, coefficient in polynomial.items()])

    def add_sos(self, name: str | None, kind: int, members: Sequence[tuple[float, int]]) -> None:
        """At most `kind` adjacent members (weight, column) are nonzero: all other products vanish."""
        if kind == 2 and len({weight for weight, _ in members}) < len(members):
            raise InputError("the weights of an SOS2 set must differ")
        if len({column for _, column in members}) < len(members):
            raise InputError("a variable appears twice in one SOS set")
        self._sos_rows += math.comb(len(members), 2)
        if self._sos_rows > MAX_SOS_ROWS:
            raise InputError(f"the SOS sets have more pairs of members than the limit of {MAX_SOS_ROWS}")
        ordered = [column for _, column in sorted(members)]
        for i, j in zip(*(side.tolist() for side in sos_pairs(len(ordered), kind)), strict=True):
            self.add_row(f"{name or 'sos'}_{i + 1}_{j + 1}", 0.0, 0.0, [(ordered[i], ordered[j], 1.0)])

    def add_indicator(
        self, name: str | None, switch: Switch, lower: float, upper: float, terms: Sequence[Term]
    ) -> None:
        """A row that holds where the switch is on: each side, times a factor that is 1 there and else 0."""
        self._switches.append(switch)
        sign, off = (1.0, 0.0) if switch.value else (-1.0, 1.0)
        sides = [(lower, 0.0, math.inf), (upper, -math.inf, 0.0)]
        if lower == math.inf or upper == -math.inf:
            terms, sides = [], [(1.0, 0.0, 0.0)]
        elif lower == upper:
            sides = [(lower, 0.0, 0.0)]
        for side, low, high in sides:
            if math.isfinite(side):
                body = [(first, second, sign * c) for first, second, c in [*terms, (ONE, ONE, -side)]]
                self.add_row(name, low, high, _times_shifted(body, switch.column, off))

    def build(self) -> Problem:
        names = tuple(self.names)
        _refuse_lookalikes(names)
        for column, _, line in self._switches:
            if column not in self.integer or self.lower[column] < 0 or self.upper[column] > 1:
                raise LineError(line, f"the indicator variable {quote(names[column])} is not binary")
        for column in sorted(self.semicontinuous):
            self._allow_zero(column, names[column])
        functions = Terms(len(self.row_names), *self.terms.arrays())
        costs, rows = (
            functions.select(functions.row == OBJECTIVE),
            functions.select(functions.row != OBJECTIVE),
        )
        objective = replace(costs, count=1, row=costs.row - OBJECTIVE)
        integer = np.zeros(len(names), dtype=bool)
        integer[list(self.integer)] = True
        return lift(
            self.graph,
            clock=self.clock,
            lower=np.array(self.lower),
            upper=np.array(self.upper),
            integer=integer,
            objective=objective,
            rows=rows,
            row_lower=np.array(self.row_lower),
            row_upper=np.array(self.row_upper),
            maximize=self.maximize,
            names=names,
            row_names=tuple(name or f"c{k + 1}" for k, name in enumerate(self.row_names)),
        )

    def _first_of_rows(self, added: int) -> int:
        if len(self.row_names) + added > MAX_ROWS:
            raise InputError(f"there are more rows than the limit of {MAX_ROWS}")
        return len(self.row_names)

    def _allow_zero(self, column: int, name: str) -> None:
        """Let x be 0 as well: widen its bounds, and cut out the gap by x (x - nearer bound) >= 0."""
        lower, upper = self.lower[column], self.upper[column]
        if lower > upper:
            self.lower[column] = self.upper[column] = 0.0
        elif lower > 0 or upper < 0:
            nearer = lower if lower > 0 else upper
            if math.isinf(nearer):
                raise InputError(f"the semi-continuous variable {quote(name)} is fixed at infinity")
            self.lower[column], self.upper[column] = min(lower, 0.0), max(upper, 0.0)
            # With this power of two, the row is missed by no less than the variable misses its values.
            weight = math.ldexp(1.0, min(max(0, 2 - math.frexp(nearer)[1]), 1000))
            terms = [(column, column, weight), (ONE, column, -weight * nearer)]
            self.add_row(f"{name}_semi", 0.0, math.inf, terms)


def _refuse_lookalikes(names: Sequence[str]) -> None:
    """An accent may be part of its letter, or follow it. Text that was pasted together can have both."""
    seen: dict[str, str] = {}
    for name in filterfalse(str.isascii, names):
        if seen.setdefault(unicodedata.normalize("NFC", name), name) != name:
            raise InputError(f"the name {quote(name)} is spelled with two kinds of accent: retype it")


def _times_shifted(terms: Sequence[Term], column: int, shift: float) -> list[Term]:
    """The linear `terms` times `x[column] - shift`."""
    if any(first != ONE and second != ONE for first, second, _ in terms):
        raise InputError("an indicator constraint must be linear")
    linear = [(max(first, second), coefficient) for first, second, coefficient in terms]
    return [(column, other, c) for other, c in linear] + [(ONE, other, -shift * c) for other, c in linear]
