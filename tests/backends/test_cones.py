"""Nesterov and Todd's scaling, against its definition in NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp.backends.cones import Packing, add_hessian, dual_scaling, find_scaling, relative_range, transform


def inside(packing, generator):
    point = generator.uniform(0.5, 2, len(packing.cones.weight))
    for block in packing.matrices(point):
        block[:] = block @ block.T + np.eye(len(block))
    return point


@given(seed=st.integers(0, 10**6), sizes=st.lists(st.integers(1, 5), min_size=1, max_size=3))
def test_the_scaling_takes_both_points_to_one_diagonal(seed, sizes):
    packing, generator = Packing(0, 0, sizes), np.random.default_rng(seed)
    cones, s, z = packing.cones, inside(packing, generator), inside(packing, generator)
    scaling, centre = np.ones(len(s)), np.zeros(len(s))
    assert find_scaling(cones, s, z, scaling, centre)
    assert transform(cones, scaling, s, False) == pytest.approx(centre, abs=1e-8)
    assert transform(cones, dual_scaling(cones, s, scaling, centre), z, False) == pytest.approx(
        centre, abs=1e-8
    )

    hessian = np.zeros((len(packing.roots),) * 2)
    add_hessian(cones, scaling, packing.roots, hessian)
    assert hessian @ packing.pack(s) == pytest.approx(packing.pack(z))

    step = packing.spread(generator.normal(size=len(packing.roots)))
    pairs = zip(packing.matrices(s), packing.matrices(step), strict=True)
    ratios = np.concatenate([np.linalg.eigvals(np.linalg.solve(*pair)).real for pair in pairs])
    scaled = transform(cones, scaling, step, False)
    assert relative_range(cones, centre, scaled) == pytest.approx((ratios.min(), ratios.max()))
    assert not find_scaling(cones, -s, z, scaling, centre)
