"""AMPL's .nl format, for problems that are quadratic or can be lifted to be."""

import math
import os
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bnbqcqp.formats.builder import OBJECTIVE, Builder
from bnbqcqp.formats.nl_expressions import ExpressionReader
from bnbqcqp.formats.nl_stream import LARGEST_INTEGER, Header, Stream, open_nl
from bnbqcqp.formats.syntax import quote
from bnbqcqp.lifting.polynomials import CONSTANT, Polynomial, degree, variable, variables_of
from bnbqcqp.problem import Problem
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import naming_file, read_bytes, read_text

RANGE, UPPER, LOWER, FREE, EQUAL, COMPLEMENTS = "012345"
# The bits of a suffix's kind.
SUFFIX_TARGET, SUFFIX_IS_REAL = 3, 4
ORDERED_SET_SUFFIXES = ("sosno", "ref")
# Advice to a solver, which leaves the problem as it is. AMPL's `sos` and `sosref` mark rows that it has
# written out in full, for a piecewise-linear term. Any other suffix may carry a part of the problem.
ADVISORY_SUFFIXES = {
    "priority", "direction", "sstatus", "dual", "rc", "lazy", "scaling_factor", "sos", "sosref",
    "ipopt_zL_in", "ipopt_zU_in", "ipopt_zL_out", "ipopt_zU_out",
    "initial", "separate", "propagate", "dynamic", "removable",
}  # fmt: skip


@dataclass(frozen=True)
class NlFile:
    """`start` holds the initial values that the file gives, by column."""

    problem: Problem
    header: Header
    start: dict[int, float]


def read_nl(path: str | os.PathLike[str], clock: Clock) -> NlFile:
    content = read_bytes(path)
    with naming_file(path):
        header, stream = open_nl(content, clock)
        reader = _Reader(header, stream, clock)
        try:
            reader.read_segments()
        except InputError as error:
            raise stream.locate(str(error)) from None
        return NlFile(reader.finish(), header, reader.start)


def read_nl_header(path: str | os.PathLike[str]) -> Header:
    return open_nl(read_bytes(path), Clock())[0]


def with_names(nl: NlFile, path: str | os.PathLike[str]) -> Problem:
    """The problem, with the names of the .col and .row files beside `path`, where those exist."""
    file = Path(path)
    stub = (file.with_suffix("") if file.suffix.lower() == ".gz" else file).with_suffix(".nl")
    names = _names(stub.with_suffix(".col"), nl.header.variables, 0)
    row_names = _names(stub.with_suffix(".row"), nl.header.rows, nl.header.objectives)
    with naming_file(stub.with_suffix(".col")):
        return replace(
            nl.problem,
            names=names + nl.problem.names[len(names) :],
            row_names=row_names + nl.problem.row_names[len(row_names) :],
        )


def _names(path: Path, count: int, extra: int) -> tuple[str, ...]:
    if not path.is_file():
        return ()
    names = [name for name in map(str.strip, read_text(path).split("\n")) if name]
    if not count <= len(names) <= count + extra:
        raise InputError(f"{path}: it has {len(names)} names, but the .nl file beside it needs {count}")
    return tuple(names[:count])


class _Reader:
    def __init__(self, header: Header, stream: Stream, clock: Clock) -> None:
        self.header, self.stream = header, stream
        self.builder = Builder(clock)
        self.expressions = ExpressionReader(stream, header.variables, self.builder)
        self.seen: set[tuple[str, int | None]] = set()
        self.nonzeros = {"J": 0, "G": 0}
        self.bounds: list[tuple[float, float]] = []
        self.sides: list[tuple[float, float]] = []
        self.complements: dict[int, int] = {}
        self.start: dict[int, float] = {}
        self.variable_suffixes: dict[str, dict[int, float]] = {}

    def read_segments(self) -> None:
        header, stream = self.header, self.stream
        while key := stream.letter():
            if key in "CJOG":
                self._part_of_function(key)
            elif key == "V":
                self._defined_variable()
            elif key == "b":
                self._note(key)
                self.bounds = [self._interval(None) for _ in range(header.variables)]
            elif key == "r":
                self._note(key)
                self.sides = [self._interval(row) for row in range(header.rows)]
            elif key == "x":
                self.start = self._by_index(self._count(), header.variables)
            elif key == "d":
                stream.pairs(self._count(), header.rows)
            elif key in "kK":
                self._note("k")
                for _ in range(self._count()):
                    self._count()
            elif key == "S":
                self._suffix()
            else:
                raise InputError(f"the segment {quote(key)} is not supported")
        self._check_complete()

    def _note(self, key: str, index: int | None = None) -> None:
        if (key, index) in self.seen:
            raise InputError(f"the segment {key}{'' if index is None else index} appears twice")
        self.seen.add((key, index))

    def _count(self) -> int:
        return self.stream.whole(0, LARGEST_INTEGER, "a count")

    def _by_index(self, count: int, size: int, key: str = "n") -> dict[int, float]:
        return dict(zip(*self.stream.pairs(count, size, key), strict=True))

    def _part_of_function(self, key: str) -> None:
        """C and J are the nonlinear and linear parts of a row, O and G those of the objective."""
        is_row = key in "CJ"
        index = self.stream.whole(0, (self.header.rows if is_row else self.header.objectives) - 1, "an index")
        self._note(key, index)
        if key == "O":
            self.builder.maximize = self.stream.whole(0, 1, "the objective's sense") == 1
        row = index if is_row else OBJECTIVE
        if key in "CO":
            self.builder.add_terms(row, self.expressions.read())
        else:
            count = self._count()
            self.builder.terms.add_linear(row, *self.stream.pairs(count, self.header.variables))
            self.nonzeros[key] += count

    def _defined_variable(self) -> None:
        index = self.stream.whole(self.header.variables, LARGEST_INTEGER, "a defined variable")
        self._note("V", index)
        count, _ = self._count(), self._count()
        pairs = zip(*self.stream.pairs(count, LARGEST_INTEGER), strict=True)
        linear = [term for pair in pairs for term in self.expressions.variable(*pair)]
        self.expressions.define(index, linear + self.expressions.read())

    def _interval(self, row: int | None) -> tuple[float, float]:
        stream = self.stream
        kind = stream.letter()
        if kind == COMPLEMENTS and row is not None:
            self._count()
            self.complements[row] = stream.whole(1, self.header.variables, "a variable") - 1
        elif kind not in (RANGE, UPPER, LOWER, FREE, EQUAL):
            raise InputError(f"expected a kind of bound from 0 to 4, not {quote(kind)}")
        lower = stream.real() if kind in (RANGE, LOWER, EQUAL) else -math.inf
        upper = stream.real() if kind in (RANGE, UPPER) else lower if kind == EQUAL else math.inf
        return lower, upper

    def _suffix(self) -> None:
        kind, count, name = self._count(), self._count(), self.stream.name()
        on_variables = kind & SUFFIX_TARGET == 0
        if name not in ADVISORY_SUFFIXES and not (on_variables and name in ORDERED_SET_SUFFIXES):
            raise InputError(f"the suffix {quote(name)} is not supported")
        size = self.header.variables if on_variables else LARGEST_INTEGER
        values = self._by_index(count, size, "n" if kind & SUFFIX_IS_REAL else "l")
        if on_variables:
            self.variable_suffixes.setdefault(name, {}).update(values)

    def _check_complete(self) -> None:
        header, nonzeros = self.header, self.nonzeros
        # SCIP writes no k segment, and its header counts more terms in the rows than there are.
        is_estimate = ("k", None) not in self.seen and any(nonzeros.values())
        for missing, what in (
            (len(self.bounds) < header.variables, "the bounds (b)"),
            (len(self.sides) < header.rows, "the sides of the rows (r)"),
            (any(("C", row) not in self.seen for row in range(header.rows)), "a constraint (C)"),
            (header.objectives and ("O", 0) not in self.seen, "the objective (O)"),
            (nonzeros["J"] < header.row_nonzeros and not is_estimate, "linear terms of the rows (J)"),
            (nonzeros["G"] < header.objective_nonzeros, "linear terms of the objective (G)"),
        ):
            if missing:
                raise InputError(f"the file lacks {what}; is it cut short?")

    def finish(self) -> Problem:
        builder = self.builder
        builder.add_columns([f"x{column + 1}" for column in range(len(self.bounds))])
        builder.lower, builder.upper = np.reshape(self.bounds, (-1, 2)).T.tolist()
        builder.integer.update(self.header.integer_columns)
        for column in self.header.binary_columns:
            builder.make_binary(column)
        builder.add_rows([None] * len(self.sides), *np.reshape(self.sides, (-1, 2)).T)
        for row, terms in builder.terms.of_rows(self.complements).items():
            self._add_complementarity(builder, row, self.expressions.polynomial(terms))
        self._add_ordered_sets(builder)
        return builder.build()

    def _add_complementarity(self, builder: Builder, row: int, body: Polynomial) -> None:
        """The body may be positive only at the variable's lower bound, and negative only at its upper."""
        if degree(body) > 1 or max(variables_of(body), default=0) >= self.header.variables:
            raise InputError("a complementarity constraint must be linear")
        column = self.complements[row]
        for bound, row_sides in ((builder.lower, builder.row_upper), (builder.upper, builder.row_lower)):
            if math.isinf(bound[column]):
                row_sides[row] = 0.0
        one_sided = math.isinf(builder.lower[column]) or math.isinf(builder.upper[column])
        for value in filter(math.isfinite, (builder.lower[column], builder.upper[column])):
            product = builder.graph.product(body, variable(column) | {CONSTANT: -value})
            builder.add_polynomial(builder.add_row(None, 0.0 if one_sided else -math.inf, 0.0), product)

    def _add_ordered_sets(self, builder: Builder) -> None:
        """The suffix `sosno` numbers the sets, with a minus sign for SOS2, and `ref` holds the weights."""
        weights = self.variable_suffixes.get("ref", {})
        sets = defaultdict(list)
        for column, number in self.variable_suffixes.get("sosno", {}).items():
            if number:
                sets[number].append((weights.get(column, 0.0), column))
        for number, members in sets.items():
            builder.add_sos(f"sos{number:g}", 1 if number > 0 else 2, members)
