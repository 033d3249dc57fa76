"""The MPS format, free or fixed, with the quadratic sections of CPLEX, Gurobi and MOSEK."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from bnbqcqp.formats.builder import OBJECTIVE, Builder, Switch, Term
from bnbqcqp.formats.mps_records import Record, records, split_fixed
from bnbqcqp.formats.names import original_names, restore_names
from bnbqcqp.formats.syntax import as_bound, parse_coefficient, parse_number, quote
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError

# What an entry on the diagonal and one off it are multiplied by.
QUADRATIC_FACTORS = {"QUADOBJ": (0.5, 1), "QSECTION": (0.5, 1), "QMATRIX": (0.5, 0.5), "QCMATRIX": (1, 1)}
BOTH_TRIANGLES = ("QMATRIX", "QCMATRIX")
# Mirrored entries may differ by the rounding of a 12-character field.
MIRROR_TOLERANCE = 1e-6
BOUNDS_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI", "SC", "SI")
BOUNDS_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")
# PuLP states the sense in this comment alone. It maximises such a file, and other readers minimise it.
SENSE_COMMENT = "*SENSE:Maximize"


def parse_mps(text: str, clock: Clock) -> Problem:
    """Only fixed MPS has spaces in names, and only free MPS strays from the columns: try both."""
    lines = text.split("\n")
    if lines[0].strip() == SENSE_COMMENT and "OBJSENS" not in text.upper():
        raise LineError(1, "only a comment says to maximise: add the line 'OBJSENSE MAX' before 'ROWS'")
    errors = []
    for split in (str.split, split_fixed):
        try:
            problem = _Reader(clock).read(records(clock.checking(lines), split))
            return restore_names(problem, original_names(text, comment="*"))
        except LineError as error:
            errors.append(error)
    raise max(errors, key=lambda error: error.line)


@dataclass
class _Row:
    name: str
    kind: str
    side: float = 0.0
    width: float | None = None
    switch: Switch | None = None
    terms: list[Term] = field(default_factory=list)

    def sides(self) -> tuple[float, float]:
        side = as_bound(self.side)
        if self.kind == "N":
            return -math.inf, math.inf
        if self.width is None:
            return (-math.inf if self.kind == "L" else side), (math.inf if self.kind == "G" else side)
        if self.kind == "L" or (self.kind == "E" and self.width < 0):
            return as_bound(self.side - abs(self.width)), side
        return side, as_bound(self.side + abs(self.width))


class _Reader:
    def __init__(self, clock: Clock) -> None:
        self.builder = Builder(clock)
        self.line = 1
        self.section = ""
        self.rows: dict[str, _Row] = {}
        self.objective_name: str | None = None
        self.set_names: dict[str, str] = {}
        self.stated: dict[tuple[str, str], float] = {}
        self.in_marker = False
        self.bounded: set[int] = set()
        self.bounded_below: set[int] = set()
        self.quadratic_row = _Row("", "N")
        self.entries: dict[tuple[str, str], tuple[float, int]] = {}
        self.sets: list[tuple[int, str | None, int, list[tuple[float, int]]]] = []

    def read(self, source: Iterable[Record]) -> Problem:
        handlers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("", "NAME", "ENDATA"), self._stray),
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            **dict.fromkeys(QUADRATIC_FACTORS, self._quadratic_entry),
            "OBJNAME": self._objective_name,
            "COLUMNS": self._column,
            "RHS": self._side,
            "RANGES": self._range,
            "BOUNDS": self._bound,
            "SOS": self._sos,
            "INDICATORS": self._indicator,
        }
        try:
            for record in source:
                self.line = record.line
                if record.heading:
                    self._enter(record.heading, record.fields)
                else:
                    handlers[self.section](record.fields)
            if self.section != "ENDATA":
                raise InputError("the file stops before 'ENDATA'; is it cut short?")
            self._finish()
        except LineError:
            raise
        except InputError as error:
            raise LineError(self.line, str(error)) from None
        return self.builder.build()

    def _enter(self, section: str, rest: list[str]) -> None:
        if self.section == "ENDATA":
            self._stray([section])
        self._close_matrix()
        self.section = section
        if section in ("QSECTION", "QCMATRIX") and rest:
            self.quadratic_row = self._find_row(rest[0])
        elif section == "QCMATRIX":
            raise InputError("'QCMATRIX' needs the name of a row")
        elif section in QUADRATIC_FACTORS:
            self.quadratic_row = self._objective()
        elif rest and section != "NAME":
            (self._objective_name if section == "OBJNAME" else self._sense)(rest)

    def _stray(self, fields: list[str]) -> None:
        wanted = "nothing after 'ENDATA'" if self.section == "ENDATA" else "a section such as 'ROWS'"
        raise InputError(f"expected {wanted}, not {quote(fields[0])}")

    def _sense(self, fields: list[str]) -> None:
        sense = " ".join(fields)
        if sense.upper() not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
            raise InputError(f"expected 'MIN' or 'MAX', not {quote(sense)}")
        self.builder.maximize = sense.upper().startswith("MAX")
        self._state("the objective", "senses", self.builder.maximize)

    def _state(self, subject: str, what: str, value: float) -> float:
        """Readers differ on whether the first of two values counts, or the last, or their sum."""
        if self.stated.setdefault((subject, what), value) != value:
            raise InputError(f"{subject} has two different {what}")
        return value

    def _objective_name(self, fields: list[str]) -> None:
        if self.rows:
            raise InputError("'OBJNAME' must come before 'ROWS'")
        self.objective_name = fields[0]

    def _objective(self) -> _Row:
        if self.objective_name is None:
            self.objective_name = ""
            self.rows[""] = _Row("", "N")
        row = self.rows.get(self.objective_name)
        if row is None or row.kind != "N":
            raise InputError(f"the objective {quote(self.objective_name)} is not a row of type N")
        return row

    def _find_row(self, name: str) -> _Row:
        if name not in self.rows:
            raise InputError(f"the row {quote(name)} is not in 'ROWS'")
        return self.rows[name]

    def _find_column(self, name: str) -> int:
        if name not in self.builder.columns:
            raise InputError(f"the variable {quote(name)} is not in 'COLUMNS'")
        return self.builder.columns[name]

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == 6:
            raise InputError("multiple objectives are not supported")
        _expect(len(fields) == 2 and kind in ("N", "E", "L", "G"), "a type N, E, L or G and a name", fields)
        name = fields[1]
        if name in self.rows:
            raise InputError(f"two rows are named {quote(name)}")
        self.rows[name] = _Row(name, kind)
        if kind == "N" and self.objective_name is None:
            self.objective_name = name

    def _pairs(self, fields: list[str]) -> Iterator[tuple[_Row, str]]:
        _expect(len(fields) in (2, 4), "one or two pairs of a row and a number", fields)
        return zip(map(self._find_row, fields[::2]), fields[1::2], strict=True)

    def _column(self, fields: list[str]) -> None:
        if len(fields) > 2 and fields[-2].strip("'\"").upper() == "MARKER" and fields[-2] not in self.rows:
            marker = fields[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise InputError(f"the marker {quote(marker)} is not supported")
            self.in_marker = marker == "INTORG"
            return
        column = self.builder.column(fields[0])
        if self.in_marker:
            self.builder.integer.add(column)
        for row, word in self._pairs(fields[1:]):
            row.terms.append((ONE, column, parse_coefficient(word)))

    def _without_set_name(self, fields: list[str], named: bool) -> list[str]:
        if named and self.set_names.setdefault(self.section, fields[0]) != fields[0]:
            raise InputError(f"a second {self.section} set, {quote(fields[0])}, is not supported")
        return fields[named:]

    def _side(self, fields: list[str]) -> None:
        for row, word in self._pairs(self._without_set_name(fields, len(fields) % 2 == 1)):
            side = parse_coefficient(word) if row.kind == "N" else parse_number(word)
            row.side = self._state(f"the row {row.name!r}", "right-hand sides", side)

    def _range(self, fields: list[str]) -> None:
        for row, word in self._pairs(self._without_set_name(fields, len(fields) % 2 == 1)):
            if row.kind == "N":
                raise InputError(f"the free row {quote(row.name)} cannot have a range")
            row.width = self._state(f"the row {row.name!r}", "ranges", parse_number(word))

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in BOUNDS_WITH_VALUE + BOUNDS_WITHOUT_VALUE:
            raise InputError(f"the bound type {quote(fields[0])} is not supported")
        needs_value = kind in BOUNDS_WITH_VALUE and kind not in ("SC", "SI")
        is_column = [word in self.builder.columns for word in rest]
        named = len(rest) == 3 or (len(rest) == 2 and is_column[1] and not (needs_value and is_column[0]))
        rest = self._without_set_name(rest, named)
        _expect(needs_value < len(rest) <= 2, "a bound type, a set name, a variable and a number", fields)
        value = as_bound(parse_number(rest[1])) if len(rest) == 2 else math.inf
        self._set_bound(kind, self._find_column(rest[0]), value)

    def _set_bound(self, kind: str, column: int, value: float) -> None:
        builder = self.builder
        lowers = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
        uppers = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
        self.bounded.add(column)
        if kind in lowers:
            builder.lower[column] = lowers[kind]
            self.bounded_below.add(column)
        if kind in uppers:
            builder.upper[column] = uppers[kind]
        if kind in ("UP", "UI") and value < 0 and column not in self.bounded_below:
            builder.lower[column] = -math.inf
        if kind in ("SC", "SI"):
            builder.upper[column] = value or math.inf
            builder.semicontinuous.add(column)
        if kind in ("LI", "UI", "BV", "SI"):
            builder.integer.add(column)

    def _quadratic_entry(self, fields: list[str]) -> None:
        _expect(len(fields) in (3, 5), "two variables and a number", fields)
        first = self._find_column(fields[0])
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            second, value = self._find_column(name), parse_coefficient(word)
            factor = QUADRATIC_FACTORS[self.section][first != second]
            self.quadratic_row.terms.append((first, second, factor * value))
            if self.section in BOTH_TRIANGLES:
                total, _ = self.entries.get((fields[0], name), (0.0, 0))
                self.entries[fields[0], name] = (total + value, self.line)

    def _close_matrix(self) -> None:
        """Solvers disagree about what one triangle means here, so it is not guessed."""
        for (first, second), (value, line) in self.entries.items():
            mirror, _ = self.entries.get((second, first), (0.0, 0))
            if not math.isclose(value, mirror, rel_tol=MIRROR_TOLERANCE):
                raise LineError(
                    line,
                    f"{self.section} must be symmetric, but the entry for {quote(first)}, {quote(second)} "
                    f"is {value:g} and its mirror is {mirror:g}",
                )
        self.entries.clear()

    def _sos(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind in ("S1", "S2") and (fields[0] not in self.builder.columns or "SOS" in fields):
            name = next((word for word in fields[1:] if word != "SOS"), None)
            self.sets.append((self.line, name, int(kind[1]), []))
            return
        member = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        _expect(bool(self.sets) and len(member) in (2, 3), "S1, S2, or a variable and its weight", fields)
        self.sets[-1][3].append((parse_number(member[-1]), self._find_column(member[-2])))

    def _indicator(self, fields: list[str]) -> None:
        _expect(len(fields) == 4 and fields[0].upper() == "IF", "'IF', a row, a variable and 0 or 1", fields)
        row, value = self._find_row(fields[1]), parse_number(fields[3])
        _expect(value in (0, 1) and row.kind != "N" and not row.switch, "a new constraint and 0 or 1", fields)
        row.switch = Switch(self._find_column(fields[2]), value == 1, self.line)

    def _finish(self) -> None:
        builder, objective = self.builder, self._objective()
        for column in builder.integer - self.bounded:
            builder.upper[column] = 1.0
        builder.add_terms(OBJECTIVE, [*objective.terms, (ONE, ONE, -objective.side)])
        for row in self.rows.values():
            if row.switch:
                self.line = row.switch.line
                builder.add_indicator(row.name, row.switch, *row.sides(), row.terms)
            elif row is not objective:
                builder.add_row(row.name, *row.sides(), row.terms)
        for line, name, kind, members in self.sets:
            self.line = line
            builder.add_sos(name, kind, members)


def _expect(condition: bool, wanted: str, fields: list[str]) -> None:
    if not condition:
        raise InputError(f"expected {wanted}, not {quote(' '.join(fields)) if fields else 'nothing'}")
