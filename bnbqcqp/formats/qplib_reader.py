"""The QPLIB format: a fixed sequence of counts and entries, some absent for some problem types.

An entry `i j v` of a quadratic part stands for the term `0.5 v x_i x_j`.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from bnbqcqp.formats.builder import MAX_ROWS, MAX_VARIABLES
from bnbqcqp.formats.syntax import parse_coefficient, parse_number, parse_whole, quote
from bnbqcqp.lifting import Graph, Terms, lift
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError

# The letters of the objective, the variables and the constraints.
TYPE_LETTERS = ("LDCQ", "CBMIG", "NBLDCQ")
CONTINUOUS, INTEGER, BINARY = 0, 1, 2
# Lines of entries are read so many at a time.
BATCH = 20_000


def parse_qplib(text: str, clock: Clock) -> Problem:
    reader = _Reader(text, clock)
    try:
        return reader.read()
    except InputError as error:
        raise LineError(reader.line, str(error)) from None


class _Reader:
    def __init__(self, text: str, clock: Clock) -> None:
        self._lines, self._clock = text.rstrip().split("\n"), clock
        self.line = 0  # the last one read
        self.size = self.count = 0

    def read(self) -> Problem:
        self._next(1, "the problem's name")
        objective_type, variable_type, row_type = self._type()
        maximize = self._sense()
        self.size = self._whole(MAX_VARIABLES, "the number of variables")
        self.count = 0 if row_type in "NB" else self._whole(MAX_ROWS, "the number of constraints")
        objective = self._objective(quadratic=objective_type != "L")
        rows = Terms.of([]) if row_type in "NB" else self._rows(quadratic=row_type != "L")
        infinity = parse_number(self._next(1, "the value for infinity")[0])
        if infinity <= 0:
            raise InputError("the value for infinity must be positive")
        row_lower = row_upper = np.zeros(0)
        if row_type not in "NB":
            row_lower = self._bounds(self.count, infinity, "left-hand sides")
            row_upper = self._bounds(self.count, infinity, "right-hand sides")
        lower, upper = np.zeros(self.size), np.ones(self.size)
        if variable_type != "B":
            lower = self._bounds(self.size, infinity, "lower bounds")
            upper = self._bounds(self.size, infinity, "upper bounds")
        kinds = np.full(self.size, float(variable_type != "C"))
        if variable_type in "MG":
            kinds = self._vector(self.size, "variable types", _parse_kind)
        self._starting_point_and_names(has_rows=row_type not in "NB")
        return lift(
            Graph(),
            lower=np.where(kinds == BINARY, np.maximum(lower, 0.0), lower),
            upper=np.where(kinds == BINARY, np.minimum(upper, 1.0), upper),
            integer=kinds != CONTINUOUS,
            objective=objective,
            rows=rows,
            row_lower=row_lower,
            row_upper=row_upper,
            maximize=maximize,
        )

    def _record(self) -> list[str]:
        """The words of the next line that is no comment, and none at the end of the file."""
        while self.line < len(self._lines):
            self._clock.spend(1)
            words = self._lines[self.line].split()
            self.line += 1
            if words and words[0][0] not in "#%!":
                return words
        return []

    def _next(self, count: int, what: str) -> list[str]:
        """The next line's values. What follows them is a comment, unless it is one more number."""
        words = self._record()
        if not words:
            raise InputError(f"the file stops before {what}; is it cut short?")
        if len(words) != count:
            words = " ".join(words).partition("#")[0].split()
            if len(words) < count or (len(words) > count and _is_number(words[0], words[count])):
                raise InputError(f"expected {count} value{'s' * (count > 1)} for {what}, not {len(words)}")
        return words

    def _type(self) -> tuple[str, str, str]:
        code = self._next(1, "the problem type")[0].upper()
        if len(code) != 3 or any(
            letter not in known for letter, known in zip(code, TYPE_LETTERS, strict=True)
        ):
            raise InputError(f"expected a problem type such as QCQ, not {quote(code)}")
        return code[0], code[1], code[2]

    def _sense(self) -> bool:
        word = self._next(1, "the objective's sense")[0]
        if word.lower() not in ("minimize", "minimise", "min", "maximize", "maximise", "max"):
            raise InputError(f"expected 'minimize' or 'maximize', not {quote(word)}")
        return word.lower().startswith("max")

    def _whole(self, limit: int, what: str) -> int:
        return parse_whole(self._next(1, what)[0], 0, limit, what)

    def _entries(
        self, limits: tuple[int, ...], what: str, parse: Callable[[str], float] = parse_coefficient
    ) -> tuple[np.ndarray, Floats]:
        """A count, then that many lines of indices and a value. The indices come back from 0."""
        count = self._whole(2**62, f"the number of {what}")
        tables = [np.zeros((0, len(limits) + 1))]
        for done in range(0, count, BATCH):
            size = min(BATCH, count - done)
            table = self._plain_table(size, limits) if parse in (parse_coefficient, parse_number) else None
            if table is None:
                table = np.array([self._entry(limits, what, parse) for _ in range(size)], dtype=float)
            tables.append(table)
        entries = np.concatenate(tables).T
        return entries[:-1].astype(np.int64) - 1, entries[-1]

    def _entry(self, limits: tuple[int, ...], what: str, parse: Callable[[str], float]) -> list[float]:
        words = self._next(len(limits) + 1, what)
        indices = [
            parse_whole(word, 1, limit, "an index") for word, limit in zip(words, limits, strict=False)
        ]
        return [*indices, parse(words[len(limits)])]

    def _plain_table(self, size: int, limits: tuple[int, ...]) -> Floats | None:
        """The next lines at once, unless one of them needs a closer look."""
        lines = self._lines[self.line : self.line + size]
        if not any(map(str.strip, lines)):
            return None
        try:
            parsed = np.loadtxt(lines, dtype="i8," * len(limits) + "f8", comments=None, ndmin=1)
        except ValueError:
            return None
        table: Floats = structured_to_unstructured(parsed)
        indices = table[:, :-1]
        if len(table) < size or not np.isfinite(table).all() or ((indices < 1) | (indices > limits)).any():
            return None
        self.line += size
        self._clock.spend(size)
        return table

    def _vector(self, size: int, what: str, parse: Callable[[str], float] = parse_number) -> Floats:
        vector = np.full(size, parse(self._next(1, f"the default of the {what}")[0]))
        (indices,), values = self._entries((size,), what, parse)
        vector[indices] = values
        if (repeated := vector[indices] != values).any():
            raise InputError(f"the {what} give two values for the index {indices[repeated][0] + 1}")
        return vector

    def _bounds(self, size: int, infinity: float, what: str) -> Floats:
        values = self._vector(size, what)
        return np.where(abs(values) >= infinity, np.copysign(math.inf, values), values)

    def _objective(self, quadratic: bool) -> Terms:
        pairs, values = np.zeros((2, 0), dtype=np.int64), np.zeros(0)
        if quadratic:
            pairs, values = self._entries((self.size, self.size), "quadratic terms of the objective")
        linear = self._vector(self.size, "linear terms of the objective", parse_coefficient)
        constant = parse_coefficient(self._next(1, "the objective's constant")[0])
        first = np.r_[pairs[0], np.full(self.size + 1, ONE)]
        second = np.r_[pairs[1], np.arange(self.size), ONE]
        return Terms(1, np.zeros_like(first), first, second, np.r_[values / 2, linear, constant])

    def _rows(self, quadratic: bool) -> Terms:
        triples, values = np.zeros((3, 0), dtype=np.int64), np.zeros(0)
        if quadratic:
            triples, values = self._entries((self.count, self.size, self.size), "quadratic terms of the rows")
        (row, column), linear = self._entries((self.count, self.size), "linear terms of the rows")
        return Terms(
            self.count,
            np.r_[triples[0], row],
            np.r_[triples[1], np.full(len(row), ONE)],
            np.r_[triples[2], column],
            np.r_[values / 2, linear],
        )

    def _starting_point_and_names(self, has_rows: bool) -> None:
        """These are no part of the problem, but reading them shows that every count was right."""
        self._vector(self.size, "starting values")
        if has_rows:
            self._vector(self.count, "starting multipliers of the rows")
        self._vector(self.size, "starting multipliers of the bounds")
        self._entries((self.size,), "variable names", len)
        if words := self._record():
            for _ in range(parse_whole(words[0], 0, self.count, "the number of constraint names")):
                self._next(2, "constraint names")
        if words := self._record():
            raise InputError(f"expected the end of the file, not {quote(words[0])}")


def _parse_kind(word: str) -> float:
    return float(parse_whole(word, CONTINUOUS, BINARY, "a variable type"))


def _is_number(*words: str) -> bool:
    try:
        for word in words:
            float(word)
    except ValueError:
        return False
    return True
