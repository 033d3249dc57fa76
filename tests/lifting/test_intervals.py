import math
from fractions import Fraction
from itertools import product

from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp.lifting.intervals import Interval, image_of, range_of

NUMBERS = st.sampled_from([0.0, 0.1, -0.3, 1.0, 1e6 + 0.1, -1e-200, 3e18, -1e200, 1e200])
INTERVALS = st.builds(
    lambda a, b, left, right: Interval(-math.inf if left else min(a, b), math.inf if right else max(a, b)),
    *(NUMBERS, NUMBERS, st.booleans(), st.booleans()),
)
KEYS = st.sampled_from([(-1, -1), (-1, 0), (-1, 1), (0, 0), (0, 1), (1, 1)])


def inside(interval):
    return [Fraction(min(max(x, interval.lower), interval.upper)) for x in (-1e300, -0.5, 0, 0.05, 1e300)]


@settings(max_examples=100)
@given(st.dictionaries(KEYS, NUMBERS), INTERVALS, INTERVALS)
def test_no_exact_value_is_cut_off(polynomial, first, second):
    ranges = {name: image_of(name, [first, second]) for name in ("quotient", "norm", "max")}
    reach = range_of(polynomial, {0: first, 1: second})
    for x in product(inside(first), inside(second), [1]):
        assert (
            reach.lower <= sum(Fraction(c) * x[i] * x[j] for (i, j), c in polynomial.items()) <= reach.upper
        )
        assert not x[1] or ranges["quotient"].lower <= x[0] / x[1] <= ranges["quotient"].upper
        low, high = (end if math.isinf(end) else Fraction(end) ** 2 for end in ranges["norm"])
        assert low <= x[0] ** 2 + x[1] ** 2 <= high
        assert ranges["max"].lower <= max(x[:2]) <= ranges["max"].upper


def test_range_of_a_parabola_is_tight():
    lower, upper = range_of({(0, 0): 1.0, (-1, 0): -2.0, (-1, -1): 1.0}, {0: Interval(-1.0, 2.0)})
    assert -1e-13 < lower <= 0 and 4 <= upper < 4 + 1e-13


@given(st.integers(1, 9999), st.integers(1, 9999))
def test_an_end_that_is_zero_in_decimals_is_not_cut_off(rate, most):
    slack = {(-1, -1): rate * most / 10**5, (-1, 0): -rate / 1000}
    assert range_of(slack, {0: Interval(0.0, most / 100)}).lower <= 0
