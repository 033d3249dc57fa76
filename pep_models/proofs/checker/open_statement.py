"""A statement whose parameters are left open, and the names that its formulas use."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from pep_models.proofs.checker.formulas import NAME, TOKEN, vector
from pep_models.proofs.checker.hypotheses import Names, define, define_unknowns, read
from pep_models.proofs.checker.polynomials import Polynomial, variable

# The classes that hold mu |x|^2 / 2 plus the Moreau envelope of a maximum of affine pieces, if those pieces
# have slopes of norm at most M. A class without `mu` has 0 for it, and one without `L` takes the maximum
# itself.
ENVELOPES = (
    "ConvexFunction",
    "StronglyConvexFunction",
    "ConvexLipschitzFunction",
    "SmoothConvexFunction",
    "SmoothConvexLipschitzFunction",
    "SmoothStronglyConvexFunction",
)


def open_parameters(statement: Any) -> Names:
    return {name: {(): Polynomial({variable(k): 1})} for k, name in enumerate(statement["parameters"])}


def open_names(statement: Any) -> Names:
    """The parameters, vectors, scalars and points."""
    names = define_unknowns(open_parameters(statement), statement)
    for point in statement["points"]:
        define(names, point["name"], read(point["formula"], names, vector))
    return names


def names_in(record: Any) -> Iterator[str]:
    """Each use of a name in a formula, or in any text inside a list or an object."""
    if isinstance(record, str):
        yield from (token for token in TOKEN.findall(record) if re.fullmatch(NAME, token))
    elif isinstance(record, list | dict):
        for part in record.values() if isinstance(record, dict) else record:
            yield from names_in(part)


def fresh_stem(stem: str, names: Iterable[str]) -> str:
    """A word with which none of the names begins."""
    taken = list(names)
    while any(name.startswith(stem) for name in taken):
        stem += stem[-1]
    return stem
