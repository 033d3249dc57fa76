"""Proofs by a potential function whose coefficients are unknown.

Step k is a small PEP of its own, a link, that knows nothing of the steps before it. With a potential
psi_k = sum_t b_kt term_t, the links prove

    progress_k + psi_{k+1} - psi_k <= c_k,    and so    sum_k progress_k <= psi_0 + sum_k c_k,

where the last potential is 0 and c_k comes from the link's own conditions. The best coefficients b_kt are the
multipliers of the conditions that hand each term from one link to the next, so the whole chain is one PEP
whose Gram matrix has one small block per link.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.expression import Expression, null_expression
from pep_models.language.model import PepModel


class Link(NamedTuple):
    """The potential's terms before and after one step, on a function and points that no other link uses."""

    before: Sequence[Expression]
    after: Sequence[Expression]
    progress: Expression | float = 0.0


def chain(pep: PepModel, links: Sequence[Link], initial: Sequence[float]) -> None:
    """Make the links' total progress the metric. Each term starts at no more than `initial`."""
    if not links:
        raise InputError("a chain needs at least one link")
    handed: Sequence[Expression | float] = initial
    for k, link in enumerate(links):
        if len(link.before) != len(handed):
            raise InputError(
                f"link {k} has {len(link.before)} terms before its step, but is handed {len(handed)}"
            )
        for t, (term, bound) in enumerate(zip(link.before, handed, strict=True)):
            pep.add_constraint(term <= bound, name=f"potential({k},{t})")
        handed = link.after
    pep.set_performance_metric(null_expression + sum(link.progress for link in links))


def is_chain(pep: PepModel) -> bool:
    return any((condition.name or "").startswith("potential(") for condition in pep.list_of_constraints)


def potential_coefficients(multipliers: Mapping[str, float], links: int, terms: int) -> Floats:
    """The table of b_kt >= 0, from the `multipliers` of a design."""
    return np.array(
        [[multipliers.get(f"potential({k},{t})", 0.0) for t in range(terms)] for k in range(links)]
    )
