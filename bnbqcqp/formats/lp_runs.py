"""Long runs of plain LP statements, read as arrays and not word by word.

A regular expression finds the run in the string of the words' kinds. It accepts only what `lp_reader` would
read in the same way. Anything else is left to that reader, and so is every complaint.
"""

import re
from collections.abc import Callable
from functools import reduce
from itertools import repeat

import numpy as np

from bnbqcqp.formats.builder import OBJECTIVE, Builder
from bnbqcqp.formats.lp_names import NameCheck
from bnbqcqp.formats.lp_tokens import Tokens
from bnbqcqp.formats.syntax import as_bounds, plain_numbers
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, Ints

# Arrays pay from this many words on. The clock is checked after so many statements, at the latest.
SHORTEST_RUN, LONGEST_RUN = 100, 50_000

_PRODUCT = r"d?n(?:\*n|\^d)"
_ITEM = rf"(?:d?n(?![*^:])|\[[+-]?{_PRODUCT}(?:[+-]{_PRODUCT})*+\](?:/d|(?!/)))"
_NEXT_ITEM = rf"(?:[+-]|(?=\[)){_ITEM}"
_NUMBER = r"[+-]?[di]"
_SUM = re.compile(rf"[+-]?{_ITEM}(?:{_NEXT_ITEM}){{,{LONGEST_RUN}}}+")
_ROWS = re.compile(rf"(?:[nd]:[+-]?{_ITEM}(?:{_NEXT_ITEM})*+[<>=]{_NUMBER}(?=[nd]:|h)){{1,{LONGEST_RUN}}}+")
_BOUNDS = re.compile(rf"(?:{_NUMBER}<n(?:<{_NUMBER}|(?![<>=]))|n[<>=]{_NUMBER}|nf){{1,{LONGEST_RUN}}}+")


class _NotPlain(Exception):
    """A word is not what its kind promises."""


class Runs:
    """Each public method reads a run at the cursor and returns True, or changes nothing."""

    def __init__(self, tokens: Tokens, names: NameCheck, builder: Builder) -> None:
        self.tokens, self.names, self.builder = tokens, names, builder
        self._not_before = 0

    def objective(self) -> bool:
        return self._read(_SUM, self._objective)

    def rows(self) -> bool:
        return self._read(_ROWS, self._rows)

    def bounds(self) -> bool:
        return self._read(_BOUNDS, self._bounds)

    def _read(self, pattern: re.Pattern[str], add: Callable[[int, int], None]) -> bool:
        start = self.tokens.position
        run = pattern.match(self.tokens.kinds, start) if start >= self._not_before else None
        if run is None:
            return False
        self._not_before = end = run.end()
        if end - start < SHORTEST_RUN:
            return False
        try:
            add(start, end)
        except _NotPlain:
            return False
        self.tokens.position = end
        self.builder.clock.spend(end - start)
        return True

    def _objective(self, start: int, end: int) -> None:
        _, first, second, coefficients = self._terms(start, end)
        self.builder.terms.add_arrays(OBJECTIVE, first, second, coefficients)

    def _rows(self, start: int, end: int) -> None:
        labels, comparisons = self._find(":", start, end) - 1, self._find("<>=", start, end)
        sides = as_bounds(self._numbers_after(comparisons))
        places, first, second, coefficients = self._terms(start, end)
        lower = np.where(self._is("<", comparisons), -np.inf, sides)
        upper = np.where(self._is(">", comparisons), np.inf, sides)
        offset = self.builder.add_rows(self.tokens.at(labels), lower, upper)
        self.builder.terms.add_arrays(
            offset + np.searchsorted(labels, places) - 1, first, second, coefficients
        )

    def _bounds(self, start: int, end: int) -> None:
        places = self._find("n", start, end)
        lower, upper = np.full((2, len(places)), np.nan)
        from_below = self._is("<", places - 1)
        lower[from_below] = self._signed_numbers(places[from_below] - 2)
        for sides, comparisons in ((lower, ">="), (upper, "<=")):
            given = self._is(comparisons, places + 1)
            sides[given] = self._numbers_after(places[given] + 1)
        free = self._is("f", places + 1)
        lower[free], upper[free] = -np.inf, np.inf
        columns = self._columns(places)
        self.names.declared.update(self.tokens.at(places))
        for bounds, sides in ((self.builder.lower, lower), (self.builder.upper, upper)):
            given = ~np.isnan(sides)
            for column, side in zip(columns[given].tolist(), as_bounds(sides[given]).tolist(), strict=True):
                bounds[column] = side

    def _terms(self, start: int, end: int) -> tuple[Ints, Ints, Ints, Floats]:
        """Where each term's first variable stands, its two columns and its coefficient."""
        if set(self.tokens.at(self._find("^/", start, end) + 1)) - {"2"}:
            raise _NotPlain
        variables = self._find("n", start, end)
        variables = variables[~self._is(":", variables + 1)]
        heads = np.flatnonzero(~self._is("*", variables - 1))
        places = variables[heads]
        has_number = self._is("d", places - 1) & (places > start)
        coefficients = np.ones(len(places))
        coefficients[has_number] = self._numbers(places[has_number] - 1)
        coefficients[self._is("-", places - 1 - has_number)] *= -1
        is_pair, is_product = self._is("*", places + 1), self._is("*^", places + 1)
        opening, closing = self._find("[", start, end), self._find("]", start, end)
        factors = np.where(self._is("-", opening - 1), -1.0, 1.0) / (1 + self._is("/", closing + 1))
        coefficients[is_product] *= factors[np.searchsorted(opening, places[is_product]) - 1]
        columns = self._columns(variables)
        return places, np.where(is_product, columns[heads + is_pair], ONE), columns[heads], coefficients

    def _columns(self, places: Ints) -> Ints:
        """New variables are added, so nothing may be found not to be plain after this."""
        words, known = self.tokens.at(places), self.builder.columns
        columns = np.fromiter(map(known.get, words, repeat(ONE)), np.int64, len(words))
        unknown = np.flatnonzero(columns == ONE)
        words = self.tokens.at(places[unknown])
        first_places = dict(zip(reversed(words), reversed(places[unknown].tolist()), strict=True))
        for name in (new := dict.fromkeys(words)):
            self.tokens.position = first_places[name]
            self.names.note(name, is_new=True, could_be_constant=False)
        self.builder.add_columns(new)
        columns[unknown] = list(map(known.__getitem__, words))
        return columns

    def _numbers(self, places: Ints) -> Floats:
        numbers = plain_numbers(self.tokens.at(places))
        if numbers is None or (np.isinf(numbers) & self._is("d", places)).any():
            raise _NotPlain
        return numbers

    def _signed_numbers(self, places: Ints) -> Floats:
        return np.where(self._is("-", places - 1), -1.0, 1.0) * self._numbers(places)

    def _numbers_after(self, comparisons: Ints) -> Floats:
        return self._signed_numbers(comparisons + 1 + self._is("+-", comparisons + 1))

    def _find(self, kinds: str, start: int, end: int) -> Ints:
        return start + np.flatnonzero(self._is(kinds, slice(start, end)))

    def _is(self, kinds: str, places: Ints | slice) -> Flags:
        codes = self.tokens.codes[places]
        return reduce(np.logical_or, (codes == code for code in kinds.encode()))
