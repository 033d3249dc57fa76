"""A change of L or R by a power of ten changes only the units of a design."""

from functools import cache

import pytest
from design.design_models import contraction, descent
from hypothesis import example, given, settings
from hypothesis import strategies as st

# Each model, with the power of L in the unit of its metric.
MODELS = {
    "function value": (lambda L, R: descent(2, (0, 8 / L), 1 / L, L, R), 1),
    "distance": (lambda L, R: contraction(L / 10, L, R), 0),
}


@cache
def designed(name, L, R):
    return MODELS[name][0](L, R).design(rel_gap=0.01, threads=1, effort=0.3, node_limit=200)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=4)
@given(L=st.integers(-8, 8), R=st.integers(-8, 8))
@example(L=3, R=0)
def test_values_bounds_and_node_counts_have_no_units(name, L, R):
    L, R = 10.0**L, 10.0**R
    plain, scaled, unit = designed(name, 1.0, 1.0), designed(name, L, R), L ** MODELS[name][1] * R**2
    assert (scaled.status, scaled.nodes) == ("optimal", plain.nodes)
    assert scaled.value / unit == pytest.approx(plain.value, rel=1e-7)
    assert scaled.lower_bound / unit == pytest.approx(plain.lower_bound, rel=1e-4)
    assert scaled.parameters * L == pytest.approx(plain.parameters, rel=1e-4)
