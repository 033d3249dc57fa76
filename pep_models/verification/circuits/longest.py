"""A proved bound on the length of a vector of affine forms.

Write the vector as Z e, where the entries of e fall into groups that each have length at most 1. For positive
weights d, one for each group, |Z e|^2 <= |Z D^(-1/2)|^2 sum(d). The best weights give the semidefinite
relaxation. They are proportional to the lengths of the groups' columns in its dual solution, which a few
power steps approach.
"""

import math

import numpy as np

from bnbqcqp.support.arrays import EPSILON, Floats
from pep_models.verification.circuits.affine_forms import BALLS, Domain
from pep_models.verification.circuits.lipschitz import operator_norm

# A group keeps at least this share of the largest weight, so that dividing by it is safe.
LEAST_WEIGHT = 1e-30


def longest(forms: Floats, errors: Floats, domain: Domain, steps: int) -> float:
    """No vector that the forms enclose is longer. More `steps` give a tighter bound."""
    unit = np.abs(forms).max(initial=0.0)
    slack = float(np.linalg.norm(errors))
    if not 0 < unit < math.inf:
        return slack if unit == 0 else math.inf
    group = np.arange(forms.shape[1]) + BALLS
    group[1 : 1 + len(domain.ball)][domain.ball > 0] = domain.ball[domain.ball > 0] - 1
    columns = forms / unit
    dual = columns @ columns.T
    for step in range(steps):
        seen = columns.T @ dual
        weights = np.sqrt(np.bincount(group, np.einsum("ij,ij->i", seen, seen)))
        largest = weights.max()
        weights = np.maximum(weights / largest, LEAST_WEIGHT)
        if step + 1 < steps:
            dual = (columns / (largest * weights[group])) @ seen
    scaled = (columns / np.sqrt(weights[group])).T
    # Each entry was rounded a few times, which moves the norm by as many shares of the Frobenius norm.
    length = operator_norm(scaled) * math.sqrt(weights.sum()) * unit + slack
    return length * (1 + (len(weights) + 8 * len(forms)) * EPSILON)
