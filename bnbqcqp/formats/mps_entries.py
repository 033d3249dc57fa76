"""The coefficients of an MPS file: entries of two names and a number, turned into terms many at a time."""

from collections.abc import Mapping, Sequence

import numpy as np

from bnbqcqp.formats.builder import Builder
from bnbqcqp.formats.mps_records import Table
from bnbqcqp.formats.syntax import parse_coefficient, plain_numbers, quote
from bnbqcqp.formats.term_list import TermList
from bnbqcqp.quadratics import ONE, like_terms
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.text_files import LineError, at_line

# What an entry on the diagonal and one off it are multiplied by.
QUADRATIC_FACTORS = {"QUADOBJ": (0.5, 1), "QSECTION": (0.5, 1), "QMATRIX": (0.5, 0.5), "QCMATRIX": (1, 1)}
BOTH_TRIANGLES = ("QMATRIX", "QCMATRIX")
# Mirrored entries may differ by the rounding of a 12-character field.
MIRROR_TOLERANCE = 1e-6
# So many entries wait, at most, before they become terms.
BATCH = 2048


class Entries:
    """`rows` gives the index of each row by its name, and `terms` use those indices."""

    def __init__(self, builder: Builder, rows: Mapping[str, int]) -> None:
        self.builder, self.rows = builder, rows
        self.terms = TermList()
        self._section = ""
        self._lines: list[int] = []
        self._words: tuple[list[str], list[str], list[str]] = ([], [], [])
        self._owners: list[int] = []
        self._mirrored: list[tuple[Ints, Ints, Ints, Floats, Ints]] = []

    def enter(self, section: str) -> None:
        if section != self._section:
            self.flush()
        self._section = section

    def add(self, line: int, first: str, second: str, number: str, owner: int) -> None:
        """In a quadratic section `owner` is the row. In COLUMNS it is 1 for an integer, and else 0."""
        self._lines.append(line)
        self._owners.append(owner)
        self._words[0].append(first)
        self._words[1].append(second)
        self._words[2].append(number)
        if len(self._lines) >= BATCH:
            self.flush()

    def add_table(self, table: Table, owner: int) -> None:
        self._lines += table.lines
        self._owners += [owner] * len(table.lines)
        for words, column in zip(self._words, table.columns, strict=True):
            words += column
        if len(self._lines) >= BATCH:
            self.flush()

    def flush(self) -> None:
        if self._lines:
            (self._add_linear if self._section == "COLUMNS" else self._add_quadratic)()
        self._lines, self._owners, self._words = [], [], ([], [], [])

    def require_symmetry(self) -> None:
        """Solvers disagree about what one triangle means in these sections, so it is not guessed."""
        if not self._mirrored:
            return
        row, first, second, value, line = map(np.concatenate, zip(*self._mirrored, strict=True))
        order, is_new = like_terms(row, np.minimum(first, second), np.maximum(first, second))
        pair = np.empty_like(row)
        pair[order] = np.cumsum(is_new) - 1
        above, below = (np.bincount(pair, value * side)[pair] for side in (first <= second, first >= second))
        unequal = abs(above - below) > MIRROR_TOLERANCE * np.maximum(abs(above), abs(below))
        for k in np.flatnonzero(unequal)[:1]:
            names = ", ".join(quote(self.builder.names[column]) for column in (first[k], second[k]))
            own, mirror = (above[k], below[k]) if first[k] < second[k] else (below[k], above[k])
            cause = f"the entry for {names} is {own:g} and its mirror is {mirror:g}"
            raise LineError(int(line[k]), f"a QMATRIX or QCMATRIX must be symmetric, but {cause}")

    def _add_linear(self) -> None:
        names, rows, _ = self._words
        self.builder.add_columns([name for name in dict.fromkeys(names) if name not in self.builder.columns])
        columns = self._columns(names)
        self.builder.integer.update(columns[np.array(self._owners, dtype=bool)].tolist())
        self.terms.add_arrays(self._find(rows, self.rows, "row", "ROWS"), ONE, columns, self._numbers())

    def _add_quadratic(self) -> None:
        first, second = map(self._columns, self._words[:2])
        row, value = np.array(self._owners), self._numbers()
        factors = np.where(first == second, *QUADRATIC_FACTORS[self._section])
        self.terms.add_arrays(row, first, second, factors * value)
        if self._section in BOTH_TRIANGLES:
            self._mirrored.append((row, first, second, value, np.array(self._lines)))

    def _columns(self, names: list[str]) -> Ints:
        return self._find(names, self.builder.columns, "variable", "COLUMNS")

    def _find(self, names: Sequence[str], indices: Mapping[str, int], what: str, section: str) -> Ints:
        try:
            return np.fromiter(map(indices.__getitem__, names), np.int64, len(names))
        except KeyError as error:
            (name,) = error.args
            line = self._lines[names.index(name)]
            raise LineError(line, f"the {what} {quote(name)} is not in '{section}'") from None

    def _numbers(self) -> Floats:
        numbers = plain_numbers(self._words[2])
        if numbers is not None and np.isfinite(numbers).all():
            return numbers
        parsed = []
        for line, word in zip(self._lines, self._words[2], strict=True):
            with at_line(line):
                parsed.append(parse_coefficient(word))
        return np.array(parsed)
