"""The MPS format, free or fixed, with the quadratic sections of CPLEX, Gurobi and MOSEK."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bnbqcqp.formats.builder import OBJECTIVE, Builder, Switch
from bnbqcqp.formats.mps_entries import QUADRATIC_FACTORS, Entries
from bnbqcqp.formats.mps_general import SECTIONS, add_section
from bnbqcqp.formats.mps_records import Record, Table, expect, records
from bnbqcqp.formats.names import original_names, restore_names
from bnbqcqp.formats.syntax import as_bound, decimal_sum, parse_coefficient, parse_number, quote
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError

BOUNDS_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI", "SC", "SI")
BOUNDS_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")
# The bound that each type sets. None stands for the record's number.
LOWER_BOUNDS = {"LO": None, "LI": None, "FX": None, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
UPPER_BOUNDS = {"UP": None, "UI": None, "FX": None, "FR": math.inf, "PL": math.inf, "BV": 1.0}
# PuLP states the sense in this comment alone. It maximises such a file, and other readers minimise it.
SENSE_COMMENT = "*SENSE:Maximize"


def parse_mps(text: str, clock: Clock) -> Problem:
    """Only fixed MPS has spaces in names, and only free MPS strays from the columns: try both."""
    if text.partition("\n")[0].strip() == SENSE_COMMENT and "OBJSENS" not in text.upper():
        raise LineError(1, "only a comment says to maximise: add the line 'OBJSENSE MAX' before 'ROWS'")
    errors = []
    for is_fixed in (False, True):
        try:
            problem = _Reader(clock).read(records(text, is_fixed))
            return restore_names(problem, original_names(text, comment="*"))
        except LineError as error:
            errors.append(error)
    raise max(errors, key=lambda error: error.line)


@dataclass(slots=True)
class _Row:
    name: str
    kind: str
    side: float | None = None
    width: float | None = None
    switch: Switch | None = None

    def sides(self) -> tuple[float, float]:
        given = self.side or 0.0
        side = as_bound(given)
        if self.kind == "N":
            return -math.inf, math.inf
        if self.width is None:
            return (-math.inf if self.kind == "L" else side), (math.inf if self.kind == "G" else side)
        if self.kind == "L" or (self.kind == "E" and self.width < 0):
            return as_bound(decimal_sum(given, -abs(self.width))), side
        return side, as_bound(decimal_sum(given, abs(self.width)))


class _Reader:
    def __init__(self, clock: Clock) -> None:
        self.builder = Builder(clock)
        self.line = 1
        self.section = ""
        self.rows: list[_Row] = []
        self.row_indices: dict[str, int] = {}
        self.entries = Entries(self.builder, self.row_indices)
        self.owner = 0  # of the entries that follow, as `Entries.add` takes it
        self.objective_name: str | None = None
        self.maximize: bool | None = None
        self.set_names: dict[str, str] = {}
        self.bounded: set[int] = set()
        self.bounded_below: set[int] = set()
        self.sets: list[tuple[int, str | None, int, list[tuple[float, int]]]] = []
        self.general: dict[str, list[Record]] = {section: [] for section in SECTIONS}
        self.handlers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("", "NAME", "ENDATA"), self._stray),
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            **dict.fromkeys(QUADRATIC_FACTORS, self._entry),
            **dict.fromkeys(SECTIONS, self._set_aside),
            "OBJNAME": self._objective_name,
            "COLUMNS": self._column,
            "RHS": self._side,
            "RANGES": self._range,
            "BOUNDS": self._bound,
            "SOS": self._sos,
            "INDICATORS": self._indicator,
        }

    def read(self, source: Iterable[Record | Table]) -> Problem:
        try:
            for item in self.builder.clock.checking(source):
                if isinstance(item, Table):
                    self._table(item)
                    continue
                self.line = item.line
                if item.heading:
                    self._enter(item.heading, item.fields)
                else:
                    self.handlers[self.section](item.fields)
            self.entries.flush()
            if self.section != "ENDATA":
                raise InputError("the file stops before 'ENDATA'; is it cut short?")
            self._finish()
        except LineError:
            raise
        except InputError as error:
            raise LineError(self.line, str(error)) from None
        return self.builder.build()

    def _table(self, table: Table) -> None:
        self.builder.clock.spend(len(table.lines))
        if len(table.columns) == 3 and (self.section == "COLUMNS" or self.section in QUADRATIC_FACTORS):
            self.line = table.lines[-1]
            self.entries.add_table(table, self.owner)
            return
        handler = self.handlers[self.section]
        for line, *fields in zip(table.lines, *table.columns, strict=True):
            self.line = line
            handler(fields)

    def _enter(self, section: str, rest: list[str]) -> None:
        if self.section == "ENDATA":
            self._stray([section])
        self.entries.enter(section)
        self.section, self.owner = section, 0
        if section in ("QSECTION", "QCMATRIX") and rest:
            self.owner = self._find_row(rest[0])
        elif section == "QCMATRIX":
            raise InputError("'QCMATRIX' needs the name of a row")
        elif section in QUADRATIC_FACTORS:
            self.owner = self._objective()
        elif rest and section != "NAME":
            (self._objective_name if section == "OBJNAME" else self._sense)(rest)

    def _stray(self, fields: list[str]) -> None:
        wanted = "nothing after 'ENDATA'" if self.section == "ENDATA" else "a section such as 'ROWS'"
        raise InputError(f"expected {wanted}, not {quote(fields[0])}")

    def _sense(self, fields: list[str]) -> None:
        sense = " ".join(fields)
        if sense.upper() not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
            raise InputError(f"expected 'MIN' or 'MAX', not {quote(sense)}")
        maximize = sense.upper().startswith("MAX")
        if self.maximize not in (None, maximize):
            raise InputError("the objective has two different senses")
        self.builder.maximize = self.maximize = maximize

    def _objective_name(self, fields: list[str]) -> None:
        if self.rows:
            raise InputError("'OBJNAME' must come before 'ROWS'")
        self.objective_name = fields[0]

    def _objective(self) -> int:
        if self.objective_name is None:
            self._row(["N", ""])
        index = self.row_indices.get(self.objective_name or "")
        if index is None or self.rows[index].kind != "N":
            raise InputError(f"the objective {quote(self.objective_name or '')} is not a row of type N")
        return index

    def _find_row(self, name: str) -> int:
        if name not in self.row_indices:
            raise InputError(f"the row {quote(name)} is not in 'ROWS'")
        return self.row_indices[name]

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == 6:
            raise InputError("multiple objectives are not supported")
        expect(len(fields) == 2 and kind in ("N", "E", "L", "G"), "a type N, E, L or G and a name", fields)
        name = fields[1]
        if name in self.row_indices:
            raise InputError(f"two rows are named {quote(name)}")
        self.row_indices[name] = len(self.rows)
        self.rows.append(_Row(name, kind))
        if kind == "N" and self.objective_name is None:
            self.objective_name = name

    def _column(self, fields: list[str]) -> None:
        if (
            len(fields) > 2
            and fields[-2] not in self.row_indices
            and fields[-2].strip("'\"").upper() == "MARKER"
        ):
            marker = fields[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise InputError(f"the marker {quote(marker)} is not supported")
            self.owner = marker == "INTORG"
        else:
            self._entry(fields)

    def _entry(self, fields: list[str]) -> None:
        expect(len(fields) in (3, 5), "a variable, and one or two pairs of a name and a number", fields)
        self.entries.add(self.line, fields[0], fields[1], fields[2], self.owner)
        if len(fields) == 5:
            self.entries.add(self.line, fields[0], fields[3], fields[4], self.owner)

    def _set_aside(self, fields: list[str]) -> None:
        """Gurobi's sections are read last, when the bounds are known."""
        self.general[self.section].append(Record(self.line, None, fields))

    def _without_set_name(self, fields: list[str], named: bool) -> list[str]:
        if named and self.set_names.setdefault(self.section, fields[0]) != fields[0]:
            raise InputError(f"a second {self.section} set, {quote(fields[0])}, is not supported")
        return fields[named:]

    def _pairs(self, fields: list[str]) -> list[tuple[_Row, str]]:
        fields = self._without_set_name(fields, len(fields) % 2 == 1)
        expect(len(fields) in (2, 4), "one or two pairs of a row and a number", fields)
        return [(self.rows[self._find_row(fields[k])], fields[k + 1]) for k in range(0, len(fields), 2)]

    def _side(self, fields: list[str]) -> None:
        for row, word in self._pairs(fields):
            side = parse_coefficient(word) if row.kind == "N" else parse_number(word)
            row.side = _stated_once(row, "right-hand sides", row.side, side)

    def _range(self, fields: list[str]) -> None:
        for row, word in self._pairs(fields):
            if row.kind == "N":
                raise InputError(f"the free row {quote(row.name)} cannot have a range")
            row.width = _stated_once(row, "ranges", row.width, parse_number(word))

    def _bound(self, fields: list[str]) -> None:
        kind, rest, columns = fields[0].upper(), fields[1:], self.builder.columns
        if kind not in BOUNDS_WITH_VALUE and kind not in BOUNDS_WITHOUT_VALUE:
            raise InputError(f"the bound type {quote(fields[0])} is not supported")
        needs_value = kind in BOUNDS_WITH_VALUE and kind not in ("SC", "SI")
        named = len(rest) == 3 or (
            len(rest) == 2 and rest[1] in columns and not (needs_value and rest[0] in columns)
        )
        rest = self._without_set_name(rest, named)
        expect(needs_value < len(rest) <= 2, "a bound type, a set name, a variable and a number", fields)
        value = as_bound(parse_number(rest[1])) if len(rest) == 2 else math.inf
        self._set_bound(kind, self.builder.known_column(rest[0]), value)

    def _set_bound(self, kind: str, column: int, value: float) -> None:
        builder = self.builder
        self.bounded.add(column)
        if kind in LOWER_BOUNDS:
            builder.lower[column] = value if (fixed := LOWER_BOUNDS[kind]) is None else fixed
            self.bounded_below.add(column)
        if kind in UPPER_BOUNDS:
            builder.upper[column] = value if (fixed := UPPER_BOUNDS[kind]) is None else fixed
        if value < 0 and kind in ("UP", "UI") and column not in self.bounded_below:
            builder.lower[column] = -math.inf
        if kind in ("SC", "SI"):
            builder.upper[column] = value or math.inf
            builder.semicontinuous.add(column)
        if kind in ("LI", "UI", "BV", "SI"):
            builder.integer.add(column)

    def _sos(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind in ("S1", "S2") and (fields[0] not in self.builder.columns or "SOS" in fields):
            name = next((word for word in fields[1:] if word != "SOS"), None)
            self.sets.append((self.line, name, int(kind[1]), []))
            return
        member = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        expect(bool(self.sets) and len(member) in (2, 3), "S1, S2, or a variable and its weight", fields)
        self.sets[-1][3].append((parse_number(member[-1]), self.builder.known_column(member[-2])))

    def _indicator(self, fields: list[str]) -> None:
        expect(len(fields) == 4 and fields[0].upper() == "IF", "'IF', a row, a variable and 0 or 1", fields)
        row, value = self.rows[self._find_row(fields[1])], parse_number(fields[3])
        expect(value in (0, 1) and row.kind != "N" and not row.switch, "a new constraint and 0 or 1", fields)
        row.switch = Switch(self.builder.known_column(fields[2]), value == 1, self.line)

    def _finish(self) -> None:
        builder = self.builder
        self.entries.require_symmetry()
        for column in builder.integer - self.bounded:
            builder.upper[column] = 1.0
        self._add_rows()
        for line, name, kind, members in self.sets:
            self.line = line
            builder.add_sos(name, kind, members)
        for section, listed in self.general.items():
            add_section(builder, section, listed)

    def _add_rows(self) -> None:
        builder, objective = self.builder, self._objective()
        builder.add_terms(OBJECTIVE, [(ONE, ONE, -(self.rows[objective].side or 0.0))])
        switched = self.entries.terms.of_rows([k for k, row in enumerate(self.rows) if row.switch])
        places = np.full(len(self.rows), OBJECTIVE)
        for index, row in enumerate(self.rows):
            if row.switch:
                self.line = row.switch.line
                builder.add_indicator(row.name, row.switch, *row.sides(), switched[index])
            elif index != objective:
                places[index] = builder.add_row(row.name, *row.sides())
        rows, *terms = self.entries.terms.arrays()
        plain = ~np.isin(rows, list(switched))
        builder.terms.add_arrays(places[rows[plain]], *(part[plain] for part in terms))


def _stated_once(row: _Row, what: str, old: float | None, new: float) -> float:
    """Readers differ on whether the first of two values counts, or the last, or their sum."""
    if old not in (None, new):
        raise InputError(f"the row {row.name!r} has two different {what}")
    return new
