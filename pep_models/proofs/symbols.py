"""The symbols by which a theorem calls the objects of a file.

A name in a file is never printed on trust, as it could be prose, LaTeX, or a look-alike of another name. It
is kept if it is plain: a short ASCII stem with a few indices, such as `x_star`, `g0` or `step[2]`, that is
no word of the theorem and cannot be mistaken for an earlier symbol. Any other gets a new symbol.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

PLAIN = re.compile(r"[A-Za-z][a-z]{0,9}(?:_?[0-9]{1,6}|_[A-Za-z]{1,4}(?![A-Za-z])|\[[0-9]{1,6}\]){0,4}")
MOST_WORDS = 3  # among the stem and the indices
# What the theorem and its proof use for themselves, and words that would change how a sentence reads.
_RESERVED = (
    "m i j xi xj gi gj fi fj pi pj min max inf sup infinity oo nan sum exp log sqrt abs mod div "
    "all and any are be each every for if in is let no none not nothing of or some that the then times to "
    "with minus plus true false convex theorem proof define suppose take unless except where"
)
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu rho sigma tau phi psi omega"
RESERVED, GREEK = _RESERVED.split(), _GREEK.split()
LOOK_ALIKES = str.maketrans("lIO", "110")


def pieces(symbol: str) -> list[str]:
    """The stem and the indices."""
    return re.findall(r"[A-Za-z]+|[0-9]+", re.sub(r"^([xgfp])([ij])$", r"\1_\2", symbol))


def typeset(symbol: str) -> str:
    stem, *indices = pieces(symbol)
    stem = f"\\{stem}" if stem in GREEK else stem if len(stem) == 1 else f"\\mathrm{{{stem}}}"
    index = ",".join(r"\star" if part == "star" else part for part in indices)
    return f"{stem}_{{{index}}}" if index else f"{stem} "


class Symbols:
    """One for each name of a statement, and of the `state` of a rate, that the checker has read."""

    def __init__(self, statement: dict[str, Any], state: Sequence[Any] = ()) -> None:
        self._taken = set(map(_appearance, RESERVED))
        self._counters = {letter: count(1) for letter in "huszFP"}
        points = [point["name"] for point in statement["points"]]
        groups = {"h": statement["parameters"], "u": statement["vectors"] + points, "s": statement["scalars"]}
        groups |= {"F": statement["functions"], "P": statement.get("partitions", {})}
        groups["z"] = [entry["name"] for entry in state]
        if state:
            self._taken |= {"k", "V", "V0", "Vk"}  # the iteration and the Lyapunov function
        # Plain names come first, so that no new symbol takes one of them.
        kept = {letter: {name for name in names if self._keep(name)} for letter, names in groups.items()}
        chosen = {
            letter: {name: name if name in kept[letter] else self._new(letter) for name in names}
            for letter, names in groups.items()
        }
        self.variables: dict[str, str] = chosen["h"] | chosen["u"] | chosen["s"] | chosen["z"]
        self.functions, self.partitions = chosen["F"], chosen["P"]

    def _keep(self, name: str) -> bool:
        if len(name) > 40 or not PLAIN.fullmatch(name):
            return False
        words = [piece.lower() for piece in pieces(name) if piece.isalpha()]
        if len(words) > MOST_WORDS or any(
            word in RESERVED for word in words if len(word) > 1 and word != "inf"
        ):
            return False
        if (appearance := _appearance(name)) in self._taken or appearance.isdigit() or name == "Inf":
            return False
        self._taken.add(appearance)
        return True

    def _new(self, letter: str) -> str:
        while not self._keep(name := f"{letter}{next(self._counters[letter])}"):
            pass
        return name


def sample_labels(labels: Iterable[str]) -> list[str]:
    """The labels if all are like `*` or `3`, and otherwise the samples' places."""
    labels = list(labels)
    is_plain = all(re.fullmatch(r"\*?[0-9]{1,6}|\*", label) for label in labels)
    return labels if is_plain else [str(place) for place in range(len(labels))]


def _appearance(symbol: str) -> str:
    return "".join(pieces(symbol)).translate(LOOK_ALIKES)
