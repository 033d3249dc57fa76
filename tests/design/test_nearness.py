import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pep_models.design.restriction.model import Factor
from pep_models.design.restriction.nearness import NEAR, next_near, tabulate

# h0 - 1 times one vector, and h0^2 h1 - 2 times another.
VECTOR = {((0,), ()): -1, ((0,), (0,)): 1, ((1,), ()): -2, ((1,), (0, 0, 1)): 1}


@given(h0=st.floats(0.5, 1.5), h1=st.floats(0.0, 4.0), radius=st.floats(0.01, 0.5))
def test_a_vector_is_near_where_its_tangent_reaches_zero(h0, h1, radius):
    centre, shares = np.array([h0, h1]), np.empty(2)
    values, ranges = np.array([h0 - 1, h0**2 * h1 - 2]), radius * np.array([[1, 0], [2 * h0 * h1, h0**2]])
    margin = ((1 + 2 * NEAR) * ranges.sum(axis=1) - np.abs(values)).min()
    found = next_near(
        tabulate([{((0,), ()): 1}, VECTOR], [None, None]), 0, centre - radius, centre + radius, shares
    )
    assert abs(margin) < 1e-12 or found == (1 if margin > 0 else -1)
    if found == 1:
        np.testing.assert_allclose(shares, (ranges / ranges.sum(axis=1)[:, None]).mean(axis=0), atol=1e-12)


def test_a_vector_counts_only_on_its_side():
    sides = [Factor(1, 2.5, 1), Factor(1, 3, 1), Factor(1, 2.5, -1)]
    box = np.array([0.99, 1.0]), np.array([1.01, 3.0])
    assert next_near(tabulate([VECTOR] * 3, sides), 0, *box, np.empty(2)) == 2
    assert next_near(tabulate([], []), 0, *box, np.empty(2)) == -1
