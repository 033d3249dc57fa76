import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp.relaxations.cover.branching import Splitter


def cut(low, high, best=None, roots=()):
    lower, upper, one = np.array([low]), np.array([high]), np.ones(1)
    splitter = Splitter(lower, upper, np.zeros(1, dtype=bool), 10 * one, [roots])
    (_, below), (above, _) = splitter.halves(lower, upper, one, lower, None if best is None else best * one)
    assert below == above
    return below[0]


def test_a_wide_side_is_cut_geometrically_and_a_signed_one_at_its_root():
    assert 0.35 < cut(0.0, 1.0) < 0.5 and cut(0.0, 1e6) < 1e3
    assert cut(-1.0, 7.0, roots=[0.0]) == 0


@given(best=st.floats(0, 1))
def test_a_cut_keeps_clear_of_the_incumbent(best):
    place = cut(0.0, 1.0, best)
    assert 0.25 < place < 0.7 and abs(place - best) > 0.14
