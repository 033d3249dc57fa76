"""The words of an LP file, and where its sections start."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Container
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.formats.syntax import quote
from bnbqcqp.support.arrays import Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError

END = ""
COMPARISONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
OPERATORS = frozenset([*COMPARISONS, "->", "::", *"+-*/^:[]", END])
INFINITIES = ("inf", "infinity")
NUMBER_STARTS = frozenset("0123456789.")
_NUMBER = re.compile(r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+")

_SPELLINGS = {
    "minimize": "minimize, minimise, minimum, min",
    "maximize": "maximize, maximise, maximum, max",
    "rows": "subject to, such that, st, s.t., st., s.t, lazy constraints",
    "cuts": "user cuts",
    "bounds": "bounds, bound",
    "integers": "generals, general, gen, integers, integer, int, general integers",
    "binaries": "binaries, binary, bin",
    "semis": "semi - continuous, semi-continuous, semicontinuous, semis, semi",
    "sos": "sos",
    "end": "end",
    "general constraints": "general constraints, general constraint, gencons, g.c.",
    "piecewise costs": "pwlobj",
    "nonlinear objective": "nonlinear objective",
    "nonlinear rows": "nonlinear constraints",
    "unsupported": "pwl, scenario, semi - integer, partial integers, delayed rows, model cuts, declarations",
}
# Longest first, so that "general constraints" is tried before "general".
_HEADINGS = sorted(
    ((phrase.split(), section) for section, phrases in _SPELLINGS.items() for phrase in phrases.split(", ")),
    key=lambda heading: -len(heading[0]),
)
SHORTEST_HEADING = 3
HEADING_STARTS = frozenset(words[0] for words, _ in _HEADINGS)

# Gurobi sets every sign and coefficient apart by spaces, and writes names such as a-b, 2x and 7 as they are.
GUROBI_HEADER = re.compile(r"\\\sLP\sformat\s\S\sfor\smodel\sbrowsing")


def _token_pattern(number: str, name_enders: str) -> re.Pattern[str]:
    """A line break is a word too, with the line's indentation and its label, which may hold any character."""
    tail = rf"[^\s{name_enders}*^<>=:\[\]]*+"
    index = r"\[(?:[^\s\[\]]++|\[[^\s\[\]]*+\])*+\]"  # as in x[0,1]
    line_break = r"\n[^\S\n]*+(?:[^\s:<>=]++(?=[^\S\n]*+:(?!:)))?"
    return re.compile(
        rf" ?({number}[+*/^\[\]]|->?|[<>]=?|=[<>=]?|::?|{line_break}|\S{tail}(?:{index}{tail})*+)"
    )


_TOKEN, _GUROBI_TOKEN = _token_pattern(f"{_NUMBER.pattern}|", r"+\-"), _token_pattern("", "")
_COMMENT = re.compile(r"\\.*")
# The clock is checked after so many characters.
PIECE = 2**19
# No statement looks further ahead than this.
LOOKAHEAD = 6
# The bit by which an ASCII letter's two cases differ.
CASE_BIT = 32
# A word's kind, by its first character. The last entry serves all that are not ASCII.
_KINDS = np.array(
    [ord("d" if c in NUMBER_STARTS else c if c in OPERATORS else "n") for c in map(chr, range(129))], np.uint8
)


def is_number(word: str) -> bool:
    return word[:1] in NUMBER_STARTS and _NUMBER.fullmatch(word) is not None


class Tokens:
    """A cursor over the words. Past the last one it yields `END`.

    `kinds` has a letter for each word, and `codes` has the same as an array. It is `d` for a word that starts
    as a number does, `i` for infinity, `f` for `free`, `h` for a word that may open a heading, `n` for any
    other name, and its own sign for an operator or a comparison, but `?` for `->`, `::` and `__pwl(x)`.
    """

    def __init__(self, text: str, clock: Clock) -> None:
        self.position = 0
        self.from_gurobi = GUROBI_HEADER.search(text) is not None
        self._text = "\n" + _COMMENT.sub("", text)
        words = np.fromiter(self._split(clock) + [END] * LOOKAHEAD, object)
        initials = words.astype("U2").view(np.uint32).reshape(-1, 2)
        # Each line break gives way to its line's label, or is dropped.
        breaks = np.flatnonzero(initials[:, 0] == ord("\n"))
        heads = words[breaks].tolist()
        words[breaks] = labels = list(map(str.lstrip, heads))
        initials[breaks] = ord("n")
        head_lengths, label_lengths = (np.fromiter(map(len, part), np.int64) for part in (heads, labels))
        kept = np.ones(len(words), dtype=bool)
        kept[breaks] = label_lengths > 0
        self._words = words[kept]
        self.words: list[str] = self._words.tolist()
        self._count = len(self.words) - LOOKAHEAD
        starts = breaks - (np.cumsum(label_lengths == 0) - (label_lengths == 0))
        filled = np.flatnonzero(np.diff(starts, append=self._count))
        self._line_starts: list[int] = starts[filled].tolist()
        self._line_numbers = filled + 1
        self._indented: list[bool] = (head_lengths > label_lengths + 1)[filled].tolist()
        self.codes = self._classify(initials[kept], starts[filled])
        self.kinds = self.codes.tobytes().decode()

    def _split(self, clock: Clock) -> list[str]:
        words: list[str] = []
        pattern, text, start = _GUROBI_TOKEN if self.from_gurobi else _TOKEN, self._text, 0
        while (end := text.find("\n", start + PIECE)) >= 0:
            words += pattern.findall(text, start, end)
            start = end
            clock.check()
        return words + pattern.findall(text, start)

    def _classify(self, initials: NDArray[np.uint32], line_starts: Ints) -> NDArray[np.uint8]:
        """From the codes of each word's first two characters."""
        first, second = initials.T
        codes: NDArray[np.uint8] = _KINDS[np.minimum(first, len(_KINDS) - 1)]
        longer = np.flatnonzero(second)
        arrows = longer[np.isin(first[longer], list(b"-:="))]
        codes[arrows] = [ord(COMPARISONS.get(word, "?")) for word in self.at(arrows)]

        def starting(prefix: bytes) -> Ints:
            return np.flatnonzero(
                (first | CASE_BIT == prefix[0] | CASE_BIT) & (second | CASE_BIT == prefix[1] | CASE_BIT)
            )

        codes[starting(b"__")] = ord("?")
        for kind, words, places in (
            ("i", INFINITIES, starting(b"in")),
            ("f", ("free",), starting(b"fr")),
            ("h", HEADING_STARTS, line_starts[codes[line_starts] == ord("n")]),
        ):
            is_listed = map(words.__contains__, map(str.lower, self.at(places)))
            codes[places[np.fromiter(is_listed, bool)]] = ord(kind)
        codes[-LOOKAHEAD:] = ord("?")
        return codes

    def at(self, positions: Ints) -> list[str]:
        words: list[str] = self._words[positions].tolist()
        return words

    def text_from(self, line: int) -> str:
        """The lines from this one up to the cursor's, without comments."""
        return "\n".join(self._lines[line : len(self._lines) if self.peek() == END else self.line()])

    @cached_property
    def _lines(self) -> list[str]:
        return self._text.split("\n")

    def peek(self, ahead: int = 0) -> str:
        return self.words[self.position + ahead]

    def take(self) -> str:
        word = self.words[self.position]
        self.position += word != END
        return word

    def skip(self, word: str) -> bool:
        found = self.words[self.position] == word
        self.position += found
        return found

    def at_name(self) -> bool:
        word = self.words[self.position]
        return word not in OPERATORS and (self.from_gurobi or word[0] not in NUMBER_STARTS)

    def unexpected(self, wanted: str) -> InputError:
        return InputError(f"expected {wanted}, not {quote(self.peek())}")

    def line(self, ahead: int = 0) -> int:
        index = bisect_right(self._line_starts, self.position + ahead) - 1
        return int(self._line_numbers[index]) if index >= 0 else 1

    def starts_line(self, ahead: int = 0) -> bool:
        position = self.position + ahead
        index = bisect_left(self._line_starts, position)
        return position >= self._count or self._line_starts[index : index + 1] == [position]

    def heading(self, variables: Container[str]) -> tuple[str, int] | None:
        """The section that starts here, if one does, and the number of words in its heading."""
        if self.peek().lower() not in HEADING_STARTS or not self.starts_line():
            return None
        ahead = [self.peek(k).lower() for k in range(3)]
        for words, section in _HEADINGS:
            if ahead[: len(words)] == words:
                return None if len(words) == 1 and self._is_used_as_name(variables) else (section, len(words))
        return None

    def unknown_heading(self, variables: Container[str], in_list: bool) -> str | None:
        """A line of new plain words at the margin. In a list of variables its neighbours must be indented."""
        if self.peek() in variables or not self.peek().isalpha() or not self.starts_line():
            return None
        index = bisect_left(self._line_starts, self.position)
        end = self._line_starts[index + 1] if index + 1 < len(self._line_starts) else self._count
        if self._indented[index] or (in_list and not any(self._indented[index - 1 : index + 2])):
            return None
        words = self.words[self.position : end]
        plain = all(word.isalpha() and word not in variables and word.lower() != "free" for word in words)
        return " ".join(words) if plain and len(words[0]) >= SHORTEST_HEADING else None

    def _is_used_as_name(self, variables: Container[str]) -> bool:
        """Whether a word such as `max` or `bin` is a label or a variable here."""
        if self.position == 0:
            return False
        if not self.starts_line(1):
            following = self.peek(1)
            if following == ":":
                return not (self.peek().lower() in ("st", "s.t.") and self.starts_line(2))
            if following in COMPARISONS or following in ("*", "^") or following.lower() == "free":
                return True
            if following in ("+", "-") and self.peek().lower() not in ("st", "s.t.", "st.", "bounds"):
                return True
        indented = self._indented[bisect_left(self._line_starts, self.position)]
        return indented and self.peek() in variables and self.peek(1) != END
