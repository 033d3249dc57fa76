"""Solves on given relaxations, whether or not they pay."""

import pytest

import bnbqcqp
from bnbqcqp import relaxations
from bnbqcqp.options import Options
from bnbqcqp.relaxations import sparse
from bnbqcqp.support.clock import Clock

ranked = relaxations.ranked_relaxations


def first_relaxation(problem, **options):
    return ranked(problem, Options(**options), Clock())[0].description


def named(problem, options, clock, *names):
    """The relaxations whose descriptions begin with these names. None waits for the others."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse, "LEAST_MULTIPLIED", 1)
        patch.setattr(sparse, "LEAST_SQUARED", 0)
        if "Shor" not in names:
            patch.setattr("bnbqcqp.relaxations.shor.offer", lambda *_: None)
        offered = ranked(problem, options, clock)
    found = [each._replace(wait=0) for name in names for each in offered if each.description.startswith(name)]
    return found or offered


def solve_on(problem, *names, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relaxations, "ranked_relaxations", lambda *given: named(*given[:3], *names))
        return bnbqcqp.solve(problem, **{"threads": 1} | options)
