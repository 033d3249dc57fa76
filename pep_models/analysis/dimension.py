"""Heuristics for a worst case of low dimension (Fazel, Hindi and Boyd).

Among the instances that come near the worst case, minimise trace(W G). The first round has W = I. Later ones
have W = (G + regularization I)^-1, which linearises log det at the last G. G is the normalised Gram
matrix, so the outcome does not depend on the model's units.
"""

import re
from dataclasses import replace

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.checked import ACCURACY, Analysis, Checked, Followed
from pep_models.analysis.guarantee import never
from pep_models.analysis.interior.path import Path, Sizes

# A round has failed if its error is above this share of the trace at the start.
USABLE = 1e-5


def heuristic_rounds(name: str | None) -> list[str]:
    if name is None or name == "trace":
        return [name] if name else []
    if not (match := re.fullmatch(r"logdet(\d+)", str(name))):
        raise InputError(
            f"the heuristic must be 'trace' or 'logdet' and a count, such as 'logdet3', not {name!r}"
        )
    return ["logdet"] * int(match[1])


def reduce_dimension(
    analysis: Analysis, found: Checked, rounds: list[str], regularization: float, loss: float
) -> Checked:
    """With an instance within `loss` of the worst case. If a round fails, the one before it stands."""
    assert found.chosen is not None
    sizes, first = analysis.sizes(found.parameters), analysis.working.choosing(found.chosen)
    floored = first.within(first.whole.with_floor(found.attained - loss))
    for kind in rounds if len(sizes.vectors) else ():
        values, vectors = np.linalg.eigh(normalised_gram(found, sizes))
        weights = 1 / (values.clip(0) + regularization) if kind == "logdet" else np.ones(len(values))
        points = (vectors * np.sqrt(weights / weights.max())).T / sizes.vectors
        working = floored.within(floored.whole.with_squares(0, points, -1.0))
        with np.errstate(all="ignore"):
            followed = Followed(Path(working, found.parameters, sizes, grows=True), never, ACCURACY)
        if followed.point is None or not followed.error < USABLE * followed.path.unit:
            break
        value = first.program.values(found.parameters, followed.point.root, followed.point.scalars)[0][0]
        found = replace(found, point=followed.point, attained=float(value))
        floored = floored.choosing(followed.path.working.chosen)
    return found


def normalised_gram(found: Checked, sizes: Sizes) -> Floats:
    assert found.point is not None
    root = found.point.root / sizes.vectors[:, None]
    return root @ root.T
